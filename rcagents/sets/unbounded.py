"""No constraint at all."""

import numpy as np

from rcagents.core.atoms import Atom, Shape, shortest
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.oracle import Oracle, Search, as_shape

# So wide that an unknown in a unit a million times another's cannot hide from the certificate.
REACH = 1e6


class Unbounded:
    """All arrays of a shape.

    The lower bound then holds for those up to a million times as long as the answer.
    """

    def __init__(self, shape: int | Shape) -> None:
        self.shape = as_shape(shape)
        self.key = f"Unbounded({self.shape})"

    @property
    def diameter(self) -> float:
        raise InputError(_ALONE)

    def lmo(self, direction: Array, /) -> Array:
        raise InputError(_ALONE)

    def project(self, x: Array, /) -> Array:
        return np.array(x, dtype=np.float64)


_ALONE = (
    "Unbounded has no lmo and no diameter, so it can only be a whole domain; "
    "as a part of another, use a wide Box"
)


class Surroundings(Oracle):
    """What stands in for `Unbounded` at one agent: steps are free, and the bound takes a ball."""

    holds_zero = True

    def __init__(self, domain: Unbounded) -> None:
        self.shape, self.key, self.diameter = domain.shape, domain.key, 2 * REACH

    def centre_on(self, x: Array) -> None:
        self.diameter = 2 * REACH * (float(np.linalg.norm(x)) or 1.0)

    def vertex(self, direction: Array, search: Search) -> Atom:
        return shortest(direction * (-self.diameter / 2 / (np.linalg.norm(direction) or 1.0)))

    def block(self, z: Array, search: Search) -> Atom:
        return shortest(z.copy())
