"""What an agent can ask of the others, without knowing who carries the messages.

Code that needs other agents is a generator: it yields a request and is resumed with the answer.
Every agent must make the same kinds of request in the same order.
"""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from rcagents.core.types import Plain

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Exchange:
    """Publish `value` to all neighbours. The answer is the list of theirs, in a fixed order.

    Each passes through `parse`, which raises ValueError to have a message dropped as malformed.
    """

    value: Plain
    parse: Callable[[Plain], Any]


@dataclass(frozen=True, slots=True)
class Combine:
    """Merge every agent's `value` along a spanning tree, in a fixed order.

    `merge` must not change its arguments. All agents get the same bits back; without `spread`,
    only the tree's root (the first agent) gets an answer and the others get None.
    With `decide`, the root alone calls it, once, on what was merged, and its result is the answer.
    """

    value: Plain
    merge: Callable[[Plain, Plain], Plain]
    spread: bool = True
    decide: Callable[[Plain], Plain] | None = None


Talk: TypeAlias = Generator[Exchange | Combine, Any, T]


def add(left: Plain, right: Plain) -> Plain:
    """Add numbers or arrays, or dicts of them key by key. A missing key counts as zero."""
    if not isinstance(left, dict):
        return left + right
    return left | {
        key: add(left[key], part) if key in left else part for key, part in right.items()
    }


def total(value: Plain) -> Talk[Plain]:
    """The sum over all agents of a number, an array, or a dict of them."""
    return (yield Combine(value, add))


def largest(value: Plain) -> Talk[Plain]:
    """The entrywise maximum over all agents of a number or an array."""
    return (yield Combine(value, np.maximum))


def union(labels: Iterable[str]) -> Talk[list[str]]:
    """Every agent's labels, once each, in code-point order."""
    merged: list[str] = yield Combine(sorted(set(labels)), lambda a, b: sorted({*a, *b}))
    return merged


def from_first(value: Plain) -> Talk[Plain]:
    """The value of the first agent, in the tree's order, whose value is not None."""
    return (yield Combine(value, lambda left, right: right if left is None else left))


def all_same(value: Plain) -> Talk[bool]:
    """Whether all agents hold the same value, and it is not None. Not for arrays."""
    common = yield Combine(value, lambda left, right: left if left == right else None)
    return common is not None


def in_one_trip(*talks: Talk[Any]) -> Talk[list[Any]]:
    """The results of talks that do not depend on each other, whose requests share their messages.

    They may only ask to `Combine`, with `spread` and without `decide`.
    """
    results: list[Any] = [None] * len(talks)
    answers: dict[int, Plain] = dict.fromkeys(range(len(talks)))
    while True:
        requests: dict[int, Combine] = {}
        for index, answer in answers.items():
            try:
                request = talks[index].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
            else:
                assert isinstance(request, Combine) and request.spread and not request.decide
                requests[index] = request
        if not requests:
            return results
        merge = partial(_merge_each, [request.merge for request in requests.values()])
        merged = yield Combine([request.value for request in requests.values()], merge)
        answers = dict(zip(requests, merged, strict=True))


def _merge_each(merges: list[Callable[[Plain, Plain], Plain]], left: Plain, right: Plain) -> Plain:
    return [merge(one, other) for merge, one, other in zip(merges, left, right, strict=True)]
