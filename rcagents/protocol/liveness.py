"""Telling slow from gone: the state of a connection, how long to wait, and who has been heard."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from rcagents.protocol.wire.messages import Beat, Status

SMALLEST_PART = 4096  # bytes; the headers of smaller parts would weigh on a slow link
QUIET_PAUSES = 2  # a longer silence is worth telling of
_HEARTBEATS_PER_TIMEOUT = 5
_BEATS_PER_SECOND = 500  # of all agents together, as far as the timeout allows
# A neighbour that has never been heard, though the coordinator hears it, is barred, not slow.
_BARRED_PAUSES = 8


def longest_pause(timeout: float) -> float:
    """Between heartbeats."""
    return timeout / _HEARTBEATS_PER_TIMEOUT


def beat_seconds(timeout: float, agents: int = 1) -> float:
    """A run of more agents takes longer, so at one pace their beats would cost the square."""
    return min(max(1.0, agents / _BEATS_PER_SECOND), longest_pause(timeout))


@dataclass
class Line:
    """What machines know of the connection that they share. Their driver keeps it up to date."""

    # Those who send heartbeats, and for how many of the next agents by number they stand too.
    speakers: dict[int, int] = field(default_factory=dict)
    room: int = SMALLEST_PART  # bytes that pass in a small share of the timeout
    behind: bool = False  # messages are held up on it, so silence says nothing about others
    slow: bool = False  # it is, or nearly was
    computing: int = 0  # computations under way
    _active_until: float = -math.inf

    def note_work(self, until: float) -> None:
        """A value came or waits to go, a computation ended, or a round's period has to pass."""
        if until > self._active_until:
            self._active_until = until

    def busy_since(self, moment: float) -> bool:
        return self.behind or self.computing > 0 or self._active_until > moment


class Patience:
    """How long to wait before looking for a loss: short on a lossy link, long on a slow one."""

    def __init__(self, agents: int) -> None:
        self.seconds = self._usual = 0.2 + agents / 1000

    def lost(self, round_trip: float) -> None:
        self.seconds = min(self.seconds, max((self.seconds + 3 * round_trip) / 4, 0.01))

    def reconnected(self) -> None:
        self.seconds = min(self.seconds, self._usual)

    def ran_out(self, pause: float) -> None:
        """If that finds a loss, `lost` undoes this and more."""
        self.seconds = min(self.seconds * 1.3, QUIET_PAUSES * pause)

    def after(self, waited: float, pause: float) -> float:
        """Backs off gently: a long wait is mostly for someone else, and may still be for a loss."""
        return max(self.seconds, min(waited / 4, pause))


class NeighbourWatch:
    """Finds a neighbour that is silent though the coordinator hears all, and none is at work."""

    def __init__(self) -> None:
        self._known: set[int] = set()
        self._strikes: dict[int, int] = {}

    def heard(self, neighbour: int) -> None:
        self._known.add(neighbour)
        if self._strikes:
            self._strikes.pop(neighbour, None)

    def cut_off(self, awaited: set[int], beat: Beat, timeout_pauses: float) -> int | None:
        silent = () if beat.quiet or beat.busy else sorted(awaited)
        self._strikes = {other: self._strikes.get(other, 0) + 1 for other in silent}
        for other, strikes in self._strikes.items():
            if strikes > (max(timeout_pauses, 10) if other in self._known else _BARRED_PAUSES):
                return other
        return None


class Attendance:
    """The coordinator's count of each agent's silence, in beats, and the pace of heartbeats."""

    def __init__(self, agents: Iterable[int], beat_seconds: float, timeout: float) -> None:
        self.silence = dict.fromkeys(agents, 0)
        self._longest_pause = longest_pause(timeout)
        self.slow = self.busy = False  # someone's line has been, since the last heartbeat
        self.at_work: set[int] = set()  # by their last heartbeats
        self._beat_seconds = beat_seconds
        self._end = max(self.silence) + 1
        self._allowed: float = QUIET_PAUSES

    def keep_within(self, timeout: float) -> None:
        """An agent's own may be shorter than ours."""
        self._longest_pause = min(self._longest_pause, longest_pause(timeout))

    def vouch(self, speaker: int, status: Status) -> None:
        self.slow |= status.slow
        self.busy |= status.busy
        for agent in range(speaker, min(speaker + 1 + status.beside, self._end)):
            if agent in self.silence:
                self.silence[agent] = 0
                (self.at_work.add if status.busy else self.at_work.discard)(agent)

    def count_a_beat(self) -> None:
        for agent in self.silence:
            self.silence[agent] += 1

    def quiet(self) -> list[int]:
        return [agent for agent, beats in self.silence.items() if beats > self._allowed]

    def next_pause(self, pause: float) -> float:
        """Heartbeats thin out where they would weigh on a slow line."""
        wanted = pause * (2 if self.slow else 0.5)
        following = max(self._beat_seconds, min(wanted, self._longest_pause))
        self._allowed = QUIET_PAUSES * max(pause, following) / self._beat_seconds
        self.slow = self.busy = False
        return following
