"""A network inside one event loop, with the same guarantees as a broker: none."""

import asyncio
from collections import defaultdict
from collections.abc import Callable

from rcagents.runtime.transport import Listener, Subscriptions


class MemoryNetwork:
    """Serves as the transport of any number of hosts."""

    def __init__(self) -> None:
        self._listeners: defaultdict[str, list[Listener]] = defaultdict(list)

    async def serve(self, subscriptions: Subscriptions, listener: Listener) -> None:
        self._loop = asyncio.get_running_loop()
        for topic in subscriptions.topics:
            self._listeners[topic].append(listener)
        try:
            listener.on_connection(True)
            await self._loop.create_future()
        finally:
            for topic in subscriptions.topics:
                self._listeners[topic].remove(listener)

    def send(self, topic: str, payload: bytes) -> None:
        for listener in self._listeners.get(topic, ()):
            self._loop.call_soon(listener.on_payload, topic, payload)

    def confirm(self, then: Callable[[], None]) -> None:
        self._loop.call_soon(then)

    def describe_outage(self) -> str:
        return ""
