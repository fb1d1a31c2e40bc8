"""An agent's local problem behind guards, since users' objects promise very little."""

import math
from typing import Any

import numpy as np

from rcagents.core.atoms import Atom, inner, is_finite
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.types import Array
from rcagents.methods.base import NotFiniteError
from rcagents.sets.box import Box
from rcagents.sets.support.oracle import Search, as_number, as_oracle, returned
from rcagents.sets.unbounded import Surroundings, Unbounded

_AT_THE_EDGE = (
    '; a loss that is infinite at the edge of its domain needs the method "auto", a start inside, '
    "and no smoothness"
)


class GuardedLocal:
    """Gives users' code copies, copies what it returns, and checks shapes and finiteness."""

    def __init__(self, local: Local) -> None:
        self._local = local
        self._loss: Any = local.loss
        self.is_unbounded = isinstance(domain := local.domain, Unbounded)
        self.domain = Surroundings(domain) if isinstance(domain, Unbounded) else as_oracle(domain)
        self.shape = self.domain.shape
        self.constrained = local.constraint is not None
        self.smoothness: float | None = getattr(local.loss, "smoothness", None)
        if self.smoothness is not None:
            self.smoothness = as_number(self.smoothness, "a loss's smoothness")
            if self.smoothness < 0:
                raise InputError(f"a loss's smoothness is negative ({self.smoothness:g})")
        self._adds_gradient = is_current(local.loss, "add_gradient")
        self._has_value = is_current(local.loss, "value")

    def start(self, carried: Array | None = None) -> Array:
        """The first iterate: one `carried` from the last epoch, the user's, or the default."""
        if (given := self._local.start if carried is None else carried) is not None:
            start = returned(given, self.shape, "start")
            if not is_finite(start):
                raise InputError("start holds NaN or infinity; it must be a point of the domain")
        else:
            start = self.default_start()
        if self.smoothness is None and self.attempt(start) is None:
            which = "the default start" if given is None else "its start"
            raise NotFiniteError(
                f"the loss or its gradient is not finite at {which}; give Local(start=…) a point "
                "inside the domain, away from its edge, where both are"
            )
        return start

    def move_to(self, x: Array) -> None:
        """Where there is no domain, the iterate gives the scale."""
        if isinstance(self.domain, Surroundings):
            self.domain.centre_on(x)

    def default_start(self) -> Array:
        zero = np.zeros(self.shape)
        return zero if self.domain.holds_zero else self.vertex(zero, Search()).dense(self.shape)

    def least_value(self) -> float | None:
        """A number that the loss is never below, where it gives one."""
        known = is_current(self._loss, "least_value")
        return _finite_value(self._loss.least_value()) if known else None

    def value(self, x: Array) -> float:
        if self._has_value:
            return _finite_value(self._loss.value(x))
        return self._value_and_gradient(x)[0]

    def gradient(self, x: Array) -> tuple[float, Array]:
        """The loss at x, and its gradient as a new array."""
        if self._adds_gradient:
            gradient = np.zeros(self.shape)
            value = _finite_value(self._loss.add_gradient(x, gradient))
        else:
            value, given = self._value_and_gradient(x)
            gradient = returned(given, self.shape, "the loss's gradient")
        if not is_finite(gradient):
            raise NotFiniteError("the loss's gradient holds NaN or infinity")
        return value, gradient

    def attempt(self, x: Array) -> tuple[float, Array] | None:
        """`gradient` at a point that may be beyond where the loss is finite, and then None."""
        try:
            with np.errstate(all="ignore"):
                return self.gradient(x)
        except (NotFiniteError, np.linalg.LinAlgError):
            return None

    def vertex(self, direction: Array, search: Search) -> Atom:
        return _finite_atom(self.domain.vertex(direction, search), "lmo")

    def block(self, z: Array, search: Search) -> Atom:
        return _finite_atom(self.domain.block(z, search), "block step")

    def minimum(self, direction: Array) -> float:
        least = self.domain.minimum(direction)
        if not math.isfinite(least):
            raise NotFiniteError("the domain's lmo gave NaN or infinity")
        return least

    def project(self, x: Array) -> Array:
        """A new array: the nearest point that meets the constraint."""
        constraint = self._local.constraint
        if constraint is None:
            return x.copy()
        if type(constraint) is Box:
            return constraint.clip(x)
        point = returned(constraint.project(x.copy()), self.shape, "the constraint's project")
        if not is_finite(point):
            raise NotFiniteError("the constraint's projection holds NaN or infinity")
        return point

    def onto_domain(self, z: Array) -> Array:
        """The exact projection onto the domain, which only the baselines ask for."""
        domain: Any = self._local.domain
        point = returned(domain.project(z.copy()), self.shape, "the domain's project")
        if not is_finite(point):
            raise NotFiniteError("the domain's projection holds NaN or infinity")
        return point

    def outside(self, x: Array) -> float:
        """The squared distance to the constraint."""
        if not self.constrained:
            return 0.0
        away = self.project(x)
        away -= x
        return inner(away, away)

    def miss(self, x: Array, nearest: Array) -> float:
        """The distance between the two as a share of their size, or of a small coordinate's."""
        away, sizes = np.abs(x - nearest), np.abs(nearest)
        size = float(np.linalg.norm(x) + np.linalg.norm(nearest)) or 1.0
        own = (away > 1e-14 * size) & (sizes > 1e-3 * away)
        return max(
            float(np.linalg.norm(away)) / size, (away[own] / sizes[own]).max(initial=0) / 1e3
        )

    def _value_and_gradient(self, x: Array) -> tuple[float, Any]:
        both = self._loss.value_and_gradient(x.copy())
        if not isinstance(both, tuple | list) or len(both) != 2:
            raise InputError("the loss's value_and_gradient must return a pair: (value, gradient)")
        return _finite_value(both[0]), both[1]


def is_current(loss: object, shortcut: str) -> bool:
    """Whether the loss has this shortcut, and no subclass has since replaced what it stands for."""
    for owner in (loss, *type(loss).__mro__):
        names = getattr(owner, "__dict__", {})
        if shortcut in names:
            return callable(names[shortcut])
        if "value_and_gradient" in names:
            return False
    return False


def _finite_value(value: Any) -> float:
    try:
        number = value if type(value) is float else float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise InputError(f"the loss's value must be one number, not {value!r:.60}") from None
    if not math.isfinite(number):
        raise NotFiniteError(f"the loss is {number}{_AT_THE_EDGE if number > 0 else ''}")
    return number


def _finite_atom(atom: Atom, source: str) -> Atom:
    if not atom.is_finite():
        raise NotFiniteError(f"the domain's {source} gave NaN or infinity")
    return atom
