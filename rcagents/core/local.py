"""One agent's part of the problem, and the least that its three objects must offer."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

from rcagents.core.types import Array


class Loss(Protocol):
    """A convex function that has a gradient wherever it is finite."""

    def value_and_gradient(self, x: Array, /) -> tuple[float, Array]: ...


class Domain(Protocol):
    """A compact convex set, known by its linear minimization oracle."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def diameter(self) -> float: ...

    def lmo(self, direction: Array, /) -> Array: ...


class Constraint(Protocol):
    """A closed convex set, known by its projection."""

    def project(self, x: Array, /) -> Array: ...


@dataclass(frozen=True)
class Local:
    """An agent's loss, its domain, and perhaps a further constraint.

    `start` is the first iterate, a point of the domain. By default it is zero in a built-in set
    that holds zero, and `domain.lmo(0)` otherwise. A start near the optimum saves rounds. A loss
    that is infinite at the domain's edge needs one inside.

    Where a small problem proves badly scaled or correlated, the agents add up their losses'
    Hessians, unless one of them has `share_correlations=False`.

    With `uses` and `limits`, x is this agent's own decision, of any size. `uses` is a dense or
    sparse matrix with a row for each limit, which acts on x flattened. The sum of all agents'
    uses must lie in the Box `limits`, which they all give alike.
    """

    loss: Loss
    domain: Domain
    constraint: Constraint | None = None
    _: KW_ONLY
    start: Array | None = None
    share_correlations: bool = True
    uses: Any = None
    limits: Any = None

    @property
    def shares_limits(self) -> bool:
        return self.uses is not None or self.limits is not None
