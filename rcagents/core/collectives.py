"""What an agent can ask of the others, without knowing who carries the messages.

Code that needs other agents is a generator, a `Collective`: it yields a request and is resumed with
the answer. Every agent must make the same kinds of request in the same order.

Each request says in a few words what it `reveals`, and docs/privacy.md lists those words. Under
secure aggregation sums are masked. Any other request is then refused, unless it is declared
`public`: made of labels, settings or earlier totals, and never of one site's values.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from rcagents.core.precision import add_encoded
from rcagents.core.types import Plain

T = TypeVar("T")
Merge: TypeAlias = Callable[[Plain, Plain], Plain]
# Runs once, at the root, on what was merged. Its result is the answer.
Decide: TypeAlias = Callable[[Plain], Plain]
Operation: TypeAlias = Literal["sum", "maximum", "union", "gather", "broadcast", "merge"]


@dataclass(frozen=True, slots=True)
class Exchange:
    """Publish `value` to all neighbours. The answer is the list of theirs, in a fixed order.

    Each passes through `parse`, which raises ValueError to have a message dropped as malformed.
    """

    value: Plain
    parse: Callable[[Plain], Any]
    reveals: str
    public: bool = False


@dataclass(frozen=True, slots=True)
class Operand:
    """One agent's value in a reduction. `merge` must not change its arguments."""

    operation: Operation
    value: Plain
    merge: Merge
    reveals: str
    public: bool = False
    any_scale: bool = False  # of a sum: its entries may be any number of digits apart


@dataclass(frozen=True, slots=True)
class Reduction:
    """Merge each operand over all agents, along a spanning tree and in a fixed order.

    The answer is the list of the results, or what the root `decide`s from that list. All agents get
    the same bits. Without `to_all`, only the root (the first agent) gets it, and the others None.
    """

    operands: Sequence[Operand]
    to_all: bool = True
    decide: Decide | None = None

    def merged(self, left: Sequence[Plain], right: Sequence[Plain]) -> list[Plain]:
        return [it.merge(a, b) for it, a, b in zip(self.operands, left, right, strict=True)]


Collective: TypeAlias = Generator[Exchange | Reduction, Any, T]


def total(
    value: Plain,
    reveals: str,
    *,
    any_scale: bool = False,
    to_all: bool = True,
    decide: Decide | None = None,
) -> Collective[Plain]:
    """The sum of a number, an array, a block of `core.precision`, or a dict of them.

    Under secure aggregation all agents must give the same keys, shapes and kinds of number.
    Otherwise a missing key counts as zero. Masks keep every digit of an array's entries down to
    1e-18 of its largest, and with `any_scale` of all, for sixteen times the bytes.
    """
    operand = Operand("sum", value, add, reveals, any_scale=any_scale)
    return (yield from _reduce(operand, to_all, decide))


def maximum(value: Plain, reveals: str, *, public: bool = False) -> Collective[Plain]:
    """The entrywise maximum of a number or an array."""
    return (yield from _reduce(Operand("maximum", value, np.maximum, reveals, public)))


def union(labels: Iterable[str], reveals: str, *, public: bool = False) -> Collective[list[str]]:
    """Every agent's labels, once each, in code-point order."""
    operand = Operand("union", sorted(set(labels)), lambda a, b: sorted({*a, *b}), reveals, public)
    merged: list[str] = yield from _reduce(operand)
    return merged


def gather(
    value: Plain,
    reveals: str,
    *,
    public: bool = False,
    to_all: bool = True,
    decide: Decide | None = None,
) -> Collective[Plain]:
    """The list of the agents' values that are not None, in the tree's order."""
    operand = Operand("gather", [] if value is None else [value], list.__add__, reveals, public)
    return (yield from _reduce(operand, to_all, decide))


def broadcast(
    value: Plain, reveals: str, *, public: bool = False, to_all: bool = True
) -> Collective[Plain]:
    """The value of the first agent, in the tree's order, whose value is not None."""
    operand = Operand("broadcast", value, lambda a, b: b if a is None else a, reveals, public)
    return (yield from _reduce(operand, to_all))


def merge(
    value: Plain,
    how: Merge,
    reveals: str,
    *,
    public: bool = False,
    to_all: bool = True,
    decide: Decide | None = None,
) -> Collective[Plain]:
    """A gather that `how` condenses on its way. It may reveal as much, and is never masked."""
    return (yield from _reduce(Operand("merge", value, how, reveals, public), to_all, decide))


def all_same(value: Plain, reveals: str, *, public: bool = False) -> Collective[bool]:
    """Whether all agents hold the same value, and it is not None. Not for arrays."""
    common = yield from merge(value, lambda a, b: a if a == b else None, reveals, public=public)
    return common is not None


def in_one_trip(*collectives: Collective[Any]) -> Collective[list[Any]]:
    """The results of collectives that do not depend on each other, and so share their messages.

    They may only ask for reductions that go to all, and without `decide`.
    """
    results: list[Any] = [None] * len(collectives)
    answers: dict[int, Plain] = dict.fromkeys(range(len(collectives)))
    while True:
        asked: dict[int, Sequence[Operand]] = {}
        for index, answer in answers.items():
            try:
                request = collectives[index].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
            else:
                assert isinstance(request, Reduction) and request.to_all and not request.decide
                asked[index] = request.operands
        if not asked:
            return results
        merged = iter((yield Reduction([it for operands in asked.values() for it in operands])))
        answers = {index: [next(merged) for _ in operands] for index, operands in asked.items()}


def alone(collective: Collective[T]) -> T:
    """What a collective of reductions gives for this agent's values only. Nothing is sent."""
    answer = None
    while True:
        try:
            request = collective.send(answer)
        except StopIteration as stop:
            result: T = stop.value
            return result
        assert isinstance(request, Reduction)
        answer = [operand.value for operand in request.operands]
        answer = request.decide(answer) if request.decide else answer


def add(left: Plain, right: Plain) -> Plain:
    """Add two values of `total`."""
    if isinstance(left, dict):
        return left | {
            key: add(left[key], part) if key in left else part for key, part in right.items()
        }
    return add_encoded(left, right) if isinstance(left, bytes | list) else left + right


def _reduce(
    operand: Operand, to_all: bool = True, decide: Decide | None = None
) -> Collective[Plain]:
    answer = yield Reduction([operand], to_all, decide and (lambda merged: [decide(merged[0])]))
    return None if answer is None else answer[0]
