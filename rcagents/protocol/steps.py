"""Turns what an agent asks of the others (`core.collectives`) into numbered steps on its links."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

from rcagents.core.collectives import Collective, Exchange, Reduction
from rcagents.core.topology import Topology
from rcagents.core.types import Plain
from rcagents.protocol.wire.packing import pack, unpack

T = TypeVar("T")


class Outgoing(NamedTuple):
    step: int
    value: bytes
    to: tuple[int, ...] | None  # None: all neighbours


class Step(NamedTuple):
    """Send `outgoing`, if any, then wait for step `number` from each of `sources`."""

    outgoing: Outgoing | None
    number: int
    sources: tuple[int, ...]
    malformed: int = 0  # values just received that were dropped, and are awaited again


class Pause(NamedTuple):
    """Wait until `seconds` have passed since the last pause ended."""

    seconds: float


Steps: TypeAlias = Generator[Step | Pause, Any, T]


class Stepper:
    def __init__(self, agent: int, topology: Topology) -> None:
        self._neighbours = topology.neighbours[agent]
        self._parent = topology.parents[agent]
        self._children = topology.children(agent)
        self._next = 0

    def carry(self, collective: Collective[T]) -> Steps[T]:
        answer = None
        while True:
            try:
                request = collective.send(answer)
            except StopIteration as stop:
                result: T = stop.value
                return result
            if isinstance(request, Exchange):
                number = self._next
                self._next += 1
                outgoing = Outgoing(number, pack(request.value), None) if self._neighbours else None
                answer = yield from _gather(outgoing, number, self._neighbours, request.parse)
            else:
                answer = yield from self._reduce(request)

    def tell_each(self, value: Plain) -> Steps[dict[int, Plain]]:
        """As an `Exchange`, but in a message for each neighbour."""
        number, others = self._next, self._neighbours
        self._next += 1
        outgoing = Outgoing(number, pack(value), others)
        theirs = yield from _gather(outgoing, number, others, _as_it_is)
        return dict(zip(others, theirs, strict=True))

    def _reduce(self, request: Reduction) -> Steps[Plain]:
        up, down = self._next, self._next + 1
        self._next += 2
        merged = [operand.value for operand in request.operands]
        for child in self._children:
            (theirs,) = yield from _gather(None, up, (child,), _as_it_is)
            merged = request.merged(merged, theirs)
        if self._parent is None:
            if request.decide:
                merged = request.decide(merged)
            packed = pack(merged if request.to_all else None)
            # The root too takes what was packed, so that all hold the same types and layout.
            answer = unpack(packed) if request.to_all else merged
        else:
            outgoing = Outgoing(up, pack(merged), (self._parent,))
            del merged
            (answer,) = yield from _gather(outgoing, down, (self._parent,), _as_it_is)
            packed = pack(answer)
        if self._children:
            yield Step(Outgoing(down, packed, self._children), down, ())
        return answer


def _as_it_is(value: Plain) -> Plain:
    return value


def _gather(
    outgoing: Outgoing | None, number: int, sources: tuple[int, ...], parse: Callable[[Plain], Any]
) -> Steps[list[Any]]:
    parsed: dict[int, Any] = {}
    step = Step(outgoing, number, sources)
    while True:
        values = yield step
        for source, value in zip(step.sources, values, strict=True):
            try:
                parsed[source] = parse(unpack(value))
            except ValueError:
                continue
        if len(parsed) == len(sources):
            return [parsed[source] for source in sources]
        lacking = tuple(source for source in sources if source not in parsed)
        step = Step(None, number, lacking, malformed=len(lacking))
