"""What decides between places that a point's ranges cannot tell apart.

Penalties are in variances of the noise, as twice the logarithm of odds would be.
"""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.methods.positions.ranges import Mask
from rcagents.problems.localization.start.graph import RangeGraph

CLEAR = 12.0  # a gain in cost that chance hardly ever gives
ASTRAY = 25.0  # for a node on the other side of the anchors than the rest
_THIN = 0.35  # anchors lie near a plane if they spread across it by less than this share
_CROWDING = 4.0  # for each point well within reach that has no link


class Plane(NamedTuple):
    """The plane that the anchors lie near, or in two dimensions their line."""

    centre: Array
    normal: Array  # points to the side that nodes are taken to be on

    @classmethod
    def of(cls, graph: RangeGraph) -> "Plane | None":
        """With its normal downwards: against the coordinate that changes most along it."""
        anchors = graph.known[graph.anchors, : graph.axes]
        if len(anchors) < graph.axes:
            return None
        _, spreads, directions = np.linalg.svd(anchors - anchors.mean(0), full_matrices=False)
        if spreads[-1] > _THIN * spreads[0] or spreads[-2] <= 1e-3 * spreads[0]:
            return None
        normal = directions[-1]
        return cls(anchors.mean(0), -normal * np.sign(normal[np.abs(normal).argmax()]))

    def flipped(self) -> "Plane":
        return Plane(self.centre, -self.normal)

    def depths(self, points: Array) -> Array:
        """How far points lie on the nodes' side."""
        depths: Array = (points[..., : len(self.normal)] - self.centre) @ self.normal
        return depths

    def mirrored(self, points: Array, chosen: Mask) -> Array:
        moved = points.copy()
        moved[chosen, : len(self.normal)] -= 2 * self.depths(points[chosen])[:, None] * self.normal
        return moved


def reach_of(graph: RangeGraph, points: Array) -> float | None:
    """The distance within which nodes have a link, or None if links do not follow distance."""
    from scipy.spatial import KDTree

    free = ~graph.anchors
    links = graph.linked[free][:, free].tocoo()
    if links.nnz < 2 * free.sum() or not links.nnz or graph.lost_links:
        return None
    places = points[free]
    lengths = np.linalg.norm(places[links.row] - places[links.col], axis=1)
    reach = 0.95 * float(np.quantile(lengths, 0.95))
    tree = KDTree(places)
    near = tree.count_neighbors(tree, reach) - len(places)
    return reach if (lengths <= reach).sum() >= 0.7 * near else None


def crowding(
    graph: RangeGraph, points: Array, placed: Mask, chosen: Indices, spots: Array, reach: float
) -> Array:
    """The penalty of each spot of each chosen point, for lying near points it has no link to."""
    from scipy.spatial import KDTree

    others = np.flatnonzero(placed)
    distances, nearest = KDTree(points[others]).query(spots, 6, distance_upper_bound=reach)
    found = np.isfinite(distances)
    who, whom = chosen[np.nonzero(found)[0]], others[nearest[found]]
    strangers = np.zeros(found.shape)
    if len(who):
        surveyed = graph.anchors[who] & graph.anchors[whom]
        strangers[found] = (graph.linked[who, whom] == 0) & (who != whom) & ~surveyed
    penalties: Array = _CROWDING * strangers.sum(-1)
    return penalties


def crowding_of_all(graph: RangeGraph, points: Array, reach: float | None) -> Array:
    """The penalty of each point where it lies."""
    if reach is None:
        return np.zeros(graph.size)
    everyone = np.arange(graph.size)
    return crowding(graph, points, everyone >= 0, everyone, points[:, None], reach)[:, 0]
