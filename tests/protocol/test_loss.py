"""An agent that stays away, one that is merely slow, and one that is there twice."""

import asyncio
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.sets import L1Ball
from tests.protocol.simulation import Cable, completion, world_of


def leaves(who, at):
    async def script(world):
        await world.reach(at) if at else None
        await world.kill(who)

    return script


def lasso(agents):
    random = np.random.default_rng(1)
    parts = [(random.normal(size=(6, 5)), random.normal(i, size=6)) for i in range(agents)]
    return parts, [Local(LeastSquares(*part), L1Ball(5, 0.4)) for part in parts]


def test_everyone_exits_3_naming_the_absent_agent_and_the_run_can_be_resumed():
    clean, world = (world_of(completion(4), rounds=80, tolerance=0.0) for _ in range(2))
    clean.run()
    assert world.run(leaves(2, at=40)) == dict.fromkeys([COORDINATOR, 0, 1, 3], 3)
    assert all('agent "site 2" for 60 s' in str(stop.error) for stop in world.stops.values())
    assert world.summary["status"] == "failed"

    rounds = []
    world.on_row = lambda row, gap: rounds.append(row.round)
    assert set(world.run().values()) == {0}
    assert world.outcome() == clean.outcome()
    assert rounds[0] > 20


@pytest.mark.parametrize("method", ["rlc", "rlc-block"])
@pytest.mark.parametrize(("who", "at"), [(0, 20), (2, 20), (3, 0)])
def test_after_a_drop_the_survivors_solve_their_own_problem(method, who, at):
    parts, locals_ = lasso(4)
    tolerance = 1e-7 if method == "rlc-block" else 2e-3
    world = world_of(locals_, network={"on_loss": "drop"}, name=method, tolerance=tolerance)
    assert set(world.run(leaves(who, at)).values()) == {0}

    x = cp.Variable(5)
    kept = [cp.sum_squares(a @ x - b) for i, (a, b) in enumerate(parts) if i != who]
    optimum = cp.Problem(cp.Minimize(sum(kept)), [cp.norm1(x) <= 0.4]).solve(cp.CLARABEL)
    x.value = next(iter(world.endings.values())).answer.solution
    summary = world.summary
    assert (summary["status"], summary["missing_agents"]) == ("converged", [f"site {who}"])
    assert summary["objective"] == pytest.approx(sum(kept).value, rel=1e-12)
    assert summary["objective"] == pytest.approx(optimum, rel=3 * tolerance)
    assert summary["lower_bound"] <= optimum * (1 + 1e-8)


def test_a_drop_that_would_split_the_graph_fails_instead():
    world = world_of(lasso(3)[1], "path", {"on_loss": "drop"}, tolerance=0.0)
    assert set(world.run(leaves(1, at=20)).values()) == {3}
    assert "not connected without it" in world.summary["reason"]


def test_a_dropped_agent_that_returns_is_told_so():
    async def returns(world):
        await leaves(1, at=20)(world)
        await world.reach(60)
        world.start(1)

    world = world_of(lasso(3)[1], network={"on_loss": "drop"}, rounds=300, tolerance=0.0)
    assert world.run(returns) == {COORDINATOR: 0, 0: 0, 1: 3, 2: 0}
    assert "was dropped" in str(world.stops[1].error)


def test_a_coordinator_that_is_cut_off_drops_nobody():
    async def cut(world):
        await world.reach(20)
        world.cables[COORDINATOR].cut = True

    world = world_of(lasso(4)[1], network={"on_loss": "drop"}, tolerance=0.0)
    assert set(world.run(cut).values()) == {3}
    assert world.summary["missing_agents"] == []


def test_rounds_slower_than_the_timeout_lose_nobody():
    network = {"timeout": 2.0, "period": 30.0, "on_loss": "drop"}
    world = world_of(lasso(3)[1], network=network, rounds=4, tolerance=0.0)
    assert set(world.run().values()) == {0}
    assert world.summary["missing_agents"] == []
    assert 90 <= world.summary["seconds"] < 92


def test_the_run_goes_on_within_a_beat_of_a_partition_healing():
    async def partition(world):
        await world.reach(20)
        world.cables[1].cut = True
        await asyncio.sleep(50)
        world.cables[1].cut = False

    world = world_of(lasso(3)[1], rounds=40, tolerance=0.0)
    assert set(world.run(partition).values()) == {0}
    assert 50 < world.summary["seconds"] < 52


@pytest.mark.parametrize("who", [1, COORDINATOR])
def test_a_second_process_with_one_name_is_sent_away_and_the_run_is_unharmed(who):
    stops = {}

    async def twin(world):
        await world.reach(20)
        other = replace(world)  # the same run, with empty stores
        stops.update(await other.host(who, Cable(world)).run())

    clean, world = (world_of(completion(3), rounds=100, tolerance=0.0) for _ in range(2))
    clean.run()
    assert set(world.run(twin).values()) == {0}
    assert "another process is already running" in str(stops[who].error)
    assert world.outcome() == clean.outcome()


def test_a_link_that_never_delivers_is_named_within_seconds():
    world = world_of(lasso(3)[1], "path")
    topics = world.spec.topics
    world.allows = lambda topic, payload: topic not in (topics.round(0), topics.link(0, 1))
    assert set(world.run().values()) == {3}
    assert 'no message from its neighbour, agent "site 0"' in str(world.stops[1].error)
    assert world.summary["seconds"] < 12


def test_an_agent_with_other_settings_is_named():
    world = world_of(lasso(3)[1])
    stranger = replace(world, spec=world_of(lasso(3)[1], seed=5).spec)
    own = world.factory
    world.factory = lambda who: (stranger.factory if who == 2 else own)(who)
    assert set(world.run().values()) == {2}
    assert 'agent "site 2" has other settings' in str(world.stops[COORDINATOR].error)
