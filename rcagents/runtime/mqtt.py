"""The one place that knows aiomqtt, whose version 3 changes the API. MQTT 3.1.1, QoS 0."""

import asyncio
import logging
import random
import secrets
import socket
from collections.abc import Callable, Collection
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from rcagents.core.errors import RunError
from rcagents.runtime.batching import BatchingSocket
from rcagents.runtime.broker import Broker
from rcagents.runtime.transport import Listener

log = logging.getLogger("rcagents")
# paho reports through its logger what it also raises.
_quiet = logging.getLogger("rcagents.paho")
_quiet.disabled = True

_ANSWER_SECONDS = 4.0
_LONGEST_RETRY = 0.5
_TOPICS_PER_SUBSCRIBE = 8  # AWS IoT's limit
_MOST_BACKLOG = 2**28  # bytes waiting for a stalled socket; resending makes up for the rest
_PROBES = 4


class LoginRefusedError(RunError):
    """The broker does not know the user name and password."""


class _Client(aiomqtt.Client):
    """aiomqtt's connection handling, without its task, queue and event for every message."""

    def take_over(self, on_message: Callable[[str, bytes], None]) -> None:
        loop = asyncio.get_running_loop()

        def received(_client: object, _userdata: object, message: Any) -> None:
            # Outside paho's callback, so that answers can be written at once.
            loop.call_soon(on_message, message.topic, message.payload)

        self._client.on_message = received
        self._client.disable_logger()

    def batch_traffic(self) -> None:
        paho: Any = self._client
        if paho.socket() is None:
            raise ConnectionResetError("the broker closed the connection")
        self._socket = paho._sock = BatchingSocket(paho.socket())
        # Without these, paho writes each packet at once.
        paho.on_socket_register_write = paho.on_socket_unregister_write = paho.on_publish = None

    def send(self, topic: str, payload: bytes) -> None:
        if self._socket.backlog <= _MOST_BACKLOG:
            self._client.publish(topic, payload)

    async def ended(self) -> None:
        await asyncio.shield(self._disconnected)

    def close(self) -> None:
        """Close the socket, which aiomqtt leaves open after a failed or cancelled handshake."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()


class Mqtt:
    """One connection, made again whenever it breaks."""

    def __init__(self, broker: Broker, timeout: float, patient: bool) -> None:
        """Unless `patient`, a broker that cannot be reached at first is an error at once."""
        self._broker = broker
        self._tls = broker.tls_context()
        self._keepalive = int(min(max(timeout / 6, 2), 10))
        self._patient = patient
        self._proven = False
        self._client: _Client | None = None
        self._outage = "not connected yet"

    async def serve(self, topics: Collection[str], echo: str, listener: Listener) -> None:
        pause = 0.02
        told: set[str] = set()
        while True:
            try:
                await self._session(list(topics), echo, listener)
            except (aiomqtt.MqttError, OSError) as error:
                self._outage = self._diagnose(error)
            if self._client is not None:
                self._client, pause, told = None, 0.02, set()
                listener.on_connection(False)
            if not self._patient:
                raise RunError(self.describe_outage())
            # A broker that was down may then turn us away for another reason.
            if self._outage not in told:
                log.warning("waiting for the broker: %s", self.describe_outage())
                told.add(self._outage)
            await asyncio.sleep(pause * random.uniform(0.5, 1.0))
            pause = min(2 * pause, _LONGEST_RETRY)

    def send(self, topic: str, payload: bytes) -> None:
        if self._client is not None:
            self._client.send(topic, payload)

    def describe_outage(self) -> str:
        if self._client is not None:
            return ""
        return f"cannot reach {self._broker.address} ({self._outage})"

    async def _session(self, topics: list[str], echo: str, listener: Listener) -> None:
        broker = self._broker
        client = _Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            # Never the same twice: two clients with one id would evict each other forever.
            identifier=f"rcagents{secrets.token_hex(7)}",
            logger=_quiet,
            timeout=_ANSWER_SECONDS,
            keepalive=self._keepalive,
            tls_context=self._tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        echoed = asyncio.Event()

        def received(topic: str, payload: bytes) -> None:
            if not payload and topic == echo:
                echoed.set()
            else:
                listener.on_payload(topic, payload)

        client.take_over(received)
        try:
            await client.__aenter__()
            await self._subscribe(client, topics)
            if not self._proven:
                await self._prove_delivery(client, echo, echoed)
            client.batch_traffic()
            self._client, self._patient, self._proven = client, True, True
            listener.on_connection(True)
            await client.ended()
        finally:
            client.close()

    async def _subscribe(self, client: _Client, topics: list[str]) -> None:
        for start in range(0, len(topics), _TOPICS_PER_SUBSCRIBE):
            batch = topics[start : start + _TOPICS_PER_SUBSCRIBE]
            codes = await client.subscribe([(topic, 0) for topic in batch])
            for topic, code in zip(batch, codes, strict=True):
                if getattr(code, "is_failure", False):
                    raise self._denied(topic)

    async def _prove_delivery(self, client: _Client, echo: str, echoed: asyncio.Event) -> None:
        """A publish that the ACL denies looks like success, so see whether one comes back."""
        for _ in range(_PROBES):
            await client.publish(echo, b"", qos=1)
            try:
                async with asyncio.timeout(1.0):
                    await echoed.wait()
            except TimeoutError:
                continue
            return
        raise self._denied(echo)

    def _denied(self, topic: str) -> RunError:
        return RunError(
            f"the broker at {self._broker.address} lets {self._user()} in but does not deliver "
            f"{topic}: its ACL denies it; give the broker this run's ACL"
        )

    def _user(self) -> str:
        return f'user "{self._broker.username}"' if self._broker.username else "an anonymous client"

    def _diagnose(self, error: Exception) -> str:
        """Words for a failure that may pass. One that will not is raised."""
        text, address = str(error), self._broker.address
        if isinstance(error, MqttConnectError) and error.rc in (4, 5, 134, 135):
            raise LoginRefusedError(
                f"the broker at {address} refused {self._user()}: not authorized; "
                "check the user name and password"
            )
        if "CERTIFICATE_VERIFY_FAILED" in text:
            cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
            raise RunError(
                f"the certificate of the broker at {address} is not trusted: {cause}; check its "
                "dates, its host name, and the CA file (RCAGENTS_CA_FILE)"
            )
        if "WRONG_VERSION_NUMBER" in text:
            raise RunError(f"the broker at {address} does not speak TLS there; check the port")
        if text == "Operation timed out":
            other = "wants a client certificate" if self._tls else "speaks TLS (mqtts://)"
            return f"no MQTT answer; perhaps it {other}"
        return text or type(error).__name__
