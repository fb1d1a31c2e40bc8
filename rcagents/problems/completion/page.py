"""The known entries beside the completed matrix."""

import math
from collections.abc import Sequence

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, Indices, State
from rcagents.problems.completion.heat import COLOURS, heat_map
from rcagents.problems.completion.matrix import Completed
from rcagents.problems.entries import Cells

THUMBNAIL_SIDE = 200


def thumbnail_axes(shape: Sequence[int]) -> tuple[Indices, Indices]:
    """Evenly spaced rows and columns, few enough to draw."""
    rows, columns = (
        np.linspace(0, length - 1, min(length, THUMBNAIL_SIDE)).round().astype(np.int64)
        for length in shape
    )
    return rows, columns


def thumbnail(cells: Cells, shape: Sequence[int]) -> Array:
    """The mean of the records in each cell that is drawn, or NaN."""
    rows, columns = thumbnail_axes(shape)
    cells = cells.where(np.isin(cells.rows, rows) & np.isin(cells.columns, columns))
    spots = np.searchsorted(rows, cells.rows), np.searchsorted(columns, cells.columns)
    sums, counts = np.zeros((2, len(rows), len(columns)))
    np.add.at(sums, spots, cells.values)
    np.add.at(counts, spots, 1)
    return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)


def picture(answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
    if not answer.labels["rows"]:
        return {"template": "completion/private.html"}
    matrix = Completed.of(answer)
    rows, columns = thumbnail_axes(matrix.shape)
    completed = matrix.block(rows, columns)
    sums, counts = np.zeros((2, *completed.shape))
    for own in owns:
        sums += np.nan_to_num(own["known"])
        counts += ~np.isnan(own["known"])
    known = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    # A few wild entries must not wash out the rest.
    values = np.concatenate([completed.ravel(), known[counts > 0]])
    low, high = np.percentile(values, [0.5, 99.5], method="nearest").tolist()
    decimals = 2 - math.floor(math.log10(high - low or abs(high) or 1.0))
    return {
        "template": "completion/page.html",
        "shape": matrix.shape,
        "shown": completed.shape,
        "aspect": min(max(len(columns) / len(rows), 0.75), 3.0),
        "known": heat_map(known, low, high),
        "share": 100 * float(np.mean(counts > 0)),
        "completed": heat_map(completed, low, high),
        "scale": [round(value, decimals) for value in (low, (low + high) / 2, high)],
        "clipped": [values.min() < low, values.max() > high],
        "colours": COLOURS,
    }
