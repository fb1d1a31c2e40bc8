"""The judge's schedule and verdicts."""

from dataclasses import replace

import pytest

from rcagents.protocol.measures import Measures
from rcagents.protocol.stopping import Judge, following_check

TOLERANCE = 1e-4


def judge(**fields):
    return Judge(**{"start": 1.0, "has_bound": True, "shares_domain": True} | fields)


def test_checks_fall_every_ten_rounds_and_later_every_five_percent():
    assert [following_check(rounds) for rounds in (0, 390, 400, 10_000)] == [10, 400, 420, 10_500]


@pytest.mark.parametrize(
    ("at", "bound", "shared", "status"),
    [
        (Measures(0.5, 0.1, 0.0), 0.49995, True, "converged"),
        (Measures(0.5, 0.1, 0.0), 0.49995, False, None),
        (Measures(0.5, 0.0, 0.0), 0.49995, False, "converged"),
        (Measures(0.5, 0.0, 2e-4), 0.49995, True, None),
        (Measures(0.5, 0.0, 0.0), 0.4998, True, None),
        (Measures(0.5, 0.0, 0.0), None, True, None),
    ],
)
def test_converged_needs_the_gap_the_sets_and_agreement(at, bound, shared, status):
    assert judge(shares_domain=shared).verdict(at, bound, TOLERANCE, settled=False) == status
    assert judge(shares_domain=shared).verdict(at, bound, 0.0, settled=True) is None


def test_an_estimate_asks_for_a_proof_and_never_becomes_the_bound():
    one = judge()
    one.check(10, Measures(0.5, 0, 0), 0.4, proven=False)
    assert one.effort(TOLERANCE) == "estimate"
    one.check(20, Measures(0.5, 0, 0), 0.5, proven=False)
    assert (one.effort(TOLERANCE), one.best) == ("prove", None)


def test_the_next_evaluation_waits_until_pooling_should_close_the_gap():
    one, now = judge(), Measures(0.5, 0, 0)
    one.check(1000, now, 0.49, proven=True)
    one = replace(one, evaluated=1000, best=0.499)
    one.check(1050, now, 0.498, proven=True)
    assert not one.worth_evaluating(1050, TOLERANCE, settle=0.0)
    one.check(1100, now, 0.4991, proven=True)
    assert one.worth_evaluating(1100, TOLERANCE, settle=0.0)


@pytest.mark.parametrize(("has_bound", "status"), [(False, "settled"), (True, None)])
def test_only_a_method_without_a_bound_settles_while_it_still_creeps(has_bound, status):
    one = judge(has_bound=has_bound)
    for rounds in range(10, 200, 10):
        now = Measures(0.5 - 1e-8 * rounds, 0, 0)
        one.check(rounds, now, 0.0 if has_bound else None, proven=has_bound)
    assert one.verdict(now, one.best, TOLERANCE, settled=False) == status
