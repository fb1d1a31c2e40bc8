"""Memory and disk stay flat, however long the run and whatever else is on the broker."""

import asyncio
import gc
import random
import struct
import sys

import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import Linear
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import Wire
from rcagents.protocol.wire.packing import pack
from rcagents.runtime.faults import Faults
from rcagents.sets import L1Ball
from tests.protocol.simulation import completion, world_of

MARK = m.Mark(term=1, step=0, number=1)


def footprint(root):
    """The bytes that can be reached from `root`, short of code."""
    seen, stack, size = set(), [root], 0
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(item, type | type(sys) | type(footprint)):
            seen.add(id(item))
            size += sys.getsizeof(item)
            stack += gc.get_referents(item)
    return size


@pytest.mark.slow
def test_memory_and_disk_are_flat_over_30_000_rounds():
    locals_ = [Local(Linear(np.array([1.0, sign])), L1Ball(2, 1.0)) for sign in (3.0, -2.5)]
    world = world_of(locals_, network={"period": 0.001}, name="rc", rounds=30_000, tolerance=0.0)
    world.faults, world.checkpoint_seconds = Faults(), 1.0
    memory, disk = [], []

    def sample(row, gap):
        if row.round >= 3000 * (len(memory) + 1):
            memory.append(footprint(world))
            disk.append(
                sum(len(f) for store in world.stores.values() for f in store.files.values())
            )

    world.on_row = sample
    assert set(world.run().values()) == {0}
    assert len(memory) == 10
    # What still grows is the metrics, by a row for each further twentieth of the rounds.
    assert memory[-1] < 1.25 * memory[0]
    assert disk[-1] < 1.25 * disk[1]  # by then, as many checkpoints are kept as ever
    assert len(world.rows) < 400


def test_memory_is_bounded_while_a_neighbour_is_away():
    sizes = []

    async def away(world):
        await world.reach(20)
        await world.kill(1)
        for _ in range(2):
            await asyncio.sleep(1000)
            sizes.append(footprint(world))
        world.start(1)

    world = world_of(completion(3), network={"timeout": 5000.0}, rounds=50, tolerance=0.0)
    assert set(world.run(away).values()) == {0}
    assert sizes[1] < 1.02 * sizes[0]


def test_stray_messages_are_counted_and_dropped_in_bounded_memory():
    sizes = []

    async def strays(world):
        await world.reach(20)
        wire, topics, draw = world.spec.wire, world.spec.topics, random.Random(0)
        topic = topics.link(0, 1)
        good = wire.encode(topic, MARK)
        for _ in range(2):
            for step in range(1000, 1500):
                for payload in (
                    draw.randbytes(50),
                    bytes(200_000),
                    good[:2] + struct.pack("B", 99) + good[3:],
                    Wire("another", 1024).encode(topic, MARK),
                    wire.encode(topics.link(2, 1), MARK),  # not from this neighbour
                    wire.encode(topic, m.Part(term=1, step=step, data=bytes(5000), of=45_000)),
                    wire.encode(topic, m.Release(term=1, index=0, status=3)),
                ):
                    world.hosts[1].on_payload(topic, payload)
                stranger = topics.link(3, 1)
                world.hosts[1].on_payload(stranger, wire.encode(stranger, MARK))
            await asyncio.sleep(0.01)
            sizes.append(footprint(world.hosts[1].machines[1]))

    clean, world = (world_of(completion(4), rounds=100, tolerance=0.0) for _ in range(2))
    clean.run()
    world.run(strays)
    assert world.outcome() == clean.outcome()
    counted = dict.fromkeys(["oversize", "other_version", "other_run", "stale", "stranger"], 1000)
    assert world.summary["faults"].items() >= (counted | {"malformed": 3000}).items()
    assert sizes[1] < sizes[0] + 50_000


def test_a_well_formed_message_with_a_wrong_value_is_asked_for_again():
    clean, world = (world_of(completion(3), rounds=40, tolerance=0.0) for _ in range(2))
    wire, topic = world.spec.wire, world.spec.topics.round(0)

    def forge(to, payload):
        part = wire.decode(to, payload)
        if to != topic or not isinstance(part, m.Part) or part.step != 30:
            return True
        wrong = part.model_copy(update={"data": pack([np.ones((7, 7))])})
        world.network.send(to, wire.encode(to, wrong))
        return False

    world.allows = forge
    clean.run()
    world.run()
    assert world.summary["faults"]["malformed"] == 2
    assert world.outcome() == clean.outcome()
