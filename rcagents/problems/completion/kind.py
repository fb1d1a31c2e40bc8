"""Matrix completion: known entries, a nuclear-norm ball, and bounds on the entries."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.talk import Talk, total
from rcagents.core.types import Array, Indices, Scalars, State
from rcagents.core.wording import counted, some
from rcagents.files.options import ReadOptions
from rcagents.losses import SquaredEntries
from rcagents.problems.base import Holding
from rcagents.problems.completion import page
from rcagents.problems.completion.bounds import Bounds, Level
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.offsets import fit_offsets
from rcagents.problems.completion.unseen import BASES, averages, predictions
from rcagents.problems.entries import Cells, OfEntries, no_records, placed
from rcagents.problems.labels import all_labels, naturally, positions
from rcagents.problems.refusal import refuse_together
from rcagents.problems.tunable import Tunable
from rcagents.sets import NuclearBall, SymmetricNuclearBall

_WORKING_ARRAYS = 6


class Completion(Tunable, OfEntries):
    """The iterate is the matrix less its centre: nothing, the mean, or the mean and offsets."""

    hold_back = 0.1  # few, since the best radius grows with the number of entries
    problem: CompletionKeys

    def __init__(self, holding: Holding) -> None:
        super().__init__(holding)
        self.records = holding.records or no_records()
        self.bounds = Bounds(holding, ReadOptions(format="matrix", **self.notation))

    @classmethod
    def axes_are_alike(cls, problem: CompletionKeys) -> bool:
        return problem.symmetric

    @classmethod
    def cells(cls, shares: Sequence[State]) -> int:
        rows = {label for share in shares for label in share["row_labels"]}
        columns = {label for share in shares for label in share["column_labels"]}
        return len(rows) * len(columns)

    def agree(self, terms: Scalars, earlier: State | None, solution: Array | None) -> Talk[State]:
        labels = earlier or (yield from self._agree_on_labels())
        facts = {"rows": labels["rows"], "columns": labels["columns"]}
        facts["hold_back"] = terms.get("hold_back", 0.0)
        facts["diagonal"] = self.problem.diagonal
        facts["range"] = yield from self.bounds.agree(facts)
        fitted = self._fitted(facts)
        sums = yield from total(
            {"count": len(fitted.values), "sum": float(fitted.values.sum())}
            | self._mentions(fitted, facts)
        )
        if not sums["count"]:
            raise InputError("no agent has a known entry to fit; check the data files")
        facts["mean"] = sums["sum"] / sums["count"]
        facts["unseen"] = [np.flatnonzero(sums[axis] == 0) for axis in ("rows", "columns")]
        facts["offsets"] = None
        if self.problem.center == "offsets":
            centred = fitted._replace(values=fitted.values - facts["mean"])
            facts["offsets"] = yield from fit_offsets(
                centred, _shape(facts), self.problem.symmetric
            )
        left_over = fitted.values - self._centre(facts, fitted.rows, fitted.columns)
        squares = yield from total(float(left_over @ left_over))
        # No matrix that fits the entries has a nuclear norm below their Euclidean norm.
        return facts | self.radius_facts(terms, guess=squares**0.5, unfitted=squares)

    def local(self, facts: State) -> Local:
        shape, symmetric = _shape(facts), self.problem.symmetric
        fitted = self._fitted(facts)
        left_over = fitted.values - self._centre(facts, fitted.rows, fitted.columns)
        return Local(
            SquaredEntries(fitted.rows, fitted.columns, left_over, symmetric=symmetric),
            SymmetricNuclearBall(shape[0], facts["radius"])
            if symmetric
            else NuclearBall(shape, facts["radius"]),
            self.bounds.box(facts, self._whole_centre(facts)) if self.bounds.given else None,
        )

    def carry(self, x: Array, earlier: State, facts: State) -> Array:
        shrink = facts["radius"] / earlier["radius"]
        return x * shrink if shrink < 1 else x

    def assess(self, facts: State, solution: Array) -> Talk[Scalars]:
        yield from ()
        if facts["hold_back"]:
            errors = self._squared_errors(self.records, facts, solution)
            errors = errors[self._held(placed(self.records, facts), facts)]
            return self.held_scores(facts, len(errors), float(errors.sum()))
        if not self.holding.test:
            return {}
        errors = self._squared_errors(self.holding.test, facts, solution)
        return {"test_count": len(errors), "test_squared_error": float(errors.sum())}

    def conclude(self, facts: State, solution: Array) -> Talk[Answer]:
        yield from ()
        options = self.notation | {"columns": self.holding.options.columns}
        findings = []
        for axis, unseen in zip(("row", "column"), facts["unseen"], strict=True):
            if len(unseen) and not (self.problem.symmetric and axis == "column"):
                names = some([facts[f"{axis}s"][index] for index in unseen])
                findings.append(
                    f"No entry is known in {counted(len(unseen), axis)} ({names}); "
                    "predictions there rest on averages."
                )
        return Answer(
            solution if self.problem.center == "none" else solution + self._whole_centre(facts),
            {"rows": facts["rows"], "columns": facts["columns"]},
            averages(facts, solution) | {"options": options},
            findings=findings,
            own={"known": self._thumbnail(facts)},
        )

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        labels = answer.labels
        options = ReadOptions(**answer.model["options"])
        pairs = files.read_pairs(path, options, {*labels["rows"], *labels["columns"]})
        rows = positions([row for row, _ in pairs], labels["rows"])
        columns = positions([column for _, column in pairs], labels["columns"])
        read = Cells(rows, columns, answer.solution[rows, columns])
        diagonal = np.array([row == column for row, column in pairs], dtype=bool)
        values, bases = predictions(answer.model, read, diagonal)
        yield "row", "column", "basis", "prediction"
        for pair, basis, value in zip(pairs, bases, values.tolist(), strict=True):
            yield *pair, BASES[basis], value

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer, owns)

    def _agree_on_labels(self) -> Talk[State]:
        rows, columns = yield from self._labels_of([self.records])
        if not rows:
            raise InputError("no agent has a known entry to fit; check the data files")
        yield from refuse_together(self.bounds.stray_file(set(rows), set(columns)))
        more = yield from self._labels_of(list(self.bounds.files.values()))
        labels = {
            axis: sorted({*known, *bounded}, key=naturally) if bounded else known
            for axis, known, bounded in zip(("rows", "columns"), (rows, columns), more, strict=True)
        }
        shape, fault = _shape(labels), None
        try:
            what = f"a matrix of {shape[0]:,} rows and {shape[1]:,} columns"
            files.require_memory(shape[0] * shape[1], _WORKING_ARRAYS, what)
        except InputError as error:
            fault = str(error)
        yield from refuse_together(fault)
        return labels

    def _labels_of(self, tables: list[State]) -> Talk[tuple[list[str], list[str]]]:
        rows = [label for records in tables for label in records["row_labels"]]
        columns = [label for records in tables for label in records["column_labels"]]
        if self.problem.symmetric:
            both = yield from all_labels(rows + columns)
            return both, both
        return (yield from all_labels(rows)), (yield from all_labels(columns))

    def _fitted(self, facts: State) -> Cells:
        cells = placed(self.records, facts)
        return cells.where(~self._held(cells, facts))

    def _held(self, cells: Cells, facts: State) -> NDArray[np.bool_]:
        """A cell's repeats and its mirror image are held back with it, whoever has them."""
        rows, columns = cells.rows, cells.columns
        if self.problem.symmetric:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        return self.held_back(rows * len(facts["columns"]) + columns, facts)

    def _mentions(self, fitted: Cells, facts: State) -> State:
        """1 for each row and column about which this agent knows something."""
        rows, columns = (np.zeros(length, dtype=np.int64) for length in _shape(facts))
        for cells in fitted, *(placed(records, facts) for records in self.bounds.files.values()):
            known = cells.mirrored() if self.problem.symmetric else cells
            rows[known.rows] = columns[known.columns] = 1
        return {"rows": rows, "columns": columns}

    def _centre(self, facts: State, rows: Indices, columns: Indices) -> Level:
        mean: float = 0.0 if self.problem.center == "none" else facts["mean"]
        if facts["offsets"] is None:
            return mean
        centre: Array = facts["offsets"][0][rows] + facts["offsets"][1][columns]
        centre += mean
        return centre

    def _whole_centre(self, facts: State) -> Level:
        height, width = _shape(facts)
        return self._centre(facts, np.arange(height)[:, None], np.arange(width))

    def _squared_errors(self, records: State, facts: State, solution: Array) -> Array:
        rows, columns, values = placed(records, facts)
        read = Cells(rows, columns, solution[rows, columns] + self._centre(facts, rows, columns))
        twins = positions(records["row_labels"], records["column_labels"])
        diagonal = twins[records["rows"]] == records["columns"]
        return np.square(predictions(averages(facts, solution), read, diagonal)[0] - values)

    def _thumbnail(self, facts: State) -> Array:
        cells = placed(self.records, facts)
        cells = cells.mirrored() if self.problem.symmetric else cells
        rows, columns = page.thumbnail_axes(_shape(facts))
        cells = cells.where(np.isin(cells.rows, rows) & np.isin(cells.columns, columns))
        spots = np.searchsorted(rows, cells.rows), np.searchsorted(columns, cells.columns)
        sums, counts = np.zeros((2, len(rows), len(columns)))
        np.add.at(sums, spots, cells.values)
        np.add.at(counts, spots, 1)
        return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)


def _shape(labels: State) -> tuple[int, int]:
    return len(labels["rows"]), len(labels["columns"])
