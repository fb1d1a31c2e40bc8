"""A domain as the methods use it: atoms, warm starts, block steps and a proven minimum."""

import math
import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcagents.core.atoms import Atom, Shape, is_finite, shortest
from rcagents.core.errors import InputError, MethodError
from rcagents.core.local import Domain
from rcagents.core.types import Array, State
from rcagents.core.wording import ROUTES
from rcagents.sets.support.vertices import remembered


@dataclass(slots=True)
class Search:
    """What one call of an oracle may use besides its argument. Sets themselves hold no state."""

    memory: State = field(default_factory=dict)  # warm starts, which the call updates
    seed: tuple[int, ...] = (0,)
    slack: float | None = None  # how far from the minimum a vertex may be; None: exact

    def random(self, *shape: int) -> Array:
        return np.random.default_rng(self.seed).standard_normal(shape)


class Oracle(ABC):
    """The base of the built-in domains. Only `lmo` and `project` check their argument."""

    shape: Shape
    diameter: float
    key: str | None = None
    holds_zero = False
    has_projection = True
    iterative = False  # whether `vertex` makes use of slack
    large = False  # whether that is faster than the exact answer

    def lmo(self, direction: Array, /) -> Array:
        """A point of the set whose inner product with `direction` is least."""
        return self.vertex(self._checked(direction), Search()).dense(self.shape)

    @abstractmethod
    def vertex(self, direction: Array, search: Search) -> Atom:
        """The linear minimizer, to within the search's slack."""

    def minimum(self, direction: Array) -> float:
        """The least inner product with `direction`, computed so that it is not too large."""
        return self.vertex(direction, Search()).inner(direction)

    def estimate(self, direction: Array, memory: State) -> float:
        """`minimum` within the block steps' working set: cheaper, and perhaps too large."""
        return self.minimum(direction)

    def block(self, z: Array, search: Search) -> Atom:
        """The projection of z onto the part of the set that a small working set spans.

        Where a set knows no better, that is the vertices which the search remembers.
        """
        point = remembered(search.memory, z.size).project(z.ravel(), self.flat_lmo)
        return shortest(point.reshape(self.shape))

    def prepare(self, x: Array, z: Array, search: Search) -> None:
        """Fill the working set for a start at x, whose first block step will be near z."""
        if not self.has_projection:
            # Neither x nor an earlier run's vertices are known to lie in the set.
            search.memory.clear()
            remembered(search.memory, z.size).project(z.ravel(), self.flat_lmo, thorough=True)

    def shortfall(self, memory: State) -> float:
        """About the squared distance by which the last block step lacked vertices to go."""
        return float(memory.get("shortfall", 0.0))

    def flat_lmo(self, direction: Array) -> Array:
        return self.vertex(direction.reshape(self.shape), Search()).dense(self.shape).ravel()

    def _checked(self, array: Array) -> Array:
        return checked(array, self.shape, type(self).__name__)


class Foreign(Oracle):
    """Any other domain. Its projection, if it has one, serves as the block step."""

    def __init__(self, domain: Domain) -> None:
        self.domain: Any = domain
        self.shape = as_shape(domain.shape)
        self.diameter = as_number(domain.diameter, "a domain's diameter")
        if self.diameter < 0:
            raise InputError(f"a domain's diameter cannot be negative, but is {self.diameter:g}")
        self.key = own_key(domain)
        self.holds_zero = bool(getattr(domain, "holds_zero", False))
        self.has_projection = callable(getattr(domain, "project", None))

    def vertex(self, direction: Array, search: Search) -> Atom:
        try:
            vertex = self.domain.lmo(direction.copy())
        except Exception as error:
            if direction.min() < 0 and self._takes(direction.clip(0)):
                raise MethodError(
                    f"the lmo fails only on negative costs ({error}), and a direction holds the "
                    f"other agents' pull as well as a gradient; {ROUTES}"
                ) from error
            raise
        return shortest(returned(vertex, self.shape, "the domain's lmo"))

    def _takes(self, direction: Array) -> bool:
        try:
            self.domain.lmo(direction)
        except Exception:
            return False
        return True

    def block(self, z: Array, search: Search) -> Atom:
        if not self.has_projection:
            return super().block(z, search)
        return shortest(returned(self.domain.project(z.copy()), self.shape, "the domain's project"))


def own_key(domain: Any) -> str | None:
    """A subclass that replaces `lmo` may be another set than its parent's key says."""
    key = getattr(domain, "key", None)
    if not isinstance(key, str):
        return None
    replaced = "lmo" in getattr(domain, "__dict__", {})
    for kind in type(domain).__mro__:
        built_in = issubclass(kind, Oracle) and kind.__module__.startswith("rcagents.")
        if (
            built_in
            and replaced
            and key.partition("(")[0] in (kind.__name__, type(domain).__name__)
        ):
            return None
        if "key" in vars(kind) and "key" not in getattr(domain, "__dict__", {}):
            return None if replaced else key
        replaced |= "lmo" in vars(kind) and not built_in
    return key


def as_oracle(domain: Domain) -> Oracle:
    # Whoever replaces a built-in set's lmo means it to be called.
    if isinstance(domain, Oracle) and getattr(domain.lmo, "__func__", None) is Oracle.lmo:
        return domain
    return Foreign(domain)


def returned(value: Any, shape: Shape, source: str) -> Array:
    """Our own copy of the array that a user's function returned."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"{source} gave a {type(value).__name__}; it must give an array of shape {shape}"
        ) from None
    if value is None or array.shape != shape:
        got = "None" if value is None else f"shape {array.shape}"
        raise InputError(f"{source} gave {got}; it must give an array of shape {shape}")
    return array


def checked(value: Any, shape: Shape | None, name: str) -> Array:
    array = np.asarray(value, dtype=np.float64, order="C")
    if shape is not None and array.shape != shape:
        raise InputError(f"this {name} takes arrays of shape {shape}, not {array.shape}")
    if not is_finite(array):
        raise InputError(f"this {name} was given NaN or infinity; it takes finite numbers")
    return array


def as_shape(shape: Any) -> Shape:
    try:
        sizes = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
    except TypeError:
        sizes = ()
    if not sizes or min(sizes) < 1 or isinstance(shape, bool):
        raise InputError(f"a shape is a positive whole number or a tuple of them, not {shape!r}")
    return sizes


def as_number(value: Any, name: str) -> float:
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def as_positive(value: Any, name: str) -> float:
    number = as_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number
