"""Lanczos's recurrence, for the extreme eigenvalues of a symmetric operator."""

import numpy as np

from rcagents.core.types import Array


class Recurrence:
    """The three-term recurrence, run side by side from each column of `starts`.

    The caller multiplies `vectors` by the operator and hands the product to `advance`. No basis
    is kept: lost orthogonality repeats Ritz values, but does not spoil the extreme ones.
    """

    def __init__(self, starts: Array) -> None:
        self.vectors: Array = starts / np.linalg.norm(starts, axis=0)
        self.alphas: list[Array] = []  # per step, each run's entry on the diagonal
        self.betas: list[Array] = []  # likewise below it; the last is what the span leaves out
        self._previous = np.zeros_like(starts)

    def advance(self, product: Array) -> None:
        rest = product - (self.betas[-1] if self.betas else 0.0) * self._previous
        self.alphas.append(np.einsum("ij,ij->j", self.vectors, rest))
        rest -= self.alphas[-1] * self.vectors
        self.betas.append(np.maximum(np.linalg.norm(rest, axis=0), 1e-150))
        self._previous, self.vectors = self.vectors, rest / self.betas[-1]

    def largest(self) -> float:
        """The largest Ritz value of any run, which is never above the largest eigenvalue."""
        runs = zip(np.transpose(self.alphas), np.transpose(self.betas), strict=True)
        return float(max(np.linalg.eigvalsh(np.diag(a) + np.diag(b[:-1], -1))[-1] for a, b in runs))
