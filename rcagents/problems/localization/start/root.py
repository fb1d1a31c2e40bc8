"""The first agent's part in agreeing: from everyone's rounded lengths to a layout to start from."""

from dataclasses import replace

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.problems.labels import naturally
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.measurements import Numbering, link_counts, rounding_of
from rcagents.problems.localization.data.records import separate_parts
from rcagents.problems.localization.forms.geometry import moved_onto, upright
from rcagents.problems.localization.results.misfits import common_height, likely_scale
from rcagents.problems.localization.start import rooms
from rcagents.problems.localization.start.attempts import LayoutSearch
from rcagents.problems.localization.start.calibration import calibrated, sought_by
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.normalization import Normalization
from rcagents.problems.localization.start.sides import sided

ROUGHEST = 16.0  # levels an octave: lengths are 4.4% apart
_FINER, _FINEST = 16.0, 2.0**20
_FOR_CHOICES = 2.0**12  # where a few ranges decide between mirror images
_MANY_SPARE = 50  # links


class Root:
    """A `warm_start` has `nodes` and `points`, with their `bias` and `noise`."""

    normalization: Normalization

    def __init__(
        self, frame: AnchorFrame, fixes: dict[str, State], warm_start: State | None, seed: int
    ) -> None:
        self.frame, self.problem = frame, frame.problem
        self.fixes, self.warm_start, self.seed = fixes, warm_start, seed
        self.layout: Layout | None = None

    def answer(self, measurements: State, levels: float) -> State:
        """The layout; or finer `levels`, where the rounding hides what the ranges say."""
        if levels == ROUGHEST:
            self._normalize(measurements)
        self.normalization = replace(self.normalization, levels=levels)
        graph = self.normalization.graph(measurements, self.numbering, self.frame)
        if levels == ROUGHEST:
            self._check_joined(graph)
            few_decide = graph.anchored.sum() >= 0.5 * (~graph.anchors).sum()
            if few_decide or graph.spare(graph.ranges.shares) < _MANY_SPARE:
                return {"levels": _FOR_CHOICES}
        start = self.layout or self._warm_layout(graph)
        exact = 2 * rounding_of(levels)
        self.layout = LayoutSearch(graph, self.seed, exact).best(start)
        if self.layout.noise < exact and levels < _FINEST:
            return {"levels": levels * _FINER}
        self.measurements = measurements
        if self.problem.calibrates:
            graph, self.layout = self._calibrated(graph, self.layout)
        return self._finished(graph, self.layout)

    def _calibrated(self, graph: RangeGraph, layout: Layout) -> tuple[RangeGraph, Layout]:
        causes, before = sought_by(self.problem), self.normalization
        found, layout = calibrated(graph, layout, causes)
        anchors = np.flatnonzero(graph.anchors & ("each" in causes))
        delays = {
            self.nodes[self.numbering.node_of[point]]: float(found.delays[point]) * before.typical
            for point in anchors
        }
        self.normalization = replace(before, scale=before.scale * found.scale, delays=delays)
        return found.applied(graph), layout

    def links(self) -> State:
        """The links and their counts of records, for agents that share links."""
        ends = self.numbering.ends(self.measurements)
        return {"links": link_counts(ends, self.measurements["counts"], self.numbering.size)}

    def _normalize(self, measurements: State) -> None:
        labels, counts = measurements["labels"], measurements["counts"]
        if not len(counts):
            raise InputError(
                "no agent has a positive range between two nodes; check the data files"
            )
        ranged = {labels[index] for index in np.unique(measurements["ends"])}
        kept = self.warm_start["nodes"] if self.warm_start and self.warm_start["binding"] else []
        self.nodes = sorted(ranged.union(kept), key=naturally)
        self.unranged = sorted(set(labels) - set(self.nodes), key=naturally)
        self.numbering = Numbering(self.nodes, self.fixes)
        order = np.argsort(measurements["lengths"], kind="stable")
        middle = order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]
        typical, anchors = float(measurements["lengths"][middle]), self.frame.known(self.nodes)[1]
        axes, columns = self.frame.dimensions(self.nodes)
        origin = anchors.mean(0) if len(anchors) else np.zeros(self.frame.width)
        height = 0.0 if self.problem.height is None else (self.problem.height - origin[2]) / typical
        self.normalization = Normalization(
            typical, origin, axes, columns, float(height), ROUGHEST, bool(kept)
        )
        if self.problem.range_scale == "fit":
            # The unit is guessed first, since no layout can be found in a wrong one.
            unit = (
                likely_scale(self.normalization.graph(measurements, self.numbering, self.frame))
                or 1.0
            )
            self.normalization = replace(
                self.normalization, typical=typical * unit, height=float(height / unit), scale=unit
            )

    def _check_joined(self, graph: RangeGraph) -> None:
        if graph.lost_links:
            return
        pieces = graph.tied().pieces()[self.numbering.starts]
        parts: dict[int, list[str]] = {}
        for node, piece in zip(self.nodes, pieces.tolist(), strict=True):
            parts.setdefault(piece, []).append(node)
        if fault := separate_parts(parts.values()):
            raise InputError(fault)

    def _warm_layout(self, graph: RangeGraph) -> Layout | None:
        """The earlier positions of the nodes that stand still, in this run's frame."""
        if not self.warm_start:
            return None
        warm_start, normalization = self.warm_start, self.normalization
        present = set(self.nodes) - set(self.fixes)
        shared = [index for index, node in enumerate(warm_start["nodes"]) if node in present]
        if not shared:
            return None
        width = min(warm_start["points"].shape[1], self.frame.width)
        found = np.tile(normalization.origin, (len(shared), 1))
        found[:, :width] = warm_start["points"][shared, :width]
        points = np.full(graph.known.shape, np.nan)
        chosen = self.numbering.points_of([warm_start["nodes"][index] for index in shared])
        points[chosen] = normalization.inside(found)
        pinned, sought = graph.anchors & np.isfinite(points[:, 0]), slice(graph.axes)
        if pinned.any() and np.abs(points - graph.known)[pinned, sought].max() > 0.2:
            points[:, sought] = moved_onto(points[:, sought], pinned, graph.known[pinned, sought])
        bias = warm_start["bias"] / normalization.typical * graph.has_bias
        noise = np.hypot(warm_start["noise"] / normalization.typical, rounding_of(ROUGHEST))
        return Layout(points, bias, float(noise))

    def _finished(self, graph: RangeGraph, layout: Layout) -> State:
        normalization, problem, guesses = self.normalization, self.problem, {}
        if normalization.axes < self.frame.width and problem.height is None:
            guesses["height"] = "level"
            if found := common_height(graph, layout, problem.side == "above"):
                graph, layout = found
                normalization = replace(
                    normalization, height=float(graph.known[~graph.anchors][0, 2])
                )
                layout, guesses["height"] = LayoutSearch(graph, self.seed).best(layout), "fitted"
        floor = (
            -normalization.origin[2] / normalization.typical if normalization.axes == 3 else None
        )
        layout, plane, side = sided(graph, layout, problem.side, floor)
        if side:
            guesses["overruled" if problem.side else "side"] = side
        if rooms.is_weighed(graph):
            layout, blocked = rooms.reweighed(graph, layout, plane, problem.side)
            normalization = replace(normalization, blocked=blocked)
        warm_start = self._warm_layout(graph)
        points = self._in_a_frame(graph, layout.points, warm_start)
        if warm_start and _fits_as_well(graph, warm_start, layout, normalization.levels):
            points, layout = warm_start.points, layout._replace(bias=warm_start.bias)
            points[graph.held] = graph.known[graph.held]
            points[:, graph.axes :] = graph.known[:, graph.axes :]
        normalization = replace(
            normalization, noise=layout.noise, knee=layout.last_knee, pull=graph.pull(layout)
        )
        self.graph, self.layout = graph, layout._replace(points=points)
        return {
            "chart": vars(normalization),
            "nodes": self.nodes,
            "points": points,
            "bias": layout.bias,
            "notes": {
                "unranged": self.unranged,
                "guesses": guesses,
                "plane": plane and list(plane),
                "keeps_frame": warm_start is not None,
            },
        }

    def _in_a_frame(self, graph: RangeGraph, points: Array, warm_start: Layout | None) -> Array:
        if graph.anchors.any():
            return points
        if warm_start is None:
            return upright(points)
        shared = np.isfinite(warm_start.points[:, 0])
        return moved_onto(points, shared, warm_start.points[shared])


def _fits_as_well(graph: RangeGraph, warm_start: Layout, layout: Layout, levels: float) -> bool:
    """Whether the layout is better than the earlier one only by having fitted the rounding."""
    if not np.isfinite(warm_start.points).all():
        return False
    points = np.where(graph.held[:, None], graph.known, warm_start.points)
    points[:, graph.axes :] = graph.known[:, graph.axes :]
    before = graph.cost(layout._replace(points=points, bias=warm_start.bias), layout.last_knee)
    unknowns = graph.axes * int((~graph.held).sum())
    fitted = (unknowns + 4 * np.sqrt(2 * unknowns)) * 1.5 * rounding_of(levels) ** 2
    return bool(before <= graph.cost(layout, layout.last_knee) + fitted)
