"""The completed matrix, read by cells or by blocks of rows, whether it is whole or in factors."""

from dataclasses import dataclass, field

import numpy as np

from rcagents.core.answer import Answer, RowBlocks
from rcagents.core.types import Array, Indices, State
from rcagents.methods.factored.problem import Factors
from rcagents.problems.completion.centring import Centring


@dataclass(frozen=True)
class Completed:
    fitted: Array | Factors
    centring: Centring = field(default_factory=Centring)
    groups: list[Indices] | None = None  # of the rows and columns of factors; see `groups`

    @classmethod
    def of(cls, answer: Answer) -> "Completed":
        if not (arrays := answer.factors):
            return cls(answer.solution)
        groups = [arrays["row_groups"], arrays["column_groups"]]
        return cls(Factors(arrays["U"], arrays["V"]), Centring.from_arrays(arrays), groups)

    @property
    def shape(self) -> tuple[int, int]:
        if isinstance(self.fitted, Factors):
            return len(self.fitted.left), len(self.fitted.right)
        return self.fitted.shape[0], self.fitted.shape[1]

    def at(self, rows: Indices, columns: Indices) -> Array:
        if isinstance(self.fitted, Factors):
            fitted = self._apart(self.fitted.at(rows, columns), rows, columns)
        else:
            fitted = self.fitted[rows, columns]
        return self.centring.restored(fitted, rows, columns)

    def block(self, rows: Indices, columns: Indices | None = None) -> Array:
        """These rows, in all columns or in those given."""
        chosen = slice(None) if columns is None else columns
        cells = rows[:, None], np.arange(self.shape[1])[chosen]
        if isinstance(self.fitted, Factors):
            fitted = self._apart(self.fitted.left[rows] @ self.fitted.right[chosen].T, *cells)
        else:
            fitted = self.fitted[rows] if columns is None else self.fitted[cells]
        return self.centring.restored(fitted, *cells)

    def row_blocks(self) -> RowBlocks:
        rows = np.arange(self.shape[0])
        return RowBlocks(self.shape, lambda chosen: self.block(rows[chosen]))

    def sums(self) -> list[Array]:
        """Of what is fitted: along each row, and down each column."""
        if not isinstance(self.fitted, Factors):
            return [self.fitted.sum(axis=1), self.fitted.sum(axis=0)]
        sides, groups = (self.fitted.left, self.fitted.right), self._groups()
        totals = np.zeros((2, sum(self.shape), sides[0].shape[1]))
        for by_group, side, group in zip(totals, sides, groups, strict=True):
            np.add.at(by_group, group, side)
        return [np.einsum("ij,ij->i", sides[n], totals[1 - n][groups[n]]) for n in (0, 1)]

    def arrays(self) -> State:
        """factors.npz."""
        factors = self.fitted if isinstance(self.fitted, Factors) else Factors.of(self.fitted)
        named = dict(zip(("row_groups", "column_groups"), self._groups(), strict=True))
        return {"U": factors.left, "V": factors.right} | named | self.centring.arrays(self.shape)

    def _groups(self) -> list[Indices]:
        return self.groups or [np.zeros(length, np.int64) for length in self.shape]

    def _apart(self, fitted: Array, rows: Indices, columns: Indices) -> Array:
        if self.groups is not None:
            fitted *= self.groups[0][rows] == self.groups[1][columns]
        return fitted
