"""amqtt's broker, with a cost per message that does not grow with the number of agents."""

import asyncio
from collections import deque
from typing import Any

from amqtt.broker import Broker


class IndexedBroker(Broker):  # type: ignore[misc,unused-ignore]
    """Looks a topic up, where amqtt compares it with every subscription: 1,500 for 300 agents.

    Like any broker without accounts, it checks no rights and keeps nothing for an absent client.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._wildcards: set[str] = set()

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> int:
        if {"+", "#"} & set(subscription[0]):
            self._wildcards.add(subscription[0])
        granted: int = await super().add_subscription(subscription, session)
        return granted

    async def _run_broadcast(self, running_tasks: deque[asyncio.Task[Any]]) -> None:
        message = await self._broadcast_queue.get()
        topic = message["topic"]
        for wanted in (topic, *(it for it in self._wildcards if self._matches(topic, it))):
            for session, qos in self._subscriptions.get(wanted, ()):
                handler = self._get_handler(session)
                if handler and session.transitions.state == "connected":
                    qos = message.get("qos", qos)
                    sending = handler.mqtt_publish(topic, message["data"], qos, retain=False)
                    running_tasks.append(asyncio.ensure_future(sending))
