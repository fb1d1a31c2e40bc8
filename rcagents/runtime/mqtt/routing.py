"""amqtt's broker, with a cost per message that does not grow with the number of agents."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from typing import Any

from amqtt.broker import Broker

# A client is dropped once this much waits for it, and it has taken nothing for this long.
BACKLOG_BYTES, STALL_SECONDS = 32 << 20, 30.0
_TURNS_PER_MESSAGE = 20  # of the event loop; amqtt takes about four


class _Outlet:
    """What is on its way to one client. amqtt frees sent messages only in the order of all."""

    def __init__(self, handler: Any) -> None:
        self._handler = handler
        self._sending: dict[asyncio.Task[Any], int] = {}
        self._bytes, self._moved_at = 0, time.monotonic()

    def send(self, topic: str, data: bytes, qos: int) -> None:
        if not self._sending:
            self._moved_at = time.monotonic()
        elif self._bytes > BACKLOG_BYTES and time.monotonic() - self._moved_at > STALL_SECONDS:
            self._handler.writer._writer.transport.abort()
            return
        task = asyncio.ensure_future(self._handler.mqtt_publish(topic, data, qos, retain=False))
        self._sending[task] = len(data)
        self._bytes += len(data)
        task.add_done_callback(self._sent)

    def _sent(self, task: asyncio.Task[Any]) -> None:
        self._bytes -= self._sending.pop(task)
        self._moved_at = time.monotonic()
        if not task.cancelled():
            task.exception()  # a client that has gone is nobody else's failure


async def _in_turn(
    earlier: asyncio.Queue[Any], handle: Callable[[Any], Awaitable[None]], packet: Any
) -> None:
    """From Python 3.12 on, a ping or a goodbye would overtake the messages before it."""
    for _ in range(_TURNS_PER_MESSAGE * earlier.qsize()):
        if earlier.empty():
            break
        await asyncio.sleep(0)
    await handle(packet)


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

    async def _initialize_client_session(self, *arguments: Any, **keys: Any) -> tuple[Any, Any]:
        handler: Any
        handler, session = await super()._initialize_client_session(*arguments, **keys)
        handler.outlet = _Outlet(handler)
        for name in ("handle_pingreq", "handle_disconnect"):
            handle = partial(_in_turn, session.delivered_message_queue, getattr(handler, name))
            setattr(handler, name, handle)
        return handler, session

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
                handler: Any = self._get_handler(session)
                if handler and session.transitions.state == "connected":
                    handler.outlet.send(topic, message["data"], message.get("qos", qos))

    def _filters_for(self, topic: str) -> Iterator[str]:
        """For each shape, the one filter of that shape that would match."""
        yield topic
        levels = topic.split("/")
        for shape in self._shapes:
            open_ended = shape[-1] == "#" and len(levels) >= len(shape) - 1
            if open_ended or len(levels) == len(shape):
                pairs = zip(shape, [*levels, ""], strict=False)
                yield "/".join(wildcard or level for wildcard, level in pairs)
