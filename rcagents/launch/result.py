"""What `solve` returns."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, State
from rcagents.problems.custom.market import tables_of
from rcagents.protocol.schedule import Row
from rcagents.protocol.work import Ending
from rcagents.results import files, outcome

_WHOLE = ("round", "bytes_sent")


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of `solve`. It prints as a short summary, and shows its curves in a notebook.

    Attributes:
        solution: The agreed solution, an array of the domains' shape.
        summary: The fields of summary.json as attributes, such as `status`, `objective`,
            `lower_bound`, `relative_gap` and `rounds`.
        iterates: Each agent's own iterate after the last round, by the agent's name.
        history: An array for each column of metrics.csv. `lower_bound` is NaN until there is one.
        prices: With shared limits, a number for each: positive at an upper limit. `solution` is
            then the total use, and `iterates` has the decisions.
    """

    solution: Array
    summary: SimpleNamespace
    iterates: dict[Any, Array]
    history: dict[str, Array] = field(default_factory=dict)
    prices: Array | None = None
    _model: State = field(default_factory=dict)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the usual result files and the page to `folder`, and return the page's path.

        Earlier results there move to `earlier/N`. Raises InputError if a file of yours is in the
        way.
        """
        from rcagents.launch.folder import begin_anew, holding_folder
        from rcagents.report import write_report

        out, summary = Path(folder), self._fields()
        tables = {} if self.prices is None else tables_of(self.solution, self._model)
        answer = Answer(self.solution, model=self._model, tables=tables)
        places = dict(zip(summary["agents"], files.folder_names(summary["agents"]), strict=True))
        with holding_folder(out):
            begin_anew(out, kind=summary["kind"])
            files.write_answer(out, summary["kind"], answer)
            for name, iterate in self.iterates.items():
                ending = Ending(0, False, answer, iterate, summary)
                files.write_own(out / "agents" / places[str(name)], ending)
            files.write_summary(out, summary, self._rows())
            return write_report(out)

    def _for(self, key: Any) -> Answer:
        """What one agent of a later run starts from."""
        return Answer(self.solution, model=self._model, decision=self.iterates.get(key))

    def __repr__(self) -> str:
        summary = self._fields()
        with np.printoptions(precision=4, threshold=12, edgeitems=3, suppress=True):
            values = str(self.solution)
        solution = "solution:" + ("\n" if "\n" in values else " ") + values
        return "\n".join([outcome.headline(summary), *outcome.warnings(summary, False), solution])

    def _repr_html_(self) -> str:
        from rcagents.report.notebook import notebook_view

        return notebook_view(self._fields(), [row._asdict() for row in self._rows()])

    def _fields(self) -> State:
        """The summary as it is stored: JSON has no infinity."""
        fields = vars(self.summary)
        return (
            fields | {"lower_bound": None, "gap": None} if outcome.contradiction(fields) else fields
        )

    def _rows(self) -> list[Row]:
        lines: Any = zip(*(column.tolist() for column in self.history.values()), strict=True)
        return [Row._make(None if np.isnan(cell) else cell for cell in line) for line in lines]


def history_of(rows: list[Row]) -> dict[str, Any]:
    return {
        name: np.array([getattr(row, name) for row in rows], int if name in _WHOLE else float)
        for name in Row._fields
    }
