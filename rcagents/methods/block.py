"""RLC with several atoms at once: a primal–dual method that projects within a working set."""

import copy
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from rcagents.core.atoms import Atom, Dense, add_all, add_scaled, inner, shortest
from rcagents.core.talk import Talk, total
from rcagents.core.types import Array, Scalars, State
from rcagents.methods import leap
from rcagents.methods.balance import Weights, sketch
from rcagents.methods.base import Bound, Effort
from rcagents.methods.dense import DenseMethod
from rcagents.methods.stride import Tangent, checked_stride
from rcagents.methods.warm import cold_gradient, multipliers_at
from rcagents.sets.oracle import Search

# Rebalancing waits for this much growth in the number of rounds, so that it gets ever rarer.
_REBALANCE_AFTER = 1.15


class RLCBlock(DenseMethod):
    name = "rlc-block"
    preference = 2
    terms: ClassVar[Scalars] = {}
    r0_in_units = 1.0
    saved = (
        "w",
        "lam",
        "away",
        "support",
        "marks",
        "marked",
        "beta",
        "below_tangent",
        "leaps",
        "leapt",
    )

    weights: Weights
    w: Array  # an average of recent iterates, where the gradient is taken
    lam: Array  # λ, which adds up to zero over the network
    away: Array | None  # m / r_y, where m is normal to the constraint at a point p
    support: float  # ⟨m, p⟩
    heard: list[Atom]  # the neighbours' iterates
    marks: Array | None  # sketches from the last rebalancing
    marked: int  # and its round
    beta: float  # the loss's smoothness, as given or as the line search has found it
    below_tangent: bool  # whether that search has seen the loss contradict its gradient
    leaps: int  # which leap in a row the next round is, or 0
    leapt: int  # the round of the last try

    @property
    def cells(self) -> int:
        return self.x.size * (self.x.size + 3 if self._would_leap else 1)

    @property
    def _would_leap(self) -> bool:
        small = self.x.size <= leap.MOST_UNKNOWNS
        return small and self.shares_domain and self.local.share_correlations

    @property
    def _near_a_start(self) -> bool:
        """Near an optimum, a leap or two do what would take most of a cold start's rounds."""
        return self.constants.warm and not self.leapt and self.x.size <= leap.CHEAP_UP_TO

    def round(self, effort: Effort) -> Talk[Bound | None]:
        if self.leaps and (yield from self._leap()):
            self.k += 1
            return None if effort == "none" else self._bound_in_place(effort)
        r, r_y, a = self.weights
        x, w, away, problem = self.x, self.w, self.away, self.problem

        loss, g = problem.gradient(w)
        tangent = Tangent(w, loss, g.copy()) if problem.smoothness is None else None
        level = 0.0 if effort == "none" else loss - inner(g, w) - self.support
        # λ ← λ + r·s and g = ∇f(w) + λ + r·s + m, without an array for s.
        g -= self.lam
        self._add_s(self.lam, r)
        add_scaled(g, 2.0, self.lam)
        if away is not None:
            add_scaled(g, r_y, away)
        bound = None if effort == "none" else self._bound(level, g, effort)

        stiffness = a * self.beta + 2 * self.degree * r + (0.0 if away is None else r_y) or r
        g *= -1 / stiffness
        g += x
        atom = problem.block(g, self._search())
        del g
        # w and m each take the old iterate, and then the new one.
        if tangent is None:
            w *= 1 - a
            add_scaled(w, -a * (1 - a), x)
            newest = a * (2 - a)
        else:
            end = atom.dense(x.shape)
            stride = checked_stride(problem, tangent, x, end, a, self.beta, stiffness)
            atom = atom if stride.end is None else shortest(stride.end)
            self.beta = stride.smoothness
            self.below_tangent |= stride.below_tangent
            # The same w, as a mean of two points where the loss is known to be finite.
            w[...], newest = (1 - a) * stride.average, a
        if away is not None:
            away -= x
        atom.add_to(x, keep=0.0)
        add_scaled(w, newest, x)
        if away is not None:
            add_scaled(away, 2.0, x)
            p = problem.project(away)
            away -= p
            self.support = r_y * inner(away, p)
            del p

        self.heard = []
        self.heard = yield from self._exchange(atom)
        self.k += 1
        return bound

    def _leap(self) -> Talk[bool]:
        """Whether a leap takes up this round. After the last of a series, a usual step follows."""
        agents, first = len(self.topology.members), self.leaps == 1
        x = (yield from total(self.x)) / agents if first else self.x
        sure = not first or self._near_a_start
        landing = yield from leap.leap(self.problem, x, self.constants.constrained, first, sure)
        self.leapt = self.k
        if landing:
            self.x, self.w = landing.point.copy(), landing.point.copy()
            self.heard = [Dense(landing.point)] * self.degree
            if landing.again and self.leaps < leap.MOST_IN_A_ROW:
                self.leaps += 1
                return True
        if landing or not first:
            self.marks, self.marked = None, 0
            yield from self._take_multipliers()
        self.leaps = 0
        return False

    def _bound_in_place(self, effort: Effort) -> Bound:
        loss, slope = self.problem.gradient(self.w)
        level = loss - inner(slope, self.w) - self._add_constraint(slope)
        return self._bound(level, slope + self.lam, effort)

    def _s(self) -> Array:
        s = np.zeros(self.x.shape)
        self._add_s(s, 1.0)
        return s

    def _add_s(self, out: Array, scale: float) -> None:
        add_scaled(out, scale * self.degree, self.x)
        add_all(out, [-scale] * len(self.heard), self.heard)

    def _bound(self, level: float, g: Array, effort: Effort) -> Bound:
        if effort == "prove" or not self.problem.domain.large:
            return Bound(level + self.problem.minimum(g), proven=True)
        return Bound(level + self.problem.domain.estimate(g, self.memory), proven=False)

    def _tangent_point(self) -> Array:
        return self.w

    def _add_constraint(self, slope: Array) -> float:
        if self.away is not None:
            add_scaled(slope, self.weights.r_y, self.away)
        return self.support

    def _pull(self, solution: Array) -> tuple[Array, float]:
        return self._s(), self.weights.r_y / self.weights.r

    def measure(self) -> Scalars:
        return self._measures(self._disagreement(self.heard))

    def review(self) -> Scalars:
        flags = {"below_tangent": self.below_tangent, "would_leap": self._would_leap}
        return self._travelled() | {name: 1.0 for name, raised in flags.items() if raised}

    def _travelled(self) -> Scalars:
        if self.k < _REBALANCE_AFTER * self.marked:
            return {}
        marks = [sketch(part) for part in (self.x, self.w, self.problem.gradient(self.w)[1])]
        marks.append(sketch(self.lam))
        marks.append(0 * marks[0] if self.away is None else self.weights.r_y * sketch(self.away))
        span = self.k - self.marked
        before, self.marks, self.marked = self.marks, np.array(marks), self.k
        if before is None:
            return {}
        x, w, gradient, lam, m = self.marks - before
        s = self._s()
        moved, smoothness = inner(x, x), self.beta
        # An iterate that is held back for want of vertices must not look as if it had arrived.
        due = moved + math.sqrt(span) * self.problem.domain.shortfall(self.memory)
        # The second is a lower bound on the first, and holds up better in a sketch.
        curvature = smoothness and max(inner(gradient, w), inner(gradient, gradient) / smoothness)
        return {
            "x_moved": due,
            "x_moved_by_degree": due * self.degree,
            "x_moved_by_smoothness": moved * smoothness,
            "lam_moved": inner(lam, lam),
            "m_moved": inner(m, m),
            "curvature": curvature,
            "s_size": inner(s, s),
        }

    def adapt(self, totals: Scalars) -> None:
        if totals.get("would_leap") == len(self.topology.members) and not self.leaps:
            due = leap.is_due(self.k, self.leapt, self.x.size, self.weights.a)
            self.leaps = int(due or self._near_a_start)
        if "x_moved" not in totals or self.leaps > 1:
            return
        old, self.weights = self.weights, self.weights.rebalanced(totals, self.r0, self.k)
        if self.away is not None:
            self.away *= old.r_y / self.weights.r_y
        # w = x + (1 − a)·(a running average − x) must hold for the new a, to stay in the domain.
        self.w -= self.x
        self.w *= (1 - self.weights.a) / (1 - old.a) if old.a < 0.999 else 0.0
        self.w += self.x
        if self.problem.smoothness is None and self.problem.attempt(self.w) is None:
            self.w[...] = self.x  # rounding took it over the edge

    def _prepare(self, earlier: State | None, same_graph: bool) -> Talk[None]:
        if self.constants.warm and not earlier:
            size = yield from cold_gradient(self.problem, self.x, len(self.topology.members))
            self.constants = replace(self.constants, gradient=size or self.constants.gradient)
            self.r0 = self.options.r0 or self.r0_in_units * self.constants.unit
        self.weights = Weights(self.r0, self.r0, 0.5)
        self.w = self.x.copy()
        self.lam = self._kept(earlier if same_graph else None, "lam")
        self.away = self._kept(None, "away") if self.problem.constrained else None
        self.support = 0.0
        self.marks, self.marked = None, 0
        self.beta = self.r0 if self.problem.smoothness is None else self.problem.smoothness
        self.below_tangent = False
        self.leaps = self.leapt = 0
        if earlier and "weights" in earlier:
            self.memory = copy.deepcopy(earlier["memory"])
        if earlier and same_graph and "lam" in earlier:
            self.problem.domain.prepare(self.x, self.x, self._search())
        elif self.constants.warm:
            yield from self._take_multipliers()
        self.heard = yield from self._exchange(shortest(self.x.copy()))

    def _take_multipliers(self) -> Talk[None]:
        # Agents with the same sets must come to the same step, so they share a seed.
        search = Search(self.memory, (self.options.seed, self.k))
        self.lam, normal, self.support = yield from multipliers_at(
            self.problem, self.x, self.constants, len(self.topology.members), search
        )
        self.away = None if normal is None else normal / self.weights.r_y

    def state(self) -> State:
        heard = [atom.plain() for atom in self.heard]
        return super().state() | {"weights": list(self.weights), "heard": heard}

    def restore(self, state: State) -> None:
        # Release 0.1.0 saved neither.
        super().restore(
            {"beta": self.problem.smoothness, "below_tangent": False, "leaps": 0, "leapt": 0}
            | state
        )
        self.weights = Weights(*state["weights"])
        self.heard = [self.parse(plain) for plain in state["heard"]]
