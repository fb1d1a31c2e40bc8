"""Minimizing a quadratic over sets that are known by their oracles alone, however it is scaled.

The domain is stood in for by the hull of points found in it, and the constraints by half-spaces
that hold them. Over those, the minimum is one problem of non-negative least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets.support.arrays import length
from rcagents.sets.support.oracle import Search

_FEASIBLE = 1e-9  # a distance from the constraint, as a share of the point's size
_PENALTY = 1e3  # how much more a distance from a cut counts than one from the centre
_MOST_WORK = 3e9  # steps times unknowns cubed


class Quadratic(NamedTuple):
    """½·‖root·(x − centre)‖², on flat arrays."""

    root: Array
    centre: Array

    def at(self, x: Array) -> float:
        lifted = self.root @ (x - self.centre)
        return inner(lifted, lifted) / 2


class Minimum(NamedTuple):
    point: Array
    points: Array  # of the domain, as rows, whose hull holds it
    cuts: Array  # a row is a half-space that holds some agent's constraint: normal, then limit
    gap: float  # the most by which the quadratic could be lower


def minimized(
    problem: GuardedLocal, quadratic: Quadratic, points: Array, cuts: Array, enough: float
) -> Minimum:
    """The minimum over the agent's sets and the given cuts, to a gap of `enough` if work allows."""
    size = quadratic.centre.size
    inverse = np.linalg.inv(quadratic.root)
    x, gap, prices = points[0], math.inf, np.zeros(len(cuts))
    records, last_record = np.full(2, math.inf), 0
    for step in range(int(min(40 * size + 100, _MOST_WORK / size**3))):
        try:
            weights, lifted, pushes = _within(quadratic, points, cuts, prices)
        except RuntimeError:  # scipy gave up, on points that rounding has made alike
            break
        x = weights @ points
        slope = lifted @ quadratic.root + pushes @ cuts[:, :-1]
        vertex = problem.vertex(slope.reshape(problem.shape), Search()).dense(problem.shape).ravel()
        gain = inner(slope, x - vertex)  # the most that further points can bring
        doubt = inner(np.abs(pushes - prices), np.maximum(pushes, prices)) / _PENALTY**2
        gap = gain + doubt
        cut = _cut_off(problem, x)
        if gap <= enough and cut is None:
            break
        errors = np.array([gap, 0.0 if cut is None else _excess(cut, x)])
        halved = (errors > 0) & (errors < records / 2)
        if halved.any():
            records, last_record = np.where(halved, errors, records), step
        elif step > last_record + 3 * size + 20:
            break
        if gain <= doubt:
            prices = pushes
        if len(points) > 2 * size + 2:
            points = points[weights > 0]
        if len(cuts) > 2 * size + 2:
            cuts, prices = cuts[pushes > 0], prices[pushes > 0]
        points = np.vstack([points, vertex])
        if cut is not None:
            cut /= length(cut[:-1] @ inverse)  # its excess is now a distance in the metric
            # Where a known cut is exceeded as much, only its price is still too low.
            if _excess(cut, x) > 1.1 * _excess(cuts, x).max(initial=0.0):
                cuts, prices = np.vstack([cuts, cut]), np.append(prices, 0.0)
    return Minimum(x, points, cuts, gap)


def _cut_off(problem: GuardedLocal, x: Array) -> Array | None:
    """A half-space that holds the agent's constraint and not the flat x, unless x meets it."""
    nearest = problem.project(x.reshape(problem.shape)).ravel()
    distance, size = length(x - nearest), length(x) + length(nearest)
    if problem.miss(x, nearest) <= _FEASIBLE:
        return None
    # So short a normal has few digits, and its half-space might cut into the set.
    far = nearest + (x - nearest) * (size / distance)
    nearest = problem.project(far.reshape(problem.shape)).ravel()
    normal = (far - nearest) / (length(far - nearest) or 1.0)
    return np.append(normal, inner(normal, nearest)) if normal.any() else None


def _excess(cuts: Array, x: Array) -> Array:
    excess: Array = x @ cuts[..., :-1].T - cuts[..., -1]
    return excess


def _within(
    quadratic: Quadratic, points: Array, cuts: Array, prices: Array
) -> tuple[Array, Array, Array]:
    """The minimum over the points' hull, with the cuts as an augmented Lagrangian.

    Returns the points' weights, root·(x − centre), and the cuts' next prices.
    """
    from scipy.optimize import nnls

    offsets = (points - quadratic.centre) @ quadratic.root.T
    excess = _PENALTY * _excess(cuts, points) + prices / _PENALTY
    columns = np.hstack([offsets, excess]).T
    # The w ≥ 0 that minimizes ‖columns·w + slack‖² + (Σ w − 1)² is a multiple of the best weights.
    system = np.zeros((len(columns) + 1, len(points) + len(cuts)))
    system[:-1, : len(points)] = columns / (np.abs(columns).max() or 1.0)
    system[-1, : len(points)] = 1.0
    system[offsets.shape[1] : -1, len(points) :] = np.eye(len(cuts))
    target = np.eye(1, len(system), len(system) - 1)[0]
    found = nnls(system, target, maxiter=30 * system.shape[1])[0]
    weights = found[: len(points)] / found[: len(points)].sum()

    # The residual is orthogonal to the face that holds it. Without that, the rounding of far points
    # in steep directions would drown what the oracle is asked about the flat ones.
    rows = np.append(np.ones(offsets.shape[1], dtype=bool), found[len(points) :] == 0)
    face = columns[rows][:, weights > 0]
    span = np.linalg.qr(face[:, 1:] - face[:, :1])[0]
    residual = np.zeros(len(columns))
    rough = face @ weights[weights > 0]
    residual[rows] = rough - span @ (rough @ span)
    lifted, beyond = np.split(residual, [offsets.shape[1]])
    return weights, lifted, _PENALTY * np.maximum(beyond, 0.0)
