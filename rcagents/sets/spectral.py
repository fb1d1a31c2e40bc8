"""What the sets of matrices share: safe scaling, and the working set of the block step."""

import math

import numpy as np

from rcagents.atoms import inner
from rcagents.plain import Array
from rcagents.sets.oracle import Search

_FIRST_WIDTH = 8
_SPARE = 3


def tamed(matrix: Array) -> tuple[Array, float]:
    """The matrix divided by a scale that keeps even its fourth power in range, and that scale."""
    if 1e-100 < inner(matrix, matrix) < 1e100:
        return matrix, 1.0
    scale = float(max(matrix.max(), -matrix.min())) or 1.0
    return matrix / scale, scale


def rounding(size: int) -> float:
    """A generous bound on a dense eigenvalue's error, relative to the largest in magnitude."""
    return (size + 8) * math.ulp(1.0)


def working_set(size: int, most: int, search: Search) -> Array:
    """Last round's vectors as rows, with random ones where the set has widened."""
    width = min(most, search.memory.get("width", _FIRST_WIDTH))
    vectors: Array = search.memory.get("vectors", np.empty((0, size)))
    if len(vectors) < width:
        return np.vstack([vectors, search.random(width - len(vectors), size) / math.sqrt(size)])
    return vectors


def remember(vectors: Array, rank: int, search: Search) -> None:
    """Keep the best rows for the next round, and decide how wide that one is."""
    memory = search.memory
    memory["age"] = age = memory.get("age", 0) + 1
    width = len(vectors)
    if rank + _SPARE > width and age % 5 == 0:
        width += 1 + width // 32
    width = min(width, max(rank + _SPARE + 1, _FIRST_WIDTH))
    memory["width"] = width
    memory["vectors"] = np.ascontiguousarray(vectors[:width])
