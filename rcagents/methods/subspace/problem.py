"""What a site gives the method `subspace`, and what it gets back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.precision import Block
from rcagents.core.types import Array


@dataclass(frozen=True)
class WholeRows:
    """‖X − A‖² over all cells of the rows that this agent alone has, within a nuclear ball."""

    matrix: Any  # those rows of A, as a CSR array in single precision
    radius: float
    most: int  # vectors to follow
    sketch: bool = False  # whether a rough decomposition is all that is wanted


class Spectrum(NamedTuple):
    """The answer is A·vectors·diag(shrinkage)·vectorsᵀ."""

    vectors: Block  # the leading right singular vectors
    values: Array
    cut_short: bool = False  # whether the optimum has more of them

    def threshold(self, radius: float) -> float:
        cuts = (np.cumsum(self.values) - radius) / np.arange(1, len(self.values) + 1)
        return float(cuts.max(initial=0.0))

    def shrinkage(self, radius: float) -> Array:
        """Of the vectors that keep a part."""
        threshold = self.threshold(radius)
        shares: Array = 1 - threshold / self.values[self.values > threshold]
        return shares
