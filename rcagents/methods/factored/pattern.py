"""An agent's records as a sparse matrix, and which rows of W are whose.

W stacks three kinds of row: those of U that this agent alone has records in, which never travel
in a round; those of U that agents share; and all of V. The first kind is steered by its holder,
and the others by the tree's root. So the work on a shared row is done once, and every decision
rests on numbers that all agents have to the bit, whatever their processors.
"""

from typing import NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.precision import SINGLE, Block
from rcagents.core.types import Array, Indices
from rcagents.methods.factored.problem import FactoredLocal, Factors

# Rows that need no sum save bytes but cost two trips a round, so a few are treated as shared.
_LEAST_UNSHARED_ROWS, _LEAST_UNSHARED_SHARE = 1000, 0.2
RECORD_COUNTS = "the number of records in each column and shared row, and their sum of squares"


class RowPlaces(NamedTuple):
    own: Indices  # rows of U, by their place in the site's matrix
    shared: Indices
    distributed: bool  # whether any agent but the root steers
    unit: float  # near the size of the values, so that single precision has the range


def agree_on_layout(local: FactoredLocal) -> Collective[RowPlaces]:
    rows, _, values, (height, _) = _upright(local)
    held = np.bincount(rows, minlength=height) > 0
    addends = {"squares": float(values @ values), "records": len(values)}
    sums = yield from total(
        addends if local.private else addends | {"holders": held.astype(int)}, RECORD_COUNTS
    )
    unit = 4.0 ** (int(np.frexp(sums["squares"] / max(sums["records"], 1))[1]) // 4)
    holders = held if local.private else sums["holders"]
    least = max(_LEAST_UNSHARED_ROWS, _LEAST_UNSHARED_SHARE * np.count_nonzero(holders))
    distributed = bool(local.private or np.count_nonzero(holders == 1) >= least)
    shared = holders > distributed
    return RowPlaces(np.flatnonzero(held & ~shared), np.flatnonzero(shared), distributed, unit)


class Pattern:
    def __init__(self, local: FactoredLocal, layout: RowPlaces, is_root: bool) -> None:
        from scipy import sparse  # here, since `auto` imports every method for every kind

        self.layout, self.is_root, self._flipped = layout, is_root, _flipped(local)
        rows, columns, values, (self._whole_height, self.width) = _upright(local)
        self._places = np.concatenate([layout.own, layout.shared])
        self.unshared, self.height = len(layout.own), len(self._places)
        self.shared = len(layout.shared) + self.width  # W[unshared:] is the same at every agent
        self.steered = self.height + self.width if is_root else self.unshared  # W[:steered]
        self.sides = slice(0, self.height), slice(self.height, None)

        within = np.zeros(self._whole_height, np.int64)
        within[self._places] = np.arange(self.height)
        rows = within[rows]
        order = np.argsort(rows * self.width + columns, kind="stable")
        self.rows, self.columns = rows[order], columns[order]
        self.values = values[order] / layout.unit
        starts = np.searchsorted(self.rows, np.arange(self.height + 1))
        index = np.int32 if max(len(order), self.height, self.width) < 2**31 else np.int64
        indices = self.columns.astype(index), starts.astype(index)
        self._by_rows = sparse.csr_array((self.values, *indices), (self.height, self.width))
        self._by_columns = self._by_rows.T

    def entries(self, w: Array) -> Array:
        """U·Vᵀ at the records."""
        return Factors(w[: self.height], w[self.height :]).at(self.rows, self.columns)

    def times(self, cells: Block, block: Block) -> Block:
        """The matrix that has `cells` at the records, times `block` and in its precision."""
        self._by_rows.data = cells.astype(block.dtype, copy=False)
        return np.asarray(self._by_rows @ block)

    def transposed_times(self, cells: Block, block: Block) -> Block:
        self._by_columns.data = cells.astype(block.dtype, copy=False)
        return np.asarray(self._by_columns @ block)

    def curvatures(self, w: Array) -> Array:
        """For each factor, the sum of its squared entries at the records."""
        squares = np.square(w, dtype=SINGLE)
        sums = self.times(np.ones(len(self.values), SINGLE), squares[self.height :])
        return np.asarray(np.einsum("ij,ij->j", sums, squares[: self.height]), np.float64)

    def factors(self, w: Array, others: list[tuple[Indices, Array]]) -> Factors:
        """In the site's units and order, with `others`' places and rows where they are given."""
        left, root = np.zeros((self._whole_height, w.shape[1])), self.layout.unit**0.5
        for places, rows in (self._places, w[: self.height]), *others:
            left[places] = rows * root
        right = w[self.height :] * root
        return Factors(right, left) if self._flipped else Factors(left, right)

    def stacked(self, factors: Factors) -> Array:
        left, right = (factors.left, factors.right)[:: -1 if self._flipped else 1]
        w: Array = np.vstack([left[self._places], right]) / self.layout.unit**0.5
        return w


def _flipped(local: FactoredLocal) -> bool:
    """U had best be the longer side: it has more unshared rows, and searches run over V's."""
    return local.shape[1] > local.shape[0] and not local.private


def _upright(local: FactoredLocal) -> tuple[Indices, Indices, Array, tuple[int, int]]:
    rows, columns, values = local.rows, local.columns, local.values
    if local.symmetric:
        # Each record also counts at its mirror image. Some optimum of that is symmetric.
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        return rows, columns, np.concatenate([values, values]), local.shape
    if _flipped(local):
        return columns, rows, values, local.shape[::-1]
    return rows, columns, values, local.shape
