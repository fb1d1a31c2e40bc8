"""The convex hull of given points."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.atoms import Atom, shortest
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.arrays import as_array, digest, length, unit_scaled
from rcagents.sets.support.oracle import Oracle, Search

_MOST_POINTS_TO_PAIR = 2000


class ConvexHull(Oracle):
    """Weighted averages of points[0], points[1], …, which are arrays of one shape."""

    def __init__(self, points: ArrayLike) -> None:
        points = as_array(points, "points")
        if points.ndim < 2 or not points.size:
            raise InputError(f"points needs a row for each point, not the shape {points.shape}")
        self.shape = points.shape[1:]
        self._points = np.unique(points.reshape(len(points), -1) + 0.0, axis=0)
        self._center = self._points.mean(axis=0)
        self._spokes, self._reach = unit_scaled(self._points - self._center)
        self.key = f"ConvexHull({self.shape}, {digest(self._points)})"
        squares = np.square(self._spokes).sum(axis=1)
        if len(squares) <= _MOST_POINTS_TO_PAIR:
            longest = (squares[:, None] + squares - 2 * self._spokes @ self._spokes.T).max()
        else:
            longest = 4 * squares.max()
        self.diameter = self._reach * math.sqrt(max(longest, 0.0))

    @cached_property
    def holds_zero(self) -> bool:  # type: ignore[override]
        return length(self.project(np.zeros(self.shape))) <= 1e-14 * self.diameter

    def vertex(self, direction: Array, search: Search) -> Atom:
        best = (self._spokes @ unit_scaled(direction.ravel())[0]).argmin()
        return shortest(self._points[best].reshape(self.shape).copy())

    def project(self, x: Array, /) -> Array:
        return self.block(self._checked(x), Search()).dense(self.shape)

    def block(self, z: Array, search: Search) -> Atom:
        from scipy.optimize import nnls

        # The w ≥ 0 that minimizes ‖Σ w_i·(point_i − z)‖² + (Σ w_i − 1)² is a multiple of the
        # nearest point's weights.
        offsets, _ = unit_scaled(self._points - z.ravel())
        system = np.vstack([offsets.T, np.ones(len(offsets))])
        target = np.append(np.zeros(z.size), 1.0)
        weights, _ = nnls(system, target, maxiter=30 * len(offsets))
        return shortest((weights / weights.sum() @ self._points).reshape(self.shape))
