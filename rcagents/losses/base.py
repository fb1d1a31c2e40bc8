"""What the built-in losses share."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.errors import InputError
from rcagents.core.types import Array


class SmoothLoss(ABC):
    """A loss that can add its gradient to an array, and knows how fast that gradient changes."""

    @property
    @abstractmethod
    def smoothness(self) -> float:
        """A Lipschitz constant of the gradient."""

    @abstractmethod
    def value(self, x: Array, /) -> float: ...

    @abstractmethod
    def add_gradient(self, x: Array, out: Array, /) -> float:
        """Add the gradient at `x` to the C-contiguous `out`, and return the value."""

    def value_and_gradient(self, x: Array, /) -> tuple[float, Array]:
        gradient = np.zeros(x.shape)
        return self.add_gradient(x, gradient), gradient


def finite(name: str, values: ArrayLike) -> Array:
    """A C-contiguous copy of `values` as floats, none of them missing."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; fill those in or leave them out")
    return array
