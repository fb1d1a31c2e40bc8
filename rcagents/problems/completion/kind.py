"""Matrix completion: known entries, a nuclear-norm ball, and perhaps bounds on the entries."""

import zlib
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rcagents import files
from rcagents.core.answer import Answer, Rows, Stored
from rcagents.core.collectives import Collective
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.site import Epoch
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.methods.factored.problem import FactoredLocal, Factors
from rcagents.problems.base import AgentData
from rcagents.problems.completion import answers, page, queries, records, sizes, start
from rcagents.problems.completion.agreement import Agreement, centring_of, shape_of
from rcagents.problems.completion.bounds import Bounds
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.matrix import Completed
from rcagents.problems.completion.predictions import Predictor, averages
from rcagents.problems.entries import Cells, OfEntries, no_records, placed
from rcagents.problems.labels import positions
from rcagents.problems.tunable import Tunable


class Completion(Tunable[State], OfEntries[State]):
    """The iterate is what the centring leaves of the matrix, whole or in factors."""

    problem: CompletionKeys
    hold_back = 0.1  # few, since the best radius grows with the number of entries

    def __init__(self, holding: AgentData) -> None:
        super().__init__(holding)
        self.records = holding.records or no_records()
        self.bounds = Bounds(holding, ReadOptions(format="matrix", **self.notation))
        if not self.problem.bounds_entries:
            import_module("scipy.sparse")  # slow, and later on every other agent would wait for it

    @classmethod
    def read(cls, path: Path, problem: CompletionKeys, options: ReadOptions) -> tuple[State, str]:
        entries = files.read_entries(path, options, nodes=problem.symmetric)
        return records.records_of(entries), entries.note

    @classmethod
    def deal(cls, pooled: State, problem: CompletionKeys, agents: int) -> list[State]:
        deal = records.dealt_by_row if problem.private_rows else records.dealt_by_record
        return deal(pooled, agents)

    @classmethod
    def share_test(
        cls, test: State, problem: CompletionKeys, shares: Sequence[State | None]
    ) -> list[State | None]:
        if problem.private_rows:
            return records.shared_by_holder(test, shares)
        return super().share_test(test, problem, shares)

    @classmethod
    def cells(cls, method: str, holdings: Sequence[AgentData]) -> int:
        shares = [holding.records for holding in holdings if holding.records]
        bounded = any(holding.problem.bounds_entries for holding in holdings)
        if sizes.in_factors(method, bounded):
            return 1 + sum(map(cls.count, shares)) // sizes.RECORDS_PER_CELL
        height, width = sizes.shape_of_all(shares)
        if fault := sizes.too_large_whole(height, width, len(holdings), bounded):
            raise InputError(fault)
        return height * width

    def agree(self, epoch: Epoch[State]) -> Collective[State]:
        terms, earlier, solution = epoch.parameters, epoch.last_facts, epoch.last_solution
        hold_back, same_agents = terms.get("hold_back", 0.0), solution is not None
        if earlier and same_agents and earlier["hold_back"] == hold_back:
            facts = earlier
        else:
            agreement = Agreement(self.problem, self.records, self.bounds)
            facts = (yield from agreement.layout(epoch.method, earlier)) | {"hold_back": hold_back}
            facts |= yield from agreement.statistics(facts, self._fitted(facts))
        # No matrix that fits the entries has a nuclear norm below their Euclidean norm.
        squares = facts["unfitted"]
        return facts | self.radius_facts(terms, guess=squares**0.5, unfitted=squares)

    def auto_method(self, facts: State) -> str:
        return "factored" if facts.get("rank") else "rlc-block"

    def local(self, facts: State) -> Local | FactoredLocal:
        shape, centring, keys = shape_of(facts), centring_of(facts, self.problem), self.problem
        cells, radius = centring.left_over(self._fitted(facts)), facts["radius"]
        earlier = self.holding.warm_start
        if facts.get("rank"):
            begin = start.factors_from(earlier, facts, centring) if earlier else None
            return FactoredLocal(
                *cells, shape, radius, facts["rank"], keys.symmetric, keys.private_rows, begin
            )
        from rcagents.losses import SquaredEntries
        from rcagents.sets import NuclearBall, SymmetricNuclearBall

        ball = (
            SymmetricNuclearBall(shape[0], radius) if keys.symmetric else NuclearBall(shape, radius)
        )
        return Local(
            SquaredEntries(*cells, symmetric=keys.symmetric),
            ball,
            self.bounds.box(facts, centring) if keys.bounds_entries else None,
            start=ball.project(start.matrix_from(earlier, facts, centring)) if earlier else None,
            share_correlations=False,  # a Hessian would show which entries an agent holds
        )

    def carry(self, x: Array | Factors, earlier: State, facts: State) -> Array | Factors:
        shrink = facts["radius"] / earlier["radius"]
        return x if isinstance(x, Factors) or shrink >= 1 else x * shrink

    def in_own_units(self, x: Array | Factors, facts: State) -> Stored:
        if not answers.writes_whole(self.problem, shape_of(facts)):
            return None
        return Completed(x, groups=facts["groups"]).row_blocks() if isinstance(x, Factors) else x

    def assess(self, facts: State, solution: Array | Factors) -> Collective[Scalars]:
        scored = self.records if facts["hold_back"] else self.holding.test or no_records()
        predictor, cells = (yield from self._predictor(facts, solution)), placed(scored, facts)
        twins = positions(scored["row_labels"], scored["column_labels"])
        diagonal = twins[scored["rows"]] == scored["columns"]
        chosen = self._held(cells, facts) if facts["hold_back"] else slice(None)
        rows, columns, values = cells.where(chosen)
        errors = predictor.at(rows, columns, diagonal[chosen])[0] - values
        if not facts["hold_back"]:
            squares = float(errors @ errors)
            return {"test_count": len(errors), "test_squared_error": squares} if len(errors) else {}
        if scaling := facts.get("scaling"):  # so that every column has its say in the radius
            errors /= scaling[1][columns]
        return self.held_scores(facts, len(errors), float(errors @ errors))

    def conclude(self, facts: State, solution: Array | Factors) -> Collective[Answer]:
        predictor = yield from self._predictor(facts, solution)
        options = self.notation | {"columns": self.holding.options.columns}
        return answers.answer_of(self.problem, self.records, facts, predictor, options)

    @classmethod
    def pooled_tables(cls, answer: Answer, holdings: Sequence[AgentData]) -> dict[str, Rows]:
        if holdings[0].problem.private_rows:
            return {}
        return records.pooled_filling(answer, [holding.records for holding in holdings])

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        return queries.predict(answer, path)

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer, owns)

    def _predictor(self, facts: State, solution: Array | Factors) -> Collective[Predictor]:
        matrix = Completed(solution, centring_of(facts, self.problem), facts.get("groups"))
        model = yield from averages(facts, matrix, self.problem.private_rows)
        return Predictor(matrix, model | {"clip": self.problem.clip})

    def _fitted(self, facts: State) -> Cells:
        cells = placed(self.records, facts)
        return cells.where(~self._held(cells, facts)) if facts["hold_back"] else cells

    def _held(self, cells: Cells, facts: State) -> NDArray[np.bool_]:
        """A cell's repeats and its mirror image are held back with it, whoever has them."""
        rows, columns = cells.rows, cells.columns
        if self.problem.symmetric:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        if self.problem.private_rows:  # their positions recur from agent to agent
            rows = np.array([zlib.crc32(label.encode()) for label in facts["rows"]], np.int64)[rows]
        return self.held_back(rows * len(facts["columns"]) + columns, facts)
