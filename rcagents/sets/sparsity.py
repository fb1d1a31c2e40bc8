"""Sets whose vertices have a few entries, or one group of them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.atoms import Atom, Shape, shortest
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.box import Box
from rcagents.sets.simplex import L1Ball, onto_simplex
from rcagents.sets.support.arrays import digest, unit_scaled
from rcagents.sets.support.oracle import Oracle, Search, as_positive, as_shape


class KSparsePolytope(Oracle):
    """The hull of the arrays with k entries of ±radius: ‖x‖∞ ≤ radius and ‖x‖₁ ≤ k·radius."""

    holds_zero = True

    def __init__(self, shape: int | Shape, radius: float, k: int) -> None:
        self.shape = as_shape(shape)
        self.radius = as_positive(radius, "radius")
        size = math.prod(self.shape)
        if not isinstance(k, int | np.integer) or not 1 <= k <= size:
            raise InputError(f"k must be a whole number from 1 to {size}, not {k!r}")
        self.k = int(k)
        self.diameter = 2 * self.radius * math.sqrt(self.k)
        self.key = f"KSparsePolytope({self.shape}, {self.radius!r}, {self.k})"
        if self.k == 1:
            self.key = L1Ball(self.shape, self.radius).key
        elif self.k == size:
            self.key = Box(-self.radius, self.radius, self.shape).key

    def vertex(self, direction: Array, search: Search) -> Atom:
        best = np.argpartition(np.abs(direction), -self.k, axis=None)[-self.k :]
        point = np.zeros(self.shape)
        point.flat[best] = np.where(direction.flat[best] > 0, -self.radius, self.radius)
        return shortest(point)

    def project(self, x: Array, /) -> Array:
        return self.block(self._checked(x), Search()).dense(self.shape)

    def block(self, z: Array, search: Search) -> Atom:
        sizes = np.abs(z)
        kept = np.minimum(sizes, self.radius)
        if kept.sum() > self.k * self.radius:
            # Measured from the k-th largest entry, the radius is not lost beside huge values.
            sizes -= np.partition(sizes, -self.k, axis=None)[-self.k]
            sizes = sizes.clip(-self.radius, self.radius) / self.radius
            kept = self.radius * (sizes - _level(sizes.ravel(), self.k)).clip(0.0, 1.0)
        return shortest(np.copysign(kept, z))


def _level(values: Array, total: int) -> float:
    """The t at which the values − t, clipped to [0, 1], add up to `total`."""
    knots = np.concatenate([values, values - 1])
    order = np.argsort(-knots, kind="stable")
    slopes = np.where(order < values.size, 1, -1).cumsum()
    sums = np.concatenate([[0.0], (slopes[:-1] * -np.diff(knots[order])).cumsum()])
    return float(np.interp(total, sums, knots[order]))


class GroupNormBall(Oracle):
    """Arrays whose groups' Euclidean norms add up to at most `radius`.

    `groups` has the shape of x, and labels each entry with its group.
    """

    holds_zero = True

    def __init__(self, groups: ArrayLike, radius: float) -> None:
        try:
            labels = np.asarray(groups)
            _, first, group = np.unique(labels.ravel(), return_index=True, return_inverse=True)
        except (TypeError, ValueError):
            labels = np.array([])
        if not labels.ndim or not labels.size:
            raise InputError("groups must label each entry of x with its group: [0, 0, 1, 1, 1]")
        self.shape = labels.shape
        self.radius = as_positive(radius, "radius")
        self.diameter = 2 * self.radius
        # Numbered as they first appear, groups do not depend on their labels.
        self._group = first.argsort().argsort()[group]
        grouping = digest(self._group.astype(np.float64))
        self.key = f"GroupNormBall({self.shape}, {self.radius!r}, {grouping})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        unit, _ = unit_scaled(direction.ravel())
        norms = self._norms(unit)
        best = norms.argmax()
        point = np.where(self._group == best, unit * (-self.radius / (norms[best] or 1.0)), 0.0)
        return shortest(point.reshape(self.shape))

    def project(self, x: Array, /) -> Array:
        return self.block(self._checked(x), Search()).dense(self.shape)

    def block(self, z: Array, search: Search) -> Atom:
        unit, scale = unit_scaled(z.ravel())
        norms = self._norms(unit)
        if scale * norms.sum() <= self.radius:
            return shortest(z.copy())
        factors = onto_simplex(scale * norms, self.radius) / np.where(norms > 0, norms, 1.0)
        return shortest((unit * factors[self._group]).reshape(self.shape))

    def _norms(self, flat: Array) -> Array:
        norms: Array = np.sqrt(np.bincount(self._group, flat * flat))
        return norms
