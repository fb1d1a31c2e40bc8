"""The squared error on some entries of a matrix."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.losses.base import SmoothLoss, finite


class SquaredEntries(SmoothLoss):
    """Σ (X[row, column] − value)² over the records, repeated ones included.

    With `symmetric`, a record sees the mean of X[row, column] and X[column, row]. That is the same
    loss on symmetric matrices, with a symmetric gradient and a smaller smoothness constant.
    """

    def __init__(
        self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike, *, symmetric: bool = False
    ) -> None:
        rows, columns = _indices("rows", rows), _indices("columns", columns)
        values = finite("values", values)
        if values.ndim != 1 or not rows.shape == columns.shape == values.shape:
            raise InputError(
                "rows, columns and values must be lists of one length, not of shapes "
                f"{rows.shape}, {columns.shape} and {values.shape}"
            )
        if symmetric:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        # The records of one cell act as their mean, weighted by their number, plus a constant.
        width = columns.max(initial=0) + 1
        cells, cell_of, counts = np.unique(
            rows * width + columns, return_inverse=True, return_counts=True
        )
        self._rows, self._columns = np.divmod(cells, width)
        self._counts = counts.astype(np.float64)
        self._means = np.bincount(cell_of, values, len(cells)) / self._counts
        self.scatter = float(np.square(values - self._means[cell_of]).sum())
        self.symmetric = symmetric
        self._shape: tuple[int, ...] | None = None

    @property
    def smoothness(self) -> float:
        curvature = np.where(self.symmetric & (self._rows != self._columns), 1.0, 2.0)
        return float((curvature * self._counts).max(initial=0.0))

    def floor_of_squares(self) -> float:
        """The loss is this constant plus the squared length of an affine function."""
        return self.scatter * (1 - 1e-12)

    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Array, Array]:
        """Each distinct cell's row, column, number of records and their mean."""
        return self._rows, self._columns, self._counts, self._means

    def value(self, x: Array, /) -> float:
        errors = self._errors(x)
        return float(errors.dot(self._counts * errors)) + self.scatter

    def add_gradient(self, x: Array, out: Array, /) -> float:
        if not out.flags.c_contiguous:
            raise ValueError("out must be C-contiguous")
        errors = self._errors(x)
        weighted = self._counts * errors
        flat = out.ravel()
        if self.symmetric:
            flat[self._cells] += weighted
            flat[self._mirrored] += weighted
        else:
            flat[self._cells] += weighted + weighted
        return float(errors.dot(weighted)) + self.scatter

    def _errors(self, x: Array) -> Array:
        if x.shape != self._shape:
            self.check_shape(x.shape)
        seen: Array = x.take(self._cells)
        if self.symmetric:
            seen = 0.5 * (seen + x.take(self._mirrored))
        return seen - self._means

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Also works out the flat indices, which are much faster than pairs."""
        if len(shape) != 2 or (self.symmetric and shape[0] != shape[1]):
            wanted = "square matrices" if self.symmetric else "matrices"
            raise InputError(f"SquaredEntries needs a domain of {wanted}, not of shape {shape}")
        outside = np.flatnonzero((self._rows >= shape[0]) | (self._columns >= shape[1]))
        if outside.size:
            entry = int(self._rows[outside[0]]), int(self._columns[outside[0]])
            raise InputError(f"entry {entry} is outside the shape {shape}; indices start at 0")
        self._cells = self._rows * shape[1] + self._columns
        if self.symmetric:
            self._mirrored = self._columns * shape[1] + self._rows
        self._shape = shape


def _indices(name: str, indices: ArrayLike) -> NDArray[np.int64]:
    array = finite(name, indices)
    if (array < 0).any() or (array != np.floor(array)).any():
        raise InputError(f"{name} must be whole numbers from 0 up")
    return array.astype(np.int64)
