"""What a run does round by round, and what its result does not depend on."""

from collections import Counter
from dataclasses import replace

import pytest

from rcagents.protocol.wire.messages import Part
from rcagents.protocol.wire.topics import COORDINATOR
from tests.protocol.simulation import completion, world_of

METHODS = ["rc", "rlc", "rlc-block", "defw", "projected-gradient"]


def finished(**settings):
    world = world_of(completion(4), **settings)
    assert set(world.run().values()) == {0}
    return world


def with_limits(world, **limits):
    world.spec = replace(world.spec, method=world.spec.method.model_copy(update=limits))
    first = []
    world.on_row = lambda row, gap: first.append(row.round)
    assert set(world.run().values()) == {0}
    return first[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_neither_the_result_nor_the_last_round_depends_on_the_window(method):
    rounds = 300 if method in METHODS[:3] else 25
    worlds = [
        finished(network={"window": window}, name=method, rounds=rounds, tolerance=0.01)
        for window in (1, 7, 1000)
    ]
    assert len({world.outcome() for world in worlds}) == 1
    assert [row.round for row in worlds[0].rows] == [*range(1, worlds[0].summary["rounds"] + 1)]


@pytest.mark.parametrize("method", METHODS[:3])
def test_each_further_round_is_one_message_from_each_agent(method):
    def messages(rounds):
        world, sent = world_of(completion(4), name=method, rounds=rounds, tolerance=0.0), Counter()

        def count(topic, payload):
            sent[topic] += isinstance(world.spec.wire.decode(topic, payload), Part)
            return True

        world.allows = count
        world.run()
        return sent

    topics = world_of(completion(4)).spec.topics
    assert messages(70) - messages(20) == {topics.round(agent): 50 for agent in range(4)}


@pytest.mark.parametrize("method", METHODS)
def test_a_higher_round_limit_goes_on_to_the_iterates_of_one_long_run(method):
    world = finished(name=method, rounds=13, tolerance=0.0)
    assert with_limits(world, rounds=37) == 20
    long = finished(name=method, rounds=37, tolerance=0.0)
    for agent, ending in world.endings.items():
        assert ending.iterate.tobytes() == long.endings[agent].iterate.tobytes()
    assert world.summary["objective"] == long.summary["objective"]


def test_a_tighter_tolerance_goes_on_from_where_the_run_converged():
    world = finished(tolerance=1e-2)
    stopped = world.summary["rounds"]
    assert world.summary["status"] == "converged"
    assert with_limits(world, tolerance=1e-7) > stopped
    assert world.summary["status"] == "converged"
    assert world.summary["gap"] <= 1e-7


def test_an_interrupted_run_resumes_to_the_same_bits():
    async def interrupt(world):
        await world.reach(21)
        world.hosts[COORDINATOR].machines[COORDINATOR].interrupt()

    settings = {"network": {"window": 7}, "tolerance": 1e-5}
    world = world_of(completion(4), **settings)
    assert set(world.run(interrupt).values()) == {130}
    assert world.summary["status"] == "interrupted"
    stopped = world.summary["rounds"]
    assert with_limits(world) > stopped
    assert world.outcome() == finished(**settings).outcome()


def test_services_started_again_after_the_end_exit_0_without_a_round():
    world = finished(rounds=10)
    world.endings.clear()
    assert set(world.run(seconds=5).values()) == {0}
    assert not world.endings
