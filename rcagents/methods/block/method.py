"""RLC with several atoms at once: a primal–dual method that projects within a working set."""

import copy
import math
from dataclasses import replace

import numpy as np

from rcagents.core.atoms import Atom, Dense, add_all, add_scaled, inner, shortest
from rcagents.core.collectives import Collective, total
from rcagents.core.plain import as_plain, from_plain
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import Bound, Effort, Measurement
from rcagents.methods.block.balance import Weights, sketch
from rcagents.methods.block.line_search import LineSearch, Tangent
from rcagents.methods.block.newton_step import MOST_UNKNOWNS, NewtonSteps
from rcagents.methods.block.warm import cold_gradient, multipliers_at
from rcagents.methods.dense.audit import is_ours
from rcagents.methods.dense.base import CONSTANTS, DenseMethod
from rcagents.sets.support.oracle import Search

# Rebalancing waits for this much growth in the number of rounds, so that it gets ever rarer.
_REBALANCE_AFTER = 1.15
_SPOT_CHECK_EVERY = 10


class RLCBlock(DenseMethod):
    name = "rlc-block"
    r0_in_units = 1.0
    takes_any_width = True
    saved = ("w", "lam", "away", "support", "marks", "marked")

    weights: Weights
    w: Array  # an average of recent iterates, where the gradient is taken
    lam: Array  # λ, which adds up to zero over the network
    away: Array | None  # m / r_y, where m is normal to the constraint at a point p
    support: float  # ⟨m, p⟩
    heard: list[Atom]  # the neighbours' iterates
    marks: Array | None  # sketches from the last rebalancing
    marked: int  # and its round
    line_search: LineSearch
    newton: NewtonSteps

    @property
    def cells(self) -> int:
        return self.x.size * (self.x.size + 3 if self._allows_newton else 1)

    @property
    def _allows_newton(self) -> bool:
        small = self.x.size <= MOST_UNKNOWNS
        return small and self.shares_domain and self.local.share_correlations

    def round(self, effort: Effort) -> Collective[Bound | None]:
        if self.newton.next and (yield from self._newton_step()):
            bound = None if effort == "none" else self._bound_in_place(effort)
        else:
            bound = yield from self._step(effort)
        self.k += 1
        self.problem.move_to(self.x)
        return bound

    def _step(self, effort: Effort) -> Collective[Bound | None]:
        r, r_y, a = self.weights
        x, w, away, problem = self.x, self.w, self.away, self.problem

        loss, g = problem.gradient(w)
        tangent = Tangent(w, loss, g.copy()) if self._searches() else None
        level = 0.0 if effort == "none" else loss - inner(g, w) - self.support
        # λ ← λ + r·s and g = ∇f(w) + λ + r·s + m, without an array for s.
        g -= self.lam
        level += self._at_origin(self.lam)
        self._add_s(self.lam, r)
        level -= 2 * self._at_origin(self.lam)
        add_scaled(g, 2.0, self.lam)
        if away is not None:
            add_scaled(g, r_y, away)
        bound = None if effort == "none" else self._bound(level, g, effort)

        coupling = 2 * self.degree * r + (0.0 if away is None else r_y)
        stiffness = a * self.line_search.beta + coupling or r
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
            step = self.line_search.shorten(problem, tangent, x, atom.dense(x.shape), a, stiffness)
            atom = atom if step.end is None else shortest(step.end)
            # The same w, as a mean of two points where the loss is known to be finite.
            w[...], newest = (1 - a) * step.average, a
        if away is not None:
            away -= x
        atom.add_to(x, keep=0.0)
        add_scaled(w, newest, x)
        if away is not None:
            add_scaled(away, 2.0, x)
            p = problem.project(away)
            away -= p
            self.support = r_y * inner(away, p) + self._normal_rounding(r_y)
            del p

        self.heard = []
        self.heard = yield from self._exchange(atom)
        return bound

    def _searches(self) -> bool:
        """A smoothness that a user gave is checked now and then, as it may be a guess."""
        spot_check = self.k % _SPOT_CHECK_EVERY == 1 and not is_ours(self.local.loss)
        return spot_check or not self.line_search.given

    def _newton_step(self) -> Collective[bool]:
        """Whether a Newton step takes up this round. A usual step follows the last in a row."""
        agents, constrained = len(self.topology.members), self.constants.constrained
        point = yield from self.newton.take(self.problem, self.x, self.k, agents, constrained)
        if point is None:
            return False
        self.x, self.w, self.heard = point.copy(), point.copy(), [Dense(point)] * self.degree
        if not self.newton.next:
            self.marks, self.marked = None, 0
            if constrained:
                yield from self._stiffen()
            yield from self._take_multipliers()
        return bool(self.newton.next)

    def _stiffen(self) -> Collective[None]:
        """A Newton step has settled the flat directions. The weights must hold the steep ones."""
        mean = (yield from total(self.line_search.beta, CONSTANTS)) / len(self.topology.members)
        self.constants = self.constants.at_least(mean / 10)
        self.r0 = self.options.r0 or self.r0_in_units * self.constants.unit
        r, r_y, a = self.weights
        self.weights = Weights(max(r, self.r0), max(r_y, self.r0), a)

    def _bound_in_place(self, effort: Effort) -> Bound:
        loss, slope = self.problem.gradient(self.w)
        level = loss - inner(slope, self.w) - self._add_constraint(slope)
        return self._bound(level - self._at_origin(self.lam), slope + self.lam, effort)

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

    def measure(self) -> Measurement:
        return self._measures(self._disagreement(self.heard))

    def review(self) -> Scalars:
        flags = {"below_tangent": self.line_search.below_tangent, "would_leap": self._allows_newton}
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
        moved, smoothness = inner(x, x), self.line_search.beta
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
        if totals.get("would_leap") == len(self.topology.members):
            self.newton.consider(self.k, self.x.size, self.weights.a, self.constants.warm)
        if "x_moved" not in totals or self.newton.next > 1:
            return
        old, self.weights = self.weights, self.weights.rebalanced(totals, self.r0, self.k)
        if self.away is not None:
            self.away *= old.r_y / self.weights.r_y
        # w = x + (1 − a)·(a running average − x) must hold for the new a, to stay in the domain.
        self.w -= self.x
        self.w *= (1 - self.weights.a) / (1 - old.a) if old.a < 0.999 else 0.0
        self.w += self.x
        if not self.line_search.given and self.problem.attempt(self.w) is None:
            self.w[...] = self.x  # rounding took it over the edge

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        if self.constants.warm and not last_state:
            size = yield from cold_gradient(self.problem, self.x, len(self.topology.members))
            self.constants = replace(self.constants, gradient=size or self.constants.gradient)
            self.r0 = self.options.r0 or self.r0_in_units * self.constants.unit
        self.weights = Weights(self.r0, self.r0, 0.5)
        self.w = self.x.copy()
        self.lam = self._kept(last_state if same_graph else None, "lam")
        self.away = self._kept(None, "away") if self.problem.constrained else None
        self.support = 0.0
        self.marks, self.marked = None, 0
        given = self.problem.smoothness
        self.line_search = LineSearch(self.r0 if given is None else given, given is not None)
        self.newton = NewtonSteps()
        if last_state and "weights" in last_state:
            self.memory = copy.deepcopy(last_state["memory"])
        if last_state and same_graph and "lam" in last_state:
            self.problem.domain.prepare(self.x, self.x, self._search())
        elif self.constants.warm:
            yield from self._take_multipliers()
        self.heard = yield from self._exchange(shortest(self.x.copy()))

    def _take_multipliers(self) -> Collective[None]:
        # Agents with the same sets must come to the same step, so they share a seed.
        search = Search(self.memory, (self.options.seed, self.k))
        self.lam, normal, self.support = yield from multipliers_at(
            self.problem, self.x, self.constants, len(self.topology.members), search
        )
        self.support += self._normal_rounding(3 * self.constants.unit * self.constants.graph)
        self.away = None if normal is None else normal / self.weights.r_y

    def state(self) -> State:
        heard = [atom.plain() for atom in self.heard]
        parts = {"line_search": as_plain(self.line_search), "leaps": as_plain(self.newton)}
        return super().state() | parts | {"weights": list(self.weights), "heard": heard}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.weights = Weights(*state["weights"])
        self.heard = [self.parse(plain) for plain in state["heard"]]
        # Release 0.1.0 saved neither of these.
        given = {"beta": self.problem.smoothness, "given": True}
        self.line_search = LineSearch(**state.get("line_search", given))
        self.newton = from_plain(NewtonSteps, state.get("leaps", {}))
