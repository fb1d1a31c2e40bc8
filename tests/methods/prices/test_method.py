"""`prices` beside cvxpy: answers, prices, proofs of limits that cannot be met, and faults."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from rcagents import InputError, Local, solve
from rcagents.losses import Linear
from rcagents.methods.prices.problem import Market, PricedLocal
from rcagents.sets import Box, Simplex
from tests.methods.prices import problems
from tests.protocol.privacy.sites import finished, listen
from tests.protocol.schedules import ends_as
from tests.protocol.simulation import world_of


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_answers_and_unique_prices_are_cvxpys(family):
    problem = problems.FAMILIES[family](2)
    result, (optimum, prices) = problem.solve(), problem.reference()
    assert (result.summary.status, result.summary.warnings) == ("converged", [])
    assert result.summary.privacy["secure_aggregation"]
    assert result.summary.objective == pytest.approx(optimum, rel=1e-3)
    assert result.summary.lower_bound <= optimum * (1 + 1e-7)
    uses = sum(local.uses @ result.iterates[name] for name, local in problem.agents.items())
    assert result.solution == pytest.approx(uses)
    if family in problems.UNIQUE_PRICES:
        worth = np.abs(result.solution)  # so that limits in any unit count alike
        assert np.abs(result.prices - prices) @ worth <= 0.02 * np.abs(prices) @ worth


def test_fifty_cars_take_at_most_100_rounds_and_a_second_plan_half_as_many():
    first, changed = problems.charging(20).solve(), problems.charging(20, changed=3)
    second = changed.solve(start=first).summary
    assert first.summary.status == second.status == "converged"
    assert second.objective == pytest.approx(changed.reference()[0], rel=1e-3)
    assert second.rounds <= first.summary.rounds / 2 <= 50


def test_a_small_limit_is_kept_beside_a_large_one():
    uses, limits = np.diag([1e6, 1e-3, 0.0]), Box(upper=[1e6, 1e-3, 0.0])
    agents = {
        n: Local(Linear([-5.0 - n, -1.0 - n / 9, 0]), Simplex(3), uses=uses, limits=limits)
        for n in range(4)
    }
    result = solve(agents, nx.cycle_graph(4), broker="memory")
    assert result.summary.status == "converged"
    assert (result.solution <= 1.0002 * limits.upper).all()


def test_limits_that_cannot_be_met_are_proven_so_and_named():
    limits = Box([0, 0, 4.5, 0], 9)
    agents = {
        n: Local(Linear(np.ones(4)), Simplex(4), uses=np.eye(4), limits=limits) for n in range(4)
    }
    summary = solve(agents, nx.cycle_graph(4), broker="memory").summary
    assert summary.status == "settled" and "can meet the limit 2 (" in summary.reason
    assert "can meet the limits" in problems.charging(0, 10, per_car=0.3).solve().summary.reason


SOUND = Local(Linear([1.0, 2.0]), Simplex(2), uses=np.eye(2), limits=Box(upper=[2, 3]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": Box(upper=[2, 4])}, '"a" and "b" have different limits'),
        ({"uses": np.ones((3, 2)), "limits": Box(upper=1)}, "have 2 and 3 limits"),
        ({"uses": None, "limits": None}, "have 2 and 0 limits"),
        ({"uses": np.ones((2, 3))}, r'"b" are of shape \(2, 3\).*the 2 entries'),
        ({"uses": np.ones((3, 2))}, "its uses have 3 rows"),
        ({"uses": [[1, np.nan], [0, 1]]}, "finite numbers"),
        ({"limits": None}, "needs both"),
        ({"constraint": Box(0)}, "a part of its domain"),
    ],
)
def test_agents_that_disagree_get_a_clear_error(changes, words):
    with pytest.raises(InputError, match=words):
        solve({"a": SOUND, "b": replace(SOUND, **changes)}, nx.path_graph("ab"), broker="memory")


def test_no_other_method_ignores_the_limits():
    with pytest.raises(InputError, match="not `uses` and `limits`"):
        solve({"a": SOUND}, nx.path_graph("a"), "rlc-block", broker="memory")


def test_a_wrong_lmo_is_blamed_on_its_agent_also_under_masks():
    problem = problems.assignment(0, 4)
    problem.agents[2].domain.lmo = lambda costs: Simplex(4).lmo(-costs)
    assert 'lmo of agent "2" has the wrong sign' in problem.solve().summary.reason


@pytest.mark.parametrize("agents", [2, 3])
def test_from_three_agents_no_use_is_sent_as_it_is(agents):
    world = world_of(list(problems.dispatch(0, agents).agents.values()), rounds=6, tolerance=0.0)
    heard = listen(world)
    decision = finished(world).endings[agents - 1].iterate
    assert any(decision.tobytes() in payload for _, payload in heard) == (agents == 2)


@pytest.mark.slow
@pytest.mark.parametrize("is_warm", [False, True])
def test_it_recovers_bit_for_bit(is_warm):
    def world():
        agents = list(problems.charging(0, 4, 1.1).agents.values())
        if is_warm:
            last = Market(np.zeros(24), np.full(24, 1e-3), 0.3)
            agents = [PricedLocal(**vars(it), warm_start=last) for it in agents]
        return world_of(agents, rounds=30, tolerance=0.0)

    clean = finished(world()).outcome()
    for seed in range(5):
        ends_as(clean, world(), random.Random(seed), seed)


def test_it_goes_on_without_a_dropped_agent():
    async def lose(world):
        await world.reach(10)
        await world.kill(4)

    network = {"on_loss": "drop", "timeout": 5.0}
    problem = problems.dense_rows(0, 5)
    world = finished(world_of(list(problem.agents.values()), network=network), lose)
    del problem.agents[4]
    assert (world.summary["status"], world.summary["missing_agents"]) == ("converged", ["site 4"])
    assert world.summary["objective"] == pytest.approx(problem.solve().summary.objective, rel=1e-3)


def test_a_result_saves_its_prices_and_each_decision(tmp_path):
    result = problems.dense_rows(0, 4).solve()
    assert "Limits and their prices" in result.save(tmp_path).read_text()
    saved = np.loadtxt(tmp_path / "prices.csv", delimiter=",", skiprows=1)
    assert (saved == np.c_[range(5), result.solution, result.prices]).all()
    assert (np.load(tmp_path / "agents/3/iterate.npy") == result.iterates[3]).all()


def plants(widths, limits, constant=0.0):
    """Their costs a·x² are least, and flat, at the default start."""
    return {
        a: Local(
            problems.loss(lambda x, a=a: (constant + a * x @ x, 2 * a * x)),
            Box(-width, width, 1),
            uses=[[1.0]],
            limits=limits,
        )
        for a, width in enumerate(widths, 1)
    }


@pytest.mark.parametrize("widths", [[20] * 4, [1e9] * 4, [1e9, 20, 20, 20], [1e12] * 4])
@pytest.mark.parametrize("constant", [0.0, 1e6])
def test_no_width_of_a_domain_hides_a_limit_or_stalls_the_prices(widths, constant):
    agents = plants(widths, Box(10, 10), constant)
    result = solve(agents, nx.path_graph(agents), broker="memory", rounds=200)
    assert result.solution == pytest.approx([10], rel=2e-4)
    assert result.prices == pytest.approx([-9.6], rel=1e-2)
    # In the widest, the gradient's rounding times the width keeps the bound open.
    assert result.summary.status == "converged" or widths[0] == 1e12
