"""Losses with a term for each row of a matrix, a function of that row's product with x.

The matrix is dense, sparse, or any object with `shape`, `@` and `.T`. It acts on x flattened.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.losses.base import SmoothLoss, finite
from rcagents.losses.norm import least_squared_norm, least_squared_residual, squared_norm


class _RowLoss(SmoothLoss):
    _curvature: ClassVar[float]  # the largest second derivative of one term

    def __init__(self, matrix: Any, targets: Array) -> None:
        if targets.shape != matrix.shape[:1]:
            raise InputError(
                f"matrix has {matrix.shape[0]} rows, so it needs a list of as many targets, "
                f"not an array of shape {targets.shape}"
            )
        self._matrix, self._transpose, self._targets = matrix, matrix.T, targets

    @abstractmethod
    def _total_and_slopes(self, products: Array) -> tuple[float, Array]:
        """The sum of the terms, and each one's derivative."""

    @cached_property
    def smoothness(self) -> float:
        return self._curvature * squared_norm(self._matrix)

    def value(self, x: Array, /) -> float:
        return self._evaluate(x)[0]

    def value_and_gradient(self, x: Array, /) -> tuple[float, Array]:
        value, slopes = self._evaluate(x)
        return value, (self._transpose @ slopes).reshape(x.shape)

    def add_gradient(self, x: Array, out: Array, /) -> float:
        value, gradient = self.value_and_gradient(x)
        out += gradient
        return value

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        if x.size != self._matrix.shape[1]:
            raise InputError(
                f"matrix has {self._matrix.shape[1]} columns, but the domain has shape {x.shape}"
            )
        return self._total_and_slopes(self._matrix @ x.ravel())


class LeastSquares(_RowLoss):
    """‖matrix·x − targets‖², with no factor ½."""

    _curvature = 2.0

    def __init__(self, matrix: Any, targets: ArrayLike) -> None:
        matrix, targets = _operator(matrix), finite("targets", targets)
        super().__init__(matrix, targets)
        if isinstance(matrix, np.ndarray) and matrix.shape[0] > 2 * (matrix.shape[1] + 1):
            # A rotation keeps the residual's length and, unlike the normal equations, its digits.
            triangle = np.asarray(np.linalg.qr(np.column_stack([matrix, targets]), mode="r"))
            super().__init__(triangle[:, :-1].copy(), triangle[:, -1].copy())

    def floor_of_squares(self) -> float:
        """The loss is this constant plus the squared length of an affine function."""
        return self._floor

    def convexity(self) -> float:
        """The least curvature in any direction, or zero where that would be costly to find."""
        return self._convexity

    @cached_property
    def _floor(self) -> float:
        return least_squared_residual(self._matrix, self._targets)

    @cached_property
    def _convexity(self) -> float:
        return self._curvature * least_squared_norm(self._matrix)

    def _total_and_slopes(self, products: Array) -> tuple[float, Array]:
        errors = products - self._targets
        return float(errors.dot(errors)), errors + errors


class Logistic(_RowLoss):
    """Σ log(1 + exp(−sign·(row·x))), each sign being −1 or +1."""

    _curvature = 0.25

    def __init__(self, matrix: Any, signs: ArrayLike) -> None:
        signs = finite("signs", signs)
        if (np.abs(signs) != 1).any():
            raise InputError("signs must each be -1 or +1; for classes 0 and 1, pass 2 * y - 1")
        super().__init__(_operator(matrix), signs)

    def least_value(self) -> float:
        return 0.0

    def guessing_value(self) -> float:
        """The loss of tossing a coin. Where the classes are apart, it falls for ever from there."""
        return math.log(2) * len(self._targets)

    def _total_and_slopes(self, products: Array) -> tuple[float, Array]:
        terms = np.logaddexp(0.0, -self._targets * products)
        return float(terms.sum()), self._targets * np.expm1(-terms)


class Huber(_RowLoss):
    """Σ h(row·x − target), where h(e) is e² up to the threshold t, and 2t·|e| − t² beyond it."""

    _curvature = 2.0

    def __init__(self, matrix: Any, targets: ArrayLike, threshold: float) -> None:
        if not 0 < threshold < math.inf:
            raise InputError(f"threshold must be a positive number, not {threshold}")
        super().__init__(_operator(matrix), finite("targets", targets))
        self._threshold = float(threshold)

    def least_value(self) -> float:
        return 0.0

    def _total_and_slopes(self, products: Array) -> tuple[float, Array]:
        errors = products - self._targets
        clipped = np.minimum(np.maximum(errors, -self._threshold), self._threshold)
        return float(clipped.dot(errors + errors - clipped)), clipped + clipped


def _operator(matrix: Any) -> Any:
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr().astype(np.float64)
        finite("matrix", matrix.data)
    elif hasattr(matrix, "__array__") or not hasattr(matrix, "T"):
        matrix = finite("matrix", matrix)
    if len(matrix.shape) != 2:
        raise InputError(f"matrix must have a row for each record, not the shape {matrix.shape}")
    return matrix
