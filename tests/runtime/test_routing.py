import aiomqtt

from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.embedded import EmbeddedBroker


async def test_the_embedded_broker_delivers_by_exact_topic_and_by_wildcard_and_nothing_else():
    with EmbeddedBroker() as embedded:
        async with aiomqtt.Client("127.0.0.1", Broker.parse(embedded.url()).port) as client:
            await client.subscribe([("a/b", 0), ("c/+/d", 0), ("e/#", 0), ("gone/#", 0)])
            await client.unsubscribe("gone/#")
            for topic in ("a", "a/b", "a/b/c", "c/1/d", "c/1/2/d", "gone/1", "e", "e/1/2"):
                await client.publish(topic, b"x")
            heard = [(await anext(client.messages)).topic.value for _ in range(4)]
    assert heard == ["a/b", "c/1/d", "e", "e/1/2"]
