import numpy as np
import pytest

from tests.files.saving import entries, records


@pytest.mark.parametrize("spelling", ["{!r}", "{:.0f}", "{:+.2f}", "{:.20e}", "{:.1g}"])
@pytest.mark.parametrize("mark", ".,")
def test_numbers_are_rounded_exactly_as_python_rounds_them(tmp_path, spelling, mark):
    random = np.random.default_rng(0)
    values = random.normal(size=12_000) * 10.0 ** random.integers(-20, 25, 12_000)
    cells = [spelling.format(value) for value in values.tolist()]
    read = entries(tmp_path, "".join(f"a;b;{cell.replace('.', mark)}\n" for cell in cells))
    assert read.values.tolist() == list(map(float, cells))


def test_an_odd_cell_far_down_a_long_file_is_not_overlooked(tmp_path):
    body = "a;b;1.5\n" * 12_000
    assert records(entries(tmp_path, body + "c;d;1,234.5\n"))[-1] == ("c", "d", 1234.5)
    for cell in ("2,5", "1 2", "[1", "0x1"):
        with pytest.raises(ValueError, match="line 12001"):
            entries(tmp_path, f"{body}c;d;{cell}\n")
