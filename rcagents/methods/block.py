"""RLC with several atoms at once: a primal–dual method that projects within a working set."""

import copy

import numpy as np

from rcagents.atoms import Atom, add_scaled, inner, shortest
from rcagents.methods.base import Bound, Effort
from rcagents.methods.network import Networked
from rcagents.plain import Array, Scalars, State
from rcagents.sets.oracle import Search
from rcagents.talk import Talk


class RLCBlock(Networked):
    name = "rlc-block"
    r0_in_units = 1.0
    saved = ("r", "lam", "carry")

    r: float
    lam: Array  # λ, which adds up to zero over the network
    carry: Array | None  # m/r − x_previous
    heard: list[Atom]  # the neighbours' iterates

    def round(self, effort: Effort) -> Talk[Bound | None]:
        r, x = self.r, self.x
        g = self.degree * x
        for atom in self.heard:
            atom.add_to(g, -1.0)
        g *= r
        self.lam += g
        g += self.lam
        support = 0.0
        if self.carry is not None:
            z = self.carry
            add_scaled(z, 2.0, x)
            p = self.problem.project(z)
            z -= p
            support = r * inner(z, p)
            del p
            add_scaled(g, r, z)
            z -= x
        coupling = 0.0 if effort == "none" else inner(g, x)
        loss = self.problem.add_gradient(x, g)
        bound = None
        if effort != "none":
            least = self._least(g, effort)
            bound = Bound(loss - (inner(g, x) - coupling) - support + least.value, least.proven)
        weight = 2 * self.degree + self.problem.constrained
        g *= -1 / (0.525 * (self.problem.smoothness or 0.0) + r * weight or r)
        g += x
        atom = self.problem.block(g, self._search())
        del g
        self.heard = yield from self._exchange(atom)
        atom.add_to(x, keep=0.0)
        self.k += 1
        return bound

    def _least(self, g: Array, effort: Effort) -> Bound:
        if effort == "prove" or not self.problem.domain.large:
            return Bound(self.problem.minimum(g), proven=True)
        search = Search(seed=self._search().seed, slack=0.0)
        return Bound(self.problem.vertex(g, search).inner(g), proven=False)

    def _normal(self) -> tuple[Array, float]:
        if self.carry is None:
            return super()._normal()
        z = 2 * self.x
        z += self.carry
        p = self.problem.project(z)
        z -= p
        z *= self.r
        return z, inner(z, p)

    def _prepare(self, earlier: State | None, same_graph: bool) -> Talk[None]:
        self.r = self.r0
        self.lam = np.array(earlier["lam"]) if earlier and same_graph else np.zeros(self.x.shape)
        self.carry = -self.x if self.problem.constrained else None
        if earlier:
            self.memory = copy.deepcopy(earlier["memory"])
        self.heard = yield from self._exchange(shortest(self.x.copy()))

    def measure(self) -> Scalars:
        disagreement = 0.0
        for atom in self.heard:
            apart = atom.dense(self.x.shape)
            apart -= self.x
            disagreement += inner(apart, apart) / 2
            del apart
        return self._measures(disagreement)

    def state(self) -> State:
        return super().state() | {"heard": [atom.plain() for atom in self.heard]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.heard = [self.parse(plain) for plain in state["heard"]]
