"""Logistic regression under an l1 ball, with intercepts that the ball leaves free."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective, total, union
from rcagents.core.errors import InputError
from rcagents.core.local import Loss
from rcagents.core.types import Array, Indices, Scalars, State
from rcagents.core.wording import some
from rcagents.files.cells.columns import level_key
from rcagents.files.options import ReadOptions
from rcagents.losses import Logistic
from rcagents.methods.newton.method import Hessian
from rcagents.problems.base import AgentData
from rcagents.problems.classification.classes import (
    about_classes,
    classes_of,
    in_order,
    negatives,
    other_spelling,
    refuse_ids,
)
from rcagents.problems.classification.keys import ClassificationKeys
from rcagents.problems.classification.multinomial import Multinomial, log_chances
from rcagents.problems.classification.own_intercept import WithOwnIntercept, best_intercept
from rcagents.problems.linear.comparison import other_names
from rcagents.problems.linear.design import Design
from rcagents.problems.linear.facts import LinearFacts, Targets
from rcagents.problems.linear.model import LinearModel
from rcagents.problems.linear.prediction import values_for
from rcagents.problems.linear.records import as_records
from rcagents.problems.linear.site_effects import centred_here
from rcagents.problems.refusal import refuse_together

_SIDES: tuple[Literal["left", "right"], ...] = "left", "right"  # a tie counts half


class Classification(LinearModel):
    """The iterate ends with the intercepts on centred features, in `intercept_unit`s.

    Targets are the classes' places. Two classes have one column of coefficients between them.
    """

    falls_forever = True
    quadratic = False
    problem: ClassificationKeys

    def __init__(self, data: AgentData) -> None:
        super().__init__(data)
        if self.records and data.own_file and not self.problem.negative:
            refuse_ids(self.records["targets"], data.name)

    @classmethod
    def read(
        cls, path: Path, problem: ClassificationKeys, options: ReadOptions
    ) -> tuple[State, str]:
        samples = files.read_samples(
            path, options, problem.target, categorical=problem.categorical, one_of_several=True
        )
        return as_records(samples) | {"targets": samples.targets}, samples.note

    def agree_on_targets(self, held: Any, count: int, masked: bool) -> Collective[Targets]:
        own = self.records["targets"] if self.records else []
        names = yield from union(own, "the names of the classes", public=True)
        tallies = Counter(own), Counter(compress(own, (~held).tolist()))
        counts = np.array([[tally[name] for name in names] for tally in tallies], np.int64)
        sums = yield from total(counts, "the number of records in each class")
        everywhere, fitted = (dict(zip(names, row, strict=True)) for row in sums.tolist())
        classes = classes_of(everywhere, self.problem.negative)
        fault = self._stray_test_class(classes)
        if self.data.own_file and (spelled := other_spelling(classes, tallies[0], everywhere)):
            fault = f'the file of agent "{self.data.name}" {spelled}'
        yield from refuse_together(fault)
        sizes = [sum(fitted[name] for name in values) for values in classes]
        # While radii are compared, a class that is wholly held back takes no part.
        classes, sizes = list(compress(classes, sizes)), [size for size in sizes if size]
        if len(classes) < 2:
            raise InputError("too few records of one class to hold any back; give a radius instead")
        chances = [size / count if self.problem.intercept else 1 / len(sizes) for size in sizes]
        unfitted = -float(np.log(chances) @ sizes)
        return Targets(unfitted=unfitted, classes=classes, sizes=sizes, share=sizes[-1] / count)

    def residuals(self, values: Array, targets: Array) -> tuple[Array, Array]:
        chances = np.exp(-np.logaddexp(0.0, -values))
        return targets - chances, chances * (1 - chances)

    def targets(self, records: State, facts: Targets) -> Array:
        names, classes = set(records["targets"]), facts.classes
        if self.problem.negative:
            known = {name for values in classes for name in values}
            negative = negatives(names | known, self.problem.negative)
            places = {name: float(name not in negative) for name in names}
        else:
            places = {name: place for place, values in enumerate(classes) for name in values}
            folded = {level_key(name): place for name, place in places.items()}
            places = {name: places.get(name, folded.get(level_key(name), np.nan)) for name in names}
        return np.array([places[name] for name in records["targets"]], np.float64)

    def loss(self, facts: LinearFacts) -> tuple[Loss, Hessian]:
        if self.problem.site_effects:
            features = self.features(facts)
            design = Design(features, centred_here(features, facts))
            own = WithOwnIntercept(design, self.own_targets(facts))
            return own, own.hessian
        constant = facts.intercept_unit if self.problem.intercept else None
        design, targets = Design(self.features(facts), facts, constant), self.own_targets(facts)
        if (count := len(facts.classes)) > 2:
            loss = Multinomial(design, targets.astype(np.int64), count)
            return loss, loss.hessian

        def hessian(x: Array, places: Indices) -> Array:
            odds = np.exp(-np.abs(design @ x))
            return design.products(odds / np.square(1 + odds), places, places)

        return Logistic(design, 2 * targets - 1), hessian

    def intercept_limits(self, facts: LinearFacts) -> Array:
        if not self.problem.intercept or self.problem.site_effects:
            return super().intercept_limits(facts)
        cheapest = 1.0 if facts.penalties is None else min(facts.penalties.min(), 1.0)
        reach, share = facts.radius * facts.widest / cheapest, facts.share
        if len(facts.classes) == 2:
            limits = [[-_intercept_limit(1 - share, reach)], [_intercept_limit(share, reach)]]
        else:
            # A class's chance is at most its chance against any one other, so the limit for two
            # classes bounds how far its intercept is below the highest; and that one may be zero.
            depths = [_intercept_limit(1 - size / facts.count, reach) for size in facts.sizes]
            limits = [[-depth for depth in depths], depths]
        scaled: Array = np.array(limits) / facts.intercept_unit
        return scaled

    def total_loss(self, values: Array, targets: Array) -> float:
        logs = log_chances(_by_class(values))
        return float(-logs[np.arange(len(logs)), targets.astype(np.int64)].sum())

    def plain_guess(self, facts: Targets) -> Array:
        logs = np.log(facts.sizes)
        return logs if facts.outputs > 1 else np.diff(logs)

    def test_score(self, values: Array, targets: Array, facts: Targets) -> Scalars:
        # Release 0.1.0 kept no sizes.
        commonest = np.argmax(facts.sizes) if facts.sizes else facts.share > 0.5
        scores: Scalars = {
            "test_correct": int((_by_class(values).argmax(axis=1) == targets).sum()),
            "test_guess_correct": int((targets == commonest).sum()),
        }
        lower, higher = (np.sort(values[targets == side, 0]) for side in (0, 1))
        if facts.outputs == 1 and len(lower) and len(higher):
            below = sum(np.searchsorted(lower, higher, side).mean() for side in _SIDES)
            # Weighted, so that several sites' test files give their mean.
            scores |= {
                "test_ranked": len(targets),
                "test_auc": len(targets) * below / 2 / len(lower),
            }
        return scores

    def own_intercept(self, values: Array, targets: Array) -> float:
        return best_intercept(values, targets)

    def as_penalty(self, price: float, facts: LinearFacts) -> tuple[str, str, float | None]:
        return "scikit-learn's l1 LogisticRegression", "C", 1 / price if price else None

    def about_targets(self, facts: LinearFacts) -> list[str]:
        return about_classes(facts.classes, facts.sizes)

    def about_own_targets(self, facts: LinearFacts) -> list[str]:
        own = np.bincount(self.own_targets(facts).astype(np.int64), minlength=len(facts.classes))
        names, others = [values[0] for values in facts.classes], facts.sizes - own
        found = other_names(names, own, others)
        if own.any() and not (own * others).any():
            found = (
                f"has only classes that no other site has ({some(list(compress(names, own)))}). "
                "If they mean the same as theirs, write them the same way."
            )
        return [f'Warning: at the site "{self.data.name}", the target {found}'] if found else []

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        values, classes = _by_class(values_for(answer, path)), answer.model["classes"]
        rows = zip(
            np.exp(log_chances(values)).tolist(), values.argmax(axis=1).tolist(), strict=True
        )
        if len(classes) > 2:
            yield "record", *(f"probability_{names[0]}" for names in classes), "class"
            for number, (chances, best) in enumerate(rows, 1):
                yield str(number), *chances, classes[best][0]
            return
        groups = [" | ".join(in_order(names)) for names in classes]
        yield "record", "probability_positive", "class", "prediction"
        for number, (chances, best) in enumerate(rows, 1):
            yield str(number), chances[1], groups[best], classes[best][0]

    def _stray_test_class(self, classes: list[list[str]]) -> str | None:
        """Of many classes, a rare one may be in the test file alone, and then counts as missed."""
        if self.problem.negative or not self.test:
            return None
        known, tested = {name for names in classes for name in names}, self.test["targets"]
        strays = np.isnan(self.targets(self.test, Targets(unfitted=0.0, classes=classes)))
        if strays.mean() <= (0.1 if len(classes) > 2 else 0.0):
            return None
        return (
            f"the test file has the class {some(sorted(set(compress(tested, strays))))}, but the "
            f"data has only {some(sorted(known))}; write classes the same way in both"
        )


def _by_class(values: Array) -> Array:
    """Of two classes, the negative has the value 0."""
    return values if values.shape[1] > 1 else np.column_stack([np.zeros(len(values)), values])


def _intercept_limit(share: float, reach: float) -> float:
    """A number, not negative, that the best intercept b on centred features does not exceed.

    The best b makes the mean predicted probability equal the positive `share`. The values a·w have
    mean 0 and a deviation of at most `reach`, so by Cantelli's inequality a share √share of them
    is above −t for the t below. Then √share·σ(b − t) ≤ share, which bounds b.
    """
    root = math.sqrt(share)
    odds = root / (1 - root)
    return max(reach * math.sqrt(odds) + math.log(odds), 0.0)
