"""Doubly stochastic matrices."""

import math

import numpy as np

from rcagents.core.atoms import Atom, Sparse
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.arrays import unit_scaled
from rcagents.sets.support.oracle import Oracle, Search, as_shape


class BirkhoffPolytope(Oracle):
    """Square matrices of non-negative entries whose rows and columns each add up to one."""

    has_projection = False

    def __init__(self, size: int) -> None:
        sizes = as_shape(size)
        if len(sizes) > 2 or sizes[0] != sizes[-1]:
            raise InputError(f"doubly stochastic matrices are square: give one side, not {size!r}")
        self.size = sizes[0]
        self.shape = (self.size, self.size)
        self.diameter = math.sqrt(2 * self.size) if self.size > 1 else 0.0
        self.key = f"BirkhoffPolytope({self.size})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(unit_scaled(direction)[0])
        return Sparse((rows * self.size + columns).astype(np.int64), np.ones(self.size))
