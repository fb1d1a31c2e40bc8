"""The three weights of `rlc-block`, and how they follow the run.

A primal–dual method is fastest when each multiplier's weight matches how far that multiplier has
to travel, relative to the iterate. The distances just travelled stand in for those still to go.
"""

import math
from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array, Scalars

_SKETCH = 4093  # a prime, so that a matrix's columns do not fold onto themselves
_TRUST = 0.6  # the share of the way to a new estimate, on a log scale
_ANCHOR = 0.1  # while the iterates only oscillate, any weight confirms itself and would drift
_MOST_CHANGE = 3.0


class Weights(NamedTuple):
    """The same bits at every agent."""

    r: float  # the penalty on disagreement
    r_y: float  # the penalty on leaving the constraint
    a: float  # the newest iterate's share in the point where the gradient is taken

    def rebalanced(self, totals: Scalars, r0: float, k: int) -> "Weights":
        r, r_y, a = self
        # Below this, differences of iterates are mostly rounding.
        if totals["x_moved"] <= 1e-24 * totals["size"]:
            # Iterates that rest at a vertex wait for a multiplier that is still on its way.
            r, r_y = (
                weight * _MOST_CHANGE
                if totals[moved] > 1e-12 * totals["size"] * weight**2
                else weight
                for weight, moved in ((r, "lam_moved"), (r_y, "m_moved"))
            )
            return Weights(r, r_y, a)
        if totals["x_moved_by_degree"] and totals["s_size"]:
            # λ = Σ over edges of ±u. The disagreement's own eigenvalue converts ‖Δλ‖ to ‖Δu‖.
            u_moved = totals["lam_moved"] * (totals["disagreement"] / totals["s_size"])
            r = _towards(r, math.sqrt(u_moved / (2 * totals["x_moved_by_degree"])), r0)
        # A constraint that does not bind says nothing, and may yet come to.
        pushing = max(math.sqrt(totals["m_moved"] / totals["x_moved"]), r / 30)
        r_y = _towards(r_y, pushing, r, anchoring=0.25)
        if totals["x_moved_by_smoothness"]:
            flatness = math.sqrt(totals["curvature"] / totals["x_moved_by_smoothness"])
            # Under 1/k, the average would still be remembering the start.
            a = min(max(_towards(a, 1.5 * flatness, a, anchoring=0.0), 1 / k), 1.0)
        return Weights(r, r_y, a)


def _towards(now: float, estimate: float, anchor: float, anchoring: float = _ANCHOR) -> float:
    ratio = min(max(estimate / now, _MOST_CHANGE**-2), _MOST_CHANGE**2)
    change: float = (ratio ** (1 - anchoring) * (anchor / now) ** anchoring) ** _TRUST
    return now * min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)


def sketch(array: Array) -> Array:
    """A short linear image that keeps inner products to a few percent, in place of a copy."""
    flat = array.reshape(-1)
    folds, rest = divmod(flat.size, _SKETCH)
    if not folds:
        return flat.copy()
    # Each fold takes its signs from one sequence, a step further along.
    sequence = np.random.default_rng(0).choice([-1.0, 1.0], _SKETCH + folds - 1)
    signs = np.lib.stride_tricks.sliding_window_view(sequence, _SKETCH)
    folded: Array = np.einsum("fj,fj->j", signs, flat[rest:].reshape(folds, _SKETCH))
    folded[:rest] += flat[:rest]
    return folded
