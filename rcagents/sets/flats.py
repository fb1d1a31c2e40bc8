"""Constraints given by linear equations, or by one inequality."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.arrays import as_array, as_system, length
from rcagents.sets.support.oracle import as_number, checked


class FixedEntries:
    """x[where] = values, for any numpy index: a mask, positions, or (rows, columns)."""

    def __init__(self, where: Any, values: ArrayLike) -> None:
        self._where = where
        self._values = as_array(values, "values")

    def project(self, x: Array, /) -> Array:
        point = checked(x, None, "FixedEntries").copy()
        try:
            point[self._where] = self._values
        except (IndexError, ValueError) as error:
            raise InputError(
                f"the fixed entries do not fit an array of shape {point.shape}: {error}"
            ) from None
        if (point[self._where] != self._values).any():
            raise InputError("an entry is fixed twice, at different values; keep one")
        return point


class HalfSpace:
    """⟨normal, x⟩ ≤ limit, where `normal` has the shape of x."""

    def __init__(self, normal: ArrayLike, limit: float) -> None:
        normal = as_array(normal, "normal")
        if not normal.any():
            raise InputError("a half-space's normal needs an entry that is not zero")
        size = length(normal)
        self._normal, self._limit = normal / size, as_number(limit, "limit") / size

    def project(self, x: Array, /) -> Array:
        x = checked(x, self._normal.shape, "HalfSpace")
        return x - max(float(np.vdot(self._normal, x)) - self._limit, 0.0) * self._normal


class AffineSet:
    """⟨matrix[i], x⟩ = targets[i] for every i. Equations may repeat, but not contradict."""

    def __init__(self, matrix: ArrayLike, targets: ArrayLike) -> None:
        matrix, targets = as_system(matrix, targets, "targets")
        rows = matrix.reshape(len(matrix), -1)
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        kept = values > values[0] * max(rows.shape) * np.finfo(np.float64).eps
        reached = targets @ left[:, kept]
        if length(targets - left[:, kept] @ reached) > 1e-9 * length(targets):
            raise InputError("the affine set is empty: its equations contradict each other")
        self._normals, self._levels = right[kept], reached / values[kept]

    def project(self, x: Array, /) -> Array:
        x = checked(x, None, "AffineSet")
        if x.size != self._normals.shape[1]:
            raise InputError(
                f"this AffineSet takes arrays of {self._normals.shape[1]} entries, not {x.shape}"
            )
        away: Array = (self._normals @ x.ravel() - self._levels) @ self._normals
        return x - away.reshape(x.shape)
