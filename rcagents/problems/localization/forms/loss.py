"""The convex loss on a Gram matrix."""

import numpy as np

from rcagents.core.types import Array
from rcagents.losses.base import SmoothLoss
from rcagents.problems.entries import Cells


class GramMisfit(SmoothLoss):
    """Σ weight·((G_aa + G_bb − 2·G_ab − d²) / 2d)² + ⟨penalty, G⟩.

    A range d below `shortest` is divided by that instead: one tiny range would otherwise make the
    loss so steep that every step had to be tiny too.
    """

    def __init__(self, ranges: Cells, weights: Array, penalty: Array, shortest: float) -> None:
        ends = np.sort(np.column_stack([ranges.rows, ranges.columns]))
        links, link = np.unique(ends, axis=0, return_inverse=True)
        link = link.ravel()
        self.a, self.b = links.T
        self.penalty = penalty
        # A link's records add up to one term and a constant, so long logs cost no more per round.
        squares = ranges.values**2
        factors = weights / (2 * np.maximum(ranges.values, shortest)) ** 2
        self.factors = np.bincount(link, factors)
        self.targets = np.bincount(link, factors * squares) / self.factors
        self.constant = float(factors @ (squares - self.targets[link]) ** 2)

    @property
    def smoothness(self) -> float:
        # Gershgorin: a link's matrix has inner product 4 with itself, and 1 with one that it meets.
        at_node = np.bincount(np.concatenate([self.a, self.b]), np.tile(self.factors, 2))
        return 2 * float((2 * self.factors + at_node[self.a] + at_node[self.b]).max(initial=0))

    def value(self, x: Array, /) -> float:
        return self._value(x, self._errors(x))

    def add_gradient(self, x: Array, out: Array, /) -> float:
        size, errors = len(x), self._errors(x)
        slopes = 2 * self.factors * errors
        out += self.penalty
        out[self.a, self.b] -= slopes
        out[self.b, self.a] -= slopes
        at_node = np.bincount(self.a, slopes, size) + np.bincount(self.b, slopes, size)
        out.reshape(-1)[:: size + 1] += at_node
        return self._value(x, errors)

    def _errors(self, x: Array) -> Array:
        a, b = self.a, self.b
        errors: Array = x[a, a] + x[b, b] - x[a, b] - x[b, a] - self.targets
        return errors

    def _value(self, x: Array, errors: Array) -> float:
        return float(self.factors @ errors**2 + self.constant + np.vdot(self.penalty, x))
