"""Anchors near one plane give each node a mirror image. Which side are the nodes on?"""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.problems.localization.start.calibration import calibrated
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.jumps import improved, lead
from rcagents.problems.localization.start.priors import ASTRAY, CLEAR, Plane

_LEANING = 4.0  # what it takes to leave the usual side, when none was asked for


class Siding(NamedTuple):
    layout: Layout
    plane: Plane | None = None  # facing the nodes, if they are taken to be all on one side
    guess: str | None = None  # the side that was taken, if nothing settled it, or against the key


def sided(graph: RangeGraph, layout: Layout, asked: str | None, floor: float | None) -> Siding:
    """All nodes on one side, but for those whose ranges clearly say otherwise.

    The side is the one that the ranges favour. Where they cannot tell, it is the one asked for, or
    else below, unless that would put the nodes under the `floor`.
    """
    below = Plane.of(graph)
    free = ~graph.anchors
    if below is None or not free.any():
        return Siding(layout)
    planes = {"below": below, "above": below.flipped()}
    depths = below.depths(layout.points)
    if graph.is_room and _is_among_anchors(graph, depths):
        return Siding(layout)
    anchored = graph.anchored
    options = {}
    if anchored.sum() > 0.3 * free.sum():
        for side, plane in planes.items():
            points = plane.mirrored(layout.points, free & (plane.depths(layout.points) < 0))
            options[side] = improved(graph, layout._replace(points=points), plane)
    # A node that is free to choose its side gains a little by chance.
    chance = ASTRAY + 2 * min((anchored & (depths > 0)).sum(), (anchored & (depths < 0)).sum())
    # That freedom also hides noise, so each layout is judged by the noise that it implies itself.
    spare = layout.spare + 1
    leads = np.array([lead(graph, layout, option) for option in options.values()]).clip(0)
    one_sided = bool((spare * np.log1p(leads / spare) < chance).any())
    if not one_sided:  # then only the mirror image of the whole is a rival
        mirror = improved(graph, layout._replace(points=below.mirrored(layout.points, free)))
        pair = (layout, mirror) if np.median(depths[free]) >= 0 else (mirror, layout)
        options = dict(zip(planes, pair, strict=True))

    buried = floor is not None and _is_buried(graph, below, options["below"], floor)
    usual = asked or ("above" if buried else "below")
    other = "below" if usual == "above" else "above"
    ahead = lead(graph, options[other], options[usual])
    if one_sided:
        astray = {s: (planes[s].depths(options[s].points)[free] < 0).sum() for s in planes}
        ahead += ASTRAY * (astray[usual] - astray[other])
    side = other if ahead > (CLEAR if asked else _LEANING) else usual
    if asked and side != asked and _is_feigned(graph, options[asked], options[side], planes[asked]):
        side = asked
    apart = np.linalg.norm(options[usual].points - options[other].points, axis=1).max()
    is_open = not asked and abs(ahead) < CLEAR and apart > 2 * layout.last_knee
    is_overruled = bool(asked) and side != asked
    guess = side if is_open or is_overruled else None
    return Siding(options[side], planes[side] if one_sided else None, guess)


def _is_among_anchors(graph: RangeGraph, depths: Array) -> bool:
    """As in a corridor; or as on several floors, where nodes hear anchors of different levels."""
    free, surveyed = ~graph.anchors, depths[graph.anchors]
    heard = graph.linked[free][:, graph.anchors]
    levels = heard @ surveyed / heard.sum(axis=1).clip(1)
    is_between = np.median(np.abs(depths[free])) < 0.8 * np.abs(surveyed).max()
    return bool(is_between or np.sqrt(np.mean(levels**2)) > 0.8 * surveyed.std() > 1e-3)


def _is_feigned(graph: RangeGraph, asked: Layout, rival: Layout, plane: Plane) -> bool:
    """Whether a delay or a wrong scale explains the ranges as well as the other side does."""
    found, fitted = calibrated(graph, asked, ["scale"] if graph.has_bias else ["scale", "delay"])
    stays = np.median(plane.depths(fitted.points[~graph.anchors])) > 0
    knee = rival.last_knee
    cost = found.applied(graph).cost(fitted, knee) / found.scale**2
    return bool(stays and cost < graph.cost(rival, knee) + CLEAR * rival.variance)


def _is_buried(graph: RangeGraph, below: Plane, layout: Layout, floor: float) -> bool:
    """Whether anchors that stand on the floor would have the nodes well under it."""
    if graph.axes < 3 or abs(below.normal[2]) < 0.9:
        return False
    anchors, nodes = below.centre[2] - floor, np.median(layout.points[~graph.anchors, 2]) - floor
    return bool(anchors >= -1e-9 and nodes < -anchors)
