"""The MQTT transport: a connection to some node of the broker, made again whenever it breaks."""

import asyncio
import logging
import os
import random
import socket
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rcagents.core.errors import RunError
from rcagents.runtime.mqtt.broker import Broker, about_certificate
from rcagents.runtime.mqtt.connection import Connection
from rcagents.runtime.mqtt.web import Proxy, ProxyError
from rcagents.runtime.transport import Listener, Subscriptions

log = logging.getLogger("rcagents")

_ANSWER_SECONDS = 5.0
_LONGEST_RETRY = 0.5
_PROBES = 4


class LoginRefusedError(RunError):
    """The broker does not know the user name and password."""


class _Place(NamedTuple):
    """One address of one node."""

    node: Broker
    way: str | Proxy

    def __str__(self) -> str:
        if isinstance(self.way, Proxy):
            return f"{self.node.address} through {self.way}"
        return self.node.address + f" at {self.way}" * (self.way != self.node.host)


class Mqtt:
    def __init__(self, broker: Broker, timeout: float, patient: bool) -> None:
        """Unless `patient`, a broker that cannot be reached at first is an error at once."""
        self._broker = broker
        self._tls = broker.tls_context()
        self._keepalive = int(min(max(timeout / 6, 2), 10))
        self._patience = min(max(timeout / 4, 2.0), 15.0)  # with a connection that says nothing
        self._answer_seconds = min(self._patience, _ANSWER_SECONDS)
        self._patient = patient
        self._proven: set[_Place] = set()  # where messages have come back to us
        self._failed_at: dict[_Place, float] = {}
        self._connection: Connection | None = None
        self._left: _Place | None = None
        self._outages: dict[str, str] = {}
        self.certificate_ends: float | None = None  # the first of those that the connection needs

    async def serve(self, subscriptions: Subscriptions, listener: Listener) -> None:
        pause = 0.02
        told: set[str] = set()
        while True:
            if await self._try_each_place(subscriptions, listener):
                pause, told = 0.02, set()
            elif not self._patient:
                raise RunError(self.describe_outage())
            # A broker that was down may then turn us away for another reason.
            if (outage := self.describe_outage()) not in told:
                log.warning("waiting for the broker: %s", outage)
                told.add(outage)
            await asyncio.sleep(pause * random.uniform(0.5, 1.0))
            pause = min(2 * pause, _LONGEST_RETRY)

    def send(self, topic: str, payload: bytes) -> None:
        if self._connection is not None:
            self._connection.send(topic, payload)

    def confirm(self, then: Callable[[], None]) -> None:
        if self._connection is not None:
            self._connection.confirm(then)

    def describe_outage(self) -> str:
        if self._connection is not None:
            return ""
        outages = self._outages or {self._broker.address: "not connected yet"}
        return "cannot reach " + ", nor ".join(
            f"{it} ({why})" for it, why in sorted(outages.items())
        )

    async def _try_each_place(self, subscriptions: Subscriptions, listener: Listener) -> bool:
        """Whether there was a connection, which has now ended."""
        refusals: dict[Broker, RunError] = {}
        for place in await self._places():
            try:
                await self._visit(place, subscriptions, listener)
            except RunError as refusal:
                refusals[place.node], why = refusal, "it turns us away"
            except OSError as error:
                why = str(error)
            self._failed_at[place] = asyncio.get_running_loop().time()
            if self._connection is not None:
                self._connection, self._left, self._outages = None, place, {str(place): why}
                listener.on_connection(False)
                return True
            self._outages[str(place)] = why
        # One node that is set up badly must not end a run whose own node is only restarting.
        if refusals and (not self._proven or len(refusals) == len(self._broker.nodes)):
            raise next(iter(refusals.values()))
        return False

    async def _places(self) -> list[_Place]:
        """Every address of every node, in order, but for those that failed, the latest last."""
        found = await asyncio.gather(*map(self._ways_to, self._broker.nodes))
        places = dict.fromkeys(place for of_node in found for place in of_node)
        return sorted(places, key=lambda place: self._failed_at.get(place, 0.0))

    async def _ways_to(self, node: Broker) -> list[_Place]:
        """Web traffic keeps to a proxy. Plain MQTT tries it last, as many let only the web pass."""
        try:
            proxy = Proxy.on_the_way_to(node, os.environ)
        except ProxyError as error:
            if node.path is not None:
                raise RunError(str(error)) from None
            proxy = None
        direct = await self._look_up(node) if node.path is None or not proxy else []
        return [*direct, _Place(node, proxy)] if proxy else direct

    async def _look_up(self, node: Broker) -> list[_Place]:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(2 * _ANSWER_SECONDS):
                found = await loop.getaddrinfo(node.host, node.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            self._outages[node.address] = str(error) or "no answer from the name server"
            return [place for place in self._failed_at if place.node == node]
        self._outages.pop(node.address, None)
        return [_Place(node, str(address[0])) for *_, address in found]

    async def _visit(self, place: _Place, subscriptions: Subscriptions, listener: Listener) -> None:
        """Ends with OSError for a failure that may pass, and RunError for one that will not."""
        echoed = asyncio.Event()

        def received(topic: str, payload: bytes) -> None:
            if not payload and topic == subscriptions.echo:
                echoed.set()
            elif topic in subscriptions.topics or not subscriptions.has_wildcards:
                listener.on_payload(topic, payload)

        connection = Connection(place.node, place.way, self._tls, self._keepalive, received)
        try:
            await connection.log_in(self._answer_seconds)
            if not await self._subscribe(connection, place.node, subscriptions):
                await connection.close()
                plain = replace(subscriptions, filters=subscriptions.topics)
                return await self._visit(place, plain, listener)
            self._note_certificates(connection)
            if subscriptions.echo and place not in self._proven:
                await self._prove_delivery(connection, place.node, subscriptions.echo, echoed)
            if self._left not in (None, place):
                log.warning("going on through %s", place)
            self._connection, self._patient = connection, True
            self._proven.add(place)
            listener.on_connection(True)
            await connection.wait(asyncio.get_running_loop().create_future(), self._patience)
        except OSError as error:
            raise OSError(self._diagnose(error, connection, place.node)) from None
        finally:
            await connection.close()

    def _note_certificates(self, connection: Connection) -> None:
        if connection.certificate_ends is None:
            return
        ends = min([connection.certificate_ends, *self._broker.own_certificates_end()])
        if ends != self.certificate_ends and (warning := about_certificate(ends)):
            log.warning("%s", warning)
        self.certificate_ends = ends

    async def _subscribe(self, connection: Connection, node: Broker, wanted: Subscriptions) -> bool:
        """False if the broker may allow no wildcards: it refuses them, or hangs up."""
        try:
            refused = await connection.subscribe_to(list(wanted.filters), self._patience)
        except ConnectionResetError:
            if wanted.has_wildcards:
                return False
            raise
        if refused and not wanted.has_wildcards:
            raise self._denied(node, refused[0])
        return not refused

    async def _prove_delivery(
        self, connection: Connection, node: Broker, echo: str, echoed: asyncio.Event
    ) -> None:
        """A publish that the ACL denies looks like success, so see whether one comes back."""
        for _ in range(_PROBES):
            taken = asyncio.get_running_loop().create_future()
            connection.send(echo, b"")
            connection.confirm(partial(taken.set_result, None))
            await connection.wait(taken, self._patience)
            try:
                async with asyncio.timeout(1.0):
                    await echoed.wait()
            except TimeoutError:
                continue
            return
        raise self._denied(node, echo)

    def _denied(self, node: Broker, topic: str) -> RunError:
        return RunError(
            f"the broker at {node.address} lets {self._user()} in but does not deliver "
            f"{topic}: its ACL denies it; give the broker this run's ACL. If the deployment was "
            "updated, copy this machine's new bundle.toml first"
        )

    def _user(self) -> str:
        return f'user "{self._broker.username}"' if self._broker.username else "an anonymous client"

    def _diagnose(self, error: OSError, connection: Connection, node: Broker) -> str:
        """Words for a failure that may pass. One that will not is raised."""
        text = str(error)
        if isinstance(error, PermissionError):
            raise LoginRefusedError(
                f"the broker at {node.address} refused {self._user()}: not authorized; "
                "check the user name and password"
            )
        if "CERTIFICATE_VERIFY_FAILED" in text:
            cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
            raise RunError(
                f"the certificate of the broker at {node.address} is not trusted: {cause}; check "
                "its dates, its host name, and the CA file (RCAGENTS_CA_FILE)"
            )
        if "WRONG_VERSION_NUMBER" in text:
            raise RunError(f"the broker at {node.address} does not speak TLS there; check the port")
        if isinstance(error, TimeoutError):
            return "it has stopped answering" if connection.accepted else "no answer"
        if not isinstance(error, ConnectionResetError):
            return text
        if self._connection is not None:
            return "it hung up"
        if connection.accepted:
            return "it let us in and then hung up; it may be restarting, or see its quotas and ACL"
        other = (
            "wants a client certificate, or is a new cluster that still lacks a node"
            if self._tls
            else "speaks TLS (mqtts://)"
        )
        return f"no MQTT answer; perhaps it {other}"
