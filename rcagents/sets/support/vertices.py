"""Projecting with nothing but a linear minimization oracle, by remembering its answers.

This is Wolfe's method for the nearest point of a polytope (1976). Each projection starts from the
vertices that carried the last one, so that a few calls of the oracle are enough.
"""

import math
from collections.abc import Callable

import numpy as np

from rcagents.core.atoms import inner, is_finite
from rcagents.core.types import Array, State

_MOST_NUMBERS = 2**19  # in the remembered points
_LEAST_POINTS = 4  # however large they are
_CALLS = 8  # of the oracle, in one projection
_THOROUGH_CALLS = 400  # in the one that finds the vertices of a start
_ROUGHNESS = 1.0  # a projection's squared error, as a share of its squared step
_DEPENDENT = 1e-13  # an edge this near to the others' span adds only rounding


class Vertices:
    """Flat points of a set, with the positive weights that make them the last projection.

    The edges from the first point to the others are kept factored as basisᵀ·triangle, and the
    factors are updated, not formed anew.
    """

    def __init__(self, memory: State) -> None:
        self._memory = memory
        nothing = np.empty((0, 0))
        self._points: Array = memory.get("points", nothing)
        self._weights: Array = memory.get("shares", np.empty(0))
        self._basis: Array = memory.get("basis", nothing)
        self._triangle: Array = memory.get("triangle", nothing)

    def project(self, z: Array, lmo: Callable[[Array], Array], thorough: bool = False) -> Array:
        """Nearly the projection of z: the nearest point to it in the hull of what is remembered.

        An answer of the oracle that is not finite is handed back, for the caller to refuse.
        """
        if not len(self._points):
            self._begin(lmo(-z))
            if not is_finite(self._points):
                return self._points.ravel()
        before = self._weights @ self._points
        x = self._settle(z)
        for _ in range(min(4 * z.size + _CALLS, _THOROUGH_CALLS) if thorough else _CALLS):
            direction = x - z
            vertex = lmo(direction)
            if not is_finite(vertex):
                return vertex
            gain = inner(direction, x - vertex)
            if gain <= 0 or not self._add(vertex):
                break
            x, last = self._settle(z), x
            step = x - before
            if (x == last).all() or (not thorough and gain <= _ROUGHNESS * inner(step, step)):
                break
        self._memory["shortfall"] = max(gain, 0.0)
        self._memory.update(
            points=self._points, shares=self._weights, basis=self._basis, triangle=self._triangle
        )
        return x

    def _begin(self, point: Array) -> None:
        self._points, self._weights = point[None], np.ones(1)
        self._basis, self._triangle = np.empty((0, point.size)), np.empty((0, 0))

    def _settle(self, z: Array) -> Array:
        """Move to the hull's nearest point, and forget each point whose weight runs out."""
        from scipy.linalg.lapack import dtrtrs

        while len(self._points) > 1:
            x = self._weights @ self._points
            along = dtrtrs(self._triangle, self._basis @ (z - x))[0]
            change = np.concatenate([[-along.sum()], along])
            weights = self._weights + change
            if not weights.min() <= 0:  # NaN too, after an overflow
                self._weights = weights / weights.sum()
                break
            falling = np.flatnonzero(weights <= 0)
            room = self._weights[falling] / np.maximum(-change[falling], math.ulp(0.0))
            self._weights = np.maximum(self._weights + room.min() * change, 0.0)
            self._forget(int(falling[room.argmin()]))
        return self._weights @ self._points

    def _add(self, point: Array) -> bool:
        """Remember a point, unless it lies in the flat that the others span."""
        if len(self._points) >= max(_MOST_NUMBERS // point.size, _LEAST_POINTS):
            self._merge_lightest()
        edge = point - self._points[0]
        column = self._basis @ edge
        rest = edge - column @ self._basis
        again = self._basis @ rest  # one pass of Gram–Schmidt loses digits
        rest -= again @ self._basis
        height = math.sqrt(inner(rest, rest))
        if height <= _DEPENDENT * math.sqrt(inner(edge, edge)):
            return False
        count = len(column)
        triangle = np.zeros((count + 1, count + 1))
        triangle[:count, :count], triangle[:count, count] = self._triangle, column + again
        triangle[count, count] = height
        self._triangle = triangle
        self._basis = np.concatenate([self._basis, rest[None] / height])
        self._points = np.concatenate([self._points, point[None]])
        self._weights = np.append(self._weights, 0.0)
        return True

    def _forget(self, index: int) -> None:
        from scipy.linalg import qr_delete

        kept = np.arange(len(self._points)) != index
        self._points, weights = self._points[kept], self._weights[kept]
        if len(weights) == 1:
            self._begin(self._points[0])
            return
        self._weights, triangle = weights / weights.sum(), self._triangle
        if index == 0:  # the edges now start from the second point
            triangle = triangle.copy()
            triangle[0] -= triangle[0, 0]
        basis, triangle = qr_delete(
            self._basis.T, triangle, max(index - 1, 0), which="col", check_finite=False
        )
        self._basis = np.ascontiguousarray(basis.T[: len(weights) - 1])
        self._triangle = np.ascontiguousarray(triangle[: len(weights) - 1])

    def _merge_lightest(self) -> None:
        """Replace two points by their weighted mean, which leaves the projection where it is."""
        pair = np.sort(np.argsort(self._weights, kind="stable")[:2])
        weight = float(self._weights[pair].sum())
        mean = self._weights[pair] @ self._points[pair] / weight
        self._forget(pair[1])
        self._forget(pair[0])
        if self._add(mean):
            self._weights = np.append((1 - weight) * self._weights[:-1], weight)
