"""The simplex and the l1 ball, whose projections also serve the sets of matrices."""

import math

import numpy as np

from rcagents.core.atoms import Atom, Shape, Sparse, shortest
from rcagents.core.types import Array, Indices
from rcagents.sets.support.oracle import Oracle, Search, as_positive, as_shape

_LEAST_WIDTH = 64
_ALL = slice(None)

Where = slice | Indices  # which entries of the flattened point


def onto_simplex(values: Array, total: float) -> Array:
    """The nearest vector of non-negative entries that add up to `total`."""
    # Measured from the largest entry, `total` is not lost beside huge values.
    below = np.maximum(values - values.max(), -total)
    descending = np.sort(below)[::-1]
    level = ((descending.cumsum() - total) / np.arange(1, below.size + 1)).max()
    projected: Array = np.maximum(below - level, 0.0)
    return projected


def onto_l1_ball(values: Array, radius: float) -> Array:
    sizes = np.abs(values)
    if sizes.sum() <= radius:
        return values.copy()
    return np.copysign(onto_simplex(sizes, radius), values)


class Coordinates(Oracle):
    """A set whose projection keeps the entries with the best scores, and zeroes the others."""

    def project(self, x: Array, /) -> Array:
        return self._project(self._checked(x).reshape(-1), _ALL).reshape(self.shape)

    def block(self, z: Array, search: Search) -> Atom:
        flat = z.reshape(-1)
        width = search.memory.get("width", _LEAST_WIDTH)
        if width >= flat.size:
            point = self._project(flat, _ALL)
        else:
            working = np.argpartition(self._scores(flat), -width)[-width:]
            point = np.zeros(flat.size)
            point[working] = self._project(flat[working], working)
        search.memory["width"] = max(_LEAST_WIDTH, 2 * int(np.count_nonzero(point)))
        return shortest(point.reshape(self.shape))

    def prepare(self, x: Array, z: Array, search: Search) -> None:
        search.memory.setdefault("width", max(_LEAST_WIDTH, 2 * int(np.count_nonzero(x))))

    def _scores(self, values: Array) -> Array:
        raise NotImplementedError

    def _project(self, values: Array, where: Where) -> Array:
        raise NotImplementedError


class L1Ball(Coordinates):
    """Arrays whose absolute values add up to at most `radius`."""

    holds_zero = True

    def __init__(self, shape: int | Shape, radius: float) -> None:
        self.shape = as_shape(shape)
        self.radius = as_positive(radius, "radius")
        self.diameter = 2 * self.radius
        self.key = f"L1Ball({self.shape}, {self.radius!r})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        best = np.abs(direction).argmax()
        value = -self.radius if direction.flat[best] > 0 else self.radius
        return Sparse(np.array([best], dtype=np.int64), np.array([value]))

    def _scores(self, values: Array) -> Array:
        return np.abs(values)

    def _project(self, values: Array, where: Where) -> Array:
        return onto_l1_ball(values, self.radius)


class Simplex(Coordinates):
    """Arrays of non-negative entries that add up to `total`."""

    def __init__(self, shape: int | Shape, total: float = 1.0) -> None:
        self.shape = as_shape(shape)
        self.total = as_positive(total, "total")
        self.diameter = math.sqrt(2) * self.total
        self.key = f"Simplex({self.shape}, {self.total!r})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        return Sparse(np.array([direction.argmin()], dtype=np.int64), np.array([self.total]))

    def _scores(self, values: Array) -> Array:
        return values

    def _project(self, values: Array, where: Where) -> Array:
        return onto_simplex(values, self.total)
