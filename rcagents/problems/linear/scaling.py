"""Network-wide means and deviations of columns, and the matrix that they standardize.

A matrix is an array or a CSR array, with NaN for a missing value. A sparse one is never expanded.
"""

from typing import Any, NamedTuple

import numpy as np

from rcagents.core.talk import Talk, total
from rcagents.core.types import Array

# A column that varies by less than this share of its size holds only rounding errors.
_CONSTANT = 1e-15
# Spreads within this factor of each other cost too few rounds to be worth a change of units.
_EVEN = 2.0


class Moments(NamedTuple):
    means: Array  # of the values that are there; 0 for a column without any
    deviations: Array  # of the population, once missing values are filled; 0 if constant
    missing: Array  # how many values were filled


def moments(matrix: Any, count: int) -> Talk[Moments]:
    """Two passes over the network's `count` rows, so that a large mean costs no digits."""
    stored = _Stored(matrix)
    absent = np.isnan(stored.values)
    values = np.where(absent, 0.0, stored.values)
    missing, means, sizes = yield from total(
        np.array([stored.sums(part) for part in (absent, values / count, np.abs(values) / count)])
    )
    present = np.maximum(count - missing, 1)
    means = means * (count / present)
    units = np.where(sizes > 0, sizes, 1.0)  # so that squares neither overflow nor vanish
    errors = np.where(absent, 0.0, (values - stored.spread(means)) / stored.spread(units))
    at_zero = -means / units
    drift, squares = yield from total(
        np.array([stored.sums(errors**power) + stored.zeros * at_zero**power for power in (1, 2)])
    )
    relative = np.sqrt(np.maximum(squares - drift**2 / present, 0.0) / count)
    deviations = np.where(relative > _CONSTANT, relative * units, 0.0)
    return Moments(means + drift / present * units, deviations, missing)


def evening_out(spreads: Array) -> Array:
    """Factors that bring each column's spread to the median, so that one step length suits all."""
    varying = spreads[spreads > 0]
    if not varying.size or varying.max() <= _EVEN * varying.min():
        return np.ones(len(spreads))
    factors: Array = np.divide(
        np.median(varying), spreads, out=np.ones(len(spreads)), where=spreads > 0
    )
    return factors


def filled(matrix: Any, means: Array) -> Any:
    """A copy with each missing value replaced by its column's mean."""
    copy = matrix.copy()
    stored = _Stored(copy)
    np.copyto(stored.values, stored.spread(means), where=np.isnan(stored.values))
    return copy


def standardized(matrix: Any, centres: Array, factors: Array, constant: float | None) -> Any:
    """(matrix − centres)·diag(factors), then a column of any `constant`. Nothing is missing."""
    if isinstance(matrix, np.ndarray):
        scaled = (matrix - centres) * factors
        if constant is None:
            return scaled
        return np.column_stack([scaled, np.full(len(scaled), constant)])

    from scipy.sparse import hstack
    from scipy.sparse.linalg import LinearOperator

    sparse, shifts = matrix.copy(), -centres * factors
    sparse.data *= factors[sparse.indices]
    if constant is not None:
        sparse = hstack([sparse, type(sparse)((sparse.shape[0], 1))], format="csr")
        shifts = np.append(shifts, constant)
    if not shifts.any():
        return sparse
    transposed = sparse.T
    return LinearOperator(
        sparse.shape,
        matvec=lambda x: sparse @ x.ravel() + shifts @ x.ravel(),
        rmatvec=lambda y: transposed @ y.ravel() + shifts * y.sum(),
        dtype=np.float64,
    )


class _Stored:
    """The values that a matrix stores, by column, and how many zeros it leaves out."""

    def __init__(self, matrix: Any) -> None:
        height, self.width = matrix.shape
        self.columns = None if isinstance(matrix, np.ndarray) else matrix.indices
        self.values: Array = matrix if self.columns is None else matrix.data
        self.zeros = 0 if self.columns is None else height - self.sums(np.ones(len(self.values)))

    def sums(self, values: Any) -> Array:
        if self.columns is None:
            return np.asarray(values.sum(axis=0), dtype=np.float64)
        return np.bincount(self.columns, values, self.width).astype(np.float64)

    def spread(self, per_column: Array) -> Array:
        return per_column if self.columns is None else per_column[self.columns]
