"""Entrywise bounds."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.atoms import Atom, Shape, shortest
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.sets.support.oracle import Oracle, Search, as_shape, checked


class Box(Oracle):
    """lower ≤ x ≤ upper, entry by entry. A bound is a number, an array, or None for no bound.

    `diagonal`, a number or a vector, fixes a matrix's diagonal, whatever the bounds say there.
    Any box is a constraint. To be a domain it needs finite bounds and a shape, which arrays give.
    """

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        shape: int | Shape | None = None,
        *,
        diagonal: ArrayLike | None = None,
    ) -> None:
        self.lower = _numbers(-np.inf if lower is None else lower, "lower")
        self.upper = _numbers(np.inf if upper is None else upper, "upper")
        self.diagonal = None if diagonal is None else _numbers(diagonal, "diagonal")
        self._shape = None if shape is None else as_shape(shape)
        try:
            common = np.broadcast_shapes(self.lower.shape, self.upper.shape, self._shape or ())
        except ValueError:
            common = None
        if common is None or self._shape not in (None, common):
            raise InputError(
                f"a box's lower {self.lower.shape}, upper {self.upper.shape} and shape {shape} "
                "do not fit together; give numbers, or arrays of one shape"
            )
        self._shape = common or None
        if (self.lower > self.upper).any():
            raise InputError("a box's lower bound is above its upper bound; swap or correct them")
        if (self.lower == np.inf).any() or (self.upper == -np.inf).any():
            raise InputError("a box's lower bound cannot be +infinity, nor its upper −infinity")
        if self.diagonal is not None:
            if self.diagonal.ndim > 1 or not np.isfinite(self.diagonal).all():
                raise InputError("a box's diagonal must be a finite number or a vector of them")
            if self._shape:
                self._check_diagonal(self._shape)

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        if self._shape is None:
            raise InputError("a box used as a domain needs a shape: Box(lower, upper, shape)")
        return self._shape

    @cached_property
    def diameter(self) -> float:  # type: ignore[override]
        sides = self._corner(self.upper) - self._corner(self.lower)
        if not np.isfinite(sides).all():
            raise InputError("a box used as a domain needs finite bounds; or make it a constraint")
        longest = float(sides.max())
        return longest and longest * float(np.linalg.norm(sides / longest))

    @cached_property
    def holds_zero(self) -> bool:  # type: ignore[override]
        return not self.project(np.zeros(self.shape)).any()

    @cached_property
    def key(self) -> str:  # type: ignore[override]
        digest = hashlib.sha256()
        for numbers in (self.lower, self.upper, self.diagonal):
            if numbers is not None:
                uniform = (numbers == numbers.flat[0]).all()
                digest.update(repr(() if uniform else numbers.shape).encode())
                digest.update(((numbers.flat[0] if uniform else numbers) + 0.0).tobytes())
        return f"Box({self._shape}, {digest.hexdigest()[:32]})"

    def project(self, x: Array, /) -> Array:
        return self.clip(checked(x, None, "Box"))

    def clip(self, x: Array) -> Array:
        """The projection, for an array known to be finite."""
        if self._shape is not None and x.shape[-len(self._shape) :] != self._shape:
            raise InputError(f"this Box takes arrays of shape {self._shape}, not {x.shape}")
        return self._with_diagonal(x.clip(self.lower, self.upper))

    def vertex(self, direction: Array, search: Search) -> Atom:
        self.diameter  # noqa: B018  (refuses a box without end)
        return shortest(self._with_diagonal(np.where(direction < 0, self.upper, self.lower)))

    def block(self, z: Array, search: Search) -> Atom:
        return shortest(self.clip(z))

    def _corner(self, bound: Array) -> Array:
        return self._with_diagonal(np.broadcast_to(bound, self.shape).copy())

    def _with_diagonal(self, x: Array) -> Array:
        if self.diagonal is not None:
            self._check_diagonal(x.shape)
            np.fill_diagonal(x, self.diagonal)
        return x

    def _check_diagonal(self, shape: Shape) -> None:
        assert self.diagonal is not None
        if len(shape) != 2 or self.diagonal.shape not in ((), (min(shape),)):
            raise InputError(
                f"a diagonal of shape {self.diagonal.shape} does not fit an array of shape "
                f"{shape}; it needs a matrix with a diagonal of that length"
            )


def _numbers(value: Any, name: str) -> Array:
    try:
        array = np.array(np.nan if isinstance(value, str) else value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.size or np.isnan(array).any():
        raise InputError(f"a box's {name} must be a number or an array of numbers, without NaN")
    return array
