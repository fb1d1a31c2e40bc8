"""What agent and coordinator share: the actions, the heartbeat, and a sole claim to a name."""

import logging
import math
import secrets
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rcagents.core.errors import InputError, RunError
from rcagents.protocol.liveness import Line, beat_seconds
from rcagents.protocol.privacy.channel import AgentChannel, Channel, CoordinatorChannel
from rcagents.protocol.privacy.keys import Keyring, LaunchKeyring
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.store import Store
from rcagents.protocol.wire.codec import VERSION, RejectedError, Sealed
from rcagents.protocol.wire.messages import Claim, Message
from rcagents.protocol.wire.topics import COORDINATOR

_HEARTBEATS_PER_CLAIM = 5
# A denied topic looks like silence, unless messages pass the other way for this long.
ONE_WAY_BEATS = 6


class Send(NamedTuple):
    topic: str
    payload: bytes
    urgent: bool = False  # it overtakes whatever waits for the connection


class Stream(NamedTuple):
    """Send these in turn, taking each only when the connection has room for it."""

    parts: Iterator[Send]


class Compute(NamedTuple):
    """Call `task`, then `computed`. Unless it is `quick`, keep events flowing meanwhile."""

    task: Callable[[], Any]
    quick: bool


class Log(NamedTuple):
    level: int
    text: str


class Stop(NamedTuple):
    status: int
    error: BaseException | None = None
    own_fault: bool = False  # the error arose here, and was not merely heard of


Action = Send | Stream | Compute | Log | Stop


def error_for(status: int, reason: str) -> Exception | None:
    return None if status == 0 else InputError(reason) if status == 2 else RunError(reason)


def other_version(whose: str, theirs: int, other: str) -> str:
    """Words for a participant that speaks another version of the protocol than `other` does."""
    release = " (rcagents 0.1.0)" * (theirs == 1)
    return (
        f"{whose} speaks version {theirs} of the protocol{release}, and {other} version {VERSION}; "
        "install one release of rcagents on every machine, and keep the bundles as they are"
    )


class Machine(ABC):
    """A driver calls the event methods, then carries out and clears `actions`."""

    round = 0  # updates made so far
    gap: float | None = None  # the run's latest

    def __init__(
        self, spec: RunSpec, who: int, store: Store, now: float, keyring: Keyring | None = None
    ) -> None:
        self.spec = spec
        self.who = who
        self.store = store
        self.actions: list[Action] = []
        self.counts: defaultdict[str, float] = defaultdict(float)
        self.now = now
        self.online = False
        self.life = secrets.randbits(62)
        self._born = now
        self.line = Line({who: 0})
        self._heartbeats = self._beats_since = 0
        # Silence is counted in our own beats, so that a frozen process blames nobody on waking.
        self.beat_seconds = beat_seconds(spec.network.timeout, len(spec.names))
        self.pause = self.beat_seconds  # between heartbeats, as the coordinator sets it
        self.heartbeat_due = False  # at this beat
        self.timeout_beats = math.ceil(spec.network.timeout / self.beat_seconds)
        self._next_beat = now + self.beat_seconds
        self.alarm = math.inf
        kind = CoordinatorChannel if who == COORDINATOR else AgentChannel
        self.channel: Channel = kind(self, keyring or LaunchKeyring(who, len(spec.names)))

    @property
    def deadline(self) -> float:
        """When `tick` is next due."""
        return self.alarm if self.alarm < self._next_beat else self._next_beat

    @property
    def speaks(self) -> bool:
        """Of the agents on one connection, only the first sends heartbeats and claims."""
        return self.who in self.line.speakers

    def connection(self, online: bool, now: float) -> None:
        self.now, self.online = now, online
        if online:
            if self.speaks:
                self._claim()
            self.on_connected()

    def hear(self, sender: int, topic: str, packet: Message | Sealed, now: float) -> None:
        self.now = now
        try:
            message = self.channel.incoming(sender, topic, packet)
        except RejectedError as rejected:
            self.counts[rejected.reason] += 1
            return
        if message is not None:
            self.receive(sender, message, now)

    def receive(self, sender: int, message: Message, now: float) -> None:
        self.now = now
        if sender != self.who:
            self.on_message(sender, message)
        elif not isinstance(message, Claim):
            self.counts["malformed"] += 1
        elif message.evicts == self.life:
            twin = (
                f"another process is already running as {self.spec.title(self.who)} in this "
                "run; stop one of them, and give each machine its own bundle"
            )
            self.actions.append(Stop(3, RunError(twin), own_fault=True))
        elif message.life != self.life and message.age < now - self._born:
            # Only a live process can answer, so a delayed claim of a dead one evicts nobody.
            self._claim(evicts=message.life)

    def tick(self, now: float) -> None:
        self.now = now
        if now >= self.alarm:
            self.alarm = math.inf
            self.on_alarm()
        if now >= self._next_beat:
            self._next_beat = now + self.beat_seconds
            self._beats_since += 1
            self.heartbeat_due = (self._beats_since + 0.5) * self.beat_seconds > self.pause
            if self.heartbeat_due:
                self._heartbeats, self._beats_since = self._heartbeats + 1, 0
                if self._heartbeats % _HEARTBEATS_PER_CLAIM == 1 and self.speaks:
                    self._claim()
            self.on_beat()

    def computed(self, result: Any, seconds: float, now: float) -> None:
        raise NotImplementedError("this machine asks for no computations")

    def hear_other_version(self, sender: int, version: int, now: float) -> None:
        self.now = now

    def send(self, topic: str, message: Message, version: int = VERSION) -> None:
        self.actions.append(self.packed(topic, message, version))

    def packed(self, topic: str, message: Message, version: int = VERSION) -> Send:
        # Only a refusal goes out in another version, whose reader has no key.
        topic, packet = (
            self.channel.outgoing(topic, message) if version == VERSION else (topic, message)
        )
        payload = self.spec.wire.encode(topic, packet, version)
        self.counts["bytes_sent"] += len(payload)
        return Send(topic, payload)

    def log(self, text: str, level: int = logging.INFO) -> None:
        self.actions.append(Log(level, text))

    def silence_of(self, whom: str) -> str:
        """Words for a timeout."""
        seconds = f"{self.spec.network.timeout:g} s"
        if not self.online:
            return f"no connection to the broker for {seconds}"
        return f"nothing heard from {whom} for {seconds}"

    def _claim(self, evicts: int | None = None) -> None:
        claim = Claim(life=self.life, age=self.now - self._born, evicts=evicts)
        self.send(self.spec.topics.claim(self.who), claim)

    def on_greeting(self, other: int, keyed: bool) -> None:  # noqa: B027
        """A step towards keys was made with `other`. With `keyed`, it changed what is sealed."""

    def on_changed_key(self, other: int, reason: str) -> None:
        self.actions.append(Stop(2, InputError(reason), own_fault=True))

    @abstractmethod
    def on_connected(self) -> None: ...

    @abstractmethod
    def on_message(self, sender: int, message: Message) -> None: ...

    @abstractmethod
    def on_alarm(self) -> None: ...

    @abstractmethod
    def on_beat(self) -> None: ...
