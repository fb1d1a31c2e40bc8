"""What agents with whole arrays add up in an evaluation: their iterates, and their tangents."""

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.collectives import Collective, in_one_trip, total
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets.support.oracle import Search

# Arrays go up the tree a slice at a time, so that no agent holds a whole one from each child.
_SLICE = 2**16
# Arrays this small cost less to send than a trip does, so they all travel together.
ONE_TRIP = 2**12
_ROUNDING = 1e-14
# A greater multiple of the residual gains nothing, and would magnify its rounding.
_MOST_MULTIPLE = 2.0
ITERATES = "the sum of the iterates"
_TANGENTS = "the sum of the losses and of their gradients"


def tightening(point: Array, value: float, floor: float | None, convexity: float | None) -> State:
    """What tightens a tangent at `point`, where the loss has this `value`.

    The loss may be `floor` plus a sum of squares, and may curve by `convexity` at least.
    """
    addends: State = {"not_squares": 1}
    if floor is not None:
        addends = {"floor": floor, "squares": max(value - floor, 0.0)}
    return addends | ({"convexity": convexity, "centre": convexity * point} if convexity else {})


def add_up(
    x: Array, reveals: str, tangent: State | None = None
) -> Collective[tuple[Array, State | None]]:
    """The sums of the arrays x and of the tangents. Only the root is sure to get the latter."""
    if x.size <= ONE_TRIP:
        if tangent is None:
            return np.array((yield from total(x, reveals))), None
        summed, tangent = yield from in_one_trip(total(x, reveals), total(tangent, _TANGENTS))
        return np.array(summed), tangent
    if tangent is not None:
        slope = tangent.pop("slope")
        tangent = yield from total(tangent, _TANGENTS, to_all=False)
        flat = slope.reshape(-1)
        for start in range(0, flat.size, _SLICE):
            part = flat[start : start + _SLICE]
            pooled = yield from total(part.copy(), _TANGENTS, to_all=False)
            if pooled is not None:
                part[:] = pooled
        tangent = tangent and tangent | {"slope": slope}
        del slope, flat, part
    summed = np.empty(x.shape)
    own, flat = x.reshape(-1), summed.reshape(-1)
    for start in range(0, own.size, _SLICE):
        flat[start : start + _SLICE] = yield from total(own[start : start + _SLICE], reveals)
    return summed, tangent


def pooled_bounds(problem: GuardedLocal, sums: State, search: Search) -> Scalars:
    """The least value of the sum of the planes, and what more is known of the losses adds."""
    bound = sums["level"] + problem.minimum(sums["slope"])
    tighter = []
    if "not_squares" not in sums:
        tighter.append(_by_multiple(bound, sums["floor"], sums["squares"]))
    if "convexity" in sums:
        tighter.append(_by_convexity(problem, sums, search))
    return {"bound": bound} | ({"tighter_bound": max(tighter)} if tighter else {})


def _by_multiple(bound: float, floor: float, squares: float) -> float:
    """‖e(y)‖² ≥ 2t·⟨e, e(y)⟩ − t²·‖e‖² for any t. The tangents are t = 1; this is the best t."""
    product = bound - floor + squares
    multiple = min(max(product / (2 * squares), 0.0), _MOST_MULTIPLE) if squares else 0.0
    return floor + multiple * (product - multiple * squares)


def _by_convexity(problem: GuardedLocal, sums: State, search: Search) -> float:
    """The losses lie above their planes by convexity/2·‖y − centre‖² at least.

    For any n, that bowl is at least its least value over all space when tilted by −n, plus the
    least of ⟨n, y⟩ over the domain. Zero is the best n if the domain holds the bowl's bottom, and
    otherwise the normal at the nearest point.
    """
    slope, convexity = sums["slope"], sums["convexity"]
    centre = sums["centre"] / convexity
    height = sums["level"] + inner(slope, centre)
    doubt = _ROUNDING * (abs(sums["level"]) + inner(np.abs(slope), np.abs(centre)))
    bound = height - inner(slope, slope) / (2 * convexity)
    bottom = centre - slope / convexity
    if problem.domain.has_projection and np.abs(bottom).max() < 1e6 * problem.domain.diameter:
        tilt = convexity * (centre - problem.block(bottom, search).dense(problem.shape))
        normal = slope - tilt
        least = problem.minimum(normal) - inner(normal, centre)
        bound = max(bound, height - inner(tilt, tilt) / (2 * convexity) + least)
    return float(bound - doubt)
