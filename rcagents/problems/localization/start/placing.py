"""Where single points could lie, given where the others do. Many points are tried at once."""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.methods.positions.ranges import TINY, Mask, costs, slack, trust
from rcagents.problems.localization.start.graph import Layout, RangeGraph

_MOST_RANGES = 20  # of a point; more would hardly change which place is best
_SUBSETS = 7  # of its ranges, each of which gives two places
_BATCH = 500


class Places(NamedTuple):
    """Local minima for each of some points. The first is the one nearest to where it lies."""

    points: Array  # point, place, coordinate
    costs: Array  # point, place


def places(
    graph: RangeGraph, layout: Layout, chosen: Indices, placed: Mask, knee: float, seed: int = 0
) -> Places:
    """Try the chosen points against their ranges to those that are placed."""
    random = np.random.default_rng(seed)
    batches = np.split(chosen, range(_BATCH, len(chosen), _BATCH))
    found = [_tried(graph, layout, batch, placed, knee, random) for batch in batches]
    return Places(*map(np.concatenate, zip(*found, strict=True)))


def _tried(
    graph: RangeGraph,
    layout: Layout,
    chosen: Indices,
    placed: Mask,
    knee: float,
    random: np.random.Generator,
) -> Places:
    axes = graph.axes
    far, lengths, shares = own_ranges(graph, chosen, placed, random)
    slacks, lengths = slack(lengths)[:, None], lengths - layout.bias
    others, here = layout.points[far], layout.points[chosen]
    rises = ((others - here[:, None])[..., axes:] ** 2).sum(
        -1
    )  # squared, in a height that is given
    others = others[..., :axes]
    counts = np.maximum((shares > 0).sum(1), 1)
    crossed = crossings(others, np.maximum(lengths**2 - rises, 0), counts, random)
    spots = np.concatenate([here[:, None, :axes], crossed], axis=1)
    for widening in (3.0, 1.5, 1.0, 1.0, 0.0):
        along = spots[:, :, None] - others[:, None]
        distances = np.sqrt(np.einsum("...i,...i", along, along) + rises[:, None]) + TINY
        misses = distances - lengths[:, None]
        if not widening:
            break
        # The first place must stay what it is, and not slide to a better one unnoticed.
        widenings = np.where(np.arange(spots.shape[1]), widening, 1.0)[:, None]
        weights = trust(misses / slacks / widenings, knee) * (shares[:, None] / slacks**2)
        units = along / distances[..., None]
        weighted = (units * weights[..., None]).mT
        strain = (weights * np.minimum(np.abs(misses) / distances, 1)).sum(-1) + 1e-6
        matrices = weighted @ units + strain[..., None, None] * np.eye(axes)
        spots = spots - np.linalg.solve(matrices, weighted @ misses[..., None])[..., 0]
    whole = np.repeat(here[:, None], spots.shape[1], axis=1)
    whole[..., :axes] = spots
    return Places(whole, (costs(misses / slacks, knee) * shares[:, None]).sum(-1))


def own_ranges(
    graph: RangeGraph, chosen: Indices, placed: Mask, random: np.random.Generator
) -> tuple[Indices, Array, Array]:
    """Far ends, lengths and shares: a shuffled row for each point, padded with shares of 0."""
    starts, numbers, far = graph.ends
    counts = starts[chosen + 1] - starts[chosen]
    owner = np.repeat(np.arange(len(chosen)), counts)
    slots = np.arange(len(owner)) + (starts[chosen] - counts.cumsum() + counts)[owner]
    usable = placed[far[slots]]
    owner, slots = owner[usable], slots[usable]
    slots = slots[np.lexsort((random.random(len(slots)), owner))]
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    kept = rank < _MOST_RANGES
    table = np.full((len(chosen), min(rank.max(initial=0) + 1, _MOST_RANGES)), -1)
    table[owner[kept], rank[kept]] = slots[kept]
    ranges = graph.ranges
    return far[table], ranges.lengths[numbers[table]], ranges.shares[numbers[table]] * (table >= 0)


def crossings(
    centres: Array, squares: Array, counts: Indices, random: np.random.Generator
) -> Array:
    """Both points where some of the spheres cross, for several choices of them.

    Where they cross in more than two points, two are picked at random.
    """
    size, _, axes = centres.shape
    rows, subset = np.arange(size)[:, None], np.arange(_SUBSETS)
    stride = 1 + subset // counts[:, None] * (counts[:, None] > axes)
    picks = [(subset + index * stride) % counts[:, None] for index in range(axes)]
    base, square = centres[rows, picks[0]], squares[rows, picks[0]]
    foot, normal = np.zeros(base.shape), random.standard_normal(base.shape)
    basis: list[Array] = []
    for pick in picks[1:]:
        along = centres[rows, pick] - base
        level = (square - squares[rows, pick] + (along**2).sum(-1)) / 2 - (along * foot).sum(-1)
        for unit in basis:
            along = along - unit * (along * unit).sum(-1, keepdims=True)
        length = np.linalg.norm(along, axis=-1, keepdims=True)
        inverse = (length > 1e-6) / np.maximum(length, 1e-6)
        basis.append(along * inverse)
        reach = np.sqrt(square)[..., None]
        foot += basis[-1] * np.clip(level[..., None] * inverse, -reach, reach)
        normal -= basis[-1] * (normal * basis[-1]).sum(-1, keepdims=True)
    # Never quite on the centres' plane, which no step would leave.
    height = np.sqrt(np.maximum(square - (foot**2).sum(-1), 1e-4 * square))
    normal *= (height / (np.linalg.norm(normal, axis=-1) + TINY))[..., None]
    return np.concatenate([base + foot + normal, base + foot - normal], axis=1)
