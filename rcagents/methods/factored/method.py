"""The method `factored`: quasi-Newton steps on the factors, and now and then the LMO."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rcagents.core.collectives import Collective, broadcast, gather, total
from rcagents.core.precision import SINGLE, packed
from rcagents.core.site import WARM_START
from rcagents.core.types import Scalars, State
from rcagents.methods.base import EXACT, BaseMethod, Bound, Effort, Evaluation, Measurement
from rcagents.methods.factored.descent import Descent
from rcagents.methods.factored.fit import INNER_PRODUCTS, Fit
from rcagents.methods.factored.growth import FIRST_BLOCK, WIDEST_BLOCK, Growth, Review
from rcagents.methods.factored.pattern import RECORD_COUNTS, Pattern, RowPlaces, agree_on_layout
from rcagents.methods.factored.problem import FAILURE_CHANCE, FactoredLocal, Factors
from rcagents.methods.factored.spectrum import proven_norm

_REVIEW_EVERY = 5
# The proof goes on until it widens the gap by no more than this share.
_PROOF_SLACK = 0.15
# What the proof allows for products that travelled in single precision.
_ROUNDED_PRODUCTS = 1 + 1e-6
# Held back by its rank, a run ends once the loss falls by less than this share between checks.
_STALLED = 1e-4


class Factored(BaseMethod):
    name = "factored"
    shares_domain = True
    local: FactoredLocal
    _agreed: Factors | None = None  # the last evaluation's solution, while it is the iterate

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        if isinstance(local, FactoredLocal):
            return []
        return ['kind = "completion" without lower, upper or diagonal']

    @property
    def iterate(self) -> Factors:
        """Between evaluations, it lacks the rows that other agents alone have records in."""
        return self._agreed or self._fit.pattern.factors(self._fit.w, [])

    @property
    def cells(self) -> int:
        return (sum(self.local.shape) + self.local.rank) * max(self.local.rank, WIDEST_BLOCK)

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Factors | None = None
    ) -> Collective[None]:
        layout = yield from agree_on_layout(self.local)
        pattern = Pattern(self.local, layout, self.agent == self.topology.root)
        fit = Fit(pattern, self.local.radius)
        ends = np.concatenate([pattern.rows, pattern.columns + pattern.height])
        counts = np.bincount(ends, minlength=len(fit.w)).astype(np.float64)
        counts[pattern.unshared :] = yield from total(counts[pattern.unshared :], RECORD_COUNTS)
        descent = Descent(fit, counts[: pattern.steered], max(counts[pattern.height :].sum(), 1.0))
        self._assemble(fit, descent, np.zeros((pattern.width, 0)))
        self._age, self._found, self._checked_loss = 0, Review(added=FIRST_BLOCK // 2), math.inf
        yield from self._start_at(start or self.local.start)

    def first_bound(self) -> float:
        return 0.0

    def round(self, effort: Effort) -> Collective[Bound | None]:
        self._agreed = None
        if not self._age:
            yield from self._look_for_factors()
        if self._fit.rank:
            yield from self._descent.step()
        self._age += 1
        if self._age % (_REVIEW_EVERY * (1 if self._found.added else 2)) == 0:
            yield from self._look_for_factors()
        # Proofs take many trips, so they are left to `evaluate`.
        estimate = self._worth * self._found.bound * self._fit.pattern.is_root
        return None if effort == "none" else Bound(estimate, proven=False)

    def measure(self) -> Measurement:
        # The first iterate is zero even with a start, so that `gap` means the same either way.
        errors = self._fit.residuals if self._age else self._fit.pattern.values
        return self._measurement(self._worth * float(errors @ errors))

    def review(self) -> Scalars:
        loss, last_loss, self._checked_loss = self._fit.loss, self._checked_loss, self._fit.loss
        stuck = self._found.cut_short and last_loss - loss <= _STALLED * loss
        return {"stuck": 1.0} if stuck else {}

    def evaluate(self) -> Collective[Evaluation]:
        fit, pattern, local = self._fit, self._fit.pattern, self.local

        def enough(lower: float, upper: float) -> bool:
            slack = fit.bound(lower) - fit.bound(upper)
            return slack <= _PROOF_SLACK * (fit.loss - fit.bound(lower)) + 1e-11 * fit.loss

        chance = FAILURE_CHANCE / ((self._age + 1) * (self._age + 2))  # these add up to no more
        proof = proven_norm(pattern.width, chance, self._random(1), enough)
        norm = (yield from fit.search(proof, lambda block: packed(block.astype(SINGLE))))["norm"]
        solution = self._agreed = yield from self._gathered()
        errors = solution.at(local.rows, local.columns) - local.values
        norm *= 1.0 if fit.precise else _ROUNDED_PRODUCTS
        bound = self._worth * fit.bound(norm) * pattern.is_root
        return Evaluation(solution, self._measurement(float(errors @ errors)), bound)

    def state(self) -> State:
        return {
            "layout": list(self._fit.pattern.layout),
            "fit": self._fit.state(),
            "descent": self._descent.state(),
            "runners_up": self._growth.runners_up,
            "age": self._age,
            "found": list(self._found),
            "checked_loss": self._checked_loss,
        }

    def restore(self, state: State) -> None:
        pattern = Pattern(self.local, RowPlaces(*state["layout"]), self.agent == self.topology.root)
        fit = Fit(pattern, self.local.radius)
        fit.restore(state["fit"])
        self._assemble(fit, Descent.restored(fit, state["descent"]), state["runners_up"])
        self._age, self._found = state["age"], Review(*state["found"])
        self._checked_loss = state["checked_loss"]

    def _assemble(self, fit: Fit, descent: Descent, runners_up: Any) -> None:
        self._fit, self._descent = fit, descent
        self._growth = Growth(fit, descent, self.local.rank, runners_up)
        # The fit's loss in the site's units. A symmetric record counts there twice.
        self._worth = fit.pattern.layout.unit**2 / (1 + self.local.symmetric)
        self._resolution = EXACT**2 * float(self.local.values @ self.local.values)

    def _start_at(self, start: Factors | None) -> Collective[None]:
        """Take the first start that any agent has, at the multiple that fits best in the ball."""
        fit, pattern = self._fit, self._fit.pattern
        own = None if start is None else pattern.stacked(start)[:, : self.local.rank]
        shared = yield from broadcast(
            None if own is None else own[pattern.unshared :], WARM_START, public=True
        )
        w, size, on_sphere = fit.w, 0.0, False
        if shared is not None:
            w = np.vstack([np.zeros((pattern.unshared, shared.shape[1])), shared])
            if own is not None:  # its own rows, against the V that all now have
                turn = np.linalg.lstsq(w[pattern.height :], own[pattern.height :])[0]
                w[: pattern.unshared] = own[: pattern.unshared] @ turn.T
            entries, steered = pattern.entries(w), w[: pattern.steered]
            addends = [entries @ pattern.values, entries @ entries, np.vdot(steered, steered)]
            match, squares, size = (yield from total(np.array(addends), INNER_PRODUCTS)).tolist()
            on_sphere = match > 0 and match / squares * size >= 2 * fit.radius
            stretch = 2 * fit.radius / size if on_sphere else match / squares if match > 0 else 0.0
            w, size = w * stretch**0.5 if stretch else fit.w, size * stretch
        yield from fit.move(w, size, on_sphere)

    def _gathered(self) -> Collective[Factors]:
        fit, layout, local = self._fit, self._fit.pattern.layout, self.local
        others = []
        if layout.distributed and not local.private:
            own = [layout.own, fit.w[: len(layout.own)]]
            others = yield from gather(
                own, "the factors of the rows, unless they are private", public=True
            )
        factors = fit.pattern.factors(fit.w, others)
        factors = replace(factors, cut_short=self._found.cut_short)
        return factors.symmetrized(local.rank) if local.symmetric else factors

    def _look_for_factors(self) -> Collective[None]:
        self._found = yield from self._growth.review(2 * self._found.added, self._random(0))

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, self._age, purpose])

    def _measurement(self, objective: float) -> Measurement:
        """All agents have one iterate, and it is in the ball."""
        return Measurement(objective, size=1.0, resolution=self._resolution)
