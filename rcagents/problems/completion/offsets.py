"""Row and column offsets of a matrix whose entries are spread over the network."""

import numpy as np

from rcagents.core.talk import Talk, total
from rcagents.core.types import Array, Indices
from rcagents.problems.entries import Cells

PASSES = 10
# An offset is shrunk as if this many further records had said "no offset".
DAMPING = 5.0


def fit_offsets(centred: Cells, shape: tuple[int, int], symmetric: bool) -> Talk[list[Array]]:
    """Alternating ridge regression, from network-wide sums per row and per column."""
    rows, columns, values = centred.mirrored() if symmetric else centred
    row_weights = DAMPING + (yield from _sums(rows, np.ones(len(values)), shape[0]))
    column_weights = DAMPING + (yield from _sums(columns, np.ones(len(values)), shape[1]))
    by_row = np.zeros(shape[0])
    for _ in range(PASSES):
        by_column = (yield from _sums(columns, values - by_row[rows], shape[1])) / column_weights
        by_row = (yield from _sums(rows, values - by_column[columns], shape[0])) / row_weights
    if symmetric:
        by_row = by_column = (by_row + by_column) / 2
    return [by_row, by_column]


def _sums(indices: Indices, values: Array, length: int) -> Talk[Array]:
    sums: Array = yield from total(np.bincount(indices, values, length).astype(np.float64))
    return sums
