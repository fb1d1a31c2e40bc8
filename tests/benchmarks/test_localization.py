import pytest

from benchmarks import localization
from benchmarks.harness import Bench


@pytest.mark.slow
def test_a_small_field_is_measured_beside_its_best_fit(tmp_path):
    row = localization.field(Bench(tmp_path, None, None, 1), "square", 36, agents=2)
    measured = dict(zip(localization._HEADER, row, strict=True))
    assert measured["ends"] == "converged"
    assert measured["error"] == pytest.approx(measured["best fit's error"], rel=0.1)
