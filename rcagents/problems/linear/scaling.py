"""Network-wide means and deviations of columns.

A matrix is an array or a CSR array, with NaN for a missing value. A sparse one is never expanded.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.precision import rounded_up
from rcagents.core.types import Array

# A column that varies by less than this share of its size holds only rounding errors.
_CONSTANT = 1e-15
# Deviations within this factor of each other cost too few rounds to be worth a change of units.
_EVEN = 2.0
_CELLS_AT_ONCE = 2**19
_MOST_OF_ANY_SCALE = 20_000  # columns; wider data is of one kind, such as counts of words
_REVEALS = "each column's number of gaps, mean, size and deviation"


class Moments(NamedTuple):
    means: Array  # of the values that are there; 0 for a column without any
    deviations: Array  # of the population, once missing values are filled; 0 if constant
    missing: Array  # how many values were filled


def moments(parts: Sequence[Any], count: int, masked: bool = False) -> Collective[Moments]:
    """Of matrices side by side. Two passes over the `count` rows keep all digits."""
    blocks = [_blocks(part) for part in parts]
    ends = np.cumsum([part.shape[1] for part in parts])[:-1]
    first = [sum(block.first_sums(count) for block in part) for part in blocks]
    own, narrow = np.hstack(first), sum(part.shape[1] for part in parts) <= _MOST_OF_ANY_SCALE
    if masked:  # Σ|x| beside Σx can give away single sites' sums
        own[2] = rounded_up(own[2])
    missing, means, sizes = yield from total(own, _REVEALS, any_scale=narrow)
    present = np.maximum(count - missing, 1)
    means = means * (count / present)
    units = np.where(sizes > 0, sizes, 1.0)  # so that squares neither overflow nor vanish
    by_part = zip(blocks, np.split(means, ends), np.split(units, ends), strict=True)
    second = [sum(block.second_sums(*own) for block in part) for part, *own in by_part]
    drift, squares = yield from total(np.hstack(second), _REVEALS)
    relative = np.sqrt(np.maximum(squares - drift**2 / present, 0.0) / count)
    deviations = np.where(relative > _CONSTANT, relative * units, 0.0)
    return Moments(means + drift / present * units, deviations, missing)


def _blocks(matrix: Any) -> "list[_Stored]":
    if isinstance(matrix, np.ndarray):
        return [_Stored(matrix[rows]) for rows in row_blocks(matrix)]
    return [_Stored(matrix)]


def evening_out(deviations: Array) -> Array:
    """Factors that bring each deviation to the median, so that one step length suits all."""
    varying = deviations[deviations > 0]
    if not varying.size or varying.max() <= _EVEN * varying.min():
        return np.ones(len(deviations))
    factors: Array = np.divide(
        np.median(varying), deviations, out=np.ones(len(deviations)), where=deviations > 0
    )
    return factors


def filled(matrix: Any, means: Array) -> Any:
    """A copy with each missing value replaced by its column's mean."""
    copy = matrix.copy()
    stored = _Stored(copy)
    np.copyto(stored.values, stored.at_values(means), where=np.isnan(stored.values))
    return copy


def row_blocks(matrix: Any) -> list[slice]:
    """Parts of an array that are small enough to be copied freely. There is at least one."""
    height, width = matrix.shape
    step = max(_CELLS_AT_ONCE // max(width, 1), 4 * width)
    return [slice(start, start + step) for start in range(0, max(height, 1), step)]


class _Stored:
    """The values that a matrix stores, by column, and how many zeros it leaves out."""

    def __init__(self, matrix: Any) -> None:
        height, self.width = matrix.shape
        self.columns = None if isinstance(matrix, np.ndarray) else matrix.indices
        self.values: Array = matrix if self.columns is None else matrix.data
        self.zeros = 0 if self.columns is None else height - self.sums(np.ones(len(self.values)))

    def first_sums(self, count: int) -> Array:
        absent = np.isnan(self.values)
        values = np.where(absent, 0.0, self.values)
        return np.array([self.sums(part) for part in (absent, values / count, abs(values) / count)])

    def second_sums(self, means: Array, units: Array) -> Array:
        errors = (self.values - self.at_values(means)) / self.at_values(units)
        errors[np.isnan(self.values)] = 0.0
        at_zero = -means / units
        return np.array(
            [self.sums(errors**power) + self.zeros * at_zero**power for power in (1, 2)]
        )

    def sums(self, values: Any) -> Array:
        if self.columns is None:
            return np.asarray(values.sum(axis=0), dtype=np.float64)
        return np.bincount(self.columns, values, self.width).astype(np.float64)

    def at_values(self, per_column: Array) -> Array:
        return per_column if self.columns is None else per_column[self.columns]
