"""Least squares under an l1 ball: the lasso."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.talk import Talk
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.losses import LeastSquares
from rcagents.problems.labels import as_number
from rcagents.problems.linear import features, scaling
from rcagents.problems.linear.model import LinearModel
from rcagents.problems.regression.keys import RegressionKeys


class Regression(LinearModel):
    """Once features and target are centred, the intercept drops out of the problem."""

    @classmethod
    def read(cls, path: Path, problem: RegressionKeys, options: ReadOptions) -> tuple[State, str]:
        samples = files.read_samples(path, options, problem.target)
        texts = samples.targets or []
        targets = np.array([as_number(text) for text in texts], dtype=np.float64)
        for record in np.flatnonzero(np.isnan(targets))[:1]:
            raise InputError(
                f'{path}: the target of record {record + 1} is "{texts[record]}", not a number. '
                'Correct it, choose another column with target = "…", or for classes use '
                'kind = "classification"'
            )
        return features.as_records(samples) | {"targets": targets}, samples.note

    def agree_on_targets(self, facts: State) -> Talk[State]:
        targets = self.own_targets(facts)[:, None]
        (mean,), (deviation,), _ = yield from scaling.moments(targets, facts["count"])
        centre = float(mean) if self.problem.intercept else 0.0
        spread = float(np.hypot(deviation, mean - centre))
        unfitted = facts["count"] * spread * spread
        return {"target_centre": centre, "target_spread": spread, "unfitted": unfitted}

    def targets(self, records: State, facts: State) -> Array:
        targets: Array = records["targets"]
        return targets

    def local(self, facts: State) -> Local:
        matrix, targets = self.rows(facts)
        matrix = scaling.standardized(matrix, facts["centres"], facts["factors"], None)
        return Local(LeastSquares(matrix, targets - facts["target_centre"]), self.ball(facts))

    def centred_intercept(self, x: Array, facts: State) -> float:
        return float(facts["target_centre"])

    def total_loss(self, values: Array, targets: Array) -> float:
        return float(np.square(values - targets).sum())

    def test_score(self, values: Array, targets: Array) -> Scalars:
        return {"test_squared_error": self.total_loss(values, targets)}

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        values = cls.values_for(answer, path)
        yield "record", "prediction"
        for number, value in enumerate(values.tolist(), start=1):
            yield str(number), value
