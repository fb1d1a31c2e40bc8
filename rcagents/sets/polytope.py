"""A polytope given by inequalities, whose oracle is a linear program."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.atoms import Atom, shortest
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.arrays import as_system, digest, length, unit_scaled
from rcagents.sets.support.oracle import Oracle, Search

_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Polytope(Oracle):
    """Arrays with ⟨matrix[i], x⟩ ≤ limits[i] for every i. They must enclose a bounded set."""

    has_projection = False

    def __init__(self, matrix: ArrayLike, limits: ArrayLike) -> None:
        from scipy.sparse import csc_array

        matrix, limits = as_system(matrix, limits, "limits")
        self.shape = matrix.shape[1:]
        self.holds_zero = bool((limits >= 0).all())
        rows = np.unique(np.column_stack([matrix.reshape(len(limits), -1), limits]) + 0.0, axis=0)
        self.key = f"Polytope({self.shape}, {digest(rows)})"
        # HiGHS's tolerances are absolute, so it works in units of a typical limit.
        sizes = np.sort(np.abs(limits[limits != 0]))
        self._unit = float(sizes[(sizes.size - 1) // 2]) if sizes.size else 1.0
        self._matrix, self._limits = csc_array(rows[:, :-1]), rows[:, -1] / self._unit
        size = self._matrix.shape[1]
        if self._program(np.zeros(size)).status == 2:
            raise InputError("the polytope is empty: no point meets all its inequalities")
        self._lower = np.array([self._end(index, 1.0) for index in range(size)])
        self._upper = np.array([self._end(index, -1.0) for index in range(size)])
        self.diameter = self._unit * length(self._upper - self._lower)

    def vertex(self, direction: Array, search: Search) -> Atom:
        solved = self._solve(unit_scaled(direction.ravel())[0])
        return shortest(self._unit * solved.x.reshape(self.shape))

    def minimum(self, direction: Array) -> float:
        # Weak duality holds whatever HiGHS's tolerances let through: the enclosing box pays for it.
        cost, scale = unit_scaled(direction.ravel())
        prices = np.minimum(self._solve(cost).ineqlin.marginals, 0.0)
        rest = cost - self._matrix.T @ prices
        least = prices @ self._limits + np.minimum(rest * self._lower, rest * self._upper).sum()
        return scale * self._unit * float(least)

    def _end(self, index: int, sign: float) -> float:
        solved = self._program(sign * np.eye(1, self._matrix.shape[1], index)[0])
        if not solved.success:
            entry = ", ".join(map(str, np.unravel_index(index, self.shape)))
            side = "lower" if sign > 0 else "upper"
            raise InputError(
                f"the polytope is unbounded: x[{entry}] has no {side} limit; add an inequality"
            )
        return float(solved.x[index])

    def _solve(self, cost: Array) -> Any:
        solved = self._program(cost)
        if not solved.success:
            raise InputError(f"HiGHS failed on the polytope ({solved.message}); rescale x")
        return solved

    def _program(self, cost: Array) -> Any:
        from scipy.optimize import linprog

        free = (None, None)
        return linprog(
            cost, self._matrix, self._limits, bounds=free, method="highs-ds", options=_TOLERANCES
        )
