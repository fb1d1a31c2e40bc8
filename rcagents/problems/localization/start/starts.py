"""Two ways to a first layout in nearly linear time. Each succeeds where the other may fail."""

from dataclasses import replace

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import Mask
from rcagents.problems.localization.forms.geometry import upright
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.placing import places
from rcagents.problems.localization.start.priors import CLEAR, crowding

_LANDMARKS = 40
_LOOSE_WAVES = 6  # the latest waves are fitted again with each new one


def grown(
    graph: RangeGraph,
    layout: Layout,
    placed: Mask,
    reach: float | None,
    random: np.random.Generator,
) -> Layout:
    """Place the other points in waves, those first that have most ranges to points with a place."""
    points, ranges, knee = layout.points.copy(), graph.ranges, layout.knee
    wave_of, refitted = np.where(placed, 0, -1), placed.sum()
    degrees, anchored = graph.linked.sum(1), graph.anchored
    while not (placed := wave_of >= 0).all():
        support = (graph.linked @ placed.astype(float)) * ~placed
        enough = min(support.max(), max(graph.axes + 1, 0.6 * min(support.max(), 12)))
        chosen = np.flatnonzero(~placed & ((support >= enough) | (support == degrees)))
        layout = layout._replace(points=points)
        spots, costs = places(graph, layout, chosen, placed, knee, int(random.integers(2**32)))
        scores = costs[:, 1:] / layout.variance
        spots = spots[:, 1:]
        if reach:
            scores += crowding(graph, points, placed, chosen, spots, reach)
        best = spots[np.arange(len(chosen)), scores.argmin(1)]
        # A point with two good places waits for more ranges, if any are to come.
        elsewhere = np.linalg.norm(spots - best[:, None], axis=2) > 4 * knee
        lead = np.where(elsewhere, scores, np.inf).min(1) - scores.min(1)
        ready = (lead >= CLEAR) | ((support == degrees) | anchored)[chosen]
        if not ready.any():  # guesses must come one at a time, or they would not agree
            ready[lead.argmax()] = True
        points[chosen[ready]] = best[ready]
        wave_of[chosen[ready]] = wave = wave_of.max() + 1
        placed = wave_of >= 0
        part = replace(graph, ranges=ranges.where(placed[ranges.first] & placed[ranges.second]))
        loose = (wave_of > max(wave - _LOOSE_WAVES, 0)) & ~graph.anchors
        if placed.sum() > 1.3 * refitted:  # or strain builds up in what is taken as fixed
            loose, refitted = placed & ~graph.anchors, placed.sum()
        points = descend(replace(part, has_bias=False), layout, knee, 2, loose).points.copy()
    return layout._replace(points=points)


def scaled(graph: RangeGraph, steps: Array, axes: int, random: np.random.Generator) -> Array:
    """Classical scaling of the shortest paths from far-apart landmarks, along these `steps`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    ranges, size = graph.ranges, graph.size
    pairs, link = np.unique(ranges.first * size + ranges.second, return_inverse=True)
    lengths = np.full(len(pairs), np.inf)
    np.minimum.at(lengths, link, steps)
    matrix = csr_array((lengths, np.divmod(pairs, size)), (size, size))
    landmarks, rows = [int(random.integers(size))], []
    nearest = np.full(size, np.inf)
    for _ in range(min(size, _LANDMARKS)):
        rows.append(dijkstra(matrix, directed=False, indices=landmarks[-1]))
        nearest = np.minimum(nearest, rows[-1])
        landmarks.append(int(nearest.argmax()))
    squares = np.array(rows) ** 2
    among = squares[:, landmarks[:-1]]
    middle = among.mean(1, keepdims=True)
    values, vectors = np.linalg.eigh((middle + middle.T - among - among.mean()) / 2)
    values, vectors = values[::-1][:axes], vectors[:, ::-1][:, :axes]
    inverse = (values > 1e-9 * values[0]) / np.sqrt(np.maximum(values, 1e-300))
    points = (middle - squares).T @ (vectors * inverse) / 2
    points = np.pad(points, ((0, 0), (0, axes - points.shape[1])))
    # Points on one spot, or in too few dimensions, would stay so.
    shaken: Array = points + 0.01 * random.standard_normal(points.shape)
    return shaken


def unfolded(graph: RangeGraph, points: Array) -> Array:
    """Fit points with a spare dimension, through which a fold can open; then squeeze it out."""
    lifted = replace(graph, known=np.zeros(points.shape), axes=points.shape[1])
    # About the Laplacian's second eigenvalue: how firmly the links hold the points together.
    widest = points[:, 0] - points[:, 0].mean()
    stretch = widest[graph.ranges.first] - widest[graph.ranges.second]
    firmness = float(graph.ranges.shares @ stretch**2 / (widest @ widest))
    for steps, squeeze in (8, 0.0), (3, 0.03), (3, 0.15), (3, 0.8):
        points = upright(
            descend(lifted, Layout(points), 0.25, steps, None, squeeze * firmness).points
        )
    return points[:, :-1]
