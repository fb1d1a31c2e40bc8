"""Reliable delivery of each step's value between neighbours, over a broker that may lose anything.

Nothing is acknowledged, and nothing is sent again merely because it is late. An agent that has
waited long sends a mark, which travels behind all that it has sent. A neighbour who gets the mark
and still lacks a value knows that it is lost, and asks. Since no agent gets more than two steps
ahead of a neighbour, only the last few values have to be kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from rcagents.protocol.liveness import SMALLEST_PART, Patience
from rcagents.protocol.machine import Machine, Send, Stream
from rcagents.protocol.wire.codec import OVERHEAD
from rcagents.protocol.wire.messages import Mark, Part, Want
from rcagents.protocol.wire.ranges import Assembly, Range, first_bytes

_LEAD = 2
# The most full packets sent at once. Mosquitto silently drops a client's backlog past 1,000.
_BURST = 128
# A heartbeat goes among the parts this often, in case the link turns slow with all of them on it.
_BYTES_PER_HEARTBEAT = 100_000


@dataclass(slots=True)
class _Kept:
    value: bytes
    to: tuple[int, ...] | None
    served: dict[int, int] = field(default_factory=dict)  # receiver → marks sent before that


class Links:
    """An agent's traffic with its neighbours during one term."""

    def __init__(
        self, machine: Machine, term: int, patience: Patience, heartbeat: Callable[[], Send]
    ) -> None:
        self._machine = machine
        self._topics = machine.spec.topics
        self._term = term
        self._patience = patience
        self._heartbeat = heartbeat
        self._kept: dict[int, _Kept] = {}
        self._published = -1  # the latest step
        self._marks, self._marked_at = 0, machine.now
        self._arriving: dict[tuple[int, int], Assembly] = {}
        self._arrived: dict[tuple[int, int], bytes] = {}
        self._marked: dict[int, Mark] = {}  # marks that are ahead of our step, by their senders
        self._asked: dict[tuple[int, int], float] = {}  # when we last asked for a lost value
        self._taken: set[int] = set()  # the senders whose value of this step is in use
        self._step = 0
        self.packet_limit = machine.spec.network.packet_limit
        self.largest = 2**28  # bytes in one value; raised once the iterate's size is known
        self.missing: set[int] = set()
        self.unkeyed: tuple[int, ...] = ()  # neighbours who may lack the key of our round topic
        self.closed = False  # once it is, parts that still wait for the connection are not sent

    # Sending

    def publish(self, step: int, value: bytes, to: tuple[int, ...] | None) -> None:
        """Send to some neighbours, or with None to all of them in one message."""
        self._kept[step], self._published = _Kept(value, to), step
        me = self._machine.who
        if to is None:
            self._send(self._topics.round(me), step, value, [])
        for other in to or ():
            self._send(self._topics.link(me, other), step, value, [])

    def mark(self) -> None:
        """Let the neighbours find out whether they have lost anything of ours."""
        self._marks, self._marked_at = self._marks + 1, self._machine.now
        mark = Mark(term=self._term, step=self._published, number=self._marks)
        me = self._machine.who
        for topic in [self._topics.link(me, it) for it in self.unkeyed] or [self._topics.round(me)]:
            self._machine.send(topic, mark)

    def on_want(self, sender: int, want: Want) -> None:
        kept = self._kept.get(want.step)
        if want.term != self._term or kept is None or not (kept.to is None or sender in kept.to):
            return
        if want.mark is not None:
            if want.mark <= kept.served.get(sender, 0):
                return  # what we sent for an earlier request is behind that mark, on its way
            self._patience.lost(self._machine.now - self._marked_at)
        kept.served[sender] = self._marks
        topic = self._topics.link(self._machine.who, sender)
        self._send(topic, want.step, kept.value, [(a, b) for a, b in want.ranges], again=True)

    def _send(
        self, topic: str, step: int, value: bytes, ranges: list[Range], again: bool = False
    ) -> None:
        if len(value) <= min(SMALLEST_PART, self._part_limit) and not again:
            self._machine.send(topic, Part(term=self._term, step=step, data=value))
            return
        within = [(a, min(b, len(value))) for a, b in ranges or [(0, len(value))]]
        ranges = first_bytes(within, _BURST * self._part_limit)
        # Counted now, so that the next report has it.
        self._machine.counts["bytes_sent"] += sum(b - a for a, b in ranges)
        self._machine.actions.append(Stream(self._parts(topic, step, value, ranges, again)))

    def _parts(
        self, topic: str, step: int, value: bytes, ranges: list[Range], again: bool
    ) -> Iterator[Send]:
        """Each is cut when the connection has room for it, to a size that passes soon."""
        machine, unbroken = self._machine, 0
        for start, end in ranges:
            while start < end and not self.closed:
                if unbroken >= _BYTES_PER_HEARTBEAT:
                    yield self._heartbeat()
                    unbroken = 0
                data = value[start : min(end, start + min(machine.line.room, self._part_limit))]
                part = Part(
                    term=self._term, step=step, data=data, at=start, of=len(value), again=again
                )
                start, unbroken = start + len(data), unbroken + len(data)
                machine.counts["bytes_sent"] -= len(data)
                yield machine.packed(topic, part)

    @property
    def _part_limit(self) -> int:
        return self.packet_limit - OVERHEAD

    # Receiving

    def expect(self, step: int, sources: tuple[int, ...]) -> None:
        self._taken = self._taken.difference(sources) if step == self._step else set()
        self._step = step
        self.missing = {source for source in sources if (step, source) not in self._arrived}
        for old in [old for old in self._kept if old < step - _LEAD]:
            del self._kept[old]
        if self._asked or self._arriving or self._marked:
            self._asked = {key: at for key, at in self._asked.items() if key[0] >= step}
            self._arriving = {key: rest for key, rest in self._arriving.items() if key[0] >= step}
            self._marked = {who: mark for who, mark in self._marked.items() if mark.step >= step}
            for source in sorted(self.missing):
                if (assembly := self._arriving.get((step, source))) and assembly.burst_ended:
                    self._want(source)
                elif source in self._marked:
                    self._want_lost(source, self._marked[source].number)

    def take(self, sources: tuple[int, ...]) -> list[bytes]:
        values = [self._arrived.pop((self._step, source)) for source in sources]
        self._taken.update(sources)
        if self._arrived:
            self._arrived = {
                key: rest for key, rest in self._arrived.items() if key[0] >= self._step
            }
        return values

    def reconnected(self) -> None:
        """What was on its way, in either direction, went with the old connection."""
        self.mark()
        for source in sorted(self.missing):
            self._want_lost(source, None)

    def on_mark(self, sender: int, mark: Mark) -> None:
        if mark.term == self._term and mark.step >= self._step:
            self._marked[sender] = mark
            if sender in self.missing:
                self._want_lost(sender, mark.number)

    def on_part(self, sender: int, part: Part) -> bool:
        """Whether the part was one that is being waited for."""
        counts, key = self._machine.counts, (part.step, sender)
        if part.term != self._term or part.step > self._step + _LEAD:
            counts["stale"] += 1
            return False
        if self._is_duplicate(key, part):
            counts["duplicates"] += 1
            return False
        self._machine.line.note_work(self._machine.now)
        if part.again and key in self._asked:
            counts["recovered"] += 1
            self._patience.lost(self._machine.now - self._asked.pop(key))
        awaited = part.step == self._step and sender in self.missing
        whole = part.of is None or part.of == len(part.data)
        value = part.data if whole else self._assemble(key, part, awaited)
        if value is not None:
            self._arrived[key] = value
            self._arriving.pop(key, None)
            if awaited:
                self.missing.remove(sender)
        return awaited

    def _is_duplicate(self, key: tuple[int, int], part: Part) -> bool:
        return (
            part.step < self._step
            or (part.step == self._step and key[1] in self._taken)
            or key in self._arrived
            or (key in self._arriving and self._arriving[key].holds(part))
        )

    def _assemble(self, key: tuple[int, int], part: Part, awaited: bool) -> bytes | None:
        assert part.of is not None
        if not part.at + len(part.data) <= part.of <= self.largest:
            self._machine.counts["oversize"] += 1
            return None
        assembly = self._arriving.get(key)
        if assembly is None or assembly.size != part.of:
            assembly = self._arriving[key] = Assembly(part.of, _BURST * self._part_limit)
        value = assembly.add(part)
        if value is None and awaited and assembly.burst_ended:
            self._want(key[1])
        return value

    def _want_lost(self, source: int, mark: int | None) -> None:
        self._asked[self._step, source] = self._machine.now
        self._want(source, mark)

    def _want(self, source: int, mark: int | None = None) -> None:
        assembly = self._arriving.get((self._step, source))
        ranges = [list(gap) for gap in assembly.next_burst()] if assembly else []
        want = Want(term=self._term, step=self._step, ranges=ranges, mark=mark)
        self._machine.send(self._topics.link(self._machine.who, source), want)
