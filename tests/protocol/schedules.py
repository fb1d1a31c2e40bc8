"""Seeded schedules of faults, each of which must end with the bits of the clean run."""

import asyncio
import random
from dataclasses import replace
from functools import cache, partial

from rcagents.runfile.tables import PrivacyTable
from rcagents.runtime.faults import Faults
from tests.protocol.simulation import completion, world_of

METHODS = ("rc", "rlc", "rlc-block")
# agents, graph, matrix size, tolerance. The last one's values need several packets.
PROBLEMS = ((3, "path", 4, 0.0), (4, "ring", 4, 0.03), (4, "star", 3, 0.0), (2, "path", 12, 0.0))


def world_for(problem, method, **network):
    agents, graph, size, tolerance = problem
    network = {"packet_limit": 1024} | network
    locals_ = completion(agents, size)
    return world_of(locals_, graph, network, name=method, rounds=24, tolerance=tolerance)


@cache
def clean(problem, method):
    world = world_for(problem, method)
    assert set(world.run().values()) == {0}
    return world.outcome()


async def after_messages(world, count):
    """Wait for a point in the protocol, so that faults land in every step and not by the clock."""
    reached, allows = asyncio.Event(), world.allows

    def counting(topic, payload):
        nonlocal count
        count -= 1
        if count <= 0:
            reached.set()
        return allows(topic, payload)

    world.allows = counting
    try:
        await asyncio.wait_for(reached.wait(), 30)
    except TimeoutError:
        return  # the run has ended; disturb it all the same


async def disturb(draw, world):
    await after_messages(world, draw.choice([12, 60, 300, 600]) * draw.random())
    fault = draw.choice(["kill", "kill", "kill all", "damage", "partition", "broker"])
    victims = world.everyone
    if fault != "kill all":
        victims = draw.sample(victims, draw.choice([1, 1, 2]))
    pause = partial(asyncio.sleep, draw.choice([0.0, 0.01, 0.3, 4.0]) * draw.random())
    if fault == "broker":
        world.set_broker(False)
        await pause()
        world.set_broker(True)
    elif fault == "partition":
        for cut in (True, False):
            for who in victims:
                world.cables[who].cut = cut
            await pause()
    else:
        await world.kill(*victims)
        for who in draw.sample(victims, len(victims)):
            if fault == "damage" and (files := world.stores[who].files):
                files[max(files)] = b""
            await pause()
            world.start(who)


def disturbed(seed):
    draw = random.Random(seed)
    problem, method = draw.choice(PROBLEMS), METHODS[seed % 3]
    world = world_for(problem, method, window=draw.choice([1, 3, 10, 50]))
    world.spec = replace(world.spec, privacy=PrivacyTable(encrypt=seed % 4 == 3))
    return ends_as(clean(problem, method), world, draw, seed)


def ends_as(outcome, world, draw, seed):
    chance = partial(draw.choice, [0.0, 0.03, 0.15])
    world.faults = Faults(chance(), chance(), chance(), draw.choice([0.002, 0.03, 0.4]), seed=seed)
    world.checkpoint_seconds = draw.choice([0.0, 0.0, 0.1])
    scripts = [partial(disturb, random.Random(draw.random())) for _ in range(draw.randint(1, 3))]
    world.compute_seconds = draw.choice([0.0, 0.01, 0.5])
    try:
        statuses = world.run(*scripts)
    except Exception as error:
        raise AssertionError(f"seed {seed}: {error!r}") from error
    assert statuses == dict.fromkeys(world.everyone, 0), f"seed {seed}: {world.stops}"
    assert world.outcome() == outcome, f"seed {seed}: the result differs"
    assert max(len(store.files) for store in world.stores.values()) <= 3, f"seed {seed}"
    return world.summary
