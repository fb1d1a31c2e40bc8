"""Sums along the tree. Messages cost more than arithmetic, so arrays travel in few digits."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcagents.core.talk import Combine, Talk
from rcagents.core.types import Plain, State

Block: TypeAlias = NDArray[Any]  # a matrix of single or double precision
SINGLE, _SHORT = np.dtype("<f4"), np.dtype("<i2")
_CACHED_NUMBERS = 2**15
# Runs at the root alone: yields blocks, is given their products with a matrix, and returns.
Program: TypeAlias = Generator[Block, Block, State]


def packed(block: Block) -> Plain:
    """As plain data, which has no arrays of single precision, with every digit."""
    return block.tobytes() if block.dtype == SINGLE else block


def shortened(block: Block) -> Plain:
    """As plain data, in 16 bits a number: each column in a unit of its own."""
    largest = np.maximum(block.max(axis=0, initial=1e-30), -block.min(axis=0))
    units, whole = largest.astype(SINGLE) / 32_000, np.empty(block.shape, _SHORT)
    height = _CACHED_NUMBERS // (block.shape[1] + 1) + 1
    for top in range(0, len(block), height):
        whole[top : top + height] = np.rint(block[top : top + height] / units)
    return [units.tobytes(), whole.tobytes()]


def unpacked(value: Plain, rows: int) -> Block:
    """What `packed` or `shortened` was given."""
    return _numbers(value).reshape(rows, -1)


def summed(value: Plain, decide: Callable[[Plain], Plain] | None = None) -> Talk[Plain]:
    """The sum over all agents, or what the root makes of it. A missing key counts as zero."""
    return (yield Combine(value, _add, decide=decide))


def _numbers(value: Plain) -> Block:
    if isinstance(value, list):
        units, whole = np.frombuffer(value[0], SINGLE), np.frombuffer(value[1], _SHORT)
        return whole.reshape(len(whole) // max(len(units), 1), len(units)) * units
    return np.frombuffer(value, SINGLE) if isinstance(value, bytes) else np.asarray(value)


def _add(left: Plain, right: Plain) -> Plain:
    if isinstance(left, bytes):
        return packed(_numbers(left) + _numbers(right))
    if isinstance(left, list):
        both = _numbers(left)
        both += _numbers(right)
        return shortened(both)
    if not isinstance(left, dict):
        return left + right
    return left | {
        key: _add(left[key], part) if key in left else part for key, part in right.items()
    }
