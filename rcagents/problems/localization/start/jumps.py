"""Improving a layout by descent and by jumps of single points, and judging one against another."""

from dataclasses import replace

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.methods.positions.ranges import WILD, Mask
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.graph import LEAST_KNEE, Layout, RangeGraph
from rcagents.problems.localization.start.placing import Places, places
from rcagents.problems.localization.start.priors import (
    ASTRAY,
    Plane,
    crowding,
    crowding_of_all,
    reach_of,
)

_DOUBTED = 4  # ranges
_FEW_POINTS = 300  # all may jump; in a larger network, only those that show a reason


def improved(graph: RangeGraph, layout: Layout, plane: Plane | None = None) -> Layout:
    """Descend, at a knee that follows the noise down, and let points jump."""
    jumps = 0
    for turn in range(12):
        knee = layout.knee
        layout = graph.with_noise(
            descend(graph, layout, knee, 12 if graph.size <= _FEW_POINTS else 6)
        )
        if layout.knee < 0.8 * knee:
            continue
        jumps += 1  # in a large network, what a few leave is a fold, which takes a new start
        if jumps > 3 and graph.size > _FEW_POINTS:
            break
        jumped = _jumped(graph, layout, plane, turn)
        if jumped is None:
            break
        layout = layout._replace(points=jumped)
    if layout.knee < layout.last_knee:  # so fine a knee finds folds, but also drops sound ranges
        layout = graph.with_noise(descend(graph, layout, layout.last_knee, 20))
    return layout


def relieved(graph: RangeGraph, layout: Layout) -> Layout:
    """The layout, or a better one that does without one of the ranges where it fits worst.

    A range that is too short hides well: it pulls its nodes together, and others look wrong.
    """
    ranges = graph.ranges
    for _ in range(3):
        errors = np.abs(ranges.errors(layout.points, layout.bias))
        errors *= errors < WILD * layout.knee
        worst = np.argsort(-errors, kind="stable")[:_DOUBTED]
        ends = np.union1d(ranges.first[worst], ranges.second[worst])
        near = np.flatnonzero(np.isin(ranges.first, ends) | np.isin(ranges.second, ends))
        shortest = near[np.argsort(ranges.lengths[near], kind="stable")[:_DOUBTED]]
        trials = []
        for doubted in np.union1d(worst, shortest):
            without = replace(graph, ranges=ranges.where(np.arange(len(errors)) != doubted))
            trials.append(improved(without, layout))
        tried = min(trials, key=lambda trial: trial.noise)
        if tried.noise > 0.9 * layout.noise:
            break
        tried = improved(graph, tried)
        if lead(graph, tried, layout) < 1:
            break
        layout = tried
    return layout


def rivals(
    graph: RangeGraph, layout: Layout, chosen: Indices, plane: Plane | None, seed: int = 0
) -> Places:
    """The places of some points, with costs in variances of the noise and the priors added."""
    everyone = np.ones(graph.size, dtype=bool)
    spots, costs = places(graph, layout, chosen, everyone, layout.knee, seed)
    scores = costs / layout.variance
    if reach := reach_of(graph, layout.points):
        scores += crowding(graph, layout.points, everyone, chosen, spots, reach)
    if plane:
        scores += ASTRAY * (plane.depths(spots) < 0)
    return Places(spots, scores)


def doubtful(graph: RangeGraph, layout: Layout) -> Indices:
    """The points that could have a better place."""
    may = ~graph.anchors
    if graph.size > _FEW_POINTS:
        crowded = crowding_of_all(graph, layout.points, reach_of(graph, layout.points)) > 0
        thin = graph.linked.sum(1) <= graph.axes + 2
        may &= (strain(graph, layout) > 0.15) | crowded | graph.anchored | thin
    return np.flatnonzero(may)


def _jumped(graph: RangeGraph, layout: Layout, plane: Plane | None, seed: int) -> Array | None:
    """The points, after those that have a clearly better place went there; None if none has."""
    chosen = doubtful(graph, layout)
    if not len(chosen):
        return None
    spots, scores = rivals(graph, layout, chosen, plane, seed)
    best = spots[np.arange(len(chosen)), scores.argmin(1)]
    far = np.linalg.norm(best - layout.points[chosen], axis=1) > layout.knee
    gains = np.zeros(graph.size)
    gains[chosen] = (scores[:, 0] - scores.min(1)) * far
    # Of two neighbours only one jumps, since each has counted on the other to stay.
    first, second = graph.ranges.first, graph.ranges.second
    jumps = gains > 1
    jumps[np.where(gains[first] < gains[second], first, second)] = False
    if not jumps.any():
        return None
    points = layout.points.copy()
    points[jumps] = best[jumps[chosen]]
    return points


def lead(graph: RangeGraph, layout: Layout, other: Layout) -> float:
    """By how many variances of the noise one layout is better than another."""
    finer = min(layout, other, key=lambda one: one.variance)
    reach = reach_of(graph, finer.points)
    knee = max(0.75 * finer.knee, LEAST_KNEE)  # a wild range then costs about what its odds say

    def score(one: Layout) -> float:
        cost = graph.cost(finer._replace(points=one.points, bias=one.bias), knee)
        return cost / finer.variance + float(crowding_of_all(graph, one.points, reach).sum()) / 2

    return score(other) - score(layout)


def strain(graph: RangeGraph, layout: Layout) -> Array:
    """For each point, about the share of its links that fit badly."""
    ranges, size = graph.ranges, graph.size
    strained = np.abs(ranges.errors(layout.points, layout.bias)) > 1.3 * layout.knee
    return ranges.at_ends(ranges.shares * strained, size) / (
        ranges.at_ends(ranges.shares, size) + 1
    )


def troubled(graph: RangeGraph, layout: Layout) -> Mask:
    crowded = crowding_of_all(graph, layout.points, reach_of(graph, layout.points)) > 0
    return (strain(graph, layout) > 0.3) | crowded
