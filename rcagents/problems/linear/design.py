"""Records as a matrix of the network's features: numbers in an array, and levels kept sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcagents.core.types import Array, Indices, State
from rcagents.problems.linear import scaling
from rcagents.problems.linear.facts import Columns, LevelColumn, LinearFacts
from rcagents.problems.linear.matching import aligned
from rcagents.problems.linear.records import is_sparse
from rcagents.problems.linear.texts import OwnColumns, number_columns


@dataclass(frozen=True)
class Features:
    """The columns of an array, then those of a CSR array if there is one. NaN is a gap."""

    dense: Array
    sparse: Any = None

    @classmethod
    def of(cls, records: State | None, columns: Columns) -> "Features":
        numbers = number_columns(columns)
        texts = [text for text in columns.get("texts", []) if text["levels"]]
        widths = [len(text["levels"]) for text in texts]
        if not records:
            return cls(np.zeros((0, len(numbers) + sum(widths))))
        matrix = aligned(records, columns)
        if is_sparse(records):
            return cls(np.zeros((matrix.shape[0], 0)), matrix)
        if not columns.get("texts") and not columns.get("dates"):
            return cls(matrix)
        own, dense = OwnColumns(records, columns), matrix.take(numbers, axis=1)
        for date in columns["dates"]:
            found = own.dates.get(date["column"])
            if found and (found["first"], date["first"]) == ("either", "month"):
                dense[:, numbers.index(date["column"])] = found["month_first"]
        places = [own.places(text["column"], text["levels"]) for text in texts]
        return cls(dense, _indicators(places, texts) if texts else None)

    def rows(self, chosen: Any) -> "Features":
        """By a slice or a mask. All rows are had without a copy."""
        if not isinstance(chosen, slice) and chosen.all():
            return self
        return Features(self.dense[chosen], None if self.sparse is None else self.sparse[chosen])

    @property
    def parts(self) -> list[Any]:
        return [self.dense] if self.sparse is None else [self.dense, self.sparse]

    def times(self, coefficients: Array, means: Array) -> Array:
        """The product, with each gap taken as its feature's mean."""
        width, blocks = self.dense.shape[1], scaling.row_blocks(self.dense)
        filled = (scaling.filled(self.dense[rows], means[:width]) for rows in blocks)
        values = np.concatenate([block @ coefficients[:width] for block in filled])
        if self.sparse is not None:
            values += scaling.filled(self.sparse, means[width:]) @ coefficients[width:]
        return values


def _indicators(places: list[Indices], texts: list[LevelColumn]) -> Any:
    from scipy.sparse import csr_array, hstack

    parts = []
    for codes, text in zip(places, texts, strict=True):
        width = len(text["levels"])
        codes = np.where(codes < 0, width - 1, codes) if text.get("pooled") else codes
        known = codes >= 0
        starts = np.append(0, known.cumsum())
        parts.append(csr_array((np.ones(starts[-1]), codes[known], starts), (len(codes), width)))
        if text.get("filled"):
            gaps = csr_array(np.where(known, 0.0, np.nan)[:, None])
            parts[-1] += gaps @ csr_array(np.ones((1, width)))
    return hstack(parts, format="csr")


class Design:
    """(features − centres)·diag(factors) with gaps filled, then a column of any `constant`.

    Sparse columns are centred in the products, so that they stay sparse.
    """

    def __init__(
        self, features: Features, facts: LinearFacts, constant: float | None = None
    ) -> None:
        height, width = features.dense.shape
        means, centres, factors = facts.means, facts.centres, facts.factors
        last = [] if constant is None else [constant]
        self.shape = height, len(means) + len(last)
        self.sparse: Any = None
        self.dense = np.empty((height, self.shape[1] if features.sparse is None else width))
        for rows in scaling.row_blocks(features.dense):
            block = scaling.filled(features.dense[rows], means[:width])
            self.dense[rows, :width] = (block - centres[:width]) * factors[:width]
        if features.sparse is None:
            self.dense[:, width:] = last
            return
        self.sparse = sparse = scaling.filled(features.sparse, means[width:])
        sparse.data *= factors[width:][sparse.indices]
        sparse.resize((height, self.shape[1] - width))
        self._shifts = np.append(-centres[width:] * factors[width:], last)
        self._sparse_transpose = sparse.T

    def __matmul__(self, x: Array) -> Array:
        width = self.dense.shape[1]
        values: Array = self.dense @ x[:width]
        if self.sparse is not None:
            values += self.sparse @ x[width:] + self._shifts @ x[width:]
        return values

    @property
    def T(self) -> "_Transpose":
        return _Transpose(self)

    def transpose_times(self, y: Array) -> Array:
        top: Array = self.dense.T @ y
        if self.sparse is None:
            return top
        bottom = self._sparse_transpose @ y + np.multiply.outer(self._shifts, y.sum(axis=0))
        return np.concatenate([top, bottom])

    def products(self, weights: Array, left: Indices, right: Indices) -> Array:
        """Σ weight·row[left]·row[right]ᵀ, for columns in rising order."""
        width = self.dense.shape[1]
        top, front = left[left < width], right[right < width]
        corner = np.zeros((len(top), len(front)))
        for rows in scaling.row_blocks(self.dense):
            block = self.dense[rows]
            corner += (block.take(top, axis=1).T * weights[rows]) @ block.take(front, axis=1)
        if self.sparse is None:
            return corner
        bottom, back = left[len(top) :] - width, right[len(front) :] - width
        lower, lower_shifts = self._weighted(weights, bottom), self._shifts[bottom]
        later, later_shifts = self._weighted(weights, back), self._shifts[back]
        dense_sums = weights @ self.dense
        below = (lower @ self.dense)[:, front] + np.outer(lower_shifts, dense_sums[front])
        beside = (later @ self.dense)[:, top] + np.outer(later_shifts, dense_sums[top])
        rest = (lower @ self.sparse[:, back]).toarray() + np.outer(lower.sum(axis=1), later_shifts)
        rest += np.outer(lower_shifts, later.sum(axis=1) + weights.sum() * later_shifts)
        return np.block([[corner, beside.T], [below, rest]])

    def _weighted(self, weights: Array, columns: Indices) -> Any:
        """The transpose of these sparse columns, with each record times its weight."""
        chosen = self.sparse[:, columns]
        chosen.data *= np.repeat(weights, np.diff(chosen.indptr))
        return chosen.T


class _Transpose:
    def __init__(self, design: Design) -> None:
        self.T, self.shape = design, design.shape[::-1]

    def __matmul__(self, y: Array) -> Array:
        return self.T.transpose_times(y)
