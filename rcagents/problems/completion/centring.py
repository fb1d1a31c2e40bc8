"""What is taken out of the entries before the fit: column scales, the mean, and offsets."""

from typing import Any, NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.types import Array, Indices, State
from rcagents.problems.entries import Cells

Level = float | Array  # one number for all cells, or one for each

PASSES = 10
# An offset is shrunk as if this many further records had said "no offset".
DAMPING = 5.0
# A constant column gets this share of its value as its scale, and so stays constant when filled.
_LEAST_SCALE = 1e-9
_FEWEST_TO_JUDGE, _SKEWED = 20, 1.1
TABLE_WIDTH = 1000  # up to this many columns, each may be a quantity of its own
_MOMENTS = "each column's count, mean and deviation"
_OFFSETS = "in each of ten passes, the sum of each column and shared row, less the other offsets"


class Centring(NamedTuple):
    """An entry is (what is fitted + row offset + column offset + mean) · scale + shift.

    Rows and columns are given as indices that broadcast together.
    """

    mean: float = 0.0
    offsets: list[Array] | None = None  # by row, and by column
    scaling: list[Array] | None = None  # by column: shifts, and scales
    logged: Indices | None = None  # the columns in which that is the entry's logarithm

    def removed(self, values: Level, rows: Indices, columns: Indices) -> Level:
        if self.logged is not None:
            values = np.where(
                np.isin(columns, self.logged), np.log(np.maximum(values, 1e-300)), values
            )
        if self.scaling is not None:
            values = (values - self.scaling[0][columns]) / self.scaling[1][columns]
        return values - self._centre(rows, columns)

    def left_over(self, cells: Cells) -> Cells:
        return cells._replace(values=np.asarray(self.removed(cells.values, *cells[:2])))

    def restored(self, fitted: Array, rows: Indices, columns: Indices) -> Array:
        values = fitted + self._centre(rows, columns)
        if self.scaling is not None:
            values *= self.scaling[1][columns]
            values += self.scaling[0][columns]
        if self.logged is not None:
            return np.where(np.isin(columns, self.logged), np.exp(np.minimum(values, 700)), values)
        return values

    def arrays(self, shape: tuple[int, int]) -> State:
        """For factors.npz, where the column offsets are in the data's units."""
        by_row, by_column = self.offsets or [np.zeros(length) for length in shape]
        shifts, scales = self.scaling or (0.0, np.ones(shape[1]))
        return ({} if self.logged is None else {"logged_columns": self.logged}) | {
            "row_offsets": by_row,
            "column_scales": scales,
            "column_offsets": (by_column + self.mean) * scales + shifts,
        }

    @classmethod
    def from_arrays(cls, arrays: State) -> "Centring":
        offsets = [arrays["row_offsets"], np.zeros(len(arrays["column_offsets"]))]
        return cls(
            0.0,
            offsets,
            [arrays["column_offsets"], arrays["column_scales"]],
            arrays.get("logged_columns"),
        )

    def _centre(self, rows: Indices, columns: Indices) -> Level:
        if self.offsets is None:
            return self.mean
        centre: Array = self.offsets[0][rows] + self.offsets[1][columns]
        centre += self.mean
        return centre


def column_moments(cells: Cells, width: int) -> Collective[list[Array]]:
    """Each column's count, mean and standard deviation, over all agents."""
    (_, columns, values), tabular = cells, width <= TABLE_WIDTH
    own = np.array([_sums(columns, part, width) for part in (np.ones(len(values)), values)])
    counts, sums = yield from total(own, _MOMENTS, any_scale=tabular)
    means = sums / np.maximum(counts, 1)
    own = _sums(columns, np.square(values - means[columns]), width)
    squares = yield from total(own, _MOMENTS, any_scale=tabular)
    return [counts, means, np.sqrt(squares / np.maximum(counts, 1))]


def skewed_columns(
    cells: Cells, plain: list[Array], positive: Any
) -> Collective[tuple[Indices, list[Array]]]:
    """The positive columns that a log-normal law fits clearly better than a normal one.

    With them come all columns' means and deviations, once those have their logarithms taken.
    """
    logs = np.log(np.where(positive[cells.columns], cells.values, 1.0))
    counts, means, deviations = yield from column_moments(
        cells._replace(values=logs), len(positive)
    )
    skewed = (
        positive & (counts >= _FEWEST_TO_JUDGE) & (plain[2] > _SKEWED * deviations * np.exp(means))
    )
    skewed &= deviations > _LEAST_SCALE
    return np.flatnonzero(skewed), column_scaling(*np.where(skewed, [means, deviations], plain[1:]))


def column_scaling(means: Array, deviations: Array) -> list[Array]:
    return [means, np.maximum(deviations, _LEAST_SCALE * np.where(means, np.abs(means), 1.0))]


def fit_offsets(
    centred: Cells, shape: tuple[int, int], symmetric: bool, private: bool
) -> Collective[list[Array]]:
    """Alternating ridge regression, from network-wide sums per column and per shared row."""
    rows, columns, values = centred.mirrored() if symmetric else centred

    def by_rows(addends: Array) -> Collective[Array]:
        sums = _sums(rows, addends, shape[0])
        return sums if private else (yield from total(sums, _OFFSETS))

    def by_columns(addends: Array) -> Collective[Array]:
        sums: Array = yield from total(_sums(columns, addends, shape[1]), _OFFSETS)
        return sums

    row_weights = DAMPING + (yield from by_rows(np.ones(len(values))))
    column_weights = DAMPING + (yield from by_columns(np.ones(len(values))))
    by_row = np.zeros(shape[0])
    for _ in range(PASSES):
        by_column = (yield from by_columns(values - by_row[rows])) / column_weights
        by_row = (yield from by_rows(values - by_column[columns])) / row_weights
    if symmetric:
        by_row = by_column = (by_row + by_column) / 2
    return [by_row, by_column]


def _sums(indices: Indices, values: Array, length: int) -> Array:
    return np.bincount(indices, values, length).astype(np.float64)
