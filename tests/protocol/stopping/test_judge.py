"""The judge's schedule and verdicts."""

import pytest

from rcagents.protocol.stopping.judge import Judge, following_check
from rcagents.protocol.stopping.measures import Measures, relative_gap
from rcagents.protocol.stopping.rules import Evidence, rule_for

TOLERANCE = 1e-4


def verdict(judge, at, tolerance, settled):
    rule = rule_for(Evidence(judge, at, tolerance, settled))
    return rule and rule.status


def judge(**fields):
    return Judge(**{"start": 1.0, "has_bound": True, "shares_domain": True} | fields)


def ending(one, objective, bound, most=10_000):
    """Feed the judge these functions of the round. Returns the status, round and evaluations."""
    evaluations = 0
    while (rounds := one.next_check) <= most:
        now = Measures(objective(rounds), 1e-3 / rounds, 0.0)
        one.check(rounds, now, bound(rounds), proven=True)
        if one.worth_evaluating(rounds, TOLERANCE, settle=0.0):
            one.evaluated, evaluations = rounds, evaluations + 1
            if status := verdict(one, now, TOLERANCE, settled=False):
                return status, rounds, evaluations
    return None, most, evaluations


def test_checks_fall_every_ten_rounds_and_later_every_five_percent():
    assert [following_check(rounds) for rounds in (0, 390, 400, 10_000)] == [10, 400, 420, 10_500]
    assert [following_check(rounds, every=1) for rounds in (0, 39, 40)] == [1, 40, 42]


def test_the_relative_gap_is_null_without_a_bound_or_an_objective():
    assert relative_gap(-4.0, -5.0) == 0.25
    assert relative_gap(1.0, None) is relative_gap(0.0, -1.0) is relative_gap(1e-320, -1.0) is None


@pytest.mark.parametrize(
    ("at", "bound", "shared", "status"),
    [
        (Measures(0.5, 0.1, 0.0), 0.49995, True, "converged"),
        (Measures(0.5, 0.1, 0.0), 0.49995, False, None),
        (Measures(0.5, 0.0, 0.0), 0.49995, False, "converged"),
        (Measures(0.5, 0.0, 2e-4), 0.49995, True, None),
        (Measures(0.5, 0.0, 0.0), 0.4998, True, None),
        (Measures(0.5, 0.0, 0.0), None, True, None),
        (Measures(1e-5, 0.0, 0.0), 0.995e-5, True, "converged"),
        (Measures(1e-5, 0.0, 0.0), 0.98e-5, True, None),
        (Measures(-1e-5, 0.0, 0.0), -1.02e-5, True, None),
        (Measures(1e-5, 0.0, 5e-5), 2e-5, True, None),
    ],
)
def test_converged_needs_both_gaps_the_sets_and_agreement(at, bound, shared, status):
    one = judge(shares_domain=shared, best=bound)
    assert verdict(one, at, TOLERANCE, settled=False) == status
    assert verdict(one, at, 0.0, settled=True) is None


@pytest.mark.parametrize("start", [1e3, 1e12, 1e40])
def test_however_far_the_start_a_run_ends_only_near_the_optimum(start):
    def objective(rounds):
        return 1 + start * 0.9**rounds

    status, rounds, _ = ending(judge(start=start), objective, lambda k: 2 - objective(k))
    assert status == "converged" and objective(rounds) <= 1.01
    assert objective(rounds / 1.3) > 1.005


def test_a_run_whose_bound_will_not_close_settles_once_the_objective_rests():
    status, rounds, evaluations = ending(judge(start=1e6), lambda k: 1 + 0.9**k, lambda k: 0.5)
    assert status == "settled" and rounds <= 300 and evaluations <= 15


def test_a_run_goes_on_while_its_bound_closes_or_its_objective_falls():
    assert ending(judge(start=1e6), lambda k: 1.0, lambda k: 1 - 1e4 / k**2)[0] == "converged"
    assert ending(judge(start=1e6), lambda k: 1 + 100 / k, lambda k: 0.0)[0] is None


def test_an_objective_below_the_resolution_is_an_exact_fit_unless_a_floor_is_proven():
    def objective(rounds):
        return 1e-20 + 0.97**rounds

    for floor, least, most in (0.0, 1e-17, 1e-16), (1e-20, 1e-20, 1.01e-20):
        one = judge(resolution=1e-16, tighter=floor)
        status, rounds, _ = ending(one, objective, lambda k: -(0.985**k))
        assert status == "converged" and least <= objective(rounds) <= most


def test_a_method_that_is_stuck_ends_at_once():
    one, now = judge(), Measures(0.5, 0, 0)
    one.check(10, now, 0.4, proven=False, stuck=True)
    assert one.worth_evaluating(10, TOLERANCE, settle=0.0)
    assert verdict(one, now, TOLERANCE, settled=False) == "settled"


def test_an_estimate_asks_for_a_proof_and_never_becomes_the_bound():
    one = judge()
    one.check(10, Measures(0.5, 0, 0), 0.4, proven=False)
    assert one.effort(TOLERANCE) == "estimate"
    one.check(20, Measures(0.5, 0, 0), 0.5, proven=False)
    assert (one.effort(TOLERANCE), one.bound) == ("prove", None)


@pytest.mark.parametrize(("moves", "bound"), [(False, None), (True, 0.3)])
def test_a_bound_above_the_objective_is_void_unless_it_was_for_another_iterate(moves, bound):
    one = judge(bound_moves=moves)
    one.check(10, Measures(0.5, 0, 0), 0.45, proven=True)
    one.take_bounds(Measures(0.4, 0, 0), 0.3, None)
    assert one.bound == bound and bool(one.contradiction) != moves


def test_the_next_evaluation_waits_until_pooling_should_close_the_gap():
    one = judge()
    one.check(1000, Measures(0.5, 0, 0), 0.49, proven=True)
    one.evaluated, one.best = 1000, 0.499
    one.check(1050, Measures(0.5, 0, 0), 0.498, proven=True)
    assert not one.worth_evaluating(1050, TOLERANCE, settle=0.0)
    one.check(1100, Measures(0.5, 0, 0), 0.4991, proven=True)
    assert one.worth_evaluating(1100, TOLERANCE, settle=0.0)


@pytest.mark.parametrize(("has_bound", "status"), [(False, "settled"), (True, None)])
def test_only_a_method_without_a_bound_settles_while_it_still_creeps(has_bound, status):
    one = judge(has_bound=has_bound)
    for rounds in range(10, 400, 10):
        now = Measures(0.5 - 1e-8 * rounds, 0, 0)
        one.check(rounds, now, 0.0 if has_bound else None, proven=has_bound)
    assert verdict(one, now, TOLERANCE, settled=False) == status
