"""Sparse sets of a matrix's cells, and the search for those that lie outside their bounds."""

from typing import Any, NamedTuple

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.files.limits import require_memory
from rcagents.methods.admm.limits import Limits
from rcagents.methods.admm.problem import BoundedLocal
from rcagents.methods.factored.problem import Factors

_BLOCK_CELLS = 2**17
_ARRAYS = 24  # that are held at once of the cells where a bound pushes


class CellValues(NamedTuple):
    at: Indices  # flat places, in rising order
    values: Array

    def read(self, at: Indices) -> Array:
        """With zeros where it has no value."""
        if not len(self.at):
            return np.zeros(len(at))
        places = np.searchsorted(self.at, at).clip(max=len(self.at) - 1)
        return np.where(self.at[places] == at, self.values[places], 0.0)

    def plus(self, other: "CellValues") -> "CellValues":
        both = np.sort(np.append(self.at, other.at), kind="stable")  # far faster than union1d
        at = both[np.diff(both, prepend=-1) > 0]
        return CellValues(at, self.read(at) + other.read(at))


EMPTY = CellValues(np.zeros(0, np.int64), np.zeros(0))


class CellGrid:
    """The cells of the problem's matrix. Of a symmetric one, a cell stands for its mirror too."""

    def __init__(self, local: BoundedLocal, limits: Limits) -> None:
        self._local, self._limits = local, limits
        self.shape, self.symmetric = local.shape, local.symmetric
        self._special = local.special[0] * self.shape[1] + local.special[1]
        self.is_small = self.shape[0] * self.shape[1] <= _BLOCK_CELLS
        self._whole: tuple[Array, Array] | None = None

    def places(self, rows: Indices, columns: Indices) -> Indices:
        if self.symmetric:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        return rows * self.shape[1] + columns

    def times(self, at: Indices) -> Array:
        """How many entries of the matrix each cell stands for."""
        return np.where(self.symmetric & (at % (self.shape[1] + 1) != 0), 2.0, 1.0)

    def inner(self, at: Indices, left: Array, right: Array) -> float:
        return float((self.times(at) * left) @ right)

    def read(self, matrix: Factors, at: Indices) -> Array:
        if self.is_small:
            return (matrix.left @ matrix.right.T).take(at)
        return matrix.at(*np.divmod(at, self.shape[1]))

    def matrix(self, *parts: CellValues) -> Any:
        """Of values in distinct cells: an array if that is small, and otherwise sparse."""
        at, values = (np.concatenate(side) for side in zip(*parts, strict=True))
        rows, columns = np.divmod(at, self.shape[1])
        if self.is_small:
            whole = np.zeros(self.shape)
            whole[rows, columns] = values
            if self.symmetric:
                whole[columns, rows] = values
            return whole
        from scipy.sparse import csr_array

        if self.symmetric:
            off = rows != columns
            rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
            values = np.append(values, values[off])
        return csr_array((values, (rows, columns)), self.shape)

    def bounds(self, at: Indices) -> tuple[Array, Array]:
        rows, columns = np.divmod(at, self.shape[1])
        special = np.isin(at, self._special)
        places, sides = np.searchsorted(self._special, at[special]), []
        for level, own in zip(self._limits[:2], self._limits[2:], strict=True):
            sides.append(np.array(np.broadcast_to(level, self.shape)[rows, columns]))
            sides[-1][special] = own[places]
        lower, upper = (self._local.centred(side, rows, columns) for side in sides)
        return lower, upper

    def excess(self, matrix: Factors, plus: CellValues = EMPTY) -> CellValues:
        """By how much the sum of the two lies outside the bounds, where it does."""
        height, width = self.shape
        step, found, count, checked = max(_BLOCK_CELLS // width, 1), [], 0, 8 * _BLOCK_CELLS
        for top in range(0, height, step):
            block = matrix.left[top : top + step] @ matrix.right.T
            own = slice(*np.searchsorted(plus.at, [top * width, (top + step) * width]))
            flat = block.reshape(-1)
            flat[plus.at[own] - top * width] += plus.values[own]
            block -= block.clip(*self._block_bounds(top, len(block)))
            at = np.flatnonzero(flat != 0)
            at = at[at // width + top <= at % width] if self.symmetric else at
            found.append((at + top * width, flat[at]))
            if (count := count + len(at)) > checked:
                checked *= 2
                _require_room(checked)
        return CellValues(*(np.concatenate(side) for side in zip(*found, strict=True)))

    def _block_bounds(self, top: int, height: int) -> tuple[Array, Array]:
        if self._whole:
            return self._whole
        width, sides = self.shape[1], []
        rows, columns = np.arange(top, top + height)[:, None], np.arange(width)
        own = slice(*np.searchsorted(self._special, [top * width, (top + height) * width]))
        for level, special in zip(self._limits[:2], self._limits[2:], strict=True):
            level = level[top : top + height] if np.ndim(level) else level
            if len(special[own]):
                level = np.array(np.broadcast_to(level, (height, width)), order="C")
                level.put(self._special[own] - top * width, special[own])
            is_open = not np.ndim(level) and np.isinf(level)
            sides.append(level if is_open else self._local.centred(level, rows, columns))
        self._whole = (sides[0], sides[1]) if self.is_small else None
        return sides[0], sides[1]


def _require_room(cells: int) -> None:
    try:
        require_memory(cells, _ARRAYS, "the part of the matrix where the bounds bind")
    except InputError as error:
        raise InputError(f"{error}. Or replace the bounds by clip = [LOW, HIGH]") from None
