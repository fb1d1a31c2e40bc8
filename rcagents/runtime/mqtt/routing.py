"""amqtt's broker, with a cost per message that does not grow with the number of agents."""

import asyncio
from collections import deque
from collections.abc import Iterator
from typing import Any

from amqtt.broker import Broker


class IndexedBroker(Broker):  # type: ignore[misc,unused-ignore]
    """Looks a topic up, where amqtt compares it with every subscription: 1,500 for 300 agents.

    Like any broker without accounts, it checks no rights and keeps nothing for an absent client.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._shapes: set[tuple[str, ...]] = set()  # of the filters with wildcards; "" is a name

    @classmethod
    def _split_bindaddr_port(cls, port_str: str, default_port: int) -> tuple[str | None, int]:
        """amqtt would keep the brackets of an IPv6 address."""
        host, _, port = port_str.rpartition(":")
        return host.strip("[]"), int(port)

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> int:
        shape = tuple(level * (level in ("+", "#")) for level in subscription[0].split("/"))
        if any(shape):
            self._shapes.add(shape)
        granted: int = await super().add_subscription(subscription, session)
        return granted

    async def _run_broadcast(self, running_tasks: deque[asyncio.Task[Any]]) -> None:
        message = await self._broadcast_queue.get()
        topic = message["topic"]
        for wanted in self._filters_for(topic):
            for session, qos in self._subscriptions.get(wanted, ()):
                handler = self._get_handler(session)
                if handler and session.transitions.state == "connected":
                    qos = message.get("qos", qos)
                    sending = handler.mqtt_publish(topic, message["data"], qos, retain=False)
                    running_tasks.append(asyncio.ensure_future(sending))

    def _filters_for(self, topic: str) -> Iterator[str]:
        """For each shape, the one filter of that shape that would match."""
        yield topic
        levels = topic.split("/")
        for shape in self._shapes:
            open_ended = shape[-1] == "#" and len(levels) >= len(shape) - 1
            if open_ended or len(levels) == len(shape):
                pairs = zip(shape, [*levels, ""], strict=False)
                yield "/".join(wildcard or level for wildcard, level in pairs)
