"""Secure aggregation: sums of which nobody sees more than the total.

Each agent adds to its addend, as whole numbers, a keystream for each of its partners, which that
partner subtracts. The streams cancel exactly, so the total's bits do not depend on any key.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from rcagents.core.collectives import Collective, Exchange, Operand, Reduction
from rcagents.core.errors import RunError
from rcagents.core.types import Plain
from rcagents.protocol.privacy import fixed_point
from rcagents.protocol.privacy.fixed_point import Addend, Words
from rcagents.protocol.privacy.keys import derived

T = TypeVar("T")

_REACH = 2


def partners_of(agent: int, members: Sequence[int]) -> list[int]:
    """The two before and the two after it, in a ring of all: the graph has no say.

    With any three agents gone the ring still holds, so to them no part of a sum comes unmasked.
    """
    place, count = members.index(agent), len(members)
    near = {members[(place + step) % count] for step in range(-_REACH, _REACH + 1)}
    return sorted(near - {agent})


class Masks:
    """For one term. All agents draw on their streams in the same order and amounts."""

    def __init__(self, agent: int, agents: int, secrets: dict[int, bytes]) -> None:
        self._agents = agents
        self._streams = [
            (agent < partner, _keystream(derived(secret, "masks")))
            for partner, secret in secrets.items()
        ]

    def cover(self, collective: Collective[T]) -> Collective[T]:
        """The same collective with its sums masked. All else that it asks must be public."""
        answer = None
        while True:
            try:
                request = collective.send(answer)
            except StopIteration as stop:
                result: T = stop.value
                return result
            asked = [request] if isinstance(request, Exchange) else request.operands
            for part in asked:
                if not (part.public or (isinstance(part, Operand) and part.operation == "sum")):
                    raise RunError(f"secure aggregation cannot hide {part.reveals}")
            if isinstance(request, Exchange) or all(part.public for part in asked):
                answer = yield request
            else:
                answer = yield from self._reduce(request)

    def _reduce(self, request: Reduction) -> Collective[Plain]:
        sums = [operand for operand in request.operands if not operand.public]
        addends = [
            fixed_point.addend(leaf, operand.any_scale, self._agents)
            for operand in sums
            for leaf in _leaves(operand.value)
        ]
        if scaled := [addend for addend in addends if addend.sizes is not None]:
            yield from self._agree_on_scales(scaled)

        def decide(merged: list[Plain]) -> Plain:
            totals = (it.decoded(words) for it, words in zip(addends, merged[0], strict=True))
            others = iter(merged[1:])
            results = [
                next(others) if operand.public else _rebuilt(operand.value, totals)
                for operand in request.operands
            ]
            return request.decide(results) if request.decide else results

        masked = self._operand([addend.encoded() for addend in addends], sums[0].reveals)
        operands = [masked, *(operand for operand in request.operands if operand.public)]
        return (yield replace(request, operands=operands, decide=decide))

    def _agree_on_scales(self, addends: list[Addend]) -> Collective[None]:
        """From a sum of their sizes, rounded up, so that nothing is clipped or overflows."""
        sizes = fixed_point.Exact(np.concatenate([it.sizes for it in addends]), self._agents)
        operand = self._operand([sizes.encoded()], "the size of a sum, as a power of 16")
        bounds = yield Reduction([operand], decide=lambda merged: _bounds(sizes, merged[0][0]))
        ends = np.cumsum([np.size(addend.sizes) for addend in addends])[:-1]
        for addend, own in zip(addends, np.split(bounds, ends), strict=True):
            addend.scale_to(own)

    def _operand(self, parts: list[Words], reveals: str) -> Operand:
        for words in parts:
            for adds, stream in self._streams:
                words.add(stream(words.size), adds)

        def merge(left: list[bytes], right: list[bytes]) -> list[bytes]:
            if [len(part) for part in left] != [len(part) for part in right]:
                raise RunError(f"the agents' addends differ in shape, in the sum of {reveals}")
            return [kind(a, b) for kind, a, b in zip(kinds, left, right, strict=True)]

        kinds = [words.sum_of for words in parts]
        return Operand("sum", [bytes(words) for words in parts], merge, reveals)


def _bounds(sizes: fixed_point.Exact, merged: bytes) -> Plain:
    return fixed_point.powers_above(sizes.decoded(merged))


def _keystream(key: bytes) -> Callable[[int], bytes]:
    encryptor = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
    return lambda size: encryptor.update(bytes(size))


def _leaves(value: Plain) -> Iterator[Plain]:
    if isinstance(value, dict):
        for key in sorted(value):
            yield from _leaves(value[key])
    else:
        yield value


def _rebuilt(value: Plain, leaves: Iterator[Any]) -> Plain:
    if isinstance(value, dict):
        return {key: _rebuilt(value[key], leaves) for key in sorted(value)}
    return next(leaves)
