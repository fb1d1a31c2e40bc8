"""Each point takes a safe Gauss–Newton step of its own, with momentum. See docs/localization.md."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, Exchange, total
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Plain, Scalars, State
from rcagents.methods.base import BaseMethod, Bound, Effort, Evaluation, Measurement, Options
from rcagents.methods.positions.ranges import Mask, Ranges, costs, slack, trust

_SLOPES = "the slope and curvature of the loss, by each position and by the delay"
_RIDGE = 1e-5  # of a range's weight; it holds still what the ranges leave open
_ROUNDING = 1e-20  # of a squared range: an error that small is an exact fit


class Placement(NamedTuple):
    """The points that an agent knows of, and the offset common to all ranges."""

    points: Array
    bias: float


@dataclass(frozen=True)
class Patch:
    """An agent's part of a network of ranges, in units of the typical range.

    An agent that is a node owns that node's points and has all of their ranges; its neighbours'
    points follow its own. Otherwise the patch is `pooled`: every agent owns all points, and has
    some of the ranges.
    """

    start: Placement
    own: int  # how many of the points are its own
    pooled: bool
    ranges: Ranges  # from an own point, and sorted by it; over all agents, each stands twice
    held: Mask  # the points that never move
    axes: int  # how many coordinates move
    has_bias: bool
    homes: Array  # for each own point, where it was surveyed
    pulls: Array  # and the weight of its squared distance from there
    knee: float  # of the robust loss
    reach: float  # the certificate covers moves of every point by this much
    unit: float  # the typical range, in the user's unit


class Positions(BaseMethod):
    name = "positions"
    bound_moves = True
    shares_domain = True

    def __init__(self, local: Patch, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        self.patch = local
        ranges, moves = local.ranges, ~local.held
        self._moves = moves[: local.own]
        self._ranged, self._runs = np.unique(ranges.first, return_index=True)
        self._slack = slack(ranges.lengths)
        # All unknowns of a range step at once, so each may only do its part of the way.
        self._movers = 1.0 * moves[ranges.first] + moves[ranges.second] + local.has_bias
        # What every pooled agent knows alike, one of them counts.
        self._counts = float(not local.pooled or agent == topology.root)

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        return [] if isinstance(local, Patch) else ['ranges to fit (kind = "localization")']

    @property
    def iterate(self) -> Array:
        return self.points[: self.patch.own]

    @property
    def cells(self) -> int:
        return self.points.size * (self.patch.axes + 2)

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Any = None
    ) -> Collective[None]:
        self.points, self.bias = self.patch.start
        self.k = 1  # rounds since the momentum was last dropped
        self.landed, self.landed_bias = self.iterate[:, : self.patch.axes], self.bias
        self.uphill = 0.0
        yield from self._linearize()

    def round(self, effort: Effort) -> Collective[Bound | None]:
        patch, axes = self.patch, self.patch.axes
        momentum, self.k = (self.k - 1) / (self.k + 2), self.k + 1
        slope, curvature = self.sums[:, :axes], self.sums[:, axes:-1].reshape(-1, axes, axes)
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        landed = self.iterate[:, :axes] - step
        motion = landed - self.landed
        self.uphill = float(np.vdot(slope, motion))
        own = self.iterate.copy()
        # A point that waits for no other takes whole steps, and momentum would only overshoot.
        own[:, :axes] = landed + momentum * motion * (self.sums[:, -1:] > 0)
        self.landed = landed
        if patch.has_bias:
            bias = self.bias - self.bias_sums[0] / (self.bias_sums[1] + _RIDGE)
            self.bias, self.landed_bias = float(bias + momentum * (bias - self.landed_bias)), bias
        heard = [] if patch.pooled else (yield Exchange(own, self._as_points, "a node's positions"))
        self.points = np.concatenate([own, *heard])
        yield from self._linearize()
        return None if effort == "none" else Bound(self._bound(), proven=True)

    def _linearize(self) -> Collective[None]:
        """The loss at the points; and for each own point its slope, curvature and coupling."""
        patch, ranges, axes = self.patch, self.patch.ranges, self.patch.axes
        units, distances = ranges.headings(self.points)
        units, misses = units[:, :axes], distances + self.bias - ranges.lengths
        self._errors = misses / self._slack
        weights = ranges.shares * trust(self._errors, patch.knee) / self._slack**2
        pulls, stiffness = weights * misses, weights * self._movers
        # A strained range also resists sideways, which keeps steps short near the anchors' plane.
        sideways = np.minimum(np.abs(misses) / distances, 1.0) + _RIDGE
        blocks = (units[:, :, None] * units[:, None, :]).reshape(-1, axes * axes)
        blocks[:, :: axes + 1] += sideways[:, None]
        addends = [units * pulls[:, None], blocks * stiffness[:, None], self._movers[:, None] - 1]
        sums = np.zeros((patch.own, axes + axes * axes + 1))
        sums[self._ranged] = np.add.reduceat(np.concatenate(addends, axis=1), self._runs)
        if patch.pooled:
            sums = np.array((yield from total(sums, _SLOPES)))
        sums[:, :axes] += patch.pulls[:, None] * self._strayed()
        sums[:, :axes] *= self._moves[:, None]
        sums[:, axes : -1 : axes + 1] += patch.pulls[:, None] + _RIDGE**2
        self.sums, self.bias_sums = sums, np.zeros(2)
        if patch.has_bias:
            self.bias_sums = yield from total(np.array([pulls.sum(), stiffness.sum()]) / 2, _SLOPES)

    def _as_points(self, value: Plain) -> Array:
        fits = isinstance(value, np.ndarray) and value.shape[1:] == self.points.shape[1:]
        if not (fits and np.isfinite(value).all()):
            raise ValueError("not a neighbour's points")
        points: Array = value
        return points

    def _strayed(self) -> Array:
        return (self.iterate - self.patch.homes)[:, : self.patch.axes]

    def _objective(self) -> float:
        patch = self.patch
        misfit = patch.ranges.shares @ costs(self._errors, patch.knee) / 2
        strayed = patch.pulls @ (self._strayed() ** 2).sum(1)
        return float(misfit + self._counts * strayed) * patch.unit**2

    def _bound(self) -> float:
        """The least of the loss's tangent plane, while each unknown moves by at most the reach."""
        slopes = np.linalg.norm(self.sums[:, : self.patch.axes], axis=1).sum() * self._counts
        slopes += abs(self.bias_sums[0]) * (self.agent == self.topology.root)
        return self._objective() - 2 * self.patch.reach * float(slopes) * self.patch.unit**2

    def measure(self) -> Measurement:
        # A point has one owner, so there is nothing to disagree on.
        return Measurement(self._objective(), size=1.0)

    def review(self) -> Scalars:
        return {"uphill": self.uphill * self._counts, "resolution": self._resolution()}

    def adapt(self, totals: Scalars) -> None:
        if totals["uphill"] > 0:
            self.k = 1

    def _resolution(self) -> float:
        return _ROUNDING * float(self.patch.ranges.shares.sum()) * self.patch.unit**2

    def evaluate(self) -> Collective[Evaluation]:
        yield from ()
        measurement = replace(self.measure(), resolution=self._resolution())
        return Evaluation(Placement(self.points, self.bias), measurement, self._bound())

    def state(self) -> State:
        names = "points", "bias", "k", "landed", "landed_bias", "uphill", "sums", "bias_sums"
        return {name: getattr(self, name) for name in names}

    def restore(self, state: State) -> None:
        vars(self).update(state)
        distances = self.patch.ranges.headings(self.points)[1]
        self._errors = (distances + self.bias - self.patch.ranges.lengths) / self._slack
