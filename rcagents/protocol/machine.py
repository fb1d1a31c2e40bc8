"""What agent and coordinator share: the actions, the heartbeat, and a sole claim to a name."""

import logging
import math
import secrets
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from rcagents.core.errors import InputError, RunError
from rcagents.protocol.messages import Claim, Message
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.store import Store

_BEATS_PER_CLAIM = 5
# A denied topic looks like silence, unless messages pass the other way for this long.
ONE_WAY_BEATS = 6


class Send(NamedTuple):
    topic: str
    payload: bytes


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


Action = Send | Compute | Log | Stop


def error_for(status: int, reason: str) -> Exception | None:
    return None if status == 0 else InputError(reason) if status == 2 else RunError(reason)


class Machine(ABC):
    """A driver calls the event methods, then carries out and clears `actions`."""

    round = 0  # updates made so far
    gap: float | None = None  # the run's latest

    def __init__(self, spec: RunSpec, who: int, store: Store, now: float) -> None:
        self.spec = spec
        self.who = who
        self.store = store
        self.actions: list[Action] = []
        self.counts: defaultdict[str, float] = defaultdict(float)
        self.now = now
        self.online = False
        self.life = secrets.randbits(62)
        self._born = now
        self._beats = 0
        # Silence is counted in our own beats, so that a frozen process blames nobody on waking.
        self.beat_seconds = min(1.0, spec.network.timeout / 5)
        self.timeout_beats = math.ceil(spec.network.timeout / self.beat_seconds)
        self._next_beat = now + self.beat_seconds
        self.alarm = math.inf

    @property
    def deadline(self) -> float:
        """When `tick` is next due."""
        return self.alarm if self.alarm < self._next_beat else self._next_beat

    def connection(self, online: bool, now: float) -> None:
        self.now, self.online = now, online
        if online:
            self._claim()
            self.on_connected()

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
            self._beats += 1
            if self._beats % _BEATS_PER_CLAIM == 1:
                self._claim()
            self.on_beat()

    def computed(self, result: Any, seconds: float, now: float) -> None:
        raise NotImplementedError("this machine asks for no computations")

    def send(self, topic: str, message: Message) -> None:
        payload = self.spec.wire.encode(topic, message)
        self.counts["bytes_sent"] += len(payload)
        self.actions.append(Send(topic, payload))

    def log(self, text: str, level: int = logging.INFO) -> None:
        self.actions.append(Log(level, text))

    def silence_of(self, whom: str) -> str:
        """Words for a timeout."""
        seconds = f"{self.spec.network.timeout:g} s"
        if not self.online:
            return f"no connection to the broker for {seconds}"
        hint = ", but messages of another protocol version came; install one release everywhere"
        return f"nothing heard from {whom} for {seconds}" + hint * ("other_version" in self.counts)

    def _claim(self, evicts: int | None = None) -> None:
        claim = Claim(life=self.life, age=self.now - self._born, evicts=evicts)
        self.send(self.spec.topics.claim(self.who), claim)

    @abstractmethod
    def on_connected(self) -> None: ...

    @abstractmethod
    def on_message(self, sender: int, message: Message) -> None: ...

    @abstractmethod
    def on_alarm(self) -> None: ...

    @abstractmethod
    def on_beat(self) -> None: ...
