"""Sums along the tree, of arrays that may travel in single precision."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcagents.core.talk import Combine, Talk
from rcagents.core.types import Plain, State

Block: TypeAlias = NDArray[Any]  # a matrix of single or double precision
SINGLE = np.dtype("<f4")
# Runs at the root alone: yields blocks, is given their products with a matrix, and returns.
Program: TypeAlias = Generator[Block, Block, State]


def packed(block: Block) -> Plain:
    """As plain data, which has no arrays of single precision."""
    return block.tobytes() if block.dtype == SINGLE else block


def unpacked(value: Plain, rows: int) -> Block:
    block = np.frombuffer(value, SINGLE) if isinstance(value, bytes) else value
    return block.reshape(rows, block.size // max(rows, 1))


def summed(value: Plain, decide: Callable[[Plain], Plain] | None = None) -> Talk[Plain]:
    """The sum over all agents, or what the root makes of it. A missing key counts as zero."""
    return (yield Combine(value, _add, decide=decide))


def _add(left: Plain, right: Plain) -> Plain:
    if isinstance(left, bytes):
        return (np.frombuffer(left, SINGLE) + np.frombuffer(right, SINGLE)).tobytes()
    if not isinstance(left, dict):
        return left + right
    return left | {
        key: _add(left[key], part) if key in left else part for key, part in right.items()
    }
