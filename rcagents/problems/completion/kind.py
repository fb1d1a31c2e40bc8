"""Matrix completion: known entries, a nuclear-norm ball, and perhaps bounds on the entries."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rcagents import files
from rcagents.core.answer import Answer, Rows, Stored
from rcagents.core.collectives import Collective, alone, total
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.site import Epoch, Masking
from rcagents.core.types import Array, Indices, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.methods.factored.problem import FactoredLocal, Factors
from rcagents.problems.base import AgentData
from rcagents.problems.completion import answers, page, queries, records, sizes, start, warnings
from rcagents.problems.completion.agreement import Agreement, centring_of
from rcagents.problems.completion.bounds import Bounds
from rcagents.problems.completion.centring import Centring
from rcagents.problems.completion.facts import CompletionFacts, MatrixLayout
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.matrix import Completed
from rcagents.problems.completion.predictions import Predictor, averages, column_levels
from rcagents.problems.entries import Cells, OfEntries, no_records, placed
from rcagents.problems.labels import positions
from rcagents.problems.tunable import Fold, Tunable

if TYPE_CHECKING:
    from rcagents.methods.admm.problem import BoundedLocal

_MANY_ROUNDS = 500
_MOST_ERROR = 4.0  # deviations; or one far value would drown out all others


class Completion(Tunable[CompletionFacts], OfEntries[CompletionFacts]):
    """The iterate is what the centring leaves of the matrix, whole or in factors."""

    problem: CompletionKeys
    facts_type = CompletionFacts
    hold_back = 0.1  # few, since the best radius grows with the number of entries

    def __new__(cls, data: AgentData) -> "Completion":
        if not data.problem.implicit:
            return super().__new__(cls)
        site: Completion = super().__new__(import_module(f"{__package__}.implicit").Implicit)
        return site

    def __init__(self, data: AgentData) -> None:
        super().__init__(data)
        self.records = data.records or no_records()
        self.bounds = Bounds(data, ReadOptions(format="matrix", **self.notation))
        if not self.problem.bounds_entries:
            import_module("scipy.sparse")  # slow, and later on every other agent would wait for it

    @classmethod
    def read(cls, path: Path, problem: CompletionKeys, options: ReadOptions) -> tuple[State, str]:
        if problem.implicit:
            entries = files.read_choices(path, options, valued=problem.liked is not None)
            entries = records.without_zeros(entries, problem.liked)
        else:
            entries = files.read_entries(path, options, nodes=problem.symmetric)
            entries = replace(entries, warnings=(*entries.warnings, *warnings.about_codes(entries)))
        return records.records_of(entries), entries.note

    @classmethod
    def deal(cls, pooled: State, problem: CompletionKeys, agents: int) -> list[State]:
        deal = (
            records.dealt_by_row
            if problem.private_rows or problem.implicit
            else records.dealt_by_record
        )
        return deal(pooled, agents)

    @classmethod
    def share_test(
        cls, test: State, problem: CompletionKeys, shares: Sequence[State | None]
    ) -> list[State | None]:
        if problem.private_rows or problem.implicit:
            return records.shared_by_holder(test, shares)
        return super().share_test(test, problem, shares)

    @classmethod
    def cells(cls, method: str, agents: Sequence[AgentData]) -> int:
        shares = [data.records for data in agents if data.records]
        bounded = any(data.problem.bounds_entries for data in agents)
        if sizes.by_admm(method, bounded, any(data.guards_records for data in agents)):
            if fault := sizes.too_large_whole(*sizes.shape_of_all(shares), 0, bounded):
                raise InputError(fault)
            return 1 + len(agents) * sum(map(cls.count, shares))
        if sizes.in_factors(method, bounded) or agents[0].problem.implicit:
            return 1 + sum(map(cls.count, shares)) // sizes.RECORDS_PER_CELL
        height, width = sizes.shape_of_all(shares)
        if fault := sizes.too_large_whole(height, width, len(agents), bounded):
            raise InputError(fault)
        return height * width

    @classmethod
    def most_folds(cls, problem: CompletionKeys) -> int:
        """With bounds, a stage that does not start warm takes many rounds."""
        return 1 if problem.bounds_entries or problem.implicit else super().most_folds(problem)

    @classmethod
    def choices(cls, problem: CompletionKeys) -> Sequence[dict[str, Any]]:
        given = problem.model_fields_set
        if problem.implicit:
            return [{}]
        centres = [{}] if "center" in given else [{"center": "none"}, {"center": "offsets"}]
        if "scale" in given or problem.symmetric:
            return centres
        scaled = [centres[0] | {"scale": scale} for scale in ("columns", "log")]
        return [*(centre | {"scale": "none"} for centre in centres), *scaled]

    @classmethod
    def sweeps(cls, problem: CompletionKeys) -> bool:
        return problem.implicit

    @property
    def read_options(self) -> State:
        return self.notation | {"columns": self.data.options.columns}

    def masking(self, method: str) -> Masking:
        obstacle = None if sizes.in_factors(method, False) else super().masking(method).obstacle
        if self.problem.bounds_entries:
            obstacle = "with lower, upper or diagonal, iterates go to the neighbours"
        return Masking(obstacle, by_default=self.data.own_file and self.problem.private_rows)

    def agree(self, epoch: Epoch[CompletionFacts]) -> Collective[CompletionFacts]:
        split, last, same_agents = Fold.of(epoch.parameters), epoch.last_facts, epoch.last_solution
        if last and same_agents is not None and last.fits_like(split):
            return replace(last, radius=self.radius_for(epoch.parameters, last.radius))
        chooses_scale = bool(split.hold_back) and "scale" in self.choices(self.problem)[0]
        agreement = Agreement(
            self.keys_for(split),
            self.records,
            self.bounds,
            epoch.masked,
            self.data.guards_records,
            self.data.name,
            chooses_scale,
        )
        layout = yield from agreement.layout(epoch.method, last)
        statistics = yield from agreement.statistics(layout, self._fitted(layout, split))
        # No matrix that fits the entries has a nuclear norm below their Euclidean norm.
        guess = statistics.unfitted**0.5
        if split.hold_back and "radius" not in epoch.parameters:
            guess = (yield from self.last_radius(agreement.keys.posing)) or guess
        # A choice that does not suit the data is ruled out in a ball that takes hardly a round.
        radius = self.radius_for(epoch.parameters, guess * (1e-6 if statistics.redundant else 1))
        shared = vars(split) | vars(layout) | vars(statistics)
        return CompletionFacts(**shared, radius=radius, masked=epoch.masked)

    def auto_method(self, facts: CompletionFacts) -> str:
        return "factored" if facts.rank else "admm" if facts.admm else "rlc-block"

    def local(self, facts: CompletionFacts) -> "Local | FactoredLocal | BoundedLocal":
        shape, keys, result = facts.shape, self.keys_for(facts), self.warm_start_for(facts)
        centring, labels = centring_of(facts, keys), facts.labels
        cells, radius = centring.left_over(self._fitted(facts, facts)), facts.radius
        if facts.rank:
            begin = start.factors_from(result, labels, centring) if result else None
            return FactoredLocal(
                *cells, shape, radius, facts.rank, keys.symmetric, keys.private_rows, begin
            )
        from rcagents.losses import SquaredEntries
        from rcagents.methods.admm.problem import BoundedLocal
        from rcagents.sets import NuclearBall, SymmetricNuclearBall

        if facts.admm:
            return BoundedLocal(
                SquaredEntries(*cells, symmetric=keys.symmetric),
                shape,
                radius,
                keys.symmetric,
                *self.bounds.limits(labels),
                centring.removed,
                start.factors_from(result, labels, centring) if result else None,
            )
        ball = (
            SymmetricNuclearBall(shape[0], radius) if keys.symmetric else NuclearBall(shape, radius)
        )
        return Local(
            SquaredEntries(*cells, symmetric=keys.symmetric),
            ball,
            self.bounds.box(labels, centring) if keys.bounds_entries else None,
            start=ball.project(start.matrix_from(result, labels, centring)) if result else None,
            share_correlations=False,  # a Hessian would show which entries an agent holds
        )

    def carry(
        self, x: Array | Factors, last_facts: CompletionFacts, facts: CompletionFacts
    ) -> Array | Factors:
        shrink = facts.radius / last_facts.radius
        return x if isinstance(x, Factors) or shrink >= 1 else x * shrink

    def in_own_units(self, x: Array | Factors, facts: CompletionFacts) -> Stored:
        if not answers.writes_whole(self.problem, facts.shape):
            return None
        return Completed(x, groups=facts.groups).row_blocks() if isinstance(x, Factors) else x

    def assess(self, facts: CompletionFacts, solution: Array | Factors) -> Collective[Scalars]:
        scored = self._records(facts) if facts.hold_back else self.data.test or no_records()
        predictor = yield from self._predictor(facts, solution)
        cells = placed(scored, facts.labels)
        twins = positions(scored["row_labels"], scored["column_labels"])
        diagonal = twins[scored["rows"]] == scored["columns"]
        chosen = self._held(cells, facts, facts) if facts.hold_back else slice(None)
        rows, columns, values = cells.where(chosen)
        predicted = predictor.at(rows, columns, diagonal[chosen])[0]
        guesses = np.full(facts.shape[1] + 1, facts.plain_mean or facts.mean)
        if facts.hold_back:
            if facts.yardstick:
                logged, guesses = facts.yardstick[0], facts.yardstick[1].copy()
                guesses[logged] = np.exp(guesses[logged])
            error, guessing = (
                float(np.square(_errors(it, values, columns, facts.yardstick)).sum())
                for it in (predicted, guesses[columns])
            )
            return self.held_scores(facts, len(values), error, guessing, facts.redundant)
        if facts.scaling:
            guesses[:-1] = column_levels(facts, facts.scaling[0])
        scores = {
            "test_count": len(values),
            "test_squared_error": float(np.square(predicted - values).sum()),
            "test_guess_error": float(np.square(guesses[columns] - values).sum()),
        }
        return scores if len(values) else {}

    def conclude(self, facts: CompletionFacts, solution: Array | Factors) -> Collective[Answer]:
        predictor = yield from self._predictor(facts, solution)
        keys, fitted = self.keys_for(facts), self._fitted(facts, facts)
        price = yield from _price(predictor.matrix, fitted, facts)
        predictor = replace(predictor, model=predictor.model | keys.posing | {"price": price})
        answer = answers.answer_of(keys, self._records(facts), facts, predictor, self.read_options)
        if facts.choice is not None and (chosen := self.choices(self.problem)[facts.choice]):
            listed = " and ".join(f'{key} = "{value}"' for key, value in chosen.items())
            answer.findings.append(f"The search for the radius chose {listed}.")
        if not facts.masked:
            return answer
        checks = warnings.about_values(self.records, fitted)
        found = [warning for check in checks for warning in alone(check)]
        at_site = f'Warning: at the site "{self.data.name}", '
        return replace(answer, own_warnings=[at_site + warning for warning in found])

    def review(
        self, facts: CompletionFacts, answer: Answer, iterate: Stored, summary: State
    ) -> Answer:
        slow = summary["method"] == "rlc-block" and summary["rounds"] > _MANY_ROUNDS
        if not (slow and self.problem.bounds_entries):
            return answer
        hint = (
            'The method "admm" usually needs far fewer rounds. It tells each agent\'s records to '
            "its neighbours, so name it under [method] only if they may learn them."
        )
        return replace(answer, findings=[*answer.findings, hint])

    @classmethod
    def pooled_tables(cls, answer: Answer, agents: Sequence[AgentData]) -> dict[str, Rows]:
        if agents[0].problem.private_rows or agents[0].problem.implicit:
            return {}
        shares = [
            records.kept_apart(data.records, data.name)
            if data.records and answer.model.get("apart")
            else data.records
            for data in agents
        ]
        return records.pooled_filling(answer, shares)

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        return queries.predict(answer, path)

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer, owns)

    def _predictor(
        self, facts: CompletionFacts, solution: Array | Factors
    ) -> Collective[Predictor]:
        matrix = Completed(solution, centring_of(facts, self.keys_for(facts)), facts.groups)
        model = yield from averages(facts, matrix, self.problem.private_rows)
        return Predictor(matrix, model | {"clip": self.problem.kept_within(facts.range)})

    def _records(self, layout: MatrixLayout) -> State:
        return records.kept_apart(self.records, self.data.name) if layout.apart else self.records

    def _fitted(self, layout: MatrixLayout, split: Fold) -> Cells:
        cells = placed(self._records(layout), layout.labels)
        return cells.where(~self._held(cells, layout, split)) if split.hold_back else cells

    def _held(self, cells: Cells, layout: MatrixLayout, split: Fold) -> NDArray[np.bool_]:
        """A cell's repeats and its mirror image are held back with it, whoever has them."""
        rows, columns = cells.rows, cells.columns
        if self.problem.symmetric:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        if self.problem.private_rows:  # their positions recur from agent to agent
            rows = np.array([zlib.crc32(label.encode()) for label in layout.rows], np.int64)[rows]
        return self.held_back(rows * len(layout.columns) + columns, split)


def _errors(
    predicted: Array, values: Array, columns: Indices, yardstick: list[Array] | None
) -> Array:
    """In each column's own deviations, so that every column has its say in the radius."""
    if yardstick is None:
        return predicted - values
    logged, means, deviations = yardstick
    at = np.isin(columns, logged)
    least = np.exp((means - 4 * deviations)[columns[at]])
    errors = predicted - values
    errors[at] = np.log(np.maximum(predicted[at], least) / np.maximum(values[at], least))
    scaled: Array = (errors / deviations[columns]).clip(-_MOST_ERROR, _MOST_ERROR)
    return scaled


def _price(matrix: Completed, cells: Cells, facts: CompletionFacts) -> Collective[float]:
    """The ball's multiplier, which shrinks a newcomer's factors as it does everyone's."""
    fitted = replace(matrix, centring=Centring()).at(*cells[:2])
    own = float(fitted @ (matrix.centring.left_over(cells).values - fitted))
    summed: float = yield from total(
        own, "inner products of the factors, their steps and the residuals"
    )
    return max(summed / facts.radius, 0.0)
