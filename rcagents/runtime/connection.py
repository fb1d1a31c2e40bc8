"""One connection to a broker: paho speaks MQTT 3.1.1, and asyncio carries its bytes.

This file alone knows paho. Left to its own socket, paho would block while it connects, make several
system calls for each packet, and take a slow link for a dead one.
"""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, cast

from paho.mqtt import client as paho

from rcagents.runtime.broker import Broker

_TOPICS_PER_SUBSCRIBE = 8  # AWS IoT's limit
_CHECKS = 8  # of a silent connection, before it counts as dead
_CLOSING_SECONDS = 1.0


class _Pipe:
    """What paho takes for its socket. Packets of one turn of the loop leave together."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._incoming, self._taken = b"", 0
        self._outgoing: list[bytes] = []

    def feed(self, data: bytes) -> None:
        self._incoming, self._taken = data, 0

    def pending(self) -> int:
        return len(self._incoming) - self._taken

    def recv(self, size: int) -> bytes:
        data = self._incoming[self._taken : self._taken + size]
        if not data:
            raise BlockingIOError
        self._taken += len(data)
        return data

    def send(self, data: bytes) -> int:
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        self._outgoing.append(data)
        return len(data)

    def _flush(self) -> None:
        packets, self._outgoing = self._outgoing, []
        if not self.transport.is_closing():
            self.transport.write(b"".join(packets))

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The connection closes the transport."""


class _Paho(paho.Client):
    """Reports through a list, since paho cannot write from within its callbacks."""

    def __init__(self, pipe: _Pipe) -> None:
        # Never the same name twice: two clients with one would evict each other forever.
        super().__init__(paho.CallbackAPIVersion.VERSION2, f"rcagents{secrets.token_hex(7)}")  # type: ignore[attr-defined]
        self._reconnect_on_failure = False
        self._pipe = pipe
        self.messages: list[paho.MQTTMessage] = []
        self.pongs = 0
        self.on_message = lambda _, __, message: self.messages.append(message)

    def ping(self) -> None:
        self._send_pingreq()

    def _create_socket(self) -> Any:
        return self._pipe

    def _handle_pingresp(self) -> Any:
        self.pongs += 1
        return super()._handle_pingresp()


class Connection(asyncio.Protocol):
    """Whatever waits raises OSError when the connection ends, and TimeoutError if it is silent."""

    def __init__(self, on_message: Callable[[str, bytes], None], keepalive: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_message = on_message
        self._keepalive = keepalive
        self._pipe = _Pipe()
        self._paho = _Paho(self._pipe)
        self._ended: asyncio.Future[Exception | None] = self._loop.create_future()
        self._on_pong: Callable[[], None] | None = None
        self._pinged_at = 0.0
        self._heard = False
        self.accepted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._pipe.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._on_pong = None
        self._ended.set_result(error)

    def data_received(self, data: bytes) -> None:
        self._heard = True
        self._pipe.feed(data)
        client = self._paho
        while self._pipe.pending() and client.socket():
            if client.loop_read():  # a refusal, or not MQTT at all
                self._pipe.transport.abort()
        messages, client.messages = client.messages, []
        for message in messages:
            self._on_message(message.topic, bytes(message.payload))
        if client.pongs and self._on_pong:
            self._loop.call_soon(self._on_pong)
            self._on_pong = None
        client.pongs = 0

    async def log_in(self, broker: Broker, patience: float) -> Any:
        """The broker's answer, as paho's ReasonCode."""
        answer = self._loop.create_future()

        def answered(_: object, __: object, ___: object, code: Any, ____: object) -> None:
            if not answer.done():
                answer.set_result(code)

        self._paho.on_connect = answered
        if broker.username is not None:
            self._paho.username_pw_set(broker.username, broker.password)
        self._paho.connect(broker.host, broker.port, self._keepalive)
        await self.wait(answer, patience)
        self.accepted = not answer.result().is_failure
        return answer.result()

    async def subscribe(self, topics: Sequence[str], patience: float) -> list[str]:
        """Return those that the broker refused."""
        batches: dict[int | None, Sequence[str]] = {}
        refused: list[str] = []
        done = self._loop.create_future()

        def answered(_: object, __: object, number: int, codes: list[Any], ___: object) -> None:
            batch = zip(batches.pop(number, ()), codes, strict=False)
            refused.extend(topic for topic, code in batch if code.is_failure)
            if not batches and not done.done():
                done.set_result(None)

        self._paho.on_subscribe = answered
        for start in range(0, len(topics), _TOPICS_PER_SUBSCRIBE):
            batch = topics[start : start + _TOPICS_PER_SUBSCRIBE]
            batches[self._paho.subscribe([(topic, 0) for topic in batch])[1]] = batch
        await self.wait(done, patience)
        return refused

    def send(self, topic: str, payload: bytes) -> None:
        self._paho.publish(topic, payload)

    def confirm(self, then: Callable[[], None]) -> None:
        """A broker answers a ping after all that came before it, and behind all that it sent."""
        self._on_pong, self._pinged_at = then, self._loop.time()
        self._paho.ping()

    async def wait(self, event: "asyncio.Future[Any]", patience: float) -> None:
        """Any byte is a sign of life. Checks are counted, as this process may have been frozen."""
        silent = 0
        while True:
            self._heard = False
            await asyncio.wait(
                [event, self._ended], timeout=patience / _CHECKS, return_when="FIRST_COMPLETED"
            )
            if event.done():
                return
            if self._ended.done():
                raise ConnectionResetError(str(self._ended.result() or ""))
            silent = 0 if self._heard else silent + 1
            if silent == _CHECKS:
                self._pipe.transport.abort()
                raise TimeoutError
            # For the broker's keep-alive, and since one that is overloaded may drop its answer.
            if self._on_pong and self._loop.time() - self._pinged_at > self._keepalive / 2:
                self.confirm(self._on_pong)

    async def close(self) -> None:
        """Say goodbye and let the broker close first, so that it has read our last words."""
        transport = self._pipe.transport
        self._on_pong = None
        try:
            if self.accepted and not transport.is_closing():
                self._paho.disconnect()
                await asyncio.wait([self._ended], timeout=_CLOSING_SECONDS)
        finally:
            with suppress(RuntimeError):  # uvloop's transport, once closed, refuses all calls
                transport.abort()
