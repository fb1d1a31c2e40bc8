"""The search for a radius: a plan whose stages each try one, on the held-back records' error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rcagents.core.errors import InputError
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.problems.tunable import tidy

TOLERANCE = 1e-3
_MOST_STAGES = 30
# Held-out errors within this ratio tie, and the smaller radius wins.
_TIE = 1.001
# Within this ratio the curve counts as flat: not yet past its lowest point, nor worth refining.
_FLAT = 1.005
_FINEST_STEP = 1.002
_FINEST_SPLIT, _WIDEST_SPLIT = 1.01, 1.5
# A stage that ends this far outside the bounds had a ball too small to reach them.
_VIOLATION = 3e-3


class Trial(NamedTuple):
    """What one radius gave."""

    radius: float
    error: float  # the mean of the held-back records' loss terms
    objective: float  # on the other records
    feasible: bool
    rounds: int


@dataclass(frozen=True)
class RadiusSearch(Plan):
    """Climb from the sites' own guess until the error turns up, then bisect around the best."""

    hold_back: float
    cells: int
    falls_forever: bool = False

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        terms = {"hold_back": self.hold_back}
        if done:
            scores = done[0].scores
            if not scores["held_count"] or len(done) >= _MOST_STAGES:
                return None
            curve, unfitted = trials(done), scores["unfitted"] / scores["sites"]
            if self.falls_forever and best(curve).objective <= TOLERANCE * unfitted:
                return None  # the classes are apart, and the loss would fall with any larger radius
            radius = _again(done, curve) or _higher(curve, unfitted)
            radius = radius or _lower(curve, unfitted) or _between(curve)
            if radius is None:
                return None
            terms["radius"] = tidy(radius)
        # Stages start warm and only have to rank radii, so large ones get few rounds.
        return Stage(terms, TOLERANCE, rounds=min(max(3 * 10**8 // self.cells, 100), 500))


def trials(done: Sequence[Outcome]) -> list[Trial]:
    """The stages' results by rising radius."""
    if not done[0].scores["held_count"]:
        raise InputError("there are too few records to hold any back; give a radius instead")
    latest = {trial.radius: trial for trial in map(_trial, done)}
    # A ball that reaches the bounds shows that all larger ones do.
    reach = min((trial.radius for trial in latest.values() if trial.feasible), default=math.inf)
    return sorted(trial._replace(feasible=trial.radius >= reach) for trial in latest.values())


def best(curve: Sequence[Trial]) -> Trial:
    allowed = [trial for trial in curve if trial.feasible] or curve[-1:]
    least = min(trial.error for trial in allowed)
    return next(trial for trial in allowed if trial.error <= _TIE * least)


def _trial(outcome: Outcome) -> Trial:
    scores = outcome.scores
    return Trial(
        tidy(scores["radius"] / scores["sites"]),
        scores["held_error"] / scores["held_count"],
        scores["objective"],
        scores["outside"] <= _VIOLATION**2 * scores["size"],
        int(scores["rounds"]),
    )


def _again(done: Sequence[Outcome], curve: Sequence[Trial]) -> float | None:
    """A radius that ended outside the bounds may only have lacked rounds, so it gets two turns."""
    radii = [_trial(outcome).radius for outcome in done]
    outside = any(trial.radius == radii[-1] and not trial.feasible for trial in curve)
    return radii[-1] if outside and radii.count(radii[-1]) == 1 else None


def _higher(curve: Sequence[Trial], unfitted: float) -> float | None:
    top = curve[-1]
    if not top.feasible:
        return 2 * top.radius
    if top.error > _FLAT * best(curve).error:
        return None
    radius, objective = 0.0, unfitted
    if len(curve) > 1:
        if not curve[-2].feasible:
            return 2 * top.radius
        radius, objective = curve[-2].radius, curve[-2].objective
    if top.objective >= (1 - TOLERANCE / 10) * objective:
        return None  # the ball no longer binds
    # Past the radius that fits the records exactly, the solution is arbitrary and predicts badly.
    # The residual's norm is convex in the radius, so its secant reaches zero just short of there.
    norm, earlier_norm = math.sqrt(top.objective), math.sqrt(objective)
    step = min((top.radius - radius) * norm / (earlier_norm - norm), top.radius)
    return top.radius + step if top.radius + step > _FINEST_STEP * top.radius else None


def _lower(curve: Sequence[Trial], unfitted: float) -> float | None:
    bottom = curve[0]
    fits_something = _FLAT * bottom.objective < unfitted
    return bottom.radius / 2 if best(curve) == bottom and fits_something else None


def _between(curve: Sequence[Trial]) -> float | None:
    chosen = best(curve)
    place, open_sides = curve.index(chosen), []
    for other in curve[max(place - 1, 0) : place + 2]:
        ratio = max(other.radius / chosen.radius, chosen.radius / other.radius)
        steep = other.error > _FLAT * chosen.error or not other.feasible
        # Two distant fits that predict equally well may have a better one between them.
        distinct = not math.isclose(other.objective, chosen.objective, rel_tol=TOLERANCE)
        if (steep and ratio > _FINEST_SPLIT) or (distinct and ratio > _WIDEST_SPLIT):
            open_sides.append((ratio, other.radius))
    return chosen.radius * math.sqrt(max(open_sides)[1] / chosen.radius) if open_sides else None
