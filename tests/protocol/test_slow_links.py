"""A link that loses nothing carries little more than the job, however slow it is."""

import asyncio
import math

import pytest

from rcagents.protocol.liveness import Attendance
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from tests.protocol.simulation import Cable, SlowCable, completion, world_of

FAST = math.inf


def dense(timeout, up=FAST, down=FAST, slow=(COORDINATOR, 0, 1, 2), size=100, **network):
    """Every value is a whole matrix, of 80 KB at the usual size."""
    network["timeout"] = timeout
    locals_ = completion(3, size)
    world = world_of(locals_, network=network, name="projected-gradient", rounds=2, tolerance=0.0)
    world.faults = Faults()
    world.cable = lambda world, who: SlowCable(
        world, *((up, down) if who in slow else (FAST, FAST))
    )
    return world


def finished(world):
    assert set(world.run(seconds=1e4).values()) == {0}, world.stops
    return world


def assert_little_more_than(calm, world):
    assert world.outcome() == calm.outcome()
    assert "duplicates" not in world.summary["faults"]
    for who in range(3):
        assert world.cables[who].up.carried < 1.1 * calm.cables[who].up.carried
        assert world.cables[who].down.carried < 1.1 * calm.cables[who].down.carried


@pytest.mark.parametrize(("timeout", "speed"), [(60.0, 1000), (5.0, 10_000), (1.0, 50_000)])
@pytest.mark.parametrize("where", ["one up", "one down", "all"])
@pytest.mark.slow
def test_values_that_take_longer_than_the_timeout_are_sent_once(timeout, speed, where):
    up, down = (FAST if where == f"one {other}" else speed for other in ("down", "up"))
    slow = {} if where == "all" else {"slow": [1]}
    world = finished(dense(timeout, up, down, on_loss="drop", **slow))
    assert world.summary["seconds"] > 3 * timeout
    assert_little_more_than(finished(dense(timeout)), world)


def test_a_link_that_turns_slow_with_a_large_value_on_it_loses_nobody():
    def narrow(row, gap):
        world.cables[1].up.speed = 100_000

    settings = {"size": 300, "window": 1}
    world = dense(2.0, **settings)
    world.on_row = narrow
    assert finished(world).summary["seconds"] > 10
    assert_little_more_than(finished(dense(2.0, **settings)), world)


def test_a_slow_bridge_beyond_an_agents_own_broker_loses_nobody(monkeypatch):
    monkeypatch.setattr(SlowCable, "confirm", Cable.confirm)  # the near broker answers at once
    settings = {"size": 200, "slow": [1]}
    world = finished(dense(5.0, 50_000, 50_000, **settings))
    assert_little_more_than(finished(dense(5.0, **settings)), world)


def test_a_value_of_many_bursts_crosses_a_slow_and_lossy_link():
    settings = {"size": 120, "packet_limit": 1024}
    world = dense(60.0, 20_000, 20_000, **settings)
    world.faults = Faults(drop=0.05)
    calm = finished(dense(60.0, **settings))
    assert finished(world).outcome() == calm.outcome()
    # Each neighbour asks for the twentieth that it lost, and for nothing else.
    assert world.cables[1].up.carried < 1.25 * calm.cables[1].up.carried


@pytest.mark.parametrize("who", [2, COORDINATOR])
def test_one_who_dies_on_a_slow_link_is_still_missed(who):
    async def dies(world):
        await asyncio.sleep(20)
        await world.kill(who)

    world = dense(5.0, 10_000, 10_000)
    assert set(world.run(dies, seconds=120).values()) == {3}
    assert all("nothing heard from" in str(stop.error) for stop in world.stops.values())


def test_heartbeats_thin_out_while_a_link_is_slow_but_five_fit_into_the_shortest_timeout():
    attendance, pauses = Attendance(range(3), 1.0, 600.0), [1.0]
    attendance.keep_within(30.0)
    for attendance.slow in [True] * 4 + [False] * 3:
        pauses.append(attendance.next_pause(pauses[-1]))
    assert pauses == [1.0, 2.0, 4.0, 6.0, 6.0, 3.0, 1.5, 1.0]
