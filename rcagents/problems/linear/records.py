"""A table of features as plain data.

Beside `features`, `named`, `target_name`, `matrix` and `targets`, a table with such columns has

texts   for each: its `column`, `labels`, how many of those are `common`, and whether it is `listed`
dates   for each: its `column`, what comes `first`, and the values if it is the month, `month_first`

In the matrix, a column of text has places in its labels, RARE, or NaN for a gap.
"""

from typing import Any

import numpy as np

from rcagents.core.types import State
from rcagents.files.cells.columns import Levels
from rcagents.files.records import Samples
from rcagents.problems.base import ASIDE

RARE = -1.0  # a level that has been forgotten


def as_records(samples: Samples) -> State:
    """Everything but the targets, which each kind stores in its own way."""
    records: State = {
        "features": samples.features,
        "named": samples.named,
        "target_name": samples.target_name,
        "matrix": _as_plain(samples.matrix),
    }
    if samples.warnings or samples.absent:
        records[ASIDE] = {"warnings": samples.warnings, "absent": samples.absent}
    for place, column in samples.others.items():
        entry = {"column": place} | {k: v for k, v in vars(column).items() if k != "values"}
        records.setdefault("texts" if isinstance(column, Levels) else "dates", []).append(entry)
    return records


def share_of(records: State, agent: int, agents: int) -> State:
    """Every so many rows. Which levels are common was judged on the whole file, and stays."""
    rows = slice(agent, None, agents)
    matrix = _as_plain(matrix_of(records)[rows].copy())
    share = records | {"matrix": matrix, "targets": records["targets"][rows].copy()}
    if agent and ASIDE in records:  # one agent tells of the whole file
        share[ASIDE] = records[ASIDE] | {"warnings": []}
    if "texts" in records:
        share["texts"] = [t | {"labels": t["labels"][: t["common"]]} for t in records["texts"]]
        for text in records["texts"]:
            matrix[matrix[:, text["column"]] >= text["common"], text["column"]] = RARE
    if "dates" in records:
        share["dates"] = [
            date | {"month_first": date["month_first"][rows].copy()}
            if date["first"] == "either"
            else date
            for date in records["dates"]
        ]
    return share


def is_sparse(records: State) -> bool:
    return isinstance(records["matrix"], dict)


def matrix_of(records: State) -> Any:
    """The records' array, or their CSR array."""
    stored = records["matrix"]
    if not is_sparse(records):
        return stored
    from scipy.sparse import csr_array

    shape = len(stored["starts"]) - 1, len(records["features"])
    return csr_array((stored["values"], stored["columns"], stored["starts"]), shape)


def _as_plain(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    return {
        "values": matrix.data.astype(np.float64),
        "columns": matrix.indices.astype(np.int64),
        "starts": matrix.indptr.astype(np.int64),
    }
