"""The search for the best layout.

Descent from one start often ends folded, or bent around a wild range. So there are several starts,
and after each, points that fit badly may jump to a better place.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import Mask
from rcagents.problems.localization.forms.geometry import moved_onto
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.jumps import improved, lead, relieved, strain, troubled
from rcagents.problems.localization.start.priors import reach_of
from rcagents.problems.localization.start.starts import grown, scaled, unfolded

_FEWEST_STARTS, _MOST_STARTS = 8, 24
_EFFORT = 40_000  # starts times ranges; a network with so many ranges seldom needs more starts
_SMALL = 200  # points
# Growth from a point; growth from the sound part of the best layout; scaling of shortest paths.
_WAYS = "grow", "mend", "mend", "paths", "mend", "mend"
_WAYS_IF_SMALL = "grow", "mend", "paths", "grow", "mend", "paths"
_LOW_NOISE = 0.04
_TROUBLE = 0.01  # the share of points that wild ranges alone may trouble


class LayoutSearch:
    """A layout whose noise is below `exact` fits as well as the rounded lengths can show."""

    def __init__(self, graph: RangeGraph, seed: int, exact: float = 0.0) -> None:
        self.graph, self.exact = graph, exact
        self.random = np.random.default_rng(seed)

    def best(self, warm_start: Layout | None = None) -> Layout:
        """The best layout found. An earlier one, with NaN for new points, is tried first."""
        graph = self.graph
        first = self._continued(warm_start) if warm_start else self._from_the_anchors()
        if first and (graph.is_room or self._free.pieces().any()):
            return improved(graph, first)
        best = first and improved(graph, first)
        large, confirmed = graph.size > _SMALL, False
        # In a large network a fold shows as trouble, unless it passes for a high noise.
        enough = max(self.exact, _LOW_NOISE * large)
        starts = np.clip(_EFFORT // len(graph.ranges.first), _FEWEST_STARTS, _MOST_STARTS)
        for attempt in range(starts):
            if best and (confirmed or best.noise < enough) and self._is_calm(best):
                break
            layout = improved(graph, self._start(attempt, best))
            ahead = lead(graph, layout, best) if best else np.inf
            confirmed = abs(ahead) < 1 or (confirmed and ahead < 0)
            if large and abs(ahead) < 1 and attempt >= 3:
                break
            best = layout if ahead >= 1 else best
        assert best is not None
        return best if large or best.spare < 10 else relieved(graph, best)

    def _is_calm(self, layout: Layout) -> bool:
        """Whether no trouble shows, beyond what wild ranges cause at single points."""
        graph, trouble = self.graph, troubled(self.graph, layout)
        if not trouble.any():
            return True
        return bool(
            trouble.mean() <= _TROUBLE and np.bincount(graph.part(trouble).pieces()).max() <= 2
        )

    def _continued(self, warm_start: Layout) -> Layout:
        graph = self.graph
        known = np.isfinite(warm_start.points).all(1) & ~graph.held
        points = np.where(known[:, None], warm_start.points, graph.known)
        points[:, graph.axes :] = graph.known[:, graph.axes :]
        start = Layout(points, warm_start.bias, max(warm_start.noise, 0.02), graph.size)
        return grown(graph, start, known | graph.anchors, None, self.random)

    def _from_the_anchors(self) -> Layout | None:
        """Growth from the anchors, if many points have ranges to enough of them."""
        graph = self.graph
        if not (graph.is_room or graph.anchored.sum() > 0.3 * (~graph.anchors).sum()):
            return None
        start = grown(graph, self._guess(), graph.anchors, None, self.random)
        return start._replace(noise=0.05)

    def _guess(self) -> Layout:
        return Layout(self.graph.known, noise=0.025, spare=self.graph.size)

    def _start(self, attempt: int, best: Layout | None) -> Layout:
        """A layout in one of several ways, by turns."""
        graph, free, guess = self.graph, self._free, best or self._guess()
        way = (_WAYS_IF_SMALL if free.size <= _SMALL else _WAYS)[attempt % 6]
        if way == "paths":
            points = graph.known.copy()
            points[:, : graph.axes] = self._scaled(attempt // (3 if free.size <= _SMALL else 6))
        else:
            kept = self._sound_part(best) if best and way == "mend" else self._seed_point()
            # Until a layout says otherwise, links are taken to follow distance.
            reach = best and reach_of(graph, best.points)
            if not (reach or graph.lost_links or attempt % 6 > 2):
                reach = float(np.quantile(graph.ranges.lengths, 0.85))
            points = grown(free, guess._replace(bias=0.0), kept, reach, self.random).points
        if way == "paths" or free.size <= _SMALL:
            for knee in 0.25, 0.08:
                points = descend(free, Layout(points), knee, 6).points
        else:  # where two fronts of growth met, a wide knee closes the seam
            points = descend(free, Layout(points), 0.25, 4).points
        return Layout(self._framed(points), 0.0, 0.05, guess.spare)

    def _scaled(self, attempt: int) -> Array:
        free = self._free
        ranges, axes = free.ranges, free.axes
        rises = (free.known[ranges.first] - free.known[ranges.second])[:, axes:]
        lengths = np.sqrt(np.maximum(ranges.lengths**2 - (rises**2).sum(1), 1e-6))
        flat = replace(free, ranges=ranges._replace(lengths=lengths))
        steps = lengths * self.random.lognormal(0, 0.2 * (attempt >= 2), len(lengths))
        if attempt % 2 == 0 and free.linked.sum(1).max() <= 100:
            # A rare link between points without a common neighbour may be a wild short cut.
            lonely = (free.linked @ free.linked)[ranges.first, ranges.second] == 0
            steps = np.where(lonely & (lonely.mean() < 0.1), 30 * steps, steps)
        if attempt or free.size <= _SMALL:
            return unfolded(flat, scaled(flat, steps, axes + 1, self.random))
        return scaled(flat, steps, axes, self.random)

    def _seed_point(self) -> Mask:
        degrees = self._free.linked.sum(1)
        chosen = self.random.choice(np.flatnonzero(degrees >= np.median(degrees)))
        seed: Mask = np.arange(self.graph.size) == chosen
        return seed

    def _sound_part(self, layout: Layout) -> Mask:
        """The largest piece of the network that keeps clear of all trouble."""
        graph = self.graph
        doubted = troubled(graph, layout) | (strain(graph, layout) > 0.15)
        clear: Mask = ~doubted & (graph.linked @ doubted.astype(float) == 0)
        if clear.sum() <= graph.axes or clear.all():
            return self._seed_point()
        pieces = graph.part(clear).pieces()
        clear[clear] = pieces == np.bincount(pieces).argmax()
        return clear

    def _framed(self, points: Array) -> Array:
        """Points in a frame of their own, brought into the anchors'."""
        graph, points = self.graph, points.copy()
        if not graph.anchors.any():
            return points
        surveyed = graph.known[graph.anchors, : graph.axes]
        points[:, : graph.axes] = moved_onto(points[:, : graph.axes], graph.anchors, surveyed)
        # The anchors are drawn to their places, so that the network bends and does not tear.
        loose = replace(graph, anchor_error=0.05, has_bias=False)
        points = descend(loose, Layout(points, 0.0, 0.05, graph.size), 0.5, 5).points
        return np.where(graph.held[:, None], graph.known, points)

    @cached_property
    def _free(self) -> RangeGraph:
        """The network without a frame. In a large one, far anchors would distort shortest paths."""
        graph = self.graph
        return graph.tied() if graph.size <= _SMALL or graph.pieces().any() else graph.unanchored()
