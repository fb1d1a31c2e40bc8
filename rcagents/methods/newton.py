"""Newton's method on an l1 ball. Each step is taken in the metric of the pooled Hessian.

A round sums the losses, gradients and Hessians up the spanning tree. The root minimizes that
quadratic over the ball, and sends the point down, so that all agents hold the same iterate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rcagents.core.atoms import inner, is_finite
from rcagents.core.local import Local
from rcagents.core.talk import Combine, Talk, add
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import BaseMethod, Bound, Effort, Evaluation, NotFiniteError, Options
from rcagents.methods.guards import GuardedLocal
from rcagents.methods.lasso import best_step

MOST_UNKNOWNS = 1000  # a message is then 4 MB, and a step takes the root about a second
_ENOUGH = 1e-4  # the share of the promised descent that a step must deliver
_ROUNDING = 1e-12
# Once a step promises less than this share of the loss, the Hessian has stopped changing.
_SLIGHT = 1e-9


@dataclass(frozen=True, kw_only=True)
class CurvedLocal(Local):
    """A loss that is never negative, on the vectors with Σ cost·|x| ≤ radius, at every agent.

    Entries of cost zero are free, and `domain` confines them to a box that holds an optimum.
    """

    costs: Array
    radius: float
    hessian: Callable[[Array], Array]
    quadratic: bool


class Newton(BaseMethod):
    name = "newton"
    preference = 3
    terms: ClassVar[Scalars] = {"newton": 1.0}
    shares_domain = True

    local: CurvedLocal
    x: Array
    renew: bool  # whether the next round needs the Hessians
    base: State  # at the root: the last accepted point, with its loss, gradient and Hessian

    def __init__(self, local: Any, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        self.problem = GuardedLocal(local)
        self._upper = np.triu_indices(len(local.costs))

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        need = f"a linear model of up to {MOST_UNKNOWNS:,} unknowns, with share_correlations"
        return [] if isinstance(local, CurvedLocal) else [need]

    @property
    def iterate(self) -> Array:
        return self.x

    @property
    def cells(self) -> int:
        return len(self._upper[0]) + self.x.size + 1

    def begin(
        self, earlier: State | None = None, same_graph: bool = True, start: Array | None = None
    ) -> Talk[None]:
        yield from ()
        self.x, self.renew, self.base = self.problem.start(start), True, {}

    def first_bound(self) -> float:
        return 0.0

    def round(self, effort: Effort) -> Talk[Bound | None]:
        loss, gradient = self.problem.gradient(self.x)
        own = {"loss": loss, "gradient": gradient}
        if self.renew:
            own["hessian"] = upper = self.local.hessian(self.x)[self._upper]
            if not is_finite(upper):
                raise NotFiniteError("the loss's Hessian holds NaN or infinity")
        x, self.renew, bound = yield Combine(own, add, decide=self._decide)
        self.x = np.array(x)
        if effort == "none":
            return None
        return Bound(bound if self.agent == self.topology.root else 0.0, proven=True)

    def _decide(self, pooled: State) -> list[Any]:
        """The next point, whether it needs new Hessians, and a lower bound on the optimum."""
        local, base = self.local, self.base
        x, loss, gradient = self.x, pooled["loss"], pooled["gradient"]
        bound = self._bound(loss - inner(gradient, x), gradient)
        if base and not local.quadratic:
            step = x - base["x"]
            promised = -inner(base["gradient"], step)
            shortfall = loss - base["loss"] + promised
            if shortfall > (1 - _ENOUGH) * max(promised, 0.0) + _ROUNDING * loss:
                # Back towards the lowest point of the parabola through what is known.
                share = min(max(promised / shortfall / 2, 0.1), 0.5)
                return [base["x"] + share * step, True, bound]

        self.base = base | pooled | {"x": x}
        hessian = np.empty((x.size, x.size))
        hessian[self._upper] = hessian.T[self._upper] = self.base["hessian"]
        reach = self.problem.domain.diameter
        step, point = best_step(x, gradient, hessian, local.costs, local.radius, reach)
        slight = -inner(gradient, step) <= _SLIGHT * loss
        if local.quadratic and slight:
            # The tangent at the step's end is known without the rounding of a new gradient, which
            # a wide ball would multiply.
            slope = gradient + hessian @ step
            level = loss + inner(gradient + slope, step) / 2 - inner(slope, x + step)
            bound = max(bound, self._bound(level, slope))
        if base and loss >= base["loss"]:
            return [x, False, bound]  # only rounding is left, so stand still
        return [point, not (local.quadratic or slight), bound]

    def _bound(self, level: float, slope: Array) -> float:
        return max(level + self.problem.minimum(slope), 0.0)

    def measure(self) -> Scalars:
        objective, size = self.problem.value(self.x), inner(self.x, self.x)
        return {"objective": objective, "disagreement": 0.0, "outside": 0.0, "size": size}

    def evaluate(self) -> Talk[Evaluation]:
        yield from ()
        return Evaluation(self.x, self.measure())

    def state(self) -> State:
        return {"x": self.x, "renew": self.renew, "base": self.base}

    def restore(self, state: State) -> None:
        self.x, self.renew, self.base = state["x"], state["renew"], state["base"]
