"""A room, in which points range to held anchors alone, so that each is weighed by itself."""

from collections.abc import Iterator

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.evidence import (
    Heard,
    Radio,
    Weighed,
    depths,
    hidden_errors,
    likeliest_radio,
    weigh,
)
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.placing import own_ranges
from rcagents.problems.localization.start.priors import ASTRAY, Plane

_BATCH = 500
_USUAL_SIDE = 2.0  # all that speaks for below, where no side was asked for
_LEAST_NOISE = 1e-4


def is_weighed(graph: RangeGraph) -> bool:
    return graph.is_room and not graph.anchor_error and not graph.anchors.all()


def reweighed(
    graph: RangeGraph, layout: Layout, plane: Plane | None, side: str | None
) -> tuple[Layout, float]:
    """The layout with each point at its likeliest place, and the share of blocked ranges."""
    free = np.flatnonzero(~graph.anchors)
    heard = _heard(graph, layout, free[:: 1 + len(free) // _BATCH])
    radio = likeliest_radio(heard, graph.axes, max(layout.noise, _LEAST_NOISE))
    if plane and radio.noise >= layout.noise:  # the search had the same side and the same noise
        return layout, radio.blocked
    points = layout.points.copy()
    for chosen, found in _weighed(graph, layout, radio, plane, side):
        points[chosen] = found.best_first(keenness=1.0).places[:, 0]
    if radio.noise < layout.noise:
        layout = layout._replace(noise=radio.noise)
    return descend(graph, layout._replace(points=points), layout.last_knee, 10), radio.blocked


def rival_errors(
    graph: RangeGraph, layout: Layout, radio: Radio, plane: Plane | None, side: str | None
) -> Array:
    errors = np.zeros(graph.size)
    radio = radio._replace(noise=max(radio.noise, _LEAST_NOISE))
    for chosen, found in _weighed(graph, layout, radio, plane, side):
        errors[chosen] = found.error_about(layout.points[chosen])
        if radio.is_blocked:
            hidden = hidden_errors(_heard(graph, layout, chosen), graph.axes, radio)
            errors[chosen] = np.maximum(errors[chosen], hidden)
    return errors


def _weighed(
    graph: RangeGraph, layout: Layout, radio: Radio, plane: Plane | None, side: str | None
) -> Iterator[tuple[Indices, Weighed]]:
    free = np.flatnonzero(~graph.anchors)
    for chosen in np.split(free, range(_BATCH, len(free), _BATCH)):
        heard = _heard(graph, layout, chosen)
        found = weigh(heard, graph.axes, radio)
        if plane:  # the side was given, or told by all nodes together, or is warned of
            yield chosen, found.plus(ASTRAY * (plane.depths(found.places) < 0))
        else:
            yield chosen, found.plus(side_penalties(heard, found, graph.axes, side))


def side_penalties(heard: Heard, found: Weighed, axes: int, side: str | None) -> Array:
    """Each point goes by the anchors that it hears, as on one floor among several."""
    if axes < 3:
        return np.zeros(found.scores.shape)
    astray = depths(heard, found.places) * (-1 if side == "above" else 1) < 0
    return np.asarray((ASTRAY if side else _USUAL_SIDE) * astray, np.float64)


def _heard(graph: RangeGraph, layout: Layout, chosen: Indices) -> Heard:
    far, lengths, shares = own_ranges(graph, chosen, graph.anchors, np.random.default_rng(0))
    return Heard(layout.points[far], lengths - layout.bias, shares, layout.points[chosen])
