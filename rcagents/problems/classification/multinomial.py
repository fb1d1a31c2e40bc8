"""The loss of more than two classes."""

import math
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.losses.base import SmoothLoss
from rcagents.losses.norm import squared_norm
from rcagents.problems.linear.design import Design


def log_chances(values: Array) -> Array:
    """The logarithm of each row's softmax, with all its digits even where a chance is nearly 1."""
    rows, likeliest = np.arange(len(values)), values.argmax(axis=1)
    shifted = values - values[rows, likeliest][:, None]
    others = np.exp(shifted)
    others[rows, likeliest] = 0.0
    logs: Array = shifted - np.log1p(others.sum(axis=1, keepdims=True))
    return logs


class Multinomial(SmoothLoss):
    """Σ −log softmax(row·X)[the row's class], where X is x as a table with a column per class."""

    def __init__(self, design: Design, classes: Indices, count: int) -> None:
        self._design, self._count = design, count
        self._own = np.arange(len(classes)), classes

    @cached_property
    def smoothness(self) -> float:
        return squared_norm(self._design) / 2

    def least_value(self) -> float:
        return 0.0

    def guessing_value(self) -> float:
        return len(self._own[0]) * math.log(self._count)

    def value(self, x: Array, /) -> float:
        return float(-self._log_chances(x)[self._own].sum())

    def add_gradient(self, x: Array, out: Array, /) -> float:
        logs = self._log_chances(x)
        slopes = np.exp(logs)
        slopes[self._own] = np.expm1(logs[self._own])
        out += (self._design.T @ slopes).ravel()
        return float(-logs[self._own].sum())

    def hessian(self, x: Array, places: Indices) -> Array:
        logs, (features, classes) = self._log_chances(x), np.divmod(places, self._count)
        chances, hessian = np.exp(logs), np.empty((len(places), len(places)))
        for one, other in combinations_with_replacement(np.unique(classes), 2):
            rows, columns = np.flatnonzero(classes == one), np.flatnonzero(classes == other)
            second = np.expm1(logs[:, one]) if one == other else chances[:, other]
            block = self._design.products(
                -chances[:, one] * second, features[rows], features[columns]
            )
            hessian[np.ix_(rows, columns)], hessian[np.ix_(columns, rows)] = block, block.T
        return hessian

    def _log_chances(self, x: Array) -> Array:
        return log_chances(self._design @ x.reshape(-1, self._count))
