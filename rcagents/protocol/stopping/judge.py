"""What is known of an epoch's progress, and when to look at the bound or evaluate the solution.

All of it is decided on a fixed schedule of rounds, from deterministic scalars, so the round at
which a run stops does not depend on `window` or on timing. docs/stopping.md gives the reasons.
"""

import math
from dataclasses import dataclass, field

from rcagents.core.plain import stored_as
from rcagents.core.types import Scalars
from rcagents.methods.base import EXACT, BaseMethod, Effort
from rcagents.protocol.stopping.contradictions import BOUND_ABOVE_OBJECTIVE, Contradiction
from rcagents.protocol.stopping.measures import Measures, gap

# Below this, a relative change is rounding.
_NOISE = 1e-13
# A loss or an lmo that works in single precision may be off by this share.
_SINGLE = 1e-6
# Tangents close in as the root of an exact fit's objective, so they are asked for no more.
_GAP_AT_ZERO = 1e-8
# An objective this far below the resolution is not worth another round.
_BEYOND_DOUBT = 1e-6
_EARLY_CHECKS = 20
_LEAST_CHECKS = 5


def following_check(rounds: int, every: int = BaseMethod.check_every) -> int:
    """`every` so many rounds at first, and later about every 5% of the rounds so far."""
    return rounds + every * max(1, rounds // (20 * every))


@dataclass
class Judge:
    """One epoch's verdicts. Its fields are plain data; rounds count from the epoch's start."""

    start: float  # the objective at the start, which gives the gap its scale
    has_bound: bool
    shares_domain: bool
    next_check: int = following_check(0)
    checked: int = 0  # the round of the last check
    evaluated: int = 0  # the round of the last evaluation
    best: float | None = None  # the best bound that tangents have proven
    # The last check's bound, where it was not proven.
    estimate: float | None = field(default=None, metadata=stored_as("hoped"))
    summed: float | None = None  # the last check's bound, proven or not
    pooling: float = 1.0  # the share of the gap to that sum which the last evaluation left
    history: list[list[float]] = field(default_factory=list)  # per check: round, then its Measures
    # Checkpoints of release 0.1.0 end here, so the defaults below must suit its methods.
    check_every: int = BaseMethod.check_every
    pools_bound: bool = True
    bound_moves: bool = False
    bounds_in_rounds: bool = True
    start_size: float = 0.0
    tighter: float | None = None  # the best bound that knows more of the losses than tangents do
    # Per check: its round, and `best`.
    bounds: list[list[float]] = field(default_factory=list, metadata=stored_as("earlier_bests"))
    resolution: float = 0.0  # an objective below this is zero to rounding
    # The objective of a guess, for losses that near zero but never reach it.
    guess_loss: float = field(default=0.0, metadata=stored_as("guessing"))
    exact: float | None = None  # an objective that counts as zero at once, if the method tells
    # The most that tangents have varied over the domains. No constant or origin changes that.
    variation: float | None = None
    late_variation: float = math.inf  # the same of the tangents at the last agreed solution
    unpaid: float = 0.0  # what the solution gains by missing the constraints, if that is known
    stuck: bool = False
    contradiction: str | None = None  # the first that was noticed, in words
    # Whether that makes further rounds pointless.
    fatal: bool = field(default=False, metadata=stored_as("hopeless"))

    @property
    def bound(self) -> float | None:
        """The best that is proven. A contradiction voids every proof."""
        return None if self.contradiction else higher(self.best, self.tighter)

    @property
    def _scale(self) -> float:
        """The size of the data, in the objective's terms. A start may be far off."""
        return min(abs(self.start), self.resolution / EXACT**2 or math.inf)

    @property
    def _latest(self) -> Measures:
        return Measures(*self.history[-1][1:])

    @property
    def _early(self) -> bool:
        return self.checked < _EARLY_CHECKS * self.check_every

    def effort(self, tolerance: float) -> Effort:
        """How hard the round of the next check works on the bound."""
        if not self.has_bound:
            return "none"
        near = self.history and self._closes(self.history[-1][1], self.estimate, 2 * tolerance)
        return "prove" if near else "estimate"

    def check(
        self, rounds: int, now: Measures, bound: float | None, proven: bool, stuck: bool = False
    ) -> None:
        if self.evaluated == self.checked and self.summed is not None and self.best is not None:
            objective = self.history[-1][1]
            if objective > self.best:
                self.pooling = (objective - self.best) / (objective - min(self.summed, self.best))
        self.checked, self.summed, self.stuck = rounds, bound, stuck
        self.next_check = following_check(rounds, self.check_every)
        self.history = _second_half(self.history, [rounds, *now])
        self.estimate = None if proven else bound
        if proven:
            self.raise_bound(bound)
        if (best := higher(self.best, self.estimate)) is not None:
            self.bounds = _second_half(self.bounds, [rounds, best])

    def less_rounding(self, summed: float) -> float:
        """Multipliers add up to zero only to the rounding of the largest that they have been."""
        largest = max(abs(self.start), self.resolution / EXACT)
        return summed - _NOISE * largest if self.pools_bound else summed

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            self.best = bound if self.bound_moves else higher(self.best, bound)

    def note(self, sums: Scalars, contradiction: Contradiction | None) -> None:
        """Take in what agents report beside their measures."""
        of_start = EXACT**2 * abs(self.start)
        # An answer of zero has no digits of its own, so there the start's stand in.
        vanished = sums["size"] <= EXACT**2 * self.start_size
        self.resolution = max(sums.get("resolution", of_start), of_start * vanished)
        self.exact = max(sums["exact"], of_start * vanished) if "exact" in sums else None
        if self.variation == 0:  # every loss is least at the start
            self.tighter = higher(self.tighter, self.start)
        if self.variation is not None and "variation" in sums:
            self.late_variation = sums["variation"]
            self.variation = max(self.variation, self.late_variation)
        self.unpaid = sums.get("unpaid", 0.0)
        self.guess_loss = sums.get("guess_loss", 0.0)
        if contradiction and (not self.contradiction or contradiction.fatal > self.fatal):
            self.contradiction, self.fatal = contradiction

    def take_bounds(self, at: Measures, bound: float | None, tighter: float | None) -> None:
        """Take in an evaluation's bounds, given the measures `at` its solution."""
        self.raise_bound(bound)
        self.tighter = higher(self.tighter, tighter)
        if self.bound is not None and not self.bound_moves and self.feasible(at, _NOISE):
            scale = max(abs(at.objective), abs(self.start), self.resolution / EXACT)
            if self.bound - at.objective > _SINGLE * scale > 0:
                self.contradiction, self.fatal = BOUND_ABOVE_OBJECTIVE

    def worth_evaluating(self, rounds: int, tolerance: float, settle: float) -> bool:
        """Whether to pay for forming the agreed solution now."""
        if rounds != self.checked or rounds == self.evaluated or tolerance == 0:
            return False
        now = self._latest
        if settle and rounds >= max(self.evaluated + 50, 1.1 * self.evaluated):
            return True
        if self.at_rest(tolerance):
            return True
        if self.contradiction:
            return False
        known = higher(self.best, self.estimate)
        if self.variation == 0:  # any point of all the sets will do
            return self.feasible(now, 3 * tolerance) or rounds >= 2 * self.evaluated
        # The average of the iterates is often nearer to the sets than any one of them.
        if not self.feasible(now, 3 * tolerance):
            # Where the sets have no point in common, the bound grows without end.
            suspicious = known is not None and known > now.objective
            return (suspicious or not self.bounds_in_rounds) and rounds >= 2 * self.evaluated
        if not self.bounds_in_rounds:
            return rounds >= 1.05 * self.evaluated
        pools = self.shares_domain and self.pools_bound
        if self.has_bound and self._is_zero(now.objective):
            return rounds >= 1.1 * self.evaluated
        if self._closes(now.objective, known, tolerance):
            return pools or self.estimate is None or rounds >= 1.25 * self.evaluated
        return pools and self._pooling_may_close(rounds, now.objective, tolerance)

    def fits_exactly(self, objective: float, tolerance: float, at_rest: bool) -> bool:
        """Whether the objective is zero to rounding, and the bound agrees."""
        if (bound := self.bound) is None:
            return False
        if not (self._is_zero(objective) or (at_rest and abs(objective) <= self.resolution)):
            return False
        small_gap = objective - bound <= min(tolerance, _GAP_AT_ZERO) * self._scale
        return small_gap or objective - bound <= self.resolution

    def certifies(self, objective: float, tolerance: float, at_rest: bool) -> bool:
        if (bound := self.bound) is None:
            return False
        # Tangents close the gap only once the solution itself is accurate, and not just its
        # objective. So while it still moves, the run waits for them, or for the square.
        accurate = at_rest or self._within(objective, bound, tolerance**2)
        if not self._within(objective, bound if accurate else self.best, tolerance):
            return False
        # Outside the sets by a hair, an objective can lie far below the optimum.
        allowed = self._allowed(objective, tolerance, at_rest)
        return abs(objective - bound) <= allowed and 2 * self.unpaid <= allowed

    def _allowed(self, objective: float, tolerance: float, at_rest: bool = True) -> float:
        """How far off the bound may be. An objective beyond its variation is mostly a constant."""
        relative = math.sqrt(tolerance) * abs(objective)
        if self.variation is None or not objective:
            return relative
        share = min(max(self.variation / abs(objective), math.sqrt(tolerance)), 1.0)
        varying = tolerance * share * self.variation
        if not at_rest:  # a start that is far off makes the first tangents steep
            varying = min(varying, math.sqrt(tolerance) * self.late_variation / 10)
        return min(relative, max(varying, 10 * _NOISE * abs(objective)))

    def _is_zero(self, objective: float) -> bool:
        """Whether the objective is zero to rounding, with no sign that the optimum is not."""
        if self.exact is not None:
            return abs(objective) <= self.exact
        if abs(objective) <= _BEYOND_DOUBT * self.resolution:
            return True
        # While rounds are few, it is worth seeing where the fall ends.
        return abs(objective) <= self.resolution and not self._early and (self.bound or 0.0) <= 0

    def _pooling_may_close(self, rounds: int, objective: float, tolerance: float) -> bool:
        """The bound that agents work out together is tighter than the sum of their own.

        By as much as last time, one may expect, and now and then it is worth seeing if by more.
        """
        if self.summed is not None:
            expected = objective - self.pooling * (objective - self.summed)
            if self._closes(objective, expected, tolerance):
                return True
        if len(self.history) < 2 or not self.has_bound:
            return False
        steady = self._closes(
            objective, objective - abs(objective - self.history[-2][1]), tolerance
        )
        growth = 1.1 if self._within(objective, self.best, tolerance) else 1.3
        return steady and rounds >= growth * self.evaluated

    def _within(self, objective: float, bound: float | None, tolerance: float) -> bool:
        of_start = gap(objective, bound, self.start)
        return of_start is not None and of_start <= tolerance

    def _closes(self, objective: float, bound: float | None, tolerance: float) -> bool:
        """Whether this bound of the tangents' would pass both the gap and the relative gap."""
        if bound is None or not self._within(objective, bound, tolerance):
            return False
        tightest = bound if self.tighter is None else max(bound, self.tighter)
        return objective - tightest <= self._allowed(objective, tolerance)

    def feasible(self, at: Measures, tolerance: float) -> bool:
        agreed = self.shares_domain or at.consensus_error <= tolerance
        return agreed and at.violation <= tolerance

    def at_rest(self, tolerance: float) -> bool:
        """Whether more rounds would gain nothing, to judge by the second half of those so far."""
        signs = self.separates, self.stands_still, self.bound_lags
        return self.stuck or self.fatal or any(sign(tolerance) for sign in signs)

    def separates(self, tolerance: float) -> bool:
        """Whether a loss that never reaches zero has stayed negligible beside a guess's."""
        if len(self.history) < _LEAST_CHECKS or not self.guess_loss:
            return False
        highest = max(row[1] for row in self.history)
        return self.feasible(self._latest, tolerance) and highest <= tolerance * self.guess_loss

    def stands_still(self, tolerance: float) -> bool:
        if len(self.history) < _LEAST_CHECKS:
            return False
        _, objectives, consensus, violations = zip(*self.history, strict=True)
        size, middle = abs(objectives[-1]), len(objectives) // 2
        # A method with a bound goes on until it is certified, unless it truly stands still.
        provable = self.has_bound and not self.contradiction
        margin, real_share = (_NOISE, _NOISE) if provable else (tolerance, tolerance**0.5 / 10)
        noise = _BEYOND_DOUBT * self.resolution
        # Iterates outside the sets can stand still for as long as a multiplier builds up.
        rise = self.bounds[-1][1] - self.bounds[0][1] if provable and self.bounds else 0.0
        if rise > _SINGLE * size and not self.feasible(self._latest, tolerance):
            return False
        # Rounding may shake an objective by a share of the start's, but does not lower it for long.
        return bool(
            min(objectives[:middle]) - min(objectives[middle:]) <= real_share * size + noise
            and _range(objectives) <= margin * max(size, self._scale) + noise
            and max(_range(consensus), _range(violations)) <= margin
        )

    def bound_lags(self, tolerance: float) -> bool:
        """Whether only the relative gap is still open, and twice the rounds did not halve it."""
        if self._early or not _LEAST_CHECKS <= len(self.history) <= len(self.bounds):
            return False
        objective = self._latest.objective
        slight = math.sqrt(tolerance) * self._allowed(objective, tolerance, at_rest=False)
        steady = _range(tuple(row[1] for row in self.history)) <= slight
        if not (steady and self.feasible(self._latest, tolerance)):
            return False
        before, latest = (objective - self.bounds[end][1] for end in (0, -1))
        return self._within(objective, self.bound, tolerance) and 2 * latest > before


def higher(a: float | None, b: float | None) -> float | None:
    return b if a is None else a if b is None else max(a, b)


def _second_half(rows: list[list[float]], latest: list[float]) -> list[list[float]]:
    return [row for row in rows if 2 * row[0] >= latest[0]] + [latest]


def _range(values: tuple[float, ...]) -> float:
    return max(values) - min(values)
