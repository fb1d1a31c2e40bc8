"""The two methods that the paper compares itself with. Both average with Metropolis weights."""

import math
from typing import ClassVar

from rcagents.core.atoms import Atom, add_scaled, shortest
from rcagents.core.collectives import Collective, maximum, total, union
from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.methods.base import Bound, Effort, Measurement
from rcagents.methods.dense.base import DenseMethod
from rcagents.methods.paper.intersection import Intersection, common_bounds

_LACKS = "what a named method misses in the problem"


class _Baseline(DenseMethod):
    has_bound = False
    r0_in_units = 0.0
    saved: ClassVar[tuple[str, ...]] = ("v", "disagreement", "bounds")

    v: Array  # W·x
    disagreement: float
    bounds: list[Array] | None

    def _share_iterate(self) -> Collective[None]:
        self.v, heard = yield from self._mix(self.x)
        self.disagreement = self._disagreement(heard)

    def _mix(self, own: Array) -> Collective[tuple[Array, list[Atom]]]:
        heard = yield from self._exchange(shortest(own.copy()))
        weights = self.topology.metropolis_weights(self.agent)
        mixed = (1 - sum(weights)) * own
        for weight, atom in zip(weights, heard, strict=True):
            atom.add_to(mixed, weight)
        return mixed, heard

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        self.k = self._count_on(last_state)
        self.bounds = None
        if self.constants.constrained:
            self.bounds = yield from common_bounds(self.problem, self.local)
        if self.bounds and (self.bounds[0] > self.bounds[1]).any():
            raise InputError("the agents' bounds have no point in common; widen them")
        self.set = Intersection(self.local, self.bounds)
        yield from self._share_iterate()

    def _need_projections(self, when: str) -> Collective[None]:
        if (yield from total(int(not self.problem.domain.has_projection), _LACKS)):
            raise InputError(f'method "{self.name}" needs domains with project(x){when}; use "rlc"')

    def measure(self) -> Measurement:
        return self._measures(self.disagreement)

    def restore(self, state: State) -> None:
        super().restore(state)
        self.set = Intersection(self.local, self.bounds)


class ProjectedGradient(_Baseline):
    """Nedić, Ozdaglar and Parrilo (2010)."""

    name = "projected-gradient"
    saved = (*_Baseline.saved, "first_step")

    first_step: float

    def round(self, effort: Effort) -> Collective[Bound | None]:
        step = self.first_step / math.sqrt(self.k)
        z = self.v
        add_scaled(z, -step, self.problem.gradient(z)[1])
        within = self.constants.diameter * 1e-3 / self.k
        self.x = self.set.project(z, within, self.memory)
        yield from self._share_iterate()
        self.k += 1
        return None

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        yield from self._need_projections("")
        constants = self.constants
        smoothness = float(
            (yield from maximum(self.problem.smoothness or 0.0, "the largest smoothness"))
        )
        stiffness = constants.gradient / constants.diameter if constants.diameter else 0.0
        self.first_step = 1 / (stiffness + 0.3 * smoothness or 1.0)
        yield from super()._prepare(last_state, same_graph)


class DeFW(_Baseline):
    """Wai, Lafond, Scaglione and Moulines (2017): two exchanges a round."""

    name = "defw"
    reveals = "the iterate, and an average of gradients"
    saved = (*_Baseline.saved, "lead")

    lead: Array  # h − ∇f(v) of the last round, where h tracks the network's mean gradient

    def round(self, effort: Effort) -> Collective[Bound | None]:
        _, gradient = self.problem.gradient(self.v)
        h, _ = yield from self._mix(self.lead + gradient)
        self.lead = h - gradient
        alpha = 2 / (self.k + 1)
        self.x = self.set.lmo(h, self.constants.diameter * 0.05 * alpha, self.memory)
        self.x *= alpha
        add_scaled(self.x, 1 - alpha, self.v)
        yield from self._share_iterate()
        self.k += 1
        return None

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        if self.constants.constrained:
            yield from self._need_projections(" when there is a constraint")
        self.lead = self._kept(None, "lead")
        yield from super()._prepare(last_state, same_graph)
        # An agent would answer for its own set alone, so sets known to differ are refused.
        key = getattr(self.local.constraint, "key", None) if self.problem.constrained else "none"
        for own in (self.problem.domain.key, None if self.bounds else key):
            known = [own] if isinstance(own, str) else []
            if len((yield from union(known, "the name and size of the domain"))) > 1:
                raise InputError(
                    'method "defw" needs one domain and one constraint for all agents, '
                    'or else boxes as constraints; use "auto"'
                )
