import asyncio
import re
import sys
from contextlib import suppress

import aiomqtt
import pytest

from rcagents.runtime.mqtt import routing
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.embedded import EmbeddedBroker
from tests.processes import free_port


async def test_the_embedded_broker_delivers_by_exact_topic_and_by_wildcard_and_nothing_else():
    with EmbeddedBroker() as embedded:
        async with aiomqtt.Client("127.0.0.1", Broker.parse(embedded.url()).port) as client:
            await client.subscribe([("a/b", 0), ("c/+/d", 0), ("e/#", 0), ("gone/#", 0)])
            await client.unsubscribe("gone/#")
            for topic in ("a", "a/b", "a/b/c", "c/1/d", "c/1/2/d", "gone/1", "e", "e/1/2"):
                await client.publish(topic, b"x")
            heard = [(await anext(client.messages)).topic.value for _ in range(4)]
    assert heard == ["a/b", "c/1/d", "e", "e/1/2"]


async def test_what_a_client_published_arrives_though_it_leaves_at_once():
    with EmbeddedBroker() as embedded:
        port = Broker.parse(embedded.url()).port
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("t")
            reader, writer = await connected(port)
            writer.write(b"".join(b"\x30\x04\0\1t%c" % n for n in range(50)) + b"\xe0\0")
            assert [(await anext(client.messages)).payload[0] for _ in range(50)] == [*range(50)]
            await reader.read()
            writer.close()


async def test_a_stalled_subscriber_is_dropped_and_the_others_go_on(monkeypatch):
    monkeypatch.setattr(routing, "BACKLOG_BYTES", 1 << 20)
    monkeypatch.setattr(routing, "STALL_SECONDS", 0.0)
    broker = routing.IndexedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{(port := free_port())}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    await broker.start()
    reader, writer = await connected(port)
    writer.write(b"\x82\x06\0\1\0\1t\0")
    await reader.readexactly(5)
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("t")
        for _ in range(60):
            await client.publish("t", bytes(1 << 19))
            assert len((await anext(client.messages)).payload) == 1 << 19
    with suppress(ConnectionError):
        assert len(await reader.read()) < 60 << 19  # it returns only because the broker hung up
    writer.close()
    await broker.shutdown()


async def connected(port):
    """A bare client, which reads only when told to."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"\x10\x0d\0\4MQTT\4\2\0\x3c\0\1x")
    await reader.readexactly(4)
    return reader, writer


@pytest.mark.slow
async def test_the_broker_listens_on_an_ipv6_address():
    command = sys.executable, "-m", "rcagents", "broker", "--host", "::1", "--port", "0"
    child = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        port = re.search(rb"\[::1\]:(\d+)", await child.stdout.readline())[1]
        async with aiomqtt.Client("::1", int(port)) as client:
            await client.subscribe("t")
    finally:
        child.terminate()
        await child.wait()
