"""An agent's use of the shared limits, checked, and what the method hands back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.types import Array
from rcagents.sets import Box


class Market(NamedTuple):
    """The agreed solution. Each part has a number for each limit."""

    use: Array
    prices: Array
    weight: float  # of the prices' steps against the decisions', for a later run to start from


@dataclass(frozen=True)
class PricedLocal(Local):
    """With the market of an earlier plan."""

    warm_start: Market | None = None


class SharedLimits(NamedTuple):
    uses: Any  # an array, or a CSR array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, local: Local, size: int, who: str) -> "SharedLimits":
        """`size` is that of the agent's decision."""
        if (
            local.uses is None
            or not isinstance(local.limits, Box)
            or local.limits.diagonal is not None
        ):
            raise InputError(f"{who} needs both uses=A and limits=Box(lower, upper), or neither")
        if local.constraint is not None:
            raise InputError(
                f"{who} has both limits and a constraint; make that a part of its domain"
            )
        uses = _as_matrix(local.uses)
        if uses is None or uses.shape[1] != size or not uses.shape[0]:
            got = "not a matrix of finite numbers" if uses is None else f"of shape {uses.shape}"
            raise InputError(
                f"the uses of {who} are {got}; they need a row for each limit, and a column for "
                f"each of the {size} entries of its decision"
            )
        try:
            sides = [
                np.broadcast_to(it, uses.shape[:1])
                for it in (local.limits.lower, local.limits.upper)
            ]
        except ValueError:
            raise InputError(
                f"the limits of {who} have the shape {local.limits.shape}, but its uses have "
                f"{uses.shape[0]} rows; give a number for each row"
            ) from None
        return cls(uses, np.array(sides[0]), np.array(sides[1]))

    @property
    def sizes(self) -> Array:
        """How far from zero each use must be, or may be at most."""
        ends = np.abs([self.lower, self.upper])
        sizes: Array = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
        return sizes

    def allowed(self, prices: Array) -> Array:
        """With zeros for those that no limit on their side accounts for."""
        return np.where(np.isfinite(np.where(prices > 0, self.upper, self.lower)), prices, 0.0)

    def excess(self, use: Array) -> Array:
        """Positive above an upper limit, and negative below a lower one."""
        excess: Array = use - use.clip(self.lower, self.upper)
        return excess

    def worth(self, prices: Array) -> float:
        """The most that a use within the limits costs."""
        held = np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, 0.0))
        return float(prices @ held)


def _as_matrix(uses: Any) -> Any:
    try:
        if hasattr(uses, "tocsr"):
            from scipy.sparse import csr_array

            matrix = csr_array(uses, dtype=np.float64)
            return matrix if matrix.ndim == 2 and np.isfinite(matrix.data).all() else None
        matrix = np.array(uses, dtype=np.float64, order="C", ndmin=2)
    except (TypeError, ValueError):
        return None
    return matrix if matrix.ndim == 2 and np.isfinite(matrix).all() else None
