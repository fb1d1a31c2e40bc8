"""A linear cost."""

import numpy as np
from numpy.typing import ArrayLike

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.losses.base import SmoothLoss, finite


class Linear(SmoothLoss):
    """⟨cost, x⟩, where `cost` is a dense or sparse array of x's shape."""

    def __init__(self, cost: ArrayLike) -> None:
        self._cost = finite("cost", cost.toarray() if hasattr(cost, "toarray") else cost)

    @property
    def smoothness(self) -> float:
        return 0.0

    def value(self, x: Array, /) -> float:
        if x.shape != self._cost.shape:
            raise InputError(f"cost has shape {self._cost.shape}, but the domain has {x.shape}")
        return float(np.vdot(self._cost, x))

    def add_gradient(self, x: Array, out: Array, /) -> float:
        value = self.value(x)
        out += self._cost
        return value
