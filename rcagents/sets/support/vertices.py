"""Projecting with nothing but a linear minimization oracle, by remembering its answers.

This is Wolfe's method for the nearest point of a polytope (1976). Each projection starts from the
vertices that carried the last one, so that a few calls of the oracle are enough.
"""

import math
from abc import ABC, abstractmethod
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


def remembered(memory: State, size: int) -> "Vertices":
    """For points of so many numbers."""
    room = max(_MOST_NUMBERS // size, _LEAST_POINTS)
    return _Factored(memory) if room > size + 1 else _Capped(memory, room)


class Vertices(ABC):
    """Flat points of a set, with the weights that make them the last projection."""

    def __init__(self, memory: State) -> None:
        self._memory = memory
        self._points: Array = memory.get("points", np.empty((0, 0)))
        self._weights: Array = memory.get("shares", np.empty(0))

    def project(self, z: Array, lmo: Callable[[Array], Array], thorough: bool = False) -> Array:
        """Nearly the projection of z: the nearest point to it in the hull of what is remembered.

        An answer of the oracle that is not finite is handed back, for the caller to refuse.
        """
        if not len(self._points):
            if not is_finite(first := lmo(-z)):
                return first
            self._begin(first)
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
        self._memory.update(points=self._points, shares=self._weights, **self._factors())
        return x

    def _step_to(self, change: Array) -> int | None:
        """Change the weights until one runs out, and return that one's place."""
        weights = self._weights + change
        falling = np.flatnonzero((weights <= 0) & (change < 0))
        if not len(falling):  # with NaN too, after an overflow
            self._weights = weights / weights.sum()
            return None
        room = self._weights[falling] / -change[falling]
        self._weights = np.maximum(self._weights + room.min() * change, 0.0)
        return int(falling[room.argmin()])

    @abstractmethod
    def _begin(self, point: Array) -> None: ...

    @abstractmethod
    def _settle(self, z: Array) -> Array:
        """Move to the hull's nearest point, and forget each point whose weight runs out."""

    @abstractmethod
    def _add(self, point: Array) -> bool:
        """Remember a point, unless it can add nothing."""

    @abstractmethod
    def _factors(self) -> State: ...


class _Factored(Vertices):
    """Where there is room to span the whole space, and so to gain every digit.

    The edges from the first point to the others are kept factored as basisᵀ·triangle, and the
    factors are updated, not formed anew.
    """

    def __init__(self, memory: State) -> None:
        super().__init__(memory)
        self._basis: Array = memory.get("basis", np.empty((0, 0)))
        self._triangle: Array = memory.get("triangle", np.empty((0, 0)))

    def _factors(self) -> State:
        return {"basis": self._basis, "triangle": self._triangle}

    def _begin(self, point: Array) -> None:
        self._points, self._weights = point[None], np.ones(1)
        self._basis, self._triangle = np.empty((0, point.size)), np.empty((0, 0))

    def _settle(self, z: Array) -> Array:
        from scipy.linalg.lapack import dtrtrs

        while len(self._points) > 1:
            x = self._weights @ self._points
            along = dtrtrs(self._triangle, self._basis @ (z - x))[0]
            if (spent := self._step_to(np.concatenate([[-along.sum()], along]))) is None:
                break
            self._forget(spent)
        return self._weights @ self._points

    def _add(self, point: Array) -> bool:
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


class _Capped(Vertices):
    """For long points, where each pass over them counts. It works on their inner products.

    The points have fixed rows, which are free at a weight of zero.
    """

    def __init__(self, memory: State, room: int) -> None:
        super().__init__(memory)
        self._room = room
        self._products: Array | None = None  # of the rows with the point to project
        self._newest: list[int] = []
        if "gram" in memory:
            self._origin, self._gram = memory["origin"], memory["gram"]
        elif len(self._points):  # a checkpoint of release 0.2.0
            points, weights = self._points[:room], self._weights[:room]
            self._begin(points[0])
            self._points[: len(points)], self._weights[: len(points)] = (
                points,
                weights / weights.sum(),
            )
            self._gram = (self._points - self._origin) @ (self._points - self._origin).T
            del memory["basis"], memory["triangle"]

    def _factors(self) -> State:
        return {"origin": self._origin, "gram": self._gram}

    def _begin(self, point: Array) -> None:
        self._points, self._weights = np.zeros((self._room, point.size)), np.eye(1, self._room)[0]
        self._points[0], self._origin = point, point.copy()
        self._gram = np.zeros((self._room, self._room))

    def _dots(self, point: Array) -> Array:
        """With every row, all counted from the origin."""
        edge = point - self._origin
        dots: Array = self._points @ edge - inner(self._origin, edge)
        return dots

    def _settle(self, z: Array) -> Array:
        if self._products is None:
            self._z, self._products = z, self._dots(z)
        used = self._weights > 0
        used[self._newest] = True
        while used.sum() > 1:
            gram, count = self._gram[np.ix_(used, used)], int(used.sum())
            scale = float(gram.diagonal().max()) or 1.0
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1], system[-1, -1] = gram / scale + _DEPENDENT * np.eye(count), 0.0
            pull = (self._products[used] - gram @ self._weights[used]) / scale
            change = np.zeros(self._room)
            change[used] = np.linalg.solve(system, np.append(pull, 0.0))[:-1]
            if (spent := self._step_to(change)) is None:
                break
            used[spent], self._weights[spent] = False, 0.0
        self._weights /= self._weights.sum()
        return self._weights @ self._points

    def _add(self, point: Array) -> bool:
        assert self._products is not None
        row, other = np.argsort(self._weights, kind="stable")[:2]
        if self._weights[row]:
            # The two lightest become their weighted mean, which leaves the projection where it is.
            share = self._weights[row] / (self._weights[row] + self._weights[other])
            for rows in self._points, self._products, self._gram, self._gram.T:
                rows[other] += share * (rows[row] - rows[other])
            self._weights[other] += self._weights[row]
        self._points[row], self._weights[row], self._newest = point, 0.0, [row]
        self._gram[row] = self._gram[:, row] = self._dots(point)
        self._products[row] = inner(point - self._origin, self._z - self._origin)
        return True
