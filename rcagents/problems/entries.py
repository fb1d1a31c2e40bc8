"""A matrix's known entries as plain records, and their places in the network's matrix."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rcagents.core.site import Facts
from rcagents.core.types import Array, Indices, State
from rcagents.files.records import Entries
from rcagents.problems.base import Kind
from rcagents.problems.labels import positions

Labels: TypeAlias = dict[str, list[str]]  # of the "rows" and the "columns"


class Cells(NamedTuple):
    """Values by position in the whole matrix. A label that the matrix lacks has position -1."""

    rows: Indices
    columns: Indices
    values: Array

    def where(self, chosen: Any) -> "Cells":
        return Cells(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def mirrored(self) -> "Cells":
        """These cells and their reflections in the diagonal."""
        return Cells(
            np.concatenate([self.rows, self.columns]),
            np.concatenate([self.columns, self.rows]),
            np.concatenate([self.values, self.values]),
        )


def no_records() -> State:
    nowhere = np.zeros(0, dtype=np.int64)
    return as_records(Entries([], [], nowhere, nowhere, np.zeros(0), ""))


def as_records(entries: Entries) -> State:
    return {
        "row_labels": entries.row_labels,
        "column_labels": entries.column_labels,
        "rows": entries.rows,
        "columns": entries.columns,
        "values": entries.values,
    }


def placed(records: State, labels: Labels) -> Cells:
    """The records in the matrix whose axes are `labels["rows"]` and `labels["columns"]`."""
    return Cells(
        positions(records["row_labels"], labels["rows"])[records["rows"]],
        positions(records["column_labels"], labels["columns"])[records["columns"]],
        records["values"],
    )


class OfEntries(Kind[Facts]):
    """A kind whose records are (row, column, value)."""

    @classmethod
    def count(cls, records: State) -> int:
        return len(records["values"])


def dealt(records: State, agents: int) -> list[State]:
    """Records dealt like cards. Labels without any record go to the first agent."""
    shares = [{"values": records["values"][agent::agents].copy()} for agent in range(agents)]
    for axis, names in (("rows", "row_labels"), ("columns", "column_labels")):
        indices, labels = records[axis], records[names]
        unused = np.setdiff1d(np.arange(len(labels)), indices)
        for agent, share in enumerate(shares):
            own = indices[agent::agents]
            kept = np.unique(own) if agent else np.union1d(own, unused)
            share[names] = [labels[index] for index in kept]
            share[axis] = np.searchsorted(kept, own).astype(np.int64)
    return shares
