"""Ranges between numbered points, and the robust loss on their errors.

Lengths are in units of the typical range.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcagents.core.types import Array, Indices

Mask: TypeAlias = NDArray[np.bool_]

WILD = 4.0  # an error of more knees than this has no weight
TINY = 1e-12


class Ranges(NamedTuple):
    first: Indices
    second: Indices
    lengths: Array
    shares: Array  # a link's add up to 1, since a wall spoils all of its samples alike

    def where(self, chosen: Mask | Indices) -> "Ranges":
        return Ranges(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def plus(self, other: "Ranges") -> "Ranges":
        return Ranges(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def headings(self, points: Array) -> tuple[Array, Array]:
        """Each range's unit vector from its second point to its first, and their distance."""
        along = points.take(self.first, axis=0) - points.take(self.second, axis=0)
        distances = np.maximum(np.sqrt(np.einsum("ij,ij->i", along, along)), TINY)
        return along / distances[:, None], distances

    def errors(self, points: Array, bias: float = 0.0) -> Array:
        """Fitted less measured, over the slack."""
        return (self.headings(points)[1] + bias - self.lengths) / slack(self.lengths)

    def at_ends(self, values: Array, size: int) -> Array:
        """For each point, the sum of the values of its ranges."""
        sums = np.bincount(self.first, values, size) + np.bincount(self.second, values, size)
        return sums.astype(float)


def slack(lengths: Array) -> Array:
    """What errors are divided by. Past twice the typical range, they may grow in proportion."""
    return np.maximum(lengths / 2, 1.0)


def costs(errors: Array, knee: float) -> Array:
    """The squared error up to the knee. From there the slope falls evenly, to 0 at WILD knees."""
    size = np.minimum(np.abs(errors), WILD * knee)
    beyond = WILD * knee**2 - (WILD * knee - size) ** 2 / (WILD - 1)
    return np.where(size <= knee, size**2, beyond)


def trust(errors: Array, knee: float) -> Array:
    """The weights under which squared errors have the slope of `costs`."""
    return np.maximum(WILD * knee / np.maximum(np.abs(errors), knee) - 1, 0) / (WILD - 1)
