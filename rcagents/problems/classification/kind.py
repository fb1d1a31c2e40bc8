"""Logistic regression under an l1 ball, with an intercept that the ball leaves free."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.talk import Talk, total
from rcagents.core.types import Array, Scalars, State
from rcagents.core.wording import some
from rcagents.files.options import ReadOptions
from rcagents.losses import Logistic
from rcagents.problems.classification.keys import ClassificationKeys
from rcagents.problems.labels import as_number
from rcagents.problems.linear import features, scaling
from rcagents.problems.linear.model import LinearModel
from rcagents.problems.refusal import refuse_together
from rcagents.sets import Box, Product


class Classification(LinearModel):
    """The iterate's last entry is the intercept on centred features, in units of their spread."""

    falls_forever = True
    problem: ClassificationKeys

    @classmethod
    def read(
        cls, path: Path, problem: ClassificationKeys, options: ReadOptions
    ) -> tuple[State, str]:
        samples = files.read_samples(path, options, problem.target)
        return features.as_records(samples) | {"targets": samples.targets or []}, samples.note

    def agree_on_targets(self, facts: State) -> Talk[State]:
        counts = yield from total(dict(Counter(self.records["targets"] if self.records else [])))
        # The commonest value of a class comes first, and stands for it in predictions.
        classes = [sorted(side, key=lambda name: -counts[name]) for side in self._sides(counts)]
        yield from refuse_together(self._stray_test_class(counts))
        signs = self.own_targets(facts | {"classes": classes})
        positives = yield from total(int((signs > 0).sum()))
        if not 0 < positives < facts["count"]:
            raise InputError("too few records of one class to hold any back; give a radius instead")
        share = positives / facts["count"]
        chance = share if self.problem.intercept else 0.5
        unfitted = -facts["count"] * (share * math.log(chance) + (1 - share) * math.log1p(-chance))
        return {"classes": classes, "share": share, "target_spread": 1.0, "unfitted": unfitted}

    def targets(self, records: State, facts: State) -> Array:
        names = records["targets"]
        negative = self._negatives(set(names)) if self.problem.negative else facts["classes"][0]
        return np.array([-1.0 if name in negative else 1.0 for name in names])

    def local(self, facts: State) -> Local:
        matrix, signs = self.rows(facts)
        ball = self.ball(facts)
        constant = facts["spread"] if self.problem.intercept else None
        matrix = scaling.standardized(matrix, facts["centres"], facts["factors"], constant)
        return Local(
            Logistic(matrix, signs),
            Product(ball, Box(*_intercept_range(facts), 1)) if self.problem.intercept else ball,
        )

    def centred_intercept(self, x: Array, facts: State) -> float:
        return float(x[-1] * facts["spread"]) if self.problem.intercept else 0.0

    def carry(self, x: Array, earlier: State, facts: State) -> Array:
        weights = super().carry(x, earlier, facts)
        if not self.problem.intercept:
            return weights
        coefficients, intercept = self.coefficients(x, earlier)
        centred = (intercept + coefficients @ facts["centres"]) / facts["spread"]
        return np.append(weights, np.clip(centred, *_intercept_range(facts)))

    def total_loss(self, values: Array, targets: Array) -> float:
        return float(np.logaddexp(0.0, -targets * values).sum())

    def test_score(self, values: Array, targets: Array) -> Scalars:
        return {"test_correct": int(((values > 0) == (targets > 0)).sum())}

    def conclude(self, facts: State, solution: Array) -> Talk[Answer]:
        answer = yield from super().conclude(facts, solution)
        negative, positive = map(_in_order, facts["classes"])
        sides = f"Positive coefficients point to {some(positive)}, negative to {some(negative)}."
        return replace(
            answer,
            model=answer.model | {"classes": facts["classes"]},
            findings=[*answer.findings, sides],
        )

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        values, classes = cls.values_for(answer, path), answer.model["classes"]
        chances = np.exp(-np.logaddexp(0.0, -values))
        groups = [" | ".join(_in_order(side)) for side in classes]
        yield "record", "probability_positive", "class", "prediction"
        for number, (value, chance) in enumerate(zip(values, chances.tolist(), strict=True), 1):
            side = int(value > 0)
            yield str(number), chance, groups[side], classes[side][0]

    def _sides(self, counts: dict[str, int]) -> list[list[str]]:
        """The target's values that make up the negative class, and the positive."""
        names = _in_order(list(counts))
        if len(names) < 2:
            raise InputError(
                f"every record has the class {some(names)}, and a classifier needs two; "
                'check the data, or choose another column with target = "…"'
            )
        if not self.problem.negative:
            if len(names) == 2:
                return [names[:1], names[1:]]
            raise InputError(
                f"the target has {len(names):,} values ({some(names)}), and a classifier needs "
                "two classes. List those that make up one in negative = […] under [problem]; "
                'for a quantity, use kind = "regression"'
            )
        negative = self._negatives(set(names))
        if not 0 < len(negative) < len(names):
            raise InputError(
                f"negative lists {'all' if negative else 'none'} of the target's values "
                f"({some(names)}); list those of one class only"
            )
        return [[name for name in names if (name in negative) == side] for side in (True, False)]

    def _negatives(self, names: set[str]) -> set[str]:
        listed = {str(value) for value in self.problem.negative or []}
        numbers = {number for value in listed if not math.isnan(number := as_number(value))}
        return {name for name in names if name in listed or as_number(name) in numbers}

    def _stray_test_class(self, counts: dict[str, int]) -> str | None:
        strays = set(self.test["targets"] if self.test else []) - set(counts)
        if self.problem.negative or not strays:
            return None
        return (
            f"the test file has the class {some(sorted(strays))}, but the data has only "
            f"{some(sorted(counts))}; write classes the same way in both"
        )


def _in_order(names: list[str]) -> list[str]:
    numeric = not any(math.isnan(as_number(name)) for name in names)
    return sorted(sorted(names), key=as_number) if numeric else sorted(names)


def _intercept_range(facts: State) -> tuple[float, float]:
    share, spread = facts["share"], facts["spread"]
    reach = facts["radius"] * facts["widest"]
    return -_intercept_limit(1 - share, reach) / spread, _intercept_limit(share, reach) / spread


def _intercept_limit(share: float, reach: float) -> float:
    """A number, not negative, that the best intercept b on centred features does not exceed.

    The best b makes the mean predicted probability equal the positive `share`. The values a·w have
    mean 0 and a deviation of at most `reach`, so by Cantelli's inequality a share √share of them
    is above −t for the t below. Then √share·σ(b − t) ≤ share, which bounds b.
    """
    root = math.sqrt(share)
    odds = root / (1 - root)
    return max(reach * math.sqrt(odds) + math.log(odds), 0.0)
