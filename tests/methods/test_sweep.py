"""A quick part of benchmarks/certificates.py: converged is right, and no bound is too high."""

import pytest

from tests.methods import sweep

QUICK = {
    sweep.regression: range(6),
    sweep.classification: range(2),
    sweep.least_squares: (0, 1, 3, 4),
    sweep.completion: range(2),
    sweep.lmo_alone: (0, 7, 26, 40, 61),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family, seeds in QUICK.items() for seed in seeds]
)
def test_a_converged_answer_is_within_one_percent_of_cvxpys(tmp_path, family, seed):
    trial = family(seed, tmp_path)
    assert trial.summary["status"] == "converged"
    assert trial.excess <= 0.01 and not trial.bound_is_above
    assert family is not sweep.regression or trial.summary["rounds"] <= 300
