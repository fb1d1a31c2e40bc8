"""Rows that a run never saw, placed by their own records among the columns' factors."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.core.wording import counted
from rcagents.files.options import ReadOptions
from rcagents.files.records import Entries
from rcagents.problems.completion.centring import DAMPING, Centring
from rcagents.problems.completion.records import choices_in, without_zeros
from rcagents.problems.entries import Cells, as_records, placed

log = logging.getLogger("rcagents")


def with_rows_of(answer: Answer, path: Path) -> Answer:
    """The answer with this file's rows in place of its own."""
    model, factors, implicit = answer.model, answer.factors, answer.model.get("implicit")
    if not factors or not (implicit or "price" in model):
        raise InputError(
            "these results lack what --records needs; write them again with `rcagents run "
            "--resume`, or where there are bounds, run with dense = false"
        )
    options = ReadOptions(**model["options"])
    if implicit:
        entries, liked = _choices(path, options, implicit["liked"])
    else:
        entries = files.read_entries(path, options)
    records = as_records(entries)
    labels = {"rows": records["row_labels"], "columns": answer.labels["columns"]}
    cells, height = placed(records, labels), len(labels["rows"])
    if strangers := int((cells.columns < 0).sum()):
        log.warning("left out %s of columns that the run never saw", counted(strangers, "record"))
    own = cells.where(cells.columns >= 0)
    if implicit:
        cells = placed(choices_in(records, liked), labels)
        cells = cells.where(cells.columns >= 0)
        left, offsets = np.zeros((height, factors["V"].shape[1])), np.zeros(height)
        rows, columns = np.unique([cells.rows, cells.columns], axis=1)
        np.add.at(left, rows, factors["V"][columns] * implicit["shrinkage"])
    else:
        cells = own
        left, offsets = _ridge_fits(own, height, factors, model)
    groups = {
        "row_groups": np.zeros(height, np.int64),
        "column_groups": 0 * factors["column_groups"],
    }
    blank = np.setdiff1d(np.arange(height), cells.rows).tolist()
    by_row = {
        "effects": [offsets.tolist(), model["effects"][1]],
        "unseen": [blank, model["unseen"][1]],
        "symmetric": False,
    }
    return replace(
        answer,
        labels=labels,
        model=model | by_row,
        factors=factors | groups | {"U": left, "row_offsets": offsets},
        own=own._asdict(),
        parts={},
    )


def _choices(path: Path, options: ReadOptions, liked: float | None) -> tuple[Entries, float | None]:
    """A file without values lists what was liked."""
    try:
        entries = files.read_choices(path, options, valued=liked is not None)
    except InputError:
        entries, liked = files.read_choices(path, options, valued=False), None
    return without_zeros(entries, liked), liked


def _ridge_fits(cells: Cells, height: int, factors: State, model: State) -> tuple[Array, Array]:
    """At the optimum, every row's factors are such a fit, if the two sides are balanced."""
    right, balance = factors["V"], np.eye(factors["V"].shape[1])
    if factors["U"].size:
        basis, parts = np.linalg.qr(right)
        values, turn = np.linalg.svd(factors["U"] @ parts.T, full_matrices=False)[1:]
        balance = np.linalg.pinv(right) @ (basis @ turn.T * np.sqrt(values))
    right = right @ balance
    centring = Centring.from_arrays(factors | {"row_offsets": np.zeros(height)})
    values = centring.left_over(cells).values
    offsets = np.bincount(cells.rows, values, height) / (
        DAMPING + np.bincount(cells.rows, None, height)
    )
    offsets = offsets * (model["center"] == "offsets")
    ridge = (model["price"] + 1e-9 * np.square(right).sum() + 1e-300) * np.eye(right.shape[1])
    left, order = np.zeros((height, right.shape[1])), np.argsort(cells.rows, kind="stable")
    for row, own in enumerate(
        np.split(order, np.searchsorted(cells.rows[order], range(1, height)))
    ):
        known = right[cells.columns[own]]
        left[row] = np.linalg.solve(known.T @ known + ridge, (values[own] - offsets[row]) @ known)
    return left @ balance.T, offsets
