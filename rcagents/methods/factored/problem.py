"""What a site gives the method `factored`, and what it gets back."""

from dataclasses import dataclass

import numpy as np

from rcagents.core.types import Array, Indices

# The two gathered blocks of this many numbers stay in a core's own cache.
_BLOCK_NUMBERS = 2**14
# Beside the largest factor, one this much smaller is rounding.
NEGLIGIBLE = 1e-13
# The chance that any of a stage's lower bounds is false.
FAILURE_CHANCE = 1e-9
EXACT_UP_TO = 600  # the shorter side up to which `admm` needs no random test


@dataclass(frozen=True)
class Factors:
    """The matrix left·rightᵀ."""

    left: Array
    right: Array
    cut_short: bool = False  # whether more factors than are allowed would lower the loss

    @classmethod
    def of(cls, matrix: Array) -> "Factors":
        """Balanced factors, largest first."""
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        kept = values > NEGLIGIBLE * values[0]
        roots = np.sqrt(values[kept])
        return cls(left[:, kept] * roots, right[kept].T * roots)

    def at(self, rows: Indices, columns: Indices) -> Array:
        """The entries in these cells."""
        entries = np.empty(len(rows))
        length = _BLOCK_NUMBERS // (self.left.shape[1] + 1) + 16
        for start in range(0, len(rows), length):
            block = slice(start, start + length)
            left, right = self.left.take(rows[block], 0), self.right.take(columns[block], 0)
            np.einsum("ij,ij->i", left, right, out=entries[block])
        return entries

    def symmetrized(self, most: int) -> "Factors":
        """The mean of a square matrix and its transpose, in the `most` largest factors."""
        basis, parts = np.linalg.qr(np.hstack([self.left, self.right]))
        left, right = np.hsplit(parts, 2)
        core = left @ right.T
        values, vectors = np.linalg.eigh((core + core.T) / 2)
        sizes = np.abs(values)
        kept = np.argsort(-sizes)[:most]
        kept = kept[sizes[kept] > NEGLIGIBLE * sizes.max(initial=0.0)]
        half = basis @ (vectors[:, kept] * np.sqrt(sizes[kept]))
        return Factors(half * np.sign(values[kept]), half, self.cut_short)


@dataclass(frozen=True)
class FactoredLocal:
    """Σ (X[row, column] − value)² over an agent's records, within a nuclear ball."""

    rows: Indices
    columns: Indices
    values: Array
    shape: tuple[int, int]
    radius: float
    rank: int  # the most factors to keep
    symmetric: bool = False
    private: bool = False  # whether the rows are this agent's alone; `shape` then counts only those
    start: Factors | None = None  # some agents may lack it
