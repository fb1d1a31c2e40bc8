"""The method `prices`: each agent answers the prices with its own decision, which never leaves it.

A round is one sum of the uses. docs/sharing.md has the formulas.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.collectives import Collective, broadcast, in_one_trip, total
from rcagents.core.local import Local
from rcagents.core.plain import as_plain, from_plain
from rcagents.core.precision import rounded_up
from rcagents.core.site import WARM_START
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import EXACT, BaseMethod, Bound, Effort, Evaluation, Measurement, Options
from rcagents.methods.block.line_search import LineSearch, Tangent
from rcagents.methods.dense import audit, scales
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.prices.anderson import MOST_STEPS, Trail
from rcagents.methods.prices.market import Pricing
from rcagents.methods.prices.problem import Market, SharedLimits
from rcagents.sets import Unbounded
from rcagents.sets.support.oracle import Search

_MOST_STEPS = 10  # towards the best answer, in one round
_ROUGHNESS = 0.1  # the last of them, as a share of the decision's whole move
_ROOM, _OUTGROWN = 3.0, 100.0  # a span's root over what is needed; and how far it may drift
_WARM_WEIGHT = 0.3  # the prices have less far to go
_ROUNDING = 1e-14
_MOST_NAMED = 8
_SAVED = "decision", "ahead", "anchor", "span", "k", "memory"
_USES = "the use of each limit, its size, and how far the decisions moved"
_REACH = "how far the decisions can move each use, and the size of the gradients"


class Prices(BaseMethod):
    name = "prices"
    check_every = 5
    shares_domain = True  # no decision has to agree with another

    local: Local
    decision: Array
    ahead: Array  # what the next decision is drawn towards. It may lie outside the domain
    anchor: Array  # the decision at the last restart
    span: float  # the square of how far the decision may have to move
    trail: Trail | None
    pricing: Pricing
    line_search: LineSearch

    def __init__(self, local: Local, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        self.problem = GuardedLocal(local)
        self.limits = SharedLimits.of(local, math.prod(self.problem.shape), "an agent")
        self._transposed = self.limits.uses.T
        self._row_lengths = np.sqrt((self.limits.uses**2).sum(axis=1))
        self._is_root = agent == topology.root
        self.k = 1
        self.memory: State = {}

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        if not (isinstance(local, Local) and local.shares_limits):
            return ["`uses` and `limits`"]
        return ["a bounded domain"] if isinstance(local.domain, Unbounded) else []

    @property
    def iterate(self) -> Array:
        return self.decision

    @property
    def cells(self) -> int:
        return 100 * len(self.limits.lower) + MOST_STEPS**2

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Array | None = None
    ) -> Collective[None]:
        problem, uses = self.problem, self.limits.uses
        self.decision = x = problem.start(start)
        self.ahead, self.anchor = x.copy(), x.copy()
        if start is not None or self.local.start is not None:
            problem.domain.prepare(x, x, self._search())
        warm_start, use = getattr(self.local, "warm_start", None), uses @ x.ravel()
        if last_state:
            last = from_plain(Pricing, last_state["pricing"])
            warm_start = Market(last.use, last.prices, last.weight)
        sums, warm_start = yield from in_one_trip(
            total({"use": use, "sizes": self._sizes(use)}, _USES),
            broadcast(warm_start and list(warm_start), WARM_START, public=True),
        )
        prices = self.limits.allowed(warm_start[1]) if warm_start else np.zeros(len(use))
        reach, curvature, weight = yield from self._scales(sums["sizes"], prices)
        weight = warm_start[2] * _WARM_WEIGHT if warm_start else weight or 1.0
        sizes = sums["sizes"]
        pricing = Pricing(reach, curvature, weight, prices, prices, prices, use, sizes, sizes)
        self.trail = Trail() if warm_start else None
        self.pricing = replace(pricing.at(sums["use"], sizes, self.limits), trail=self.trail)
        given = problem.smoothness
        self.line_search = LineSearch(
            self._stiffness / 100 if given is None else given, given is not None
        )

    def _scales(self, sizes: Array, prices: Array) -> Collective[tuple[Array, Array, float]]:
        """Take a span that suits these sizes, and agree on the reach, curvature and weight."""
        uses, self.span = self.limits.uses, self._span_for(sizes)
        slopes = self.problem.gradient(self.decision)[1], self._charges(prices)
        own = {
            "squares": self.span * self._row_lengths**2,
            "steepness": self.span * max(inner(slope, slope) for slope in slopes),
        }
        sums = yield from total(own, _REACH, any_scale=True)
        reach = np.sqrt(sums["squares"])
        # By Gershgorin's circles, whatever the units of the limits and of the decisions.
        crossed = abs(uses @ uses.T) @ (1 / np.where(reach > 0, reach, np.inf))
        curvature = reach * (yield from total(self.span * crossed, _REACH, any_scale=True))
        weight = math.sqrt(sums["steepness"] / len(self.topology.members))
        return reach, np.where(reach > 0, curvature, 1.0), weight

    def _span_for(self, sizes: Array) -> float:
        """The squared diameter; of a domain that is far too wide, the part that uses can need."""
        used, diameter = self._row_lengths > 0, self.problem.domain.diameter
        needs = np.maximum(sizes, self.limits.sizes)[used] / self._row_lengths[used]
        need = math.hypot(np.linalg.norm(needs), np.linalg.norm(self.decision))
        return min(diameter, _ROOM * need or diameter) ** 2

    def first_audit(self) -> Scalars:
        return self._audit(inside=False)

    def round(self, effort: Effort) -> Collective[Bound | None]:
        self._answer(self._charges(self.pricing.ahead))
        step, way = self.decision - self.ahead, self.decision - self.anchor
        use = self.limits.uses @ self.decision.ravel()
        wanted = self._span_for(self.pricing.sizes)
        own = {
            "outgrown": int(max(wanted, self.span) > _OUTGROWN * min(wanted, self.span)),
            "use": use,
            "change": self.limits.uses @ step.ravel(),
            "sizes": self._sizes(use),
            "moved": self._stiffness * inner(step, step),
            "travelled": inner(way, way) / (self.span or 1.0),
        }
        if self.trail:
            self.trail = self.trail.plus(self.decision, step)
            own["products"] = self.trail.products(self._stiffness)
        decided = yield from total(own, _USES, decide=self._decide)
        self.pricing = from_plain(Pricing, as_plain(self.pricing) | decided)
        self.trail = self.pricing.trail and self.trail
        if self.trail and self.pricing.shares is not None:
            self.ahead = self.trail.mixed(self.pricing.shares)
        elif self.pricing.age:
            reflected = self.decision + step
            self.ahead = reflected + self.pricing.pull * (self.anchor - reflected)
        else:
            self.ahead, self.anchor = self.decision.copy(), self.decision.copy()
            if self.pricing.outgrown:
                yield from self._rescale()
        self.k += 1
        return None if effort == "none" else Bound(self._bound(), proven=True)

    def _rescale(self) -> Collective[None]:
        pricing = self.pricing
        reach, curvature, weight = yield from self._scales(pricing.sizes, pricing.prices)
        weight = weight or pricing.weight
        self.pricing = replace(
            pricing, reach=reach, curvature=curvature, weight=weight, boldness=1.0
        )

    def _decide(self, sums: State) -> State:
        found = as_plain(self.pricing.after(sums, self.limits, self.k))
        return {key: value for key, value in found.items() if key not in ("reach", "curvature")}

    @property
    def _stiffness(self) -> float:
        return self.pricing.weight / self.pricing.boldness / (self.span or 1.0)

    def _answer(self, charges: Array) -> None:
        """Towards the least of loss + charges·x + stiffness/2·‖x − ahead‖², within the domain."""
        problem, search, start = self.problem, self.line_search, self.decision
        checks = not search.given or (self.k % 10 == 1 and not audit.is_ours(self.local.loss))
        roughness = _ROUGHNESS / 10 if self.trail else _ROUGHNESS  # a mix magnifies errors
        for _ in range(_MOST_STEPS):
            x, stiffness = self.decision, search.beta + self._stiffness
            value, gradient = problem.gradient(x)
            target = x - (gradient + charges + self._stiffness * (x - self.ahead)) / stiffness
            end = problem.block(target, self._search()).dense(problem.shape)
            if checks:
                shorter = search.shorten(
                    problem, Tangent(x, value, gradient), x, end, 1.0, stiffness
                ).end
                end = end if shorter is None else shorter
            self.decision, step, way = end, end - x, end - start
            # What a step leaves undone grows with the loss's curvature beside the stiffness.
            undone = (search.beta / self._stiffness) ** 2 * inner(step, step)
            if undone + problem.domain.shortfall(self.memory) <= roughness**2 * inner(way, way):
                break

    def _charges(self, prices: Array) -> Array:
        charges: Array = (self._transposed @ prices).reshape(self.problem.shape)
        return charges

    def _sizes(self, use: Array) -> Array:
        """Rounded, since Σ|use| beside Σ use can give single agents' uses away."""
        sizes: Array = rounded_up(np.abs(use)) / 4
        return sizes

    def _search(self) -> Search:
        return Search(self.memory, (self.options.seed, self.agent, self.k))

    def _bound(self) -> float:
        x, prices = self.decision, self.pricing.prices
        (value, gradient), charges = self.problem.gradient(x), self._charges(prices)
        least = value - inner(gradient, x) + self.problem.minimum(gradient + charges)
        doubt = _ROUNDING * (abs(value) + inner(np.abs(gradient) + np.abs(charges), np.abs(x)))
        return least - doubt - self._is_root * self.limits.worth(prices)

    def measure(self) -> Measurement:
        x, outside = self.decision, self._is_root * self.pricing.violation**2
        value = self.problem.value(x)
        nearby = audit.unless_it_fails(self.problem.value, x * (1 - EXACT))
        resolution = 0.0 if nearby is None else abs(nearby - value)
        return Measurement(value, 1.0, 0.0, outside, resolution, exact=1e-6 * resolution)

    def review(self) -> Scalars:
        return {"below_tangent": 1.0} if self.line_search.below_tangent else {}

    def _audit(self, inside: bool) -> Scalars:
        problem, loss = self.problem, self.local.loss
        found = scales.variation_at(problem, loss, self.decision)
        if audit.is_ours(loss) and audit.is_ours(problem.domain):
            return found
        return found | audit.audit(
            problem, self.decision, inside, (self.options.seed, self.agent, self.k)
        )

    def evaluate(self) -> Collective[Evaluation]:
        pricing = self.pricing
        excess = self.limits.excess(pricing.use)
        found = self._audit(inside=self.k > 1 and self.local.start is None)
        found["unpaid"] = self._is_root * float(np.abs(pricing.prices) @ np.abs(excess))
        if excess.any():
            found |= yield from self._unmet(excess / pricing.curvature, pricing.prices)
        return Evaluation(
            Market(pricing.use, pricing.prices, pricing.weight), self.measure(), audit=found
        )

    def _unmet(self, *tariffs: Array) -> Collective[Scalars]:
        """Limits are unmet if at some prices the cheapest decisions cost more than they allow."""
        own = np.zeros(len(tariffs))
        for place, tariff in enumerate(tariffs):
            charges = self._charges(tariff)
            reach = float(np.linalg.norm(self.decision)) + self.problem.domain.diameter
            own[place] = (
                self.problem.minimum(charges) - 1e-9 * float(np.linalg.norm(charges)) * reach
            )
        costs = yield from total(
            own, "the least cost of the decisions at some prices", to_all=False
        )
        for cost, tariff in zip(() if costs is None else costs, tariffs, strict=False):
            if cost > self.limits.worth(tariff) + 1e-9 * abs(cost):
                weights = np.abs(tariff) * np.sqrt(self.pricing.curvature)
                named = np.argsort(-weights, kind="stable")[
                    : min(_MOST_NAMED, np.count_nonzero(tariff))
                ]
                places = {f"unmet {n}": float(limit) for n, limit in enumerate(sorted(named))}
                return {"unmet": float(np.count_nonzero(tariff))} | places
        return {}

    def state(self) -> State:
        own = {name: getattr(self, name) for name in _SAVED}
        parts = {"pricing": self.pricing, "line_search": self.line_search, "trail": self.trail}
        return own | {name: part and as_plain(part) for name, part in parts.items()}

    def restore(self, state: State) -> None:
        for name in _SAVED:
            setattr(self, name, state[name])
        self.pricing = from_plain(Pricing, state["pricing"])
        self.line_search = from_plain(LineSearch, state["line_search"])
        self.trail = state["trail"] and from_plain(Trail, state["trail"])
