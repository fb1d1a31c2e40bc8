"""One agent's bounds on a matrix's entries: numbers, matrix files and a fixed diagonal."""

from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.collectives import Collective, maximum
from rcagents.core.errors import InputError
from rcagents.core.types import Indices, State
from rcagents.core.wording import some
from rcagents.files.options import ReadOptions
from rcagents.methods.admm.limits import Limits
from rcagents.problems.base import AgentData
from rcagents.problems.completion.centring import Centring, Level
from rcagents.problems.entries import Labels, as_records, placed
from rcagents.problems.labels import naturally, positions
from rcagents.problems.refusal import refuse_together
from rcagents.sets import Box

_OPEN = {"lower": -np.inf, "upper": np.inf}
_REVEALS = "the bounds on the entries"


class Bounds:
    """In the user's units. A file is kept as records until its matrix is asked for."""

    def __init__(self, data: AgentData, options: ReadOptions) -> None:
        self.agent = data.name
        self.symmetric = data.problem.symmetric
        self.diagonal = data.problem.diagonal
        self.numbers = dict(_OPEN)
        self.paths: dict[str, Path] = {}
        self.files: dict[str, State] = {}
        for side in _OPEN:
            given = getattr(data.problem, side)
            if isinstance(given, Path):
                self.paths[side] = given
                self.files[side] = as_records(
                    files.read_entries(given, options, allow_infinite=True)
                )
            elif given is not None:
                self.numbers[side] = given
        labels = self._own_labels()
        if fault := self._clash(self.level("lower", labels), labels):
            raise InputError(fault)

    def level(self, side: str, labels: Labels) -> Level:
        """The lower or upper bound on the matrix with these labels."""
        if side not in self.files:
            return self.numbers[side]
        cells = placed(self.files[side], labels)
        rows, columns, values = cells.mirrored() if self.symmetric else cells
        level = np.full((len(labels["rows"]), len(labels["columns"])), _OPEN[side])
        (np.maximum if side == "lower" else np.minimum).at(level, (rows, columns), values)
        return level

    def agree(self, labels: Labels) -> Collective[list[float | None]]:
        """Check that some matrix meets everyone's bounds. Returns the tightest given as numbers."""
        floor = yield from maximum(self.level("lower", labels), _REVEALS)
        yield from refuse_together(self._clash(floor, labels))
        if self.diagonal is not None and not len(_diagonal(labels)[0]):
            raise InputError(
                "diagonal fixes the cells whose row and column have the same label, but no row "
                f"({some(labels['rows'], 3)}) is named like a column "
                f"({some(labels['columns'], 3)}); remove it, or label both alike"
            )
        numbers = np.array([self.numbers["lower"], -self.numbers["upper"]])
        lower, upper = yield from maximum(numbers, _REVEALS)
        return [float(bound) if np.isfinite(bound) else None for bound in (lower, -upper)]

    def stray_file(self, rows: set[str], columns: set[str]) -> str | None:
        """A complaint about a file whose labels are not meant as these, which are the data's."""
        for side, records in self.files.items():
            for axis, known in (("row", rows), ("column", columns)):
                own = records[f"{axis}_labels"]
                # A matrix without labels counts from 0, and the data may count from 1.
                counts = own == [str(number) for number in range(len(own))]
                shifted = counts and "0" not in known and str(len(own)) in known
                if own and (shifted or known.isdisjoint(own)):
                    return (
                        f"{self.paths[side]}: its {axis}s ({some(own, 3)}) are not the data's "
                        f"({some(sorted(known, key=naturally), 3)}). Bounds are matched by label; "
                        "give this file a first row and column with the data's labels"
                    )
        return None

    def box(self, labels: Labels, centring: Centring) -> Box:
        """The bounds on what the centring leaves of the matrix."""
        shape = len(labels["rows"]), len(labels["columns"])

        def left_over(level: Level) -> Level:
            # An open side stays one number, which saves an array of the matrix's size.
            if isinstance(level, float) and np.isinf(level):
                return level
            left = centring.removed(level, np.arange(shape[0])[:, None], np.arange(shape[1]))
            return left if isinstance(left, float) else np.broadcast_to(left, shape)

        lower, upper = (left_over(self.level(side, labels)) for side in _OPEN)
        if self.diagonal is None:
            return Box(lower, upper, shape)
        cells = _diagonal(labels)
        fixed = centring.removed(self.diagonal, *cells)
        if labels["rows"] == labels["columns"] and isinstance(fixed, float):
            return Box(lower, upper, shape, diagonal=fixed)
        lower, upper = (np.broadcast_to(level, shape).copy() for level in (lower, upper))
        lower[cells] = upper[cells] = fixed
        return Box(lower, upper, shape)

    def limits(self, labels: Labels) -> tuple[Limits, tuple[Indices, Indices]]:
        """In the data's units, and the cells that `diagonal` fixes."""
        lower, upper = (self.level(side, labels) for side in _OPEN)
        cells = _diagonal(labels) if self.diagonal is not None else (np.zeros(0, np.int64),) * 2
        fixed = np.full(len(cells[0]), self.diagonal, np.float64)
        return Limits(lower, upper, fixed, fixed), cells

    def _own_labels(self) -> Labels:
        rows, columns = (
            [label for records in self.files.values() for label in records[names]]
            for names in ("row_labels", "column_labels")
        )
        if self.symmetric:
            rows = columns = rows + columns
        labels = {"rows": list(dict.fromkeys(rows)), "columns": list(dict.fromkeys(columns))}
        cells = len(labels["rows"]) * len(labels["columns"])
        files.require_memory(cells, 3, f"the bounds of agent {self.agent}")
        return labels

    def _clash(self, lower: Level, labels: Labels) -> str | None:
        """Where `lower` and this agent's upper bound and diagonal leave no room, if anywhere."""
        upper = self.level("upper", labels)
        lows, highs = np.broadcast_arrays(lower, upper)
        sources = " and ".join(map(str, self.paths.values())) or "the run file"
        advice = f"check {sources}, and the other agents' bounds if they have their own"

        def at(cell: tuple[int, ...]) -> str:
            if not cell:
                return ""
            return f' at row "{labels["rows"][cell[0]]}", column "{labels["columns"][cell[1]]}"'

        empty = (lows > highs) | (lows == np.inf) | (highs == -np.inf)
        if empty.any():
            cell = tuple(np.argwhere(empty)[0])
            return f"lower ({lows[cell]:g}) is above upper ({highs[cell]:g}){at(cell)}; {advice}"
        if self.diagonal is not None:
            for cell in zip(*_diagonal(labels), strict=True) if lows.ndim else [()]:
                if not lows[cell] <= self.diagonal <= highs[cell]:
                    return (
                        f"diagonal ({self.diagonal:g}) is outside the bounds {lows[cell]:g} to "
                        f"{highs[cell]:g}{at(cell)}; {advice}"
                    )
        return None


def _diagonal(labels: Labels) -> tuple[Indices, Indices]:
    columns = positions(labels["rows"], labels["columns"])
    rows = np.flatnonzero(columns >= 0)
    return rows, columns[rows]
