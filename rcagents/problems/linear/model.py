"""What regression and classification share: rows that stay at their sites, under an l1 ball."""

import statistics
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.talk import Talk, total
from rcagents.core.types import Array, Scalars, State
from rcagents.core.wording import counted, some
from rcagents.files.options import ReadOptions
from rcagents.problems.base import Holding
from rcagents.problems.linear import features, page, scaling
from rcagents.problems.linear.keys import LinearKeys
from rcagents.problems.refusal import refuse_together
from rcagents.problems.tunable import Tunable
from rcagents.sets import L1Ball
from rcagents.sets.weighted import WeightedL1Ball


class Rows(NamedTuple):
    """Records with the network's columns. A classification's targets are signs."""

    matrix: Any
    targets: Array


class LinearModel(Tunable):
    """The iterate starts with one weight per feature. Times `factors`, they are coefficients.

    Times `costs`, they are what the radius bounds.
    """

    hold_back = 0.2
    problem: LinearKeys

    def __init__(self, holding: Holding) -> None:
        super().__init__(holding)
        self.records, self.test = (
            records if records and self.count(records) else None
            for records in (holding.records, holding.test)
        )

    @abstractmethod
    def agree_on_targets(self, facts: State) -> Talk[State]:
        """Facts about the targets, among them their `target_spread` and the `unfitted` loss."""

    @abstractmethod
    def targets(self, records: State, facts: State) -> Array:
        """The records' targets as numbers."""

    @abstractmethod
    def centred_intercept(self, x: Array, facts: State) -> float:
        """The model's value where every feature is at its centre."""

    @abstractmethod
    def total_loss(self, values: Array, targets: Array) -> float:
        """The sum of the records' terms, given the model's values for them."""

    @abstractmethod
    def test_score(self, values: Array, targets: Array) -> Scalars: ...

    @classmethod
    def count(cls, records: State) -> int:
        return len(records["targets"])

    @classmethod
    def deal(cls, records: State, agents: int) -> list[State]:
        matrix = features.matrix_of(records)
        return [
            records
            | {
                "matrix": features.as_plain(matrix[agent::agents]),
                "targets": records["targets"][agent::agents].copy(),
            }
            for agent in range(agents)
        ]

    @classmethod
    def cells(cls, shares: Sequence[State]) -> int:
        return 1 + max((len(share["features"]) for share in shares), default=0)

    def agree(self, terms: Scalars, earlier: State | None, solution: Array | None) -> Talk[State]:
        facts: State = {"hold_back": terms.get("hold_back", 0.0)}
        facts["columns"] = earlier["columns"] if earlier else (yield from self._match_columns())
        matrix = self._matrix(facts)[~self._held(facts)]
        facts["count"] = yield from total(matrix.shape[0])
        if not facts["count"]:
            raise InputError("no agent has a record left to fit; check the data files")
        means, deviations, missing = yield from scaling.moments(matrix, facts["count"])
        factors = np.ones(len(means))
        if self.problem.standardize:
            np.divide(1.0, deviations, out=factors, where=deviations > 0)
        if self.problem.intercept:
            factors[deviations == 0] = 0.0  # the intercept does a constant feature's work for free
        facts |= {"means": means, "deviations": deviations, "missing": missing}
        facts["centres"] = means if self.problem.intercept else np.zeros(len(means))
        spreads = np.hypot(deviations, means - facts["centres"]) * factors  # under the radius
        costs = np.ones(len(means)) if terms.get("keep_units") else scaling.evening_out(spreads)
        facts |= {"costs": costs, "factors": factors * costs}
        facts["spread"] = float((spreads * costs).max()) or 1.0
        spreads = spreads[spreads > 0] if spreads.any() else np.ones(1)
        facts["widest"] = float(spreads.max())
        facts |= yield from self.agree_on_targets(facts)
        guess = facts["target_spread"] / statistics.median(spreads.tolist()) / 2
        return facts | self.radius_facts(terms, guess, facts["unfitted"])

    def ball(self, facts: State) -> L1Ball | WeightedL1Ball:
        costs, radius = facts["costs"], facts["radius"]
        return L1Ball(len(costs), radius) if (costs == 1).all() else WeightedL1Ball(costs, radius)

    def in_own_units(self, x: Array, facts: State) -> Array:
        count = len(facts["costs"])
        return np.concatenate([x[:count] * facts["costs"], x[count:]])

    def rows(self, facts: State, *, held: bool = False) -> Rows:
        """This agent's records to fit, or those held back, with missing values filled."""
        chosen = self._held(facts) == held
        matrix = scaling.filled(self._matrix(facts)[chosen], facts["means"])
        return Rows(matrix, self.own_targets(facts, held=held))

    def own_targets(self, facts: State, *, held: bool = False) -> Array:
        targets = self.targets(self.records, facts) if self.records else np.zeros(0)
        return targets.compress(self._held(facts) == held)

    def coefficients(self, x: Array, facts: State) -> tuple[Array, float]:
        """The coefficients and the intercept, in the user's units."""
        coefficients = x[: len(facts["factors"])] * facts["factors"] + 0.0  # + 0.0 clears −0
        intercept = self.centred_intercept(x, facts) - coefficients @ facts["centres"]
        return coefficients, float(intercept)

    def carry(self, x: Array, earlier: State, facts: State) -> Array:
        coefficients, factors = self.coefficients(x, earlier)[0], facts["factors"]
        weights: Array = np.divide(
            coefficients, factors, out=np.zeros(len(factors)), where=factors > 0
        )
        length = np.abs(weights) @ facts["costs"]
        return weights * (facts["radius"] / length) if length > facts["radius"] else weights

    def assess(self, facts: State, solution: Array) -> Talk[Scalars]:
        yield from ()
        coefficients, intercept = self.coefficients(solution, facts)
        if facts["hold_back"]:
            matrix, targets = self.rows(facts, held=True)
            error = self.total_loss(matrix @ coefficients + intercept, targets)
            return self.held_scores(facts, len(targets), error)
        if not self.test:
            return {}
        matrix = scaling.filled(features.aligned(self.test, facts["columns"]), facts["means"])
        targets = self.targets(self.test, facts)
        score = self.test_score(matrix @ coefficients + intercept, targets)
        return {"test_count": len(targets)} | score

    def conclude(self, facts: State, solution: Array) -> Talk[Answer]:
        yield from ()
        names = facts["columns"]["features"]
        coefficients, intercept = self.coefficients(solution, facts)
        table: list[Sequence[str | float]] = [("feature", "coefficient")]
        table += [*zip(names, coefficients.tolist(), strict=True), ("(intercept)", intercept)]
        model = {
            "intercept": intercept,
            "means": facts["means"].tolist(),
            "deviations": facts["deviations"].tolist(),
            "target": facts["columns"]["target_name"] or self.problem.target,
            "options": self.notation,
        }
        return Answer(
            coefficients, {"features": names}, model, {"coefficients": table}, self._findings(facts)
        )

    @classmethod
    def values_for(cls, answer: Answer, path: Path) -> Array:
        """The model's value, a·w + b, for each row of a file."""
        model, names = answer.model, answer.labels["features"]
        options = ReadOptions(**model["options"])
        samples = files.read_samples(path, options, model["target"], features=names)
        matrix = scaling.filled(samples.matrix, np.array(model["means"]))
        values: Array = matrix @ answer.solution + model["intercept"]
        return values

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer)

    def _match_columns(self) -> Talk[State]:
        columns = yield from features.agree_on_columns(self.records)
        fault = None
        if self.records and (why := features.mismatch(self.records, columns)):
            fault = f'the file of agent "{self.holding.name}" {why}'
        elif self.test and (why := features.mismatch(self.test, columns, spare_allowed=True)):
            fault = f"the test file {why}"
        yield from refuse_together(fault)
        return columns

    def _matrix(self, facts: State) -> Any:
        if not self.records:
            return np.zeros((0, len(facts["columns"]["features"])))
        return features.aligned(self.records, facts["columns"])

    def _held(self, facts: State) -> Any:
        first = zlib.crc32(self.holding.name.encode()) << 31
        count = self.count(self.records) if self.records else 0
        return self.held_back(first + np.arange(count, dtype=np.int64), facts)

    def _findings(self, facts: State) -> list[str]:
        names, missing = facts["columns"]["features"], facts["missing"]
        findings = []
        if missing.any():
            worst = np.argsort(-missing, kind="stable")[: min(3, np.count_nonzero(missing))]
            findings.append(
                f"Filled {counted(int(missing.sum()), 'missing value')} in "
                f"{counted(int(np.count_nonzero(missing)), 'feature')} with the network-wide mean ("
                + ", ".join(f'{int(missing[n]):,} in "{names[n]}"' for n in worst)
                + ")."
            )
        if constant := [names[n] for n in np.flatnonzero(facts["factors"] == 0)]:
            findings.append(
                f"Gave no weight to {counted(len(constant), 'constant feature')}: {some(constant)}."
            )
        return findings
