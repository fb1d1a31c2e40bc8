"""The logistic loss of one site, at the intercept that is best for that site alone."""

import math
from functools import cached_property

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.losses.base import SmoothLoss
from rcagents.losses.norm import squared_norm
from rcagents.problems.linear.design import Design


def best_intercept(values: Array, targets: Array) -> float:
    """With one class alone it would be infinite, so half a record of the other is assumed."""
    from scipy.optimize import brentq
    from scipy.special import expit

    count = len(targets)
    positives = min(
        max(float(targets.sum()), count / (2 * count + 2)), count - count / (2 * count + 2)
    )
    odds = math.log(positives / (count - positives))
    ends = odds - values.max() - 1, odds - values.min() + 1
    return float(
        brentq(lambda b: expit(values + b).sum() - positives, *ends, xtol=1e-15, maxiter=500)
    )


class WithOwnIntercept(SmoothLoss):
    """A site with one class alone fits its records by that intercept, and adds nothing."""

    def __init__(self, design: Design, targets: Array) -> None:
        self._design, self._targets, self._signs = design, targets, 2 * targets - 1
        self._is_mixed = 0 < targets.sum() < len(targets)

    @cached_property
    def smoothness(self) -> float:
        return squared_norm(self._design) / 4

    def least_value(self) -> float:
        return 0.0

    def guessing_value(self) -> float:
        return len(self._targets) * math.log(2)

    def value(self, x: Array, /) -> float:
        return float(np.logaddexp(0.0, -self._margins(x)).sum())

    def add_gradient(self, x: Array, out: Array, /) -> float:
        margins = self._margins(x)
        out -= self._design.T @ (self._signs * np.exp(-np.logaddexp(0.0, margins)))
        return float(np.logaddexp(0.0, -margins).sum())

    def hessian(self, x: Array, places: Indices) -> Array:
        odds = np.exp(-np.abs(self._margins(x)))
        weights = odds / np.square(1 + odds)
        sums = (self._design.T @ weights)[places]
        whole = self._design.products(weights, places, places)
        hessian: Array = whole - np.outer(sums, sums / (weights.sum() or 1.0))
        return hessian

    def _margins(self, x: Array) -> Array:
        if not self._is_mixed:
            return np.full(len(self._targets), np.inf)
        values = self._design @ x
        return self._signs * (values + best_intercept(values, self._targets))
