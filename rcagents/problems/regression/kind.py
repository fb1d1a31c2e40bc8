"""Least squares under an l1 ball: the lasso."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective
from rcagents.core.errors import InputError
from rcagents.core.local import Loss
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.losses import LeastSquares
from rcagents.methods.newton.method import Hessian
from rcagents.problems.labels import as_number
from rcagents.problems.linear import scaling
from rcagents.problems.linear.design import Design
from rcagents.problems.linear.facts import LinearFacts, Targets
from rcagents.problems.linear.model import LinearModel
from rcagents.problems.linear.prediction import values_for
from rcagents.problems.linear.records import as_records
from rcagents.problems.linear.site_effects import centred_here
from rcagents.problems.regression.keys import RegressionKeys


class Regression(LinearModel):
    """Once features and target are centred, the intercept drops out of the problem."""

    quadratic = True

    @classmethod
    def read(cls, path: Path, problem: RegressionKeys, options: ReadOptions) -> tuple[State, str]:
        samples = files.read_samples(
            path,
            options,
            problem.target,
            categorical=problem.categorical,
            quantity=True,
            one_of_several=True,
        )
        targets = samples.targets
        if isinstance(targets, list):  # LIBSVM's
            targets = np.array([as_number(text) for text in targets], dtype=np.float64)
        for record in np.flatnonzero(np.isnan(targets))[:1]:
            raise InputError(
                f'{path}: the target of record {record + 1} is "{samples.targets[record]}", not a '
                'number. Correct it, or for classes use kind = "classification"'
            )
        return as_records(samples) | {"targets": targets}, samples.note

    def agree_on_targets(self, held: Any, count: int, masked: bool) -> Collective[Targets]:
        targets = (self.records["targets"] if self.records else np.zeros(0))[~held, None]
        (mean,), (deviation,), _ = yield from scaling.moments([targets], count, masked)
        centre = float(mean) if self.problem.intercept else 0.0
        size = float(np.hypot(deviation, mean - centre))
        return Targets(
            unfitted=count * size * size,
            target_centre=centre,
            target_mean=float(mean),
            target_deviation=size,
        )

    def residuals(self, values: Array, targets: Array) -> tuple[Array, Array]:
        return targets - values, np.ones(len(values))

    def targets(self, records: State, facts: Targets) -> Array:
        targets: Array = records["targets"]
        return targets

    def loss(self, facts: LinearFacts) -> tuple[Loss, Hessian]:
        features, targets = self.features(facts), self.own_targets(facts) - facts.target_centre
        if self.problem.site_effects and len(targets):
            facts, targets = centred_here(features, facts), targets - targets.mean()
        if features.sparse is not None:
            design, twos = Design(features, facts), np.full(len(targets), 2.0)
            return LeastSquares(design, targets), lambda _, at: design.products(twos, at, at)
        if len(blocks := scaling.row_blocks(features.dense)) > 1:
            # Rotating a block into a triangle keeps the residual's length, and spares a whole copy.
            tables = (np.c_[Design(features.rows(b), facts).dense, targets[b]] for b in blocks)
            table = np.vstack([np.linalg.qr(table, mode="r") for table in tables])
            matrix, values = table[:, :-1], table[:, -1]
        else:
            matrix, values = Design(features, facts).dense, targets
        return LeastSquares(matrix, values), lambda _, at: 2 * (matrix[:, at].T @ matrix[:, at])

    def total_loss(self, values: Array, targets: Array) -> float:
        return float(np.square(values[:, 0] - targets).sum())

    def plain_guess(self, facts: Targets) -> Array:
        return np.array([facts.target_mean or facts.target_centre])

    def test_score(self, values: Array, targets: Array, facts: Targets) -> Scalars:
        return {
            "test_squared_error": self.total_loss(values, targets),
            "test_guess_error": self.guessing_loss(targets, facts),
        }

    def own_intercept(self, values: Array, targets: Array) -> float:
        return float((targets - values).mean())

    def as_penalty(self, price: float, facts: LinearFacts) -> tuple[str, str, float | None]:
        return "scikit-learn's Lasso", "alpha", price / (2 * facts.count)

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        values = values_for(answer, path)[:, 0]
        yield "record", "prediction"
        for number, value in enumerate(values.tolist(), start=1):
            yield str(number), value
