"""The constants that all agents share, and how the first makes a network of what they measured."""

from dataclasses import dataclass, field

import numpy as np

from rcagents.core.types import Array, State
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.measurements import Numbering, ranges_of
from rcagents.problems.localization.start.evidence import Radio
from rcagents.problems.localization.start.graph import RangeGraph


@dataclass(frozen=True)
class Normalization:
    """Plain data. Inside, lengths are in typical ranges, and count from the origin."""

    typical: float  # the median range
    origin: Array  # the anchors' centre
    axes: int  # how many coordinates are sought
    columns: int  # and how many are written
    height: float  # the z of nodes that are no anchors, if it is not sought
    levels: float  # how many an octave the lengths are rounded to, for the first agent
    lost_links: bool = False
    noise: float = 0.0
    knee: float = 0.0
    pull: float = 0.0  # the weight of an anchor's squared distance from where it was surveyed
    blocked: float = 0.02  # the share of the ranges that seem to be
    scale: float = 1.0  # a factor on the ranges, if it was fitted
    delays: dict[str, float] = field(default_factory=dict)  # of anchors, in the user's unit

    @property
    def is_blocked(self) -> bool:
        return Radio(self.noise, self.blocked).is_blocked

    def lengths(self, measurements: State) -> Array:
        """Of the measurements, once the calibration is taken out."""
        delays = np.array([self.delays.get(label, 0.0) for label in measurements["labels"]])
        lengths: Array = measurements["lengths"] * self.scale - delays[measurements["ends"]].sum(1)
        return lengths / self.typical

    def inside(self, points: Array) -> Array:
        return (points - self.origin) / self.typical

    def outside(self, points: Array) -> Array:
        return points * self.typical + self.origin

    def as_start(self, nodes: list[str], places: Array, bias: float) -> State:
        """An epoch's end as the next one's start, which is `binding`: all its nodes must stay."""
        sizes = {"bias": bias * self.typical, "noise": self.noise * self.typical}
        return sizes | {"nodes": nodes, "points": places, "binding": True}

    def surveyed(self, numbering: Numbering, frame: AnchorFrame) -> tuple[Array, np.ndarray]:
        """For each point what is known of it beforehand, and whether it is an anchor."""
        known = np.zeros((numbering.size, frame.width))
        known[:, self.axes :] = self.height
        names, coordinates = frame.known(list(numbering.nodes))
        anchors = np.zeros(numbering.size, dtype=bool)
        chosen = numbering.points_of(names)
        known[chosen], anchors[chosen] = self.inside(coordinates), True
        return known, anchors

    def graph(self, measurements: State, numbering: Numbering, frame: AnchorFrame) -> RangeGraph:
        lengths = self.lengths(measurements)
        ranges = ranges_of(
            numbering.ends(measurements), lengths, measurements["counts"], numbering.size
        )
        error = frame.problem.anchor_error / self.typical
        known, anchors = self.surveyed(numbering, frame)
        return RangeGraph(
            ranges, known, anchors, self.axes, error, frame.problem.bias is True, self.lost_links
        )
