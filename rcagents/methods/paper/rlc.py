"""RC with an inductor on each edge: multipliers that remember past disagreement."""

import math

from rcagents.core.atoms import add_scaled, inner
from rcagents.core.collectives import Collective
from rcagents.core.types import Array, State
from rcagents.methods.block.warm import multipliers_at
from rcagents.methods.dense.nearest import nearest_in_domain
from rcagents.methods.paper.rc import RC
from rcagents.sets.support.oracle import Search

_FIRST_WARM_ROUND = 50  # the step of round 1 would discard the start


class RLC(RC):
    name = "rlc"
    r0_in_units = 0.1
    saved = ("s", "lam", "mu")

    lam: Array  # λ, for agreement; it adds up to zero over the network
    mu: Array | None  # μ, for the constraint

    def _couple(self, g: Array, r: float) -> float:
        """Step the multipliers, add λ + m to g, and return what the bound takes off for them."""
        add_scaled(self.lam, self.r0, self.s)
        g += self.lam
        if self.mu is None:
            return self._at_origin(self.lam)
        p, support = self._add_normal(g, r, self.mu)
        # μ + r0·(x − p) = m + (r − r0)·(p − x)
        p -= self.x
        add_scaled(self.mu, r - self.r0, p)
        return support + self._at_origin(self.lam)

    def _add_normal(self, g: Array, r: float, mu: Array) -> tuple[Array, float]:
        """Turn μ into m = r·(z − p), where z = x + μ/r, and add it to g. Return p and ⟨m, p⟩."""
        mu /= r
        mu += self.x
        p = self.problem.project(mu)
        mu -= p
        mu *= r
        g += mu
        return p, inner(mu, p) + self._normal_rounding(r)

    def _add_constraint(self, slope: Array) -> float:
        if self.mu is None:
            return 0.0
        return self._add_normal(slope, self.r0 * math.sqrt(self.k + 1), self.mu.copy())[1]

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        kept = last_state if same_graph else None
        self.lam = self._kept(kept, "lam")
        self.mu = self._kept(kept, "mu") if self.problem.constrained else None
        warm = self.constants.warm and not last_state
        if warm:
            self.x = nearest_in_domain(self.problem, self.x)  # it will not be forgotten
            agents = len(self.topology.members)
            found = yield from multipliers_at(
                self.problem, self.x, self.constants, agents, Search()
            )
            self.lam, self.mu = found.lam, found.normal
        yield from super()._prepare(last_state, same_graph)
        if warm:
            self.k = _FIRST_WARM_ROUND
