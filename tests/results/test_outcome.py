"""The outcome in words claims what is proven, and no more."""

import pytest

from rcagents.results import outcome


def summary(status="converged", objective=100.0, lower_bound=99.75, **fields):
    return {
        "status": status,
        "kind": "custom",
        "method": "rlc-block",
        "rounds": 80,
        "objective": objective,
        "lower_bound": lower_bound,
        "gap": (objective - lower_bound) / 1e9,
        "relative_gap": (objective - lower_bound) / abs(objective),
        "violation": 0.0,
        "consensus_error": 0.0,
        "tolerance": 1e-4,
        "missing_agents": [],
        "settings": {"method": {"name": "auto"}},
    } | fields


@pytest.mark.parametrize(
    ("objective", "bound", "share"),
    [
        (100.3, 100, "0.3"),
        (100.31, 100, "0.4"),
        (-100, -101, "1"),
        (13, 10, "30"),
        (5, 5, "0.0001"),
    ],
)
def test_closeness_is_rounded_up_and_measured_against_the_smaller_size(objective, bound, share):
    assert outcome.closeness(objective, bound) == f"within {share}% of the best possible"


@pytest.mark.parametrize(("objective", "bound"), [(1, None), (1, 0), (1, -1), (0, -1), (3, 1)])
def test_no_share_is_claimed_where_the_optimum_may_be_far_smaller(objective, bound):
    assert outcome.closeness(objective, bound) is None


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        (summary(), "Converged after 80 rounds of rlc-block, within 0.3% of the best possible;"),
        (summary(objective=1e-20, lower_bound=0.0), "an objective that is zero to rounding"),
        (summary(objective=13.2, lower_bound=3.0, stop="certified"), "a gap within the tolerance"),
        (summary(kind="localization"), "no layout nearby fits better by more than 0.3%"),
        (summary("settled", lower_bound=0.0), "with no proof that it is near the best possible"),
        (summary("round_limit", violation=0.1), "not yet within the constraints"),
    ],
)
def test_the_headline_leads_with_what_is_proven(ending, words):
    assert words in outcome.headline(ending)
    assert bool(outcome.warnings(ending)) == (ending["status"] != "converged")


def test_a_settled_run_says_between_what_the_optimum_lies():
    (warning,) = outcome.warnings(summary("settled", lower_bound=90.0))
    assert "no answer has an objective below 90; this one has 100." in warning


@pytest.mark.parametrize(("bound", "warned"), [(99.9, False), (-500.0, True)])
def test_a_result_of_the_first_release_is_doubted_where_its_bound_is_far_off(bound, warned):
    released = summary(lower_bound=bound)
    del released["relative_gap"]
    assert "zero to rounding" not in outcome.headline(released)
    assert bool(outcome.warnings(released)) == warned
