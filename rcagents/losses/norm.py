"""How far a matrix or an operator stretches a vector: at most, and at least."""

from typing import Any

import numpy as np

from rcagents.core.lanczos import Recurrence
from rcagents.core.types import Array

_DENSE_LIMIT = 1000
_LANCZOS_STEPS = 200
# From a random start, k Lanczos steps fall short by a share ε with a chance of at most
# 1.648·√n·exp(−√ε·(2k − 1)) (Kuczyński and Woźniakowski, 1992): here, 1e-12·√n.
_LANCZOS_SHORTFALL = 0.005
_ROUNDING = 1e-10


def squared_norm(matrix: Any) -> float:
    """Exact up to rounding where one side is short, and otherwise about 0.5% too large."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    wide, side = tall.T, tall.shape[1]
    if side == 0:
        return 0.0
    if isinstance(matrix, np.ndarray) and side <= _DENSE_LIMIT:
        gram = wide @ tall
    elif side <= _LANCZOS_STEPS:
        gram = np.array([wide @ (tall @ unit) for unit in np.eye(side)])
    else:
        return _largest_by_lanczos(tall, wide) / (1 - _LANCZOS_SHORTFALL)
    return _largest(gram) * (1 + _ROUNDING)


def least_squared_norm(matrix: Any) -> float:
    """The least of ‖matrix·x‖² over unit vectors, from below. Zero unless that is cheap to find."""
    if not _is_small_and_tall(matrix):
        return 0.0
    values = np.linalg.svd(matrix, compute_uv=False)
    return max(float(values[-1] - 1e-14 * len(values) * values[0]), 0.0) ** 2


def least_squared_residual(matrix: Any, targets: Array) -> float:
    """The least of ‖matrix·x − targets‖², from below. Zero unless that is cheap to find."""
    if not _is_small_and_tall(matrix) or len(targets) == matrix.shape[1]:
        return 0.0
    triangle = np.asarray(np.linalg.qr(np.column_stack([matrix, targets]), mode="r"))
    return max(float(abs(triangle[-1, -1]) - 1e-13 * np.linalg.norm(targets)), 0.0) ** 2


def _is_small_and_tall(matrix: Any) -> bool:
    rows, columns = matrix.shape
    return isinstance(matrix, np.ndarray) and 0 < columns <= min(rows, _DENSE_LIMIT)


def _largest(symmetric: Array) -> float:
    return max(float(np.linalg.eigvalsh(symmetric)[-1]), 0.0)


def _largest_by_lanczos(tall: Any, wide: Any) -> float:
    run = Recurrence(np.random.default_rng(0).standard_normal((tall.shape[1], 1)))
    for _ in range(_LANCZOS_STEPS):
        run.advance((wide @ (tall @ run.vectors[:, 0]))[:, None])
        if run.betas[-1][0] <= max(1e-14 * np.max(run.alphas), 1e-150):
            break
    return max(run.largest(), 0.0)
