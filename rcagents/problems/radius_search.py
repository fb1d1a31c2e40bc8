"""The search for a radius: a plan whose stages each try one, on the held-back records' error."""

import json
import math
import statistics
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from rcagents.core.errors import InputError
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.types import Scalars
from rcagents.problems.base import Keys
from rcagents.problems.tunable import Fold, Tunable, tidy

T = TypeVar("T")

TOLERANCE = 1e-3
_MOST_RADII = 30
_ENOUGH_SCORED = 2000  # records; with fewer held back, further folds follow
_CHOICE_TIE = 1.01
_SUMMED = "error", "held_count", "objective", "outside", "size", "rounds"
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


Search: TypeAlias = Generator[Stage, Outcome, T]


@dataclass(frozen=True)
class RadiusSearch(Plan):
    """Climb from the sites' own guess until the error turns up, then bisect around the best.

    That is done for each choice of keys. The last stage solves afresh with the best of all.
    """

    kind: type[Tunable[Any]]
    problem: Keys
    solves: bool = True

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        stages = self._stages()
        try:
            stage = next(stages)
            for outcome in done:
                stage = stages.send(outcome)
        except StopIteration:
            return None
        return stage

    def news(self, done: Sequence[Outcome]) -> str | None:
        following, last = self.stage(done), Fold.of(done[-1].parameters)
        if following is None or Fold.of(following.parameters).fold:
            return None
        if not following.trial:
            choice = self.kind.choices(self.problem)[Fold.of(following.parameters).choice or 0]
            keys = "".join(f", {key} = {json.dumps(value)}" for key, value in choice.items())
            return f"chose radius = {following.parameters['radius']:g}{keys}"
        if not (latest := trials(done[-1 - last.fold :])):
            return None
        trial = best(latest)
        result = f"held-out loss {trial.error:.5g}" if trial.feasible else "outside the bounds"
        return f"radius {trial.radius:g}: {result} after {trial.rounds} rounds"

    def scores(self, done: Sequence[Outcome]) -> Scalars:
        if not self.solves:
            return {}
        choice, curve = chosen(done)
        folds = {
            split.fold: outcome.scores
            for outcome in done
            if (split := Fold.of(outcome.parameters)).hold_back and split.choice == choice
        }
        guessing, count = (
            sum(it[key] for it in folds.values()) for key in ("held_guess", "held_count")
        )
        return {"tuning_loss": best(curve).error, "tuning_baseline": guessing / count}

    def _stages(self) -> Search[None]:
        done: list[Outcome] = []
        for choice in range(len(self.kind.choices(self.problem))):
            done += yield from self._search(choice)
        choice, curve = chosen(done)
        if self.solves:
            yield Stage({"radius": best(curve).radius, "choice": choice}, fresh=True)

    def _search(self, choice: int) -> Search[list[Outcome]]:
        done = yield from self._folds(choice, None, [])
        folds, scores = len(done), done[0].scores
        if scores.get("redundant") or self.kind.sweeps(self.problem) or not trials(done):
            return done
        unfitted = statistics.fmean(it.scores["unfitted"] / it.scores["sites"] for it in done)
        while len(done) < _MOST_RADII * folds:
            curve = trials(done)
            if self.kind.falls_forever and best(curve).objective <= TOLERANCE * unfitted:
                break  # the classes are apart, and the loss would fall with any larger radius
            radius = _again(done, curve) or _higher(curve, unfitted)
            radius = radius or _lower(curve, unfitted) or _between(curve)
            if radius is None:
                break
            done += yield from self._folds(choice, tidy(radius), done[:folds])
        return done

    def _folds(
        self, choice: int, radius: float | None, first: list[Outcome]
    ) -> Search[list[Outcome]]:
        """One radius in as many folds as the `first` had, or until enough records are scored."""
        done: list[Outcome] = []
        # Stages only have to rank radii, so large ones get few rounds.
        cells = first[0].scores.get("cells", 1) / first[0].scores["sites"] if first else 1
        rounds = int(min(max(3e8 / cells, 100), 500))
        for fold in range(len(first) or self.kind.most_folds(self.problem)):
            parameters = {"hold_back": self.kind.hold_back, "fold": fold, "choice": choice}
            parameters |= {"radius": radius} if radius else {}
            stage = Stage(parameters, TOLERANCE, rounds, fresh=len(first) != 1, trial=True)
            done.append((yield stage))
            scores, scored = done[-1].scores, sum(it.scores["held_count"] for it in done)
            if not first and (scored >= _ENOUGH_SCORED or scores.get("redundant")):
                break
            radius = radius or ("radius" in scores and tidy(scores["radius"] / scores["sites"]))
        return done


def chosen(done: Sequence[Outcome]) -> tuple[int, list[Trial]]:
    """The best choice of keys, and its curve. Of those that tie, the first wins."""
    by_choice: dict[int, list[Outcome]] = {}
    for outcome in done:
        if (split := Fold.of(outcome.parameters)).hold_back:
            by_choice.setdefault(split.choice or 0, []).append(outcome)
    curves = {choice: curve for choice, own in by_choice.items() if (curve := trials(own))}
    if not curves:
        raise InputError("there are too few records to hold any back; give a radius instead")
    least = min(best(curve).error for curve in curves.values())
    return next(pair for pair in curves.items() if best(pair[1]).error <= _CHOICE_TIE * least)


def trials(done: Sequence[Outcome]) -> list[Trial]:
    """The results of one choice's stages by rising radius, each over all its folds."""
    latest: dict[float, dict[int, Scalars]] = {}
    for parameters, scores in done:
        for radius, error in () if scores.get("redundant") else _errors(scores):
            latest.setdefault(radius, {})[Fold.of(parameters).fold] = scores | {"error": error}
    curve = []
    for radius, folds in latest.items():
        sums = {key: sum(it[key] for it in folds.values()) for key in _SUMMED}
        if sums["held_count"]:
            error, objective = sums["error"] / sums["held_count"], sums["objective"] / len(folds)
            feasible = sums["outside"] <= _VIOLATION**2 * sums["size"]
            curve.append(Trial(radius, error, objective, feasible, int(sums["rounds"])))
    # A ball that reaches the bounds shows that all larger ones do.
    reach = min((trial.radius for trial in curve if trial.feasible), default=math.inf)
    return sorted(trial._replace(feasible=trial.radius >= reach) for trial in curve)


def best(curve: Sequence[Trial]) -> Trial:
    allowed = [trial for trial in curve if trial.feasible] or curve[-1:]
    least = min(trial.error for trial in allowed)
    return next(trial for trial in allowed if trial.error <= _TIE * least)


def _errors(scores: Scalars) -> list[tuple[float, float]]:
    """Each radius that a stage scored, with the sum of its errors."""
    suffixes = [key.removeprefix("held_error") for key in scores if key.startswith("held_error")]
    return [
        (tidy(scores[f"radius{suffix}"] / scores["sites"]), scores[f"held_error{suffix}"])
        for suffix in suffixes
    ]


def _again(done: Sequence[Outcome], curve: Sequence[Trial]) -> float | None:
    """A radius that ended outside the bounds may only have lacked rounds, so it gets two turns."""
    radii = [radius for outcome in done for radius, _ in _errors(outcome.scores)]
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
