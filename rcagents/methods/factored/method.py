"""The method `factored`: quasi-Newton steps on the factors, and now and then the LMO."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rcagents.core.talk import Talk, from_first
from rcagents.core.types import Scalars, State
from rcagents.methods.base import BaseMethod, Bound, Effort, Evaluation
from rcagents.methods.factored.descent import Descent
from rcagents.methods.factored.fit import Fit
from rcagents.methods.factored.growth import FIRST_BLOCK, WIDEST_BLOCK, Growth, Review
from rcagents.methods.factored.problem import FAILURE_CHANCE, FactoredLocal, Factors
from rcagents.methods.factored.spectrum import proven_norm
from rcagents.methods.factored.sums import summed

_REVIEW_EVERY = 5
# The proof goes on until it widens the gap by no more than this share.
_PROOF_SLACK = 0.15
# A loss this small beside the values' squares is an exact fit.
_EXACT = 1e-20
# Held back by its rank, a run ends once the loss falls by less than this share between checks.
_STALLED = 1e-4


class Factored(BaseMethod):
    name = "factored"
    preference = 100
    terms: ClassVar[Scalars] = {"factored": 1.0}
    shares_domain = True
    local: FactoredLocal

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        if isinstance(local, FactoredLocal):
            return []
        return ['kind = "completion" without lower, upper or diagonal']

    @property
    def iterate(self) -> Factors:
        factors = replace(self._fit.factors(), cut_short=self._found.cut_short)
        return factors.symmetrized(self.local.rank) if self.local.symmetric else factors

    @property
    def cells(self) -> int:
        return self._fit.shared * max(self.local.rank, WIDEST_BLOCK) + self.local.rank**2

    def begin(
        self, earlier: State | None = None, same_graph: bool = True, start: Factors | None = None
    ) -> Talk[None]:
        values = self.local.values
        squares, records = yield from summed(np.array([values @ values, len(values)]))
        unit = 4.0 ** (math.frexp(squares / max(records, 1))[1] // 4)
        fit = Fit(self.local, self.agent == self.topology.root, unit)
        ends = np.concatenate([fit.rows, fit.columns + fit.height])
        counts = np.bincount(ends, minlength=len(fit.w)).astype(np.float64)
        counts[fit.unshared :] = yield from summed(counts[fit.unshared :])
        descent = Descent(fit, counts[: fit.steered], max(counts[fit.height :].sum(), 1.0))
        self._assemble(fit, descent, np.zeros((fit.width, 0)))
        self._age, self._found, self._checked_loss = 0, Review(added=FIRST_BLOCK // 2), math.inf
        yield from self._start_at(start or self.local.start)

    def first_bound(self) -> float:
        return 0.0

    def round(self, effort: Effort) -> Talk[Bound | None]:
        if not self._age:
            yield from self._look_for_factors()
        if self._fit.rank:
            yield from self._descent.step()
        self._age += 1
        if self._age % (_REVIEW_EVERY * (1 if self._found.added else 2)) == 0:
            yield from self._look_for_factors()
        # Proofs take many trips, so they are left to `evaluate`.
        estimate = self._worth * self._found.bound * self._fit.is_root
        return None if effort == "none" else Bound(estimate, proven=False)

    def measure(self) -> Scalars:
        # The first iterate is zero even with a start, so that `gap` means the same either way.
        errors = self._fit.residuals if self._age else self._fit.values
        return self._terms(self._worth * float(errors @ errors))

    def review(self) -> Scalars:
        loss, earlier, self._checked_loss = self._fit.loss, self._checked_loss, self._fit.loss
        stuck = self._found.cut_short and earlier - loss <= _STALLED * loss
        return {"resolution": self._resolution} | ({"stuck": 1.0} if stuck else {})

    def evaluate(self) -> Talk[Evaluation]:
        fit, local, solution = self._fit, self.local, self.iterate

        def enough(lower: float, upper: float) -> bool:
            slack = fit.bound(lower) - fit.bound(upper)
            return slack <= _PROOF_SLACK * (fit.loss - fit.bound(lower)) + 1e-11 * fit.loss

        chance = FAILURE_CHANCE / ((self._age + 1) * (self._age + 2))  # these add up to no more
        proof = yield from fit.search(proven_norm(fit.width, chance, self._random(1), enough))
        errors = solution.at(local.rows, local.columns) - local.values
        bound = self._worth * fit.bound(proof["norm"]) * fit.is_root
        terms = {"bound": bound, "resolution": self._resolution}
        return Evaluation(solution, self._terms(float(errors @ errors)) | terms)

    def state(self) -> State:
        return {
            "unit": self._fit.unit,
            "root": self._fit.is_root,
            "fit": self._fit.state(),
            "descent": self._descent.state(),
            "runners_up": self._growth.runners_up,
            "age": self._age,
            "found": list(self._found),
            "checked_loss": self._checked_loss,
        }

    def restore(self, state: State) -> None:
        fit = Fit(self.local, state["root"], state["unit"])
        fit.restore(state["fit"])
        self._assemble(fit, Descent.restored(fit, state["descent"]), state["runners_up"])
        self._age, self._found = state["age"], Review(*state["found"])
        self._checked_loss = state["checked_loss"]

    def _assemble(self, fit: Fit, descent: Descent, runners_up: Any) -> None:
        self._fit, self._descent = fit, descent
        self._growth = Growth(fit, descent, self.local.rank, runners_up)
        # The fit's loss in the site's units. A symmetric record counts there twice.
        self._worth = fit.unit**2 / (1 + self.local.symmetric)
        self._resolution = _EXACT * float(self.local.values @ self.local.values)

    def _start_at(self, start: Factors | None) -> Talk[None]:
        """Take the first start that any agent has, at the multiple that fits best in the ball."""
        fit = self._fit
        own = None if start is None else fit.stacked(start)[:, : self.local.rank]
        shared = yield from from_first(None if own is None else own[fit.unshared :])
        w, size, on_sphere = fit.w, 0.0, False
        if shared is not None:
            w = np.vstack([np.zeros((fit.unshared, shared.shape[1])), shared])
            if own is not None and fit.private:  # its rows, against the V that all now have
                w[: fit.height] = (
                    own[: fit.height] @ np.linalg.lstsq(shared, own[fit.height :])[0].T
                )
            entries, steered = fit.entries(w), w[: fit.steered]
            terms = [entries @ fit.values, entries @ entries, np.vdot(steered, steered)]
            match, squares, size = (yield from summed(np.array(terms))).tolist()
            on_sphere = match > 0 and match / squares * size >= 2 * fit.radius
            stretch = 2 * fit.radius / size if on_sphere else match / squares if match > 0 else 0.0
            w, size = w * stretch**0.5 if stretch else fit.w, size * stretch
        yield from fit.move(w, size, on_sphere)

    def _look_for_factors(self) -> Talk[None]:
        self._found = yield from self._growth.review(2 * self._found.added, self._random(0))

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, self._age, purpose])

    def _terms(self, objective: float) -> Scalars:
        """All agents have one iterate, and it is in the ball."""
        return {"objective": objective, "disagreement": 0.0, "outside": 0.0, "size": 1.0}
