"""A participant of release 0.1.0, whose protocol is version 1, is told why it cannot take part."""

import asyncio
import struct
import zlib

import msgpack

from rcagents.core.errors import InputError
from rcagents.protocol.wire.topics import COORDINATOR
from tests.protocol.simulation import completion, world_of


def in_version_1(topic, body):
    checksum = zlib.crc32(topic.encode() + body)
    return b"RC\x01" + struct.pack("<II", zlib.crc32(b"test"), checksum) + body


def old(who, topic, fields, told):
    """A script that takes the place of a participant, and notes what is said in its version."""

    def overhear(to, payload):
        if payload == in_version_1(to, payload[11:]):
            told.append((to, msgpack.unpackb(payload[11:])))
        return True

    async def script(world):
        await world.kill(who)
        world.allows = overhear
        await asyncio.sleep(0.1)
        world.network.send(topic, in_version_1(topic, msgpack.packb(fields)))

    return script


def test_an_old_agent_is_sent_away_and_the_run_waits_for_it_to_be_upgraded(caplog):
    world, told = world_of(completion(3), rounds=10), []
    topics, status = world.spec.topics, {"type": "status", "term": 0, "index": -1, "life": 7}

    async def upgraded(world):
        await asyncio.sleep(20)
        world.start(1)

    assert set(world.run(old(1, topics.report(1), status, told), upgraded).values()) == {0}
    [(topic, release)] = told
    assert (topic, release["type"], release["status"]) == (topics.command(1), "release", 2)
    assert set(release) == {"type", "term", "index", "status", "reason"}
    assert 'agent "site 1" speaks version 1 of the protocol (rcagents 0.1.0)' in release["reason"]
    assert release["reason"] in caplog.text


def test_a_run_that_waits_in_vain_says_that_the_agent_was_of_another_version():
    world = world_of(completion(3), rounds=10)
    assert set(world.run(old(1, world.spec.topics.report(1), {}, [])).values()) == {3}
    assert "speaks version 1" in world.summary["reason"]


def test_agents_of_an_old_coordinator_tell_it_so_and_exit_2():
    world, told = world_of(completion(2)), []
    roll_call = {"type": "roll-call", "term": 1, "index": 0}
    assert world.run(old(COORDINATOR, world.spec.topics.commands, roll_call, told)) == {0: 2, 1: 2}
    assert isinstance(world.stops[0].error, InputError)
    assert "the coordinator speaks version 1" in str(world.stops[0].error)
    assert [set(fields) for _, fields in told] == [{"type", "term", "status", "reason"}] * 2
