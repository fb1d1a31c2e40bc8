"""A quick part of benchmarks/certificates.py: converged is right, and no bound is too high."""

import pytest

from tests.methods import sweep

QUICK = {
    sweep.regression: range(6),
    sweep.classification: range(2),
    sweep.least_squares: (0, 1, 2, 25, 41),
    sweep.completion: range(2),
    sweep.lmo_alone: (0, 7, 26, 40, 61),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_origin_unit_width_or_constant_makes_a_wrong_answer_pass(tmp_path, seed):
    trial = sweep.disguised(seed, tmp_path)
    is_right = trial.excess <= 0.01 and trial.outside <= 1e-4
    assert is_right or trial.summary["status"] != "converged"
    assert not trial.bound_is_above and "reason" not in trial.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family, seeds in QUICK.items() for seed in seeds]
)
def test_an_answer_is_within_one_percent_of_cvxpys(tmp_path, family, seed):
    trial = family(seed, tmp_path)
    # Through `solve`, the closest fits can have a bound that rounding keeps from closing.
    may_settle = family is sweep.least_squares and trial.optimum < 1e-6
    assert trial.summary["status"] in ("converged", "settled")[: 1 + may_settle]
    assert trial.excess <= 0.01 and not trial.bound_is_above
    assert family is not sweep.regression or trial.summary["rounds"] <= 300
