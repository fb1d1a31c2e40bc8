"""Matrices as plain data in fewer than 64 bits a number, where messages cost more than arithmetic.

A sum of such blocks is rounded again at each agent that it passes.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcagents.core.types import Plain

Block: TypeAlias = NDArray[Any]  # a matrix of single or double precision
SINGLE, _SHORT = np.dtype("<f4"), np.dtype("<i2")
_CACHED_NUMBERS = 2**15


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
    return numbers_in(value).reshape(rows, -1)


def numbers_in(value: Plain) -> Block:
    """As `unpacked`, but flat where the value does not tell its shape."""
    if isinstance(value, list):
        units, whole = np.frombuffer(value[0], SINGLE), np.frombuffer(value[1], _SHORT)
        return whole.reshape(len(whole) // max(len(units), 1), len(units)) * units
    return np.frombuffer(value, SINGLE) if isinstance(value, bytes) else np.asarray(value)


def rounded_up(sizes: Any) -> Any:
    """To powers of 16, which tell a scale and little else. Zero stays zero."""
    exponents = np.minimum(-(-np.frexp(sizes)[1] // 4) * 4, 1023)
    return np.where(np.isfinite(sizes), np.ldexp(np.sign(sizes), exponents), sizes)


def add_encoded(left: Plain, right: Plain) -> Plain:
    """The sum of two blocks in single precision or in 16 bits, in the same form."""
    if isinstance(left, bytes):
        return packed(numbers_in(left) + numbers_in(right))
    both = numbers_in(left)
    both += numbers_in(right)
    return shortened(both)
