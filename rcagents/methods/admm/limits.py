"""Bounds on a matrix's entries."""

from typing import Any, NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, in_one_trip, maximum
from rcagents.core.types import Array

Level = Any  # one number for all cells, or a matrix


class Limits(NamedTuple):
    """`lower` and `upper` hold in all cells but a few special ones, which have their own."""

    lower: Level
    upper: Level
    special_lower: Array
    special_upper: Array

    def tightest(self) -> Collective["Limits"]:
        """Of all agents."""
        signs = 1, -1, 1, -1
        parts = zip(signs, self, strict=True)
        found = yield from in_one_trip(
            *(maximum(sign * part, "the bounds on the entries") for sign, part in parts)
        )
        return Limits(*(sign * part for sign, part in zip(signs, found, strict=True)))

    def mirrored(self) -> "Limits":
        lower, upper = self.lower, self.upper
        return self._replace(
            lower=np.maximum(lower, np.transpose(lower)),
            upper=np.minimum(upper, np.transpose(upper)),
        )

    @property
    def clash(self) -> bool:
        return bool(
            np.any(self.lower > self.upper) or np.any(self.special_lower > self.special_upper)
        )
