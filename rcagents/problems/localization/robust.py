"""Fitting points to ranges under a loss that ignores wild ones.

Lengths here are in units of the typical range. A search never sees a range: it is a generator that
asks for sums at some points, so the ranges may be at hand (`alone`) or spread over all agents.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from rcagents.core.types import Array, Indices, State
from rcagents.problems.localization.geometry import (
    at_nodes,
    between,
    directions,
    freedom,
    stiffness,
)

T = TypeVar("T")
Search: TypeAlias = Generator[State, State, T]  # asks with `Ranges.sums`'s arguments

WILD = 4.0  # an error of more scales than this has no weight
_FIRST_SCALE = 0.1
_FINEST_SCALE = 0.01  # or exact ranges would make any rounding error look wild
_SCALE_PER_MEDIAN = 2.385 * 1.4826  # the Cauchy loss is then 95% efficient on Gaussian noise
_ERROR_BINS = 2 ** np.arange(-10, 2.1, 0.125)


def slack_of(lengths: Array) -> Array:
    """What errors are divided by. Past twice the typical range, they may grow in proportion."""
    return np.maximum(lengths / 2, 1.0)


def cost_of(errors: Array, scale: float) -> Array:
    """The Cauchy loss, level beyond WILD."""
    costs: Array = np.log1p(np.minimum((errors / scale) ** 2, WILD**2))
    return costs


@dataclass(frozen=True)
class Ranges:
    """Some of the records on a network's links."""

    links: Indices  # the whole network's, as pairs of nodes
    link: Indices  # per record, into links
    lengths: Array
    shares: Array  # per record; over all agents, a link's add up to 1

    def errors(self, points: Array) -> Array:
        return (between(points, *self.links[self.link].T) - self.lengths) / slack_of(self.lengths)

    def weights(self, errors: Array, scale: float) -> Array:
        """The weights under which least squares has the robust loss's gradient; 0 if wild."""
        trust = np.where(np.abs(errors) < WILD * scale, 1 / (1 + (errors / scale) ** 2), 0.0)
        return self.shares * trust / slack_of(self.lengths) ** 2

    def sums(self, points: Array, scale: float) -> State:
        ends, errors = self.links[self.link], self.errors(points)
        weights = self.weights(errors, scale)
        pulls = directions(points, ends) * (weights * errors * slack_of(self.lengths))[:, None]
        bins = np.searchsorted(_ERROR_BINS[:-1], np.abs(errors))
        return {
            "cost": float(self.shares @ cost_of(errors, scale)) * scale**2 / 2,
            "gradient": at_nodes(len(points), ends, pulls),
            "weights": np.bincount(self.link, weights, len(self.links)),
            "histogram": np.bincount(bins, self.shares, len(_ERROR_BINS)),
        }


def alone(search: Search[T], ranges: Ranges) -> T:
    """The result of a search on ranges that are all at hand."""
    try:
        question = next(search)
        while True:
            question = search.send(ranges.sums(**question))
    except StopIteration as stop:
        result: T = stop.value
        return result


def descend(
    links: Indices, points: Array, scale: float, steps: int, flatten: float = 0.0
) -> Search[tuple[Array, State]]:
    """Damped Gauss–Newton steps. Returns the points and the sums there.

    `flatten` weighs a penalty on the last coordinate.
    """
    springs = np.zeros(points.shape)
    springs[:, -1] = flatten

    def energy(at: Array, sums: State) -> float:
        return float(sums["cost"] + (springs * at**2).sum() / 2)

    sums = yield {"points": points, "scale": scale}
    damping = 0.1
    for _ in range(steps):
        slope = sums["gradient"] + springs * points
        step = _step(links, points, sums["weights"], damping, springs, slope)
        tried = yield {"points": points - step, "scale": scale}
        if energy(points - step, tried) <= energy(points, sums):
            points, sums, damping = points - step, tried, max(damping / 4, 1e-4)
        else:
            damping = min(damping * 8, 1.0)
        if np.abs(step).max() < 0.005 * scale:
            break
    return points, sums


def refine(links: Indices, points: Array) -> Search[tuple[Array, float]]:
    """Descend, at a scale that follows the noise. Returns the points and that scale."""
    # A fit absorbs part of the noise, and the more of it the fewer links there are to spare.
    spare = max(1 - freedom(*points.shape) / len(links), 0.1)
    points, sums = yield from descend(links, points, _FIRST_SCALE, 4)
    for steps in (4, 15):
        counts = sums["histogram"].cumsum()
        median = _ERROR_BINS[np.searchsorted(counts, counts[-1] * (0.5 - 1e-9))]
        scale = max(float(_SCALE_PER_MEDIAN * median / np.sqrt(spare)), _FINEST_SCALE)
        points, sums = yield from descend(links, points, scale, steps)
    return points, scale


def _step(
    links: Indices, points: Array, weights: Array, damping: float, springs: Array, slope: Array
) -> Array:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve

    # At a damping of 1 the model lies above the loss, so the step is safe. The small constants
    # hold still what nothing else holds: the frame, and nodes with only wild ranges.
    slight = 1e-4 / slack_of(between(points, *links.T)) ** 2
    matrix = stiffness(points, links, weights + slight, damping)
    matrix += diags_array(springs.ravel() + 1e-10)
    step: Array = spsolve(matrix, slope.ravel(), permc_spec="MMD_AT_PLUS_A")
    return step.reshape(points.shape)
