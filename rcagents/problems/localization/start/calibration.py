"""What all of a network's ranges may share: a delay, a delay for each anchor, or a wrong scale."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import slack, trust
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.start.descent import Springs, descend, solver
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.jumps import improved

Cause = Literal["delay", "each", "scale"]
_STEPS = 10


class Calibration(NamedTuple):
    """A true length is the measured one times `scale`, less the `delays` of its two ends."""

    scale: float
    delays: Array  # for each point
    unknowns: int

    def applied(self, graph: RangeGraph) -> RangeGraph:
        ranges = graph.ranges
        lengths = (
            ranges.lengths * self.scale - self.delays[ranges.first] - self.delays[ranges.second]
        )
        return replace(graph, ranges=ranges._replace(lengths=lengths.clip(1e-6)))


def sought_by(keys: LocalizationKeys) -> list[Cause]:
    """Those that are fitted once, before the rounds."""
    causes: list[Cause] = ["each"] if keys.bias == "each" else []
    return [*causes, "scale"] if keys.range_scale == "fit" else causes


def effects_of(graph: RangeGraph, causes: Collection[Cause]) -> tuple[Array, Array]:
    """How each unknown lengthens each range, and each point's share in each of the delays.

    The first unknown is the scale, and the last the common delay that the graph itself may seek.
    """
    ranges, owners = graph.ranges, np.zeros((graph.size, 0))
    if "each" in causes:
        owners = 1.0 * (np.arange(graph.size)[:, None] == np.flatnonzero(graph.anchors))
    elif "delay" in causes:
        owners = np.full((graph.size, 1), 0.5)
    stretch = ranges.lengths * ("scale" in causes)
    common = np.full(len(stretch), float(graph.has_bias))
    return np.column_stack([stretch, owners[ranges.first] + owners[ranges.second], common]), owners


def calibrated(
    graph: RangeGraph, layout: Layout, causes: Collection[Cause]
) -> tuple[Calibration, Layout]:
    """By Gauss–Newton steps on these unknowns, from which the points are eliminated."""
    ranges, axes = graph.ranges, graph.axes
    features, owners = effects_of(graph, causes)
    sizes, springs = np.zeros(1 + owners.shape[1]), Springs(ranges, ~graph.held, axes)
    unknowns = owners.shape[1] + ("scale" in causes)
    layout = layout._replace(noise=max(layout.noise, 0.04))
    for step in range(_STEPS):
        found = Calibration(1 - sizes[0], owners @ sizes[1:], unknowns)
        fixed, knee = found.applied(graph), layout.last_knee
        if step == _STEPS // 2:  # points that the misfit had put in the wrong place may jump
            layout = improved(fixed, layout)
        layout = fixed.with_noise(descend(fixed, layout, knee, 4))
        if step == _STEPS - 1:
            break
        errors = fixed.ranges.errors(layout.points, layout.bias)
        slacks = slack(fixed.ranges.lengths)
        weights = ranges.shares * trust(errors, knee) / slacks**2
        units = ranges.headings(layout.points)[0][:, :axes]
        blocks = weights[:, None, None] * units[:, :, None] * units[:, None, :]
        tethers = (graph.anchors[~graph.held] * graph.pull(layout) + 1e-6)[:, None, None]
        solve = solver(springs.matrix(blocks, tethers * np.eye(axes)))
        both = np.column_stack([features, errors * slacks])
        coupling = springs.force_matrix(units * weights[:, None]) @ both
        sums = (both.T * weights) @ both - coupling.T @ solve(coupling)
        change = np.linalg.solve(sums[:-1, :-1] + 1e-4 * np.eye(len(sums) - 1), -sums[:-1, -1])
        sizes += change[:-1].clip(-0.2, 0.2)
    return found, layout
