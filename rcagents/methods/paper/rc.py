"""The paper's method: RC, which is RC-co at an agent with a constraint."""

import math
from typing import ClassVar

from rcagents.core.atoms import add_all, add_scaled, inner, shortest
from rcagents.core.collectives import Collective
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import Bound, Effort, Measurement
from rcagents.methods.dense.audit import is_worse
from rcagents.methods.dense.base import DenseMethod


class RC(DenseMethod):
    name = "rc"
    reveals = "a vertex, from which the iterate follows"
    r0_in_units = 0.5
    saved: ClassVar[tuple[str, ...]] = ("s",)

    s: Array  # Σ_j (x − x_j) over the neighbours
    _beaten = False  # whether x was better than the lmo's answer, in the last round with a bound

    def round(self, effort: Effort) -> Collective[Bound | None]:
        r = self.r0 * math.sqrt(self.k + 1)
        alpha = 2 / (self.k + 1)

        loss, g = self.problem.gradient(self.x)
        level = 0.0 if effort == "none" else loss - inner(g, self.x)
        add_scaled(g, r, self.s)
        level -= self._couple(g, r) + r * self._at_origin(self.s)
        slack = self._slack()
        y = self.problem.vertex(g, self._search(slack))

        bound = None
        if effort != "none":
            confirm = slack is not None and effort == "prove"
            least = self.problem.minimum(g) if confirm else y.inner(g)
            bound = Bound(level + least, proven=confirm or slack is None)
            self._beaten = bound.proven and self.k > 1 and is_worse(self.problem, least, g, self.x)
        del g

        heard = yield from self._exchange(y)
        y.add_to(self.x, alpha, keep=1 - alpha)
        add_all(self.s, [alpha * self.degree] + [-alpha] * self.degree, [y, *heard], keep=1 - alpha)
        self.k += 1
        return bound

    def _couple(self, g: Array, r: float) -> float:
        """Add m = r·(x − p) to g, where p = P(x), and return ⟨m, p⟩."""
        if not self.problem.constrained:
            return 0.0
        p = self.problem.project(self.x)
        away = self.x - p
        add_scaled(g, r, away)
        return r * inner(away, p) + self._normal_rounding(r)

    def _add_constraint(self, slope: Array) -> float:
        return self._couple(slope, self.r0 * math.sqrt(self.k + 1))

    def _pull(self, solution: Array) -> tuple[Array, float]:
        return self.s.copy(), 1.0

    def _slack(self) -> float | None:
        """This agent's share of the corollaries' ε, or None for the exact oracle."""
        domain, oracle = self.problem.domain, self.options.oracle
        if not domain.iterative or oracle == "exact" or (oracle is None and not domain.large):
            return None
        root = math.sqrt(self.k + 1)
        coupling = (self.constants.largest_eigenvalue + self.constants.constrained) * self.r0
        sigma = (self.problem.smoothness or 0.0) / root + coupling
        return self.options.kappa * sigma * domain.diameter**2 / root

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        self.k = self._count_on(last_state)
        self.s = self.degree * self.x
        for start in (yield from self._exchange(shortest(self.x.copy()))):
            start.add_to(self.s, -1.0)

    def measure(self) -> Measurement:
        return self._measures(inner(self.x, self.s))

    def review(self) -> Scalars:
        return {"worse_vertex": 1.0} if self._beaten else {}
