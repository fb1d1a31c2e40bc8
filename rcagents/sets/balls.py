"""The l2, lp and l∞ balls."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.atoms import Atom, Dense, Shape
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.box import Box
from rcagents.sets.support.arrays import as_array, digest, length, unit_scaled
from rcagents.sets.support.oracle import Oracle, Search, as_positive, as_shape


class L2Ball(Oracle):
    """Arrays within the Euclidean distance `radius` of `center`. A domain or a constraint."""

    def __init__(self, shape: int | Shape, radius: float, center: ArrayLike = 0.0) -> None:
        self.shape = as_shape(shape)
        self.radius = as_positive(radius, "radius")
        center = as_array(center, "center")
        if center.shape not in ((), self.shape):
            raise InputError(f"center has shape {center.shape}, but the ball has {self.shape}")
        self.center = np.broadcast_to(center, self.shape)
        self.diameter = 2 * self.radius
        self.holds_zero = length(self.center) <= self.radius
        where = f", {digest(self.center)}" if center.any() else ""
        self.key = f"LpBall({self.shape}, {self.radius!r}, 2.0{where})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        unit, _ = unit_scaled(direction)
        return Dense(self.center - unit * (self.radius / (np.linalg.norm(unit) or 1.0)))

    def project(self, x: Array, /) -> Array:
        return self.block(self._checked(x), Search()).dense(self.shape)

    def block(self, z: Array, search: Search) -> Atom:
        away = z - self.center
        distance = length(away)
        if distance <= self.radius:
            return Dense(z.copy())
        return Dense(self.center + away / distance * self.radius)


class LpBall(Oracle):
    """Arrays whose p-norm is at most `radius`, for 1 < p < ∞."""

    holds_zero = True
    has_projection = False

    def __init__(self, shape: int | Shape, radius: float, p: float) -> None:
        self.shape = as_shape(shape)
        self.radius = as_positive(radius, "radius")
        if p == math.inf or as_positive(p, "p") <= 1:
            raise InputError(
                f"p must be above 1 and finite, not {p:g}; L1Ball and LInfBall are the two ends"
            )
        self.p = float(p)
        self.diameter = 2 * self.radius * math.prod(self.shape) ** max(0.0, 0.5 - 1 / self.p)
        self.key = f"LpBall({self.shape}, {self.radius!r}, {self.p!r})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        sizes, _ = unit_scaled(np.abs(direction))
        powers = sizes ** (1 / (self.p - 1))
        norm = float(np.vdot(powers, sizes)) ** (1 / self.p) or 1.0
        return Dense(np.copysign(powers * (self.radius / norm), -direction))


class LInfBall(Box):
    """Arrays with no entry larger in magnitude than `radius`."""

    def __init__(self, shape: int | Shape, radius: float) -> None:
        self.radius = as_positive(radius, "radius")
        super().__init__(-self.radius, self.radius, as_shape(shape))
