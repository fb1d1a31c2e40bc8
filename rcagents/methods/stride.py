"""A line search, by which an agent finds its loss's smoothness for itself. It costs no message."""

from typing import NamedTuple

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.methods.guards import GuardedLocal

_SHRINK = 0.85
_MOST_HALVINGS = 60
_ROUNDING = 1e-13
_GENEROUS = 1e-6  # a loss may be computed in single precision


class Tangent(NamedTuple):
    point: Array
    value: float
    slope: Array


class Stride(NamedTuple):
    end: Array | None  # where the step ends, if it was shortened
    average: Array  # where it leaves the average of the iterates
    smoothness: float  # for the next round
    below_tangent: bool  # whether the loss was seen to contradict its gradient


def checked_stride(
    problem: GuardedLocal,
    tangent: Tangent,
    x: Array,
    end: Array,
    a: float,
    smoothness: float,
    stiffness: float,
) -> Stride:
    """Halve the step from x to `end` until the loss is finite there and as flat as was assumed.

    The average of the iterates moves by `a` times the step, from the tangent's point.
    """
    step = end - x
    length = inner(step, step)
    if not length:
        return Stride(None, tangent.point, smoothness, False)
    for halvings in range(_MOST_HALVINGS):
        share = 0.5**halvings
        trial = (1 - share) * x + share * end
        if problem.attempt(trial) is None:
            continue
        point = tangent.point + a * share * step
        if (there := problem.attempt(point)) is None:
            continue
        value, slope = there
        rise = inner(slope - tangent.slope, step) - _ROUNDING * inner(np.abs(slope), np.abs(step))
        curvature = rise / (a * share * length)
        # A shorter step is that of a stiffer method.
        if a * curvature > a * smoothness + stiffness * (1 / share - 1):
            continue
        fall = inner(tangent.slope, point - tangent.point)
        size = abs(value) + abs(tangent.value) + inner(np.abs(tangent.slope), np.abs(point))
        size += smoothness * inner(point, point)  # the terms that cancel in an expanded square
        below = value < tangent.value + fall - _GENEROUS * size
        if curvature > smoothness:
            smoothness = max(2 * smoothness, curvature)
        else:
            smoothness = max(_SHRINK * smoothness, curvature)
        return Stride(trial if halvings else None, point, smoothness, below)
    return Stride(x.copy(), tangent.point, smoothness, False)
