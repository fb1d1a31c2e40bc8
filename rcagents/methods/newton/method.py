"""Newton's method on an l1 ball. Each step is taken in the metric of the pooled Hessian.

A round sums the losses, gradients and Hessians up the spanning tree. The root minimizes that
quadratic over the ball, and sends the point down, so that all agents hold the same iterate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rcagents.core.atoms import inner, is_finite
from rcagents.core.collectives import Collective, total
from rcagents.core.local import Local
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Indices, State
from rcagents.methods.base import (
    EXACT,
    BaseMethod,
    Bound,
    Effort,
    Evaluation,
    Measurement,
    NotFiniteError,
    Options,
)
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.newton.lasso import best_step
from rcagents.methods.newton.working_set import WIDEST, first_set, next_set

_SAVED = "x", "working", "renew", "base"
_ENOUGH = 1e-4  # the share of the promised descent that a step must deliver
_ROUNDING = 1e-12
# Once a step promises less than this share of the loss, the Hessian has stopped changing.
_SLIGHT = 1e-9
_NOTHING = 1e-40  # of the unfitted loss; where classes are apart, it would fall until it underflows

# The loss's second derivatives at a point, by the unknowns at some places, in rising order.
Hessian: TypeAlias = Callable[[Array, Indices], Array]


@dataclass(frozen=True, kw_only=True)
class CurvedLocal(Local):
    """A loss that is never negative, on the vectors with Σ cost·|x| ≤ radius, at every agent.

    Entries of cost zero are free, and `domain` confines them to a box that holds an optimum.
    """

    costs: Array
    radius: float
    unfitted: float  # the network's loss at a radius of zero
    hessian: Hessian
    quadratic: bool


class Newton(BaseMethod):
    name = "newton"
    check_every = 1
    shares_domain = True

    local: CurvedLocal
    x: Array
    working: Indices  # the unknowns that the next step may move
    renew: bool  # whether the next round needs the Hessians
    base: State  # at the root: the last accepted point, with its loss, gradient and Hessian

    def __init__(self, local: Any, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        self.problem = GuardedLocal(local)
        self._reach = self.problem.domain.diameter

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        need = "a linear model with share_correlations, and not a very large one"
        return [] if isinstance(local, CurvedLocal) else [need]

    @property
    def iterate(self) -> Array:
        return self.x

    @property
    def cells(self) -> int:
        return min(self.x.size, WIDEST) ** 2 // 2 + 2 * self.x.size + 2

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Array | None = None
    ) -> Collective[None]:
        yield from ()
        self.x, self.renew, self.base = self.problem.start(start), True, {}
        self.working = first_set(self.x, self.local.costs)

    def first_bound(self) -> float:
        return 0.0

    def round(self, effort: Effort) -> Collective[Bound | None]:
        loss, gradient = self.problem.gradient(self.x)
        own = {"loss": loss, "gradient": gradient}
        if self.renew:
            hessian = self.local.hessian(self.x, self.working)
            own["hessian"] = hessian[np.triu_indices(len(hessian))]
            if not is_finite(hessian):
                raise NotFiniteError("the loss's Hessian holds NaN or infinity")
        reveals = "the loss, gradient and Hessian at each iterate"
        x, working, self.renew, bound = yield from total(own, reveals, decide=self._decide)
        self.x, self.working = np.array(x), np.array(working)
        if effort == "none":
            return None
        return Bound(bound if self.agent == self.topology.root else 0.0, proven=True)

    def _decide(self, pooled: State) -> list[Any]:
        """The next point and working set, whether they need new Hessians, and a lower bound."""
        local, base = self.local, self.base
        x, loss, gradient = self.x, pooled["loss"], pooled["gradient"]
        bound = self._bound(loss - inner(gradient, x), gradient)
        if loss <= _NOTHING * local.unfitted:
            return [x, self.working, False, bound]
        if base and not local.quadratic:
            step = x - base["x"]
            promised = -inner(base["gradient"], step)
            shortfall = loss - base["loss"] + promised
            if shortfall > (1 - _ENOUGH) * max(promised, 0.0) + _ROUNDING * loss:
                # Back towards the lowest point of the parabola through what is known.
                share = min(max(promised / shortfall / 2, 0.1), 0.5)
                return [base["x"] + share * step, self.working, True, bound]

        self.base = base | pooled | {"x": x}
        working, hessian = self.working, _symmetric(self.base["hessian"], len(self.working))
        point, slopes = x.copy(), gradient.copy()
        step, point[working] = self._step(gradient[working], hessian)
        slopes[working] += hessian @ step
        slight = -inner(gradient[working], step) <= _SLIGHT * loss
        if local.quadratic and slight and len(working) == len(x):
            # The tangent at the step's end is known without the rounding of a new gradient, which
            # a wide ball would multiply.
            level = loss + inner(gradient + slopes, step) / 2 - inner(slopes, x + step)
            bound = max(bound, self._bound(level, slopes))
        if base and loss >= base["loss"] and base["steady"]:
            point, slight = x, True  # only rounding is left, so stand still
        if loss - bound > _ROUNDING * loss:
            working = next_set(working, point, slopes, local.costs)
        self.base["steady"] = steady = working is self.working
        return [point, working, not (steady and (local.quadratic or slight)), bound]

    def _step(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Within the working set, and the part of the radius that the other entries leave."""
        x, costs, working = self.x, self.local.costs, self.working
        others = float(np.delete(np.abs(x) * costs, working).sum())
        radius = max(self.local.radius - others, 0.0)
        return best_step(x[working], gradient, hessian, costs[working], radius, self._reach)

    def _bound(self, level: float, slope: Array) -> float:
        return max(level + self.problem.minimum(slope), 0.0)

    def measure(self) -> Measurement:
        resolution = EXACT**2 * self.local.unfitted / len(self.topology.members)
        return Measurement(self.problem.value(self.x), inner(self.x, self.x), resolution=resolution)

    def evaluate(self) -> Collective[Evaluation]:
        yield from ()
        return Evaluation(self.x, self.measure())

    def state(self) -> State:
        return {name: getattr(self, name) for name in _SAVED}

    def restore(self, state: State) -> None:
        for name in _SAVED:
            setattr(self, name, state[name])


def _symmetric(upper: Array, size: int) -> Array:
    matrix, places = np.empty((size, size)), np.triu_indices(size)
    matrix[places] = matrix.T[places] = upper
    return matrix
