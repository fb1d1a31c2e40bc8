"""For sets that are given by arrays: reading those, naming them, and keeping them in range."""

import hashlib
from typing import Any

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array


def as_array(value: Any, name: str) -> Array:
    """Our own dense copy of an array of finite numbers."""
    try:
        dense = value.toarray() if hasattr(value, "toarray") else value
        array = np.array(dense, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be an array of finite numbers")
    return array


def as_system(matrix: Any, sides: Any, name: str) -> tuple[Array, Array]:
    """Rows and their right-hand sides, each row scaled so that its largest entry is ±1."""
    matrix, sides = as_array(matrix, "matrix"), as_array(sides, name)
    if matrix.ndim < 2 or not matrix.size or sides.shape != matrix.shape[:1]:
        raise InputError(
            f"matrix needs a row for each of the {name}, but their shapes are "
            f"{matrix.shape} and {sides.shape}"
        )
    sizes = np.abs(matrix).reshape(len(matrix), -1).max(axis=1)
    sizes[sizes == 0] = 1.0
    return np.ascontiguousarray((matrix.T / sizes).T), sides / sizes


def digest(array: Array) -> str:
    # Adding zero turns −0.0 into 0.0.
    return hashlib.sha256((array + 0.0).astype("<f8").tobytes()).hexdigest()[:32]


def unit_scaled(array: Array) -> tuple[Array, float]:
    """The array divided by its largest magnitude, and that magnitude (1 for zeros)."""
    scale = float(np.abs(array).max()) or 1.0
    return array / scale, scale


def length(array: Array) -> float:
    """The Euclidean norm, without overflow or underflow."""
    unit, scale = unit_scaled(array)
    return scale * float(np.linalg.norm(unit))
