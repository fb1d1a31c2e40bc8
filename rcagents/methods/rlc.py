"""RC with an inductor on each edge: multipliers that remember past disagreement."""

import math

import numpy as np

from rcagents.atoms import add_scaled, inner
from rcagents.methods.rc import RC
from rcagents.plain import Array, State
from rcagents.talk import Talk


class RLC(RC):
    name = "rlc"
    r0_in_units = 0.1
    saved = ("s", "lam", "mu")

    lam: Array  # λ, for agreement; it adds up to zero over the network
    mu: Array | None  # μ, for the constraint

    def _coupling(self, r: float) -> tuple[Array, float]:
        """λ + r·s + m and ⟨m, p⟩, after this round's step of the multipliers."""
        add_scaled(self.lam, self.r0, self.s)
        if self.mu is None:
            g, support = self.lam.copy(), 0.0
        else:
            g, support = self._normal()
            # μ + r0·(x − p), where x − p = (m − μ)/r.
            self.mu *= 1 - self.r0 / r
            add_scaled(self.mu, self.r0 / r, g)
            g += self.lam
        add_scaled(g, r, self.s)
        return g, support

    def _normal(self) -> tuple[Array, float]:
        if self.mu is None:
            return np.zeros(self.x.shape), 0.0
        r = self.r0 * math.sqrt(self.k + 1)
        z = self.mu / r
        z += self.x
        p = self.problem.project(z)
        z -= p
        z *= r
        return z, inner(z, p)

    def _prepare(self, earlier: State | None, same_graph: bool) -> Talk[None]:
        kept = earlier if earlier and same_graph else {}
        self.lam = np.array(kept["lam"]) if kept else np.zeros(self.x.shape)
        self.mu = None
        if self.problem.constrained:
            self.mu = np.zeros(self.x.shape) if kept.get("mu") is None else np.array(kept["mu"])
        yield from super()._prepare(earlier, same_graph)
