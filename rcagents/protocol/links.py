"""Reliable delivery of each step's value between neighbours, over a broker that may lose anything.

Nothing is acknowledged. A receiver that has waited too long asks again, and since no agent gets
more than two steps ahead of a neighbour, only the last few values have to be kept.
"""

from dataclasses import dataclass, field
from itertools import islice

from rcagents.protocol.machine import Machine
from rcagents.protocol.messages import BURST, Here, Part, Want
from rcagents.protocol.wire import OVERHEAD

_LEAD = 2


class Patience:
    """How long to wait before asking again: short on a lossy link, long on a merely slow one."""

    def __init__(self) -> None:
        self.seconds = 0.2

    def after(self, waited: float) -> float:
        """Backs off gently: a long wait is mostly a neighbour's, and may still end in a loss."""
        return max(self.seconds, min(waited / 8, 0.5))

    def asking_helped(self, round_trip: float) -> None:
        self.seconds = min(max((self.seconds + 3 * round_trip) / 4, 0.01), 2.0)

    def asking_was_needless(self) -> None:
        self.seconds = min(self.seconds * 1.2, 2.0)


@dataclass(slots=True)
class _Arriving:
    count: int
    parts: dict[int, bytes] = field(default_factory=dict)
    size: int = 0
    burst_end: int = BURST - 1  # the last part that the sender sends unasked


class Links:
    """An agent's traffic with its neighbours during one term."""

    def __init__(self, machine: Machine, term: int, patience: Patience) -> None:
        self._machine = machine
        self._topics = machine.spec.topics
        self._term = term
        self._patience = patience
        self._sent: dict[int, tuple[bytes, tuple[int, ...] | None]] = {}
        self._arriving: dict[tuple[int, int], _Arriving] = {}
        self._arrived: dict[tuple[int, int], bytes] = {}
        self._asked: dict[tuple[int, int], float] = {}  # when we last asked for each
        self._taken: set[int] = set()  # the senders whose value of this step is in use
        self._step = 0
        self.packet_limit = machine.spec.network.packet_limit
        self.largest = 2**28  # bytes in one value; raised once the iterate's size is known
        self.missing: set[int] = set()

    def publish(self, step: int, value: bytes, to: tuple[int, ...] | None) -> None:
        """Send to some neighbours, or with None to all of them in one message."""
        self._sent[step] = value, to
        me = self._machine.who
        topics = [self._topics.round(me)] if to is None else [self._topics.link(me, j) for j in to]
        for topic in topics:
            self._send_parts(topic, step, value, range(BURST), again=False)

    def expect(self, step: int, sources: tuple[int, ...]) -> None:
        self._taken = self._taken.difference(sources) if step == self._step else set()
        self._step = step
        self.missing = {source for source in sources if (step, source) not in self._arrived}
        for old in [old for old in self._sent if old < step - _LEAD]:
            del self._sent[old]
        if self._asked:
            self._asked = {key: at for key, at in self._asked.items() if key[0] >= step - _LEAD}
        if self._arriving:
            self._arriving = {key: rest for key, rest in self._arriving.items() if key[0] >= step}
            for (its_step, source), arriving in self._arriving.items():
                if its_step == step and source in self.missing and len(arriving.parts) >= BURST:
                    self._want(source, probe=False)

    def take(self, sources: tuple[int, ...]) -> list[bytes]:
        values = [self._arrived.pop((self._step, source)) for source in sources]
        self._taken.update(sources)
        if self._arrived:
            self._arrived = {
                key: rest for key, rest in self._arrived.items() if key[0] >= self._step
            }
        return values

    def ask_again(self, probe: bool) -> None:
        for source in sorted(self.missing):
            self._asked[self._step, source] = self._machine.now
            self._want(source, probe)

    def on_part(self, sender: int, part: Part) -> bool:
        """Whether the part was one that is being waited for."""
        counts, key = self._machine.counts, (part.step, sender)
        if part.term != self._term or part.step > self._step + _LEAD:
            counts["stale"] += 1
            return False
        if self._is_duplicate(key, part):
            counts["duplicates"] += 1
            if key in self._asked:
                del self._asked[key]
                self._patience.asking_was_needless()
            return False
        if part.again and key in self._asked:
            counts["recovered"] += 1
            self._patience.asking_helped(self._machine.now - self._asked[key])
        awaited = part.step == self._step and sender in self.missing
        value = part.data if part.count == 1 else self._assemble(key, part, awaited)
        if value is not None:
            self._arrived[key] = value
            if awaited:
                self.missing.remove(sender)
        return awaited

    def on_want(self, sender: int, want: Want) -> None:
        topic = self._topics.link(self._machine.who, sender)
        value, to = self._sent.get(want.step, (b"", ())) if want.term == self._term else (b"", ())
        if to is None or sender in to:
            self._send_parts(topic, want.step, value, want.parts or range(BURST), again=True)
        elif want.probe:
            self._machine.send(topic, Here())

    def _is_duplicate(self, key: tuple[int, int], part: Part) -> bool:
        return (
            part.step < self._step
            or (part.step == self._step and key[1] in self._taken)
            or key in self._arrived
            or (key in self._arriving and part.index in self._arriving[key].parts)
        )

    def _assemble(self, key: tuple[int, int], part: Part, awaited: bool) -> bytes | None:
        arriving = self._arriving.get(key)
        if arriving is None or arriving.count != part.count:
            arriving = self._arriving[key] = _Arriving(part.count)
        arriving.size += len(part.data) + OVERHEAD
        if part.index >= part.count or arriving.size > self.largest:
            self._machine.counts["oversize"] += 1
            del self._arriving[key]
            return None
        arriving.parts[part.index] = part.data
        if len(arriving.parts) == part.count:
            del self._arriving[key]
            return b"".join(arriving.parts[index] for index in range(part.count))
        if awaited and part.index == arriving.burst_end:
            self._want(key[1], probe=False)
        return None

    def _want(self, source: int, probe: bool) -> None:
        parts: list[int] = []
        if arriving := self._arriving.get((self._step, source)):
            lacking = (index for index in range(arriving.count) if index not in arriving.parts)
            parts = list(islice(lacking, BURST))
            arriving.burst_end = parts[-1]
        want = Want(term=self._term, step=self._step, parts=parts, probe=probe)
        self._machine.send(self._topics.link(self._machine.who, source), want)

    def _send_parts(
        self, topic: str, step: int, value: bytes, indices: list[int] | range, again: bool
    ) -> None:
        size = self.packet_limit - OVERHEAD
        count = -(-len(value) // size)
        for index in indices:
            if index >= count:
                break
            data = value[index * size : (index + 1) * size]
            part = Part(
                term=self._term, step=step, data=data, index=index, count=count, again=again
            )
            self._machine.send(topic, part)
