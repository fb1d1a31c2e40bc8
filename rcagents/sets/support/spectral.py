"""What the sets of matrices share: safe scaling, and the working set of the block step."""

import math
from collections.abc import Callable

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.sets.support.oracle import Oracle, Search

_FIRST_WIDTH = 8
_PROBES = 3  # vectors followed beyond the width, to see what it leaves out
_FIRST_PASSES = 4
_STIR_EVERY = 16
_OVERWRITE_FROM = 256  # a smaller copy costs less than importing scipy
_ROUNDING = 1e-14  # a weight this far below the first is no part of the rank
_SLIGHT = 1e-4  # likewise in a start, which may be the average of iterates that differ a little
_WIDEST_START = 256


def tamed(matrix: Array) -> tuple[Array, float]:
    """The matrix divided by a scale that keeps even its fourth power in range, and that scale."""
    if 1e-100 < inner(matrix, matrix) < 1e100:
        return matrix, 1.0
    scale = float(max(matrix.max(), -matrix.min())) or 1.0
    return matrix / scale, scale


def eigenvalues(spare: Array) -> Array:
    """Of a symmetric matrix that may be overwritten, in rising order. numpy would copy it."""
    if len(spare) < _OVERWRITE_FROM:
        return np.asarray(np.linalg.eigvalsh(spare), dtype=float)
    from scipy.linalg import eigvalsh

    values: Array = eigvalsh(spare.T, overwrite_a=True, check_finite=False, driver="evd")
    return values


def rounding(size: int) -> float:
    """A generous bound on a dense eigenvalue's error, relative to the largest in magnitude."""
    return (size + 8) * math.ulp(1.0)


class Spectral(Oracle):
    """A set of matrices whose block step keeps a `WorkingSet`."""

    iterative = True

    def prepare(self, x: Array, z: Array, search: Search) -> None:
        memory, width = search.memory, _FIRST_WIDTH
        if "vectors" in memory:
            return
        while True:
            memory.clear()
            memory["width"] = width
            self.block(x, search)
            sizes = np.abs(memory["weights"])
            rank = int(np.count_nonzero(sizes > _SLIGHT * sizes.max(initial=0.0)))
            if rank < width or width >= _WIDEST_START:
                break
            width *= 2
        if rank:
            memory["width"] = max(rank + 2, _FIRST_WIDTH)
        else:
            memory.clear()


class WorkingSet:
    """The vectors that a block step follows from round to round, as rows, best first.

    The width is the most of them that an iterate may use. A narrow one keeps rounds cheap and
    messages short, and where many matrices fit the data it leads to one of low rank.
    """

    def __init__(self, size: int, search: Search) -> None:
        self._memory = memory = search.memory
        self._width: int = memory.get("width", _FIRST_WIDTH)
        self._last: Array = memory.get("vectors", np.empty((0, size)))
        self._age: int = memory.get("age", 0) + 1
        # From random vectors, a single pass would throw away most of a good start.
        self.passes = 1 if len(self._last) else _FIRST_PASSES
        wanted = min(size, self._width + _PROBES)
        self.vectors = self._last[:wanted]
        if len(self.vectors) < wanted:
            fresh = search.random(wanted - len(self.vectors), size) / math.sqrt(size)
            self.vectors = np.vstack([self.vectors, fresh])
        elif self._age % _STIR_EVERY == 0 and wanted > self._width:
            # An invariant subspace is never left unaided, even if a better one exists.
            self.vectors = self.vectors.copy()
            self.vectors[-1] += 0.1 * search.random(size) / math.sqrt(size)

    def settle(self, values: Array, vectors: Array, project: Callable[[Array], Array]) -> Array:
        """The nonzero weights of the leading vectors. Remembers them, and sets the next width."""
        width, urge = self._width, 0.0
        projected = project(values[:width])
        weights: Array = projected[np.abs(projected) > _ROUNDING * abs(projected[0])]
        rank = len(weights)
        if rank + 2 < width:
            width = max(width - 1, _FIRST_WIDTH)
        elif rank == width < len(values) and (left_out := abs(project(values)[width])):
            # Widen once the next vector offers about as much as the present ones still achieve.
            # Less counts too if it lasts: vectors of nearly equal value trade places for ever.
            achieved = max(0.8 * self._step(weights, vectors[:rank]), left_out)
            urge = self._memory.get("urge", 0.0) + float(left_out / achieved) ** 4
            if urge >= 1:
                width, urge = width + 1 + width // 16, 0.0
        self._memory.update(width=width, urge=urge)
        self._memory.update(age=self._age, weights=weights, vectors=np.ascontiguousarray(vectors))
        return weights

    def _step(self, weights: Array, vectors: Array) -> float:
        """How far Σ weight·vvᵀ has moved since the last round."""
        before: Array = self._memory.get("weights", np.empty(0))
        overlap = np.square(vectors @ self._last[: len(before)].T)
        square = weights @ weights + before @ before - 2 * weights @ overlap @ before
        return math.sqrt(max(float(square), 0.0))
