"""The projection onto the nuclear ball, by one subspace step from last round's vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.factored.problem import Factors

_SPARE = 8  # vectors that are followed beyond the rank, or a quarter more


@dataclass(frozen=True)
class Projection:
    """left·diag(values)·rightᵀ, in the first of the orthonormal vectors that are followed."""

    left: Array
    right: Array
    values: Array
    threshold: float  # what was taken off each singular value; 0 inside the ball

    @classmethod
    def of(cls, matrix: Factors) -> "Projection":
        left, parts = np.linalg.qr(matrix.left)
        right, values, turn = np.linalg.svd(matrix.right @ parts.T, full_matrices=False)
        return cls(*_compact(left @ turn.T, right), values[values > 0], 0.0)

    @property
    def matrix(self) -> Factors:
        rank = len(self.values)
        return Factors(*_compact(self.left[:, :rank] * self.values, self.right[:, :rank]))

    def next(
        self,
        centre: Factors,
        less: Any,
        radius: float,
        symmetric: bool,
        shrinkage: float,
        random: np.random.Generator,
    ) -> "Projection":
        """Of `centre` − `less`, onto the ball, and by `shrinkage` of its largest value at least."""
        rank, (height, width) = len(self.values), less.shape
        followed = min(height, width, rank + max(_SPARE, rank // 4))
        guess = self.right[:, :followed]
        if guess.shape[1] < followed:
            fresh = random.standard_normal((width, followed - guess.shape[1]))
            guess = np.hstack([guess, fresh / width**0.5])
        span = np.linalg.qr(centre.left @ (centre.right.T @ guess) - less @ guess)[0]
        image = centre.right @ (centre.left.T @ span) - less.T @ span
        if symmetric:
            core = span.T @ image
            signed, turn = np.linalg.eigh((core + core.T) / 2)
            order = np.argsort(-np.abs(signed), kind="stable")
            values, left = np.abs(signed[order]), span @ turn[:, order]
            right = left * np.where(signed[order] < 0, -1.0, 1.0)
        else:
            right, values, turn = np.linalg.svd(image, full_matrices=False)
            left = span @ turn.T
        threshold = max(_threshold(values, radius), shrinkage * values[0])
        return Projection(*_compact(left, right), values[values > threshold] - threshold, threshold)

    def beyond(self, start: Factors, share: float) -> Factors:
        """The point at this `share` of the way from `start`, less what lies outside both spans."""
        own = self.matrix
        left = np.hstack([(1 - share) * start.left, share * own.left])
        right = np.hstack([start.right, own.right])
        across, down = left @ (right.T @ self.right), right @ (left.T @ self.left)
        across -= self.left @ (self.left.T @ across)
        return Factors(np.hstack([self.left, across]), np.hstack([down, self.right]))


def distance(first: Factors, second: Factors) -> float:
    """Without cancellation."""
    parts = np.linalg.qr(np.hstack([first.left, -second.left]), "r")
    return float(np.linalg.norm(parts @ np.hstack([first.right, second.right]).T))


def _threshold(values: Array, radius: float) -> float:
    if values.sum() <= radius:
        return 0.0
    cuts = (np.cumsum(values) - radius) / np.arange(1, len(values) + 1)
    return float(cuts[np.flatnonzero(values > cuts).max(initial=0)])


def _compact(left: Array, right: Array) -> tuple[Array, Array]:
    """As a checkpoint gives them back, since BLAS may round otherwise on another layout."""
    return np.ascontiguousarray(left), np.ascontiguousarray(right)
