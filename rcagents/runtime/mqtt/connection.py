"""One connection to one address of a broker, in MQTT 3.1.1 at QoS 0.

This file alone knows aiomqtt, whose version 3 changes the API, and the paho client inside it.
"""

import asyncio
import logging
import math
import secrets
import socket
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, cast

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from rcagents.runtime.mqtt.batching import BatchingSocket
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.web import Proxy, WebSocket

# paho reports through its logger what it also raises.
_quiet = logging.getLogger("rcagents.paho")
_quiet.disabled = True

_TOPICS_PER_SUBSCRIBE = 8  # AWS IoT's limit
_CHECKS = 8  # of a silent connection, before it counts as dead
_CLOSING_SECONDS = 1.0
_BAD_LOGIN = (4, 5, 134, 135)


class Connection(aiomqtt.Client):
    """aiomqtt's client, without its task, queue and event for every message, and its keep-alive.

    That would take a slow link for a dead one. Whatever waits here raises ConnectionResetError
    when the broker hangs up, and TimeoutError when it has sent not a byte for `patience` seconds.
    """

    def __init__(
        self,
        node: Broker,
        way: str | Proxy,
        tls: ssl.SSLContext | None,
        keepalive: int,
        on_message: Callable[[str, bytes], None],
    ) -> None:
        super().__init__(
            node.host,  # the name that the certificate must have
            node.port,
            username=node.username,
            password=node.password,
            # Never the same twice: two clients with one id would evict each other forever.
            identifier=f"rcagents{secrets.token_hex(7)}",
            logger=_quiet,
            keepalive=keepalive,
            tls_context=tls,
        )
        self._socket: BatchingSocket | None = None
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._on_pong: Callable[[], None] | None = None
        self._pinged_at = 0.0

        def received(_client: object, _userdata: object, message: Any) -> None:
            # Outside paho's callback, so that answers can be written at once.
            self._loop.call_soon(on_message, message.topic, message.payload)

        paho: Any = self._client
        paho.on_message, paho._handle_pingresp = received, self._pong
        self.certificate_ends: float | None = None

        def opened() -> Any:
            if isinstance(way, Proxy):
                sock = way.tunnel(node, paho.connect_timeout)
            else:
                sock = socket.create_connection((way, node.port), paho.connect_timeout)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if tls:
                sock = paho._ssl_wrap_socket(sock)
                ends = cast(Any, sock).getpeercert()["notAfter"]
                self.certificate_ends = ssl.cert_time_to_seconds(ends)
            return sock if node.path is None else WebSocket(sock, node)

        paho._create_socket = opened
        paho.disable_logger()

    @property
    def accepted(self) -> bool:
        return self._connected.done() and not (
            self._connected.cancelled() or self._connected.exception()
        )

    async def log_in(self, patience: float) -> None:
        """Raises PermissionError for a wrong password, and OSError with the cause's own words."""
        paho: Any = self._client
        self.timeout = paho.connect_timeout = patience
        try:
            await self.__aenter__()
        except MqttConnectError as error:
            if error.rc in _BAD_LOGIN:
                raise PermissionError from None
            raise OSError(f"it answers: {error.rc}") from None
        except aiomqtt.MqttError as error:
            raise (TimeoutError if "timed out" in str(error) else OSError)(str(error)) from None
        if paho.socket() is None:
            raise ConnectionResetError
        self._socket = paho._sock = BatchingSocket(paho.socket())
        # Without these, paho writes each packet at once.
        paho.on_socket_register_write = paho.on_socket_unregister_write = paho.on_publish = None

    async def subscribe_to(self, topics: Sequence[str], patience: float) -> list[str]:
        """Return those that the broker refused."""
        wanted = [(topic, 0) for topic in topics]
        starts = range(0, len(wanted), _TOPICS_PER_SUBSCRIBE)
        batches = (wanted[start : start + _TOPICS_PER_SUBSCRIBE] for start in starts)
        asking = asyncio.gather(*(self.subscribe(batch, timeout=math.inf) for batch in batches))
        try:
            await self.wait(asking, patience)
            codes = [code for answer in asking.result() for code in answer]
        except aiomqtt.MqttError:
            raise ConnectionResetError from None
        finally:
            asking.cancel()
            await asyncio.gather(asking, return_exceptions=True)
        answers = zip(topics, codes, strict=False)
        return [topic for topic, code in answers if getattr(code, "is_failure", False)]

    def send(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def confirm(self, then: Callable[[], None]) -> None:
        """A broker answers a ping after all that came before it, and behind all that it sent."""
        self._on_pong, self._pinged_at = then, self._loop.time()
        self._client._send_pingreq()

    async def wait(self, event: "asyncio.Future[Any]", patience: float) -> None:
        """Checks are counted, and not seconds, as this process may have been frozen itself."""
        assert self._socket is not None
        silent = 0
        while silent < _CHECKS:
            reads = self._socket.reads
            await asyncio.wait(
                [event, self._ended], timeout=patience / _CHECKS, return_when="FIRST_COMPLETED"
            )
            if event.done():
                return
            if self._ended.done():
                raise ConnectionResetError
            silent = silent + 1 if self._socket.reads == reads else 0
            # For the broker's keep-alive, and since one that is overloaded may drop its answer.
            if self._on_pong and self._loop.time() - self._pinged_at > self._keepalive / 2:
                self.confirm(self._on_pong)
        self._client._sock_close()
        raise TimeoutError

    async def close(self) -> None:
        """Say goodbye, if there is anyone to hear it. aiomqtt would leave some sockets open."""
        self._on_pong = None
        try:
            if self._socket and not self._ended.done():
                with suppress(aiomqtt.MqttError, OSError):
                    async with asyncio.timeout(_CLOSING_SECONDS):
                        await self.__aexit__(None, None, None)
                        await self._socket.finish()
        finally:
            self._client._sock_close()
            if self._socket:
                self._socket.abandon()
            for future in (self._connected, self._disconnected):
                if future.done() and not future.cancelled():
                    future.exception()

    def _pong(self) -> int:
        if self._on_pong:
            self._loop.call_soon(self._on_pong)
        self._on_pong = None
        return 0

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        super()._on_socket_close(client, userdata, sock)
        if not self._connected.done():  # aiomqtt would wait for its timeout
            self._connected.set_exception(ConnectionResetError())
        if not self._ended.done():
            self._ended.set_result(None)

    async def _misc_loop(self) -> None:
        """Its one job is paho's keep-alive."""
