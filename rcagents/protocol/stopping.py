"""When to look at the bound, when to average the iterates, and when a stage is over.

All of it is decided on a fixed schedule of rounds, from deterministic scalars, so the round at
which a run stops does not depend on `window` or on timing.
"""

from dataclasses import dataclass, field
from typing import Literal

from rcagents.methods.base import Effort
from rcagents.protocol.measures import Measures, gap

Status = Literal["converged", "settled", "round_limit", "interrupted", "failed"]

# Below this, a relative change is rounding.
_NOISE = 1e-13


def following_check(rounds: int) -> int:
    """Every ten rounds at first, and later about every 5% of the rounds so far."""
    return rounds + 10 * max(1, rounds // 200)


@dataclass
class Judge:
    """One epoch's verdicts. Its fields are plain data; rounds count from the epoch's start."""

    start: float  # the objective at the start, which gives the gap its scale
    has_bound: bool
    shares_domain: bool
    next_check: int = following_check(0)
    checked: int = 0  # the round of the last check
    evaluated: int = 0  # the round of the last evaluation
    best: float | None = None  # the best proven bound
    hoped: float | None = None  # the last check's bound, where it was not proven
    summed: float | None = None  # the last check's bound, proven or not
    pooling: float = 1.0  # the share of the gap to that sum which the last evaluation left
    history: list[list[float]] = field(default_factory=list)  # per check: round, then its Measures

    def effort(self, tolerance: float) -> Effort:
        """How hard the round of the next check works on the bound."""
        if not self.has_bound:
            return "none"
        near = self.history and self._within(self.history[-1][1], self.hoped, 2 * tolerance)
        return "prove" if near else "estimate"

    def check(self, rounds: int, now: Measures, bound: float | None, proven: bool) -> None:
        if self.evaluated == self.checked and self.summed is not None and self.best is not None:
            objective = self.history[-1][1]
            if objective > self.best:
                self.pooling = (objective - self.best) / (objective - min(self.summed, self.best))
        self.checked, self.summed = rounds, bound
        self.next_check = following_check(rounds)
        self.history = [row for row in self.history if 2 * row[0] >= rounds] + [[rounds, *now]]
        self.hoped = None if proven else bound
        if proven:
            self.best = higher(self.best, bound)

    def worth_evaluating(self, rounds: int, tolerance: float, settle: float) -> bool:
        """Whether to pay for averaging the iterates now."""
        if rounds != self.checked or rounds == self.evaluated or tolerance == 0:
            return False
        now = Measures(*self.history[-1][1:])
        if settle and rounds >= max(self.evaluated + 50, 1.1 * self.evaluated):
            return True
        if self._stands_still(tolerance):
            return True
        # The average of the iterates is often nearer to the sets than any one of them.
        if not self._feasible(now, tolerance, slack=3.0):
            return False
        if self._within(now.objective, higher(self.best, self.hoped), tolerance):
            return True
        if self.summed is None or not self.shares_domain:
            return False
        # The bound that agents work out together is tighter than the sum of their own: by as much
        # as last time, one may expect, and now and then it is worth seeing whether by more.
        expected = now.objective - self.pooling * (now.objective - self.summed)
        if self._within(now.objective, expected, tolerance):
            return True
        steady = len(self.history) > 1 and self._within(
            now.objective, now.objective - abs(now.objective - self.history[-2][1]), tolerance
        )
        return steady and rounds >= 1.3 * self.evaluated

    def verdict(
        self, at: Measures, bound: float | None, tolerance: float, settled: bool
    ) -> Status | None:
        """How the stage ends, given the measures `at` the agreed solution; None to go on."""
        if tolerance == 0:
            return None
        if self._within(at.objective, bound, tolerance) and self._feasible(at, tolerance):
            return "converged"
        return "settled" if settled or self._stands_still(tolerance) else None

    def _within(self, objective: float, bound: float | None, tolerance: float) -> bool:
        relative = gap(objective, bound, self.start)
        return relative is not None and relative <= tolerance

    def _feasible(self, at: Measures, tolerance: float, slack: float = 1.0) -> bool:
        agreed = self.shares_domain or at.consensus_error <= tolerance
        return agreed and at.violation <= slack * tolerance

    def _stands_still(self, tolerance: float) -> bool:
        """Whether nothing has changed over the second half of the rounds so far."""
        if len(self.history) < 5:
            return False
        # A method with a bound goes on until it is certified, unless it truly stands still.
        margin = _NOISE if self.has_bound else tolerance
        scale = max(abs(self.history[-1][1]), abs(self.start))
        _, objectives, consensus, violations = zip(*self.history, strict=True)
        return bool(
            max(objectives) - min(objectives) <= margin * scale
            and max(consensus) - min(consensus) <= margin
            and max(violations) - min(violations) <= margin
        )


def higher(a: float | None, b: float | None) -> float | None:
    return b if a is None else a if b is None else max(a, b)
