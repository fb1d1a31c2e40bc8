"""The MQTT transport: a connection to some node of the broker, made again whenever it breaks."""

import asyncio
import logging
import random
import socket
import ssl
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from rcagents.core.errors import RunError
from rcagents.runtime.broker import Broker
from rcagents.runtime.connection import Connection
from rcagents.runtime.transport import Listener, Subscriptions

log = logging.getLogger("rcagents")

_ANSWER_SECONDS = 5.0
_LONGEST_RETRY = 0.5
_PROBES = 4
_BAD_LOGIN = ("Bad user name or password", "Not authorized")


class LoginRefusedError(RunError):
    """The broker does not know the user name and password."""


class _Place(NamedTuple):
    """One address of one node."""

    node: Broker
    ip: str

    def __str__(self) -> str:
        return self.node.address + f" at {self.ip}" * (self.ip != self.node.host)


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
        self._wildcards_work = True
        self._connection: Connection | None = None
        self._left: _Place | None = None
        self._outages: dict[str, str] = {}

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
                why = error.strerror or str(error)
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
        found = await asyncio.gather(*map(self._look_up, self._broker.nodes))
        places = dict.fromkeys(place for of_node in found for place in of_node)
        return sorted(places, key=lambda place: self._failed_at.get(place, 0.0))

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

        connection = await self._dial(place, partial(Connection, received, self._keepalive))
        try:
            await self._log_in(connection, place.node)
            await self._subscribe(connection, place.node, subscriptions)
            if place not in self._proven:
                await self._prove_delivery(connection, place.node, subscriptions.echo, echoed)
            if self._left not in (None, place):
                log.warning("going on through %s", place)
            self._connection, self._patient = connection, True
            self._proven.add(place)
            listener.on_connection(True)
            await connection.wait(asyncio.get_running_loop().create_future(), self._patience)
        except (ConnectionResetError, TimeoutError) as error:
            raise OSError(self._diagnose(error, connection)) from None
        finally:
            await connection.close()

    async def _dial(self, place: _Place, protocol: Callable[[], Connection]) -> Connection:
        node, loop = place.node, asyncio.get_running_loop()
        name = node.host if self._tls else None
        try:
            async with asyncio.timeout(self._answer_seconds):
                _, connection = await loop.create_connection(
                    protocol, place.ip, node.port, ssl=self._tls, server_hostname=name
                )
        except TimeoutError:
            raise OSError("no answer") from None
        except ssl.SSLCertVerificationError as error:
            raise RunError(
                f"the certificate of the broker at {node.address} is not trusted: "
                f"{error.verify_message.rstrip('.')}; check its dates, its host name, and the CA "
                "file (RCAGENTS_CA_FILE)"
            ) from None
        except ssl.SSLError as error:
            if error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                raise RunError(
                    f"the broker at {node.address} does not speak TLS there; check the port"
                ) from None
            raise
        except ConnectionRefusedError:
            raise OSError("Connection refused") from None
        except ConnectionResetError:
            raise OSError("it hung up" + "; perhaps it does not speak TLS" * node.tls) from None
        return connection

    async def _log_in(self, connection: Connection, node: Broker) -> None:
        answer = str(await connection.log_in(node, self._answer_seconds))
        if answer in _BAD_LOGIN:
            raise LoginRefusedError(
                f"the broker at {node.address} refused {self._user()}: not authorized; "
                "check the user name and password"
            )
        if not connection.accepted:
            raise OSError(f"it answers: {answer}")

    async def _subscribe(self, connection: Connection, node: Broker, wanted: Subscriptions) -> None:
        topics: Collection[str] = wanted.topics
        if wanted.has_wildcards:
            # A broker that allows no wildcard refuses it, or hangs up; so does one that is over its
            # quota of subscriptions. After a hang-up, the next connection tries the other way.
            topics = wanted.filters if self._wildcards_work else topics
            self._wildcards_work = not self._wildcards_work
        refused = await connection.subscribe(list(topics), self._patience)
        if any("+" in topic for topic in refused):
            topics = wanted.topics
            refused = await connection.subscribe(list(topics), self._patience)
        if refused:
            raise self._denied(node, refused[0])
        self._wildcards_work = topics is wanted.filters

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
            f"{topic}: its ACL denies it; give the broker this run's ACL"
        )

    def _user(self) -> str:
        return f'user "{self._broker.username}"' if self._broker.username else "an anonymous client"

    def _diagnose(self, error: OSError, connection: Connection) -> str:
        if isinstance(error, TimeoutError):
            return "it has stopped answering" if connection.accepted else "no MQTT answer"
        if self._connection is not None:
            return "it hung up"
        if connection.accepted:
            return "it let us in and then hung up; it may be restarting, or see its quotas and ACL"
        other = "wants a client certificate" if self._tls else "speaks TLS (mqtts://)"
        return f"no MQTT answer; perhaps it {other}"
