"""A first layout from rough link lengths, in units of the typical range.

Descent from one start often ends folded, or bent around a wild range. So there are several starts,
and after each, nodes that fit badly may jump to a better place.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcagents.core.types import Array
from rcagents.problems.localization.geometry import (
    all_distances,
    connectivity,
    points_of,
    upright,
)
from rcagents.problems.localization.robust import Ranges, alone, cost_of, descend, slack_of

Mask: TypeAlias = NDArray[np.bool_]

_SCALE = 0.05  # of the robust loss: it has to cover the rounding
_STARTS = 12
_EFFORT = 60_000  # starts times ranges; a network with so many ranges seldom needs more starts
_PLACES = 24  # tried for a node that may jump
_ODDNESS = 0.7  # the cost of a wholly odd pair; a wild range costs four times as much


class Sketcher:
    def __init__(self, rough: Ranges, size: int, dimensions: int, seed: int) -> None:
        self.rough, self.size, self.dimensions = rough, size, dimensions
        self.ends = rough.links[rough.link]
        self.linked = np.zeros((size, size), dtype=bool)
        self.linked[self.ends[:, 0], self.ends[:, 1]] = True
        self.linked |= self.linked.T
        self.random = np.random.default_rng(seed)

    def layout(self) -> Array:
        """The best of several layouts. The links must join all nodes."""
        doubted = np.zeros(len(self.ends), dtype=bool)
        layouts: list[tuple[float, Array]] = []
        for attempt in range(np.clip(_EFFORT // len(self.ends), 2, _STARTS)):
            start = self._start(doubted, lifted=attempt % 2 == 1, shake=0.25 * (attempt // 4))
            layouts.append(self._improved(start))
            if attempt:  # the first two starts doubt nothing
                doubted = self._doubts(_best(layouts))
        return _best(layouts)

    def _path_lengths(self, lengths: Array) -> Array:
        from scipy.sparse.csgraph import shortest_path

        direct = np.full((self.size, self.size), np.inf)
        np.minimum.at(direct, tuple(self.ends.T), lengths)
        paths: Array = shortest_path(np.where(np.isinf(direct), 0, direct), directed=False)
        return paths

    def _start(self, doubted: Mask, lifted: bool, shake: float) -> Array:
        """Classical scaling of the shortest paths, fitted to the ranges that are not in doubt."""
        lengths, links = self.rough.lengths, self.rough.links
        steps = np.where(doubted, np.maximum(lengths, 1.0), lengths)
        paths = self._path_lengths(steps * self.random.lognormal(0, shake, len(steps)))
        trusted = replace(self.rough, shares=self.rough.shares * ~doubted)
        points = points_of(-(paths**2) / 2, self.dimensions + lifted)
        if lifted:  # a fold can open through the spare dimension, which is then squeezed out
            firmness = connectivity(self.size, links)
            for count, squeeze in (8, 0.0), (3, 0.03), (3, 0.15), (3, 0.8):
                search = descend(links, points, 3 * _SCALE, count, squeeze * firmness)
                points = upright(alone(search, trusted)[0])
            return points[:, :-1]
        return alone(descend(links, points, 6 * _SCALE, 8), trusted)[0]

    def _doubts(self, points: Array) -> Mask:
        """Ranges to do without in the next start: the misfits, and some of the short ones by them.

        A range that is too short hides well: it pulls its nodes together, and others look wrong.
        """
        errors = np.abs(self.rough.errors(points))
        misfits = errors > 1.5 * _SCALE
        strained = np.zeros(self.size, dtype=bool)
        strained[self.ends[misfits & (errors < 1)]] = True
        strained |= self._odd_pairs(points).sum(1) > 0.5
        short = self.rough.lengths < self.random.uniform(0.4, 1.0, len(errors))
        doubted: Mask = short & strained[self.ends].any(1)
        doubted |= misfits & (self.random.random(len(errors)) < 0.5)
        return doubted

    def _improved(self, points: Array) -> tuple[float, Array]:
        for jumps_left in 2, 1, 0:
            points, _ = alone(descend(self.rough.links, points, _SCALE, 8), self.rough)
            if not (jumps_left and self._jump(points)):
                break
        misfit = self.rough.shares @ cost_of(self.rough.errors(points), _SCALE)
        return float(misfit + _ODDNESS * self._odd_pairs(points).sum() / 2), points

    def _jump(self, points: Array) -> bool:
        """Move each troubled node, in place, to the best of some places. True if any moved."""
        troubled = self._odd_pairs(points).sum(1) > 0.5
        troubled[self.ends[np.abs(self.rough.errors(points)) > 1.5 * _SCALE]] = True
        reach, jumped = self._reach(all_distances(points, points)), False
        for node in np.flatnonzero(troubled):
            own = (self.ends == node).any(1)
            others, lengths = points[self.ends[own].sum(1) - node], self.rough.lengths[own]
            places = np.vstack([points[node], self._places(others, lengths)])
            odd = _oddness(all_distances(places, points), self.linked[node], reach)
            errors = (all_distances(places, others) - lengths) / slack_of(lengths)
            costs = cost_of(errors, _SCALE)
            scores = costs @ self.rough.shares[own] + _ODDNESS * (odd.sum(1) - odd[:, node])
            place = places[scores.argmin()]
            far = np.linalg.norm(place - points[node]) > 3 * _SCALE
            if far and scores.min() < scores[0] - 0.3:
                points[node], jumped = place, True
        return jumped

    def _places(self, others: Array, lengths: Array) -> Array:
        """Places at about these distances from the others: local fits from random starts."""
        chosen = self.random.integers(len(lengths), size=_PLACES)
        headings = self.random.standard_normal((_PLACES, self.dimensions))
        headings /= np.linalg.norm(headings, axis=1, keepdims=True)
        places: Array = others[chosen] + lengths[chosen, None] * headings
        slack = slack_of(lengths)
        for scale in _SCALE * np.array([10, 6, 4, 2, 1, 1]):
            distances = all_distances(places, others) + 1e-12
            units, errors = (places[:, None] - others) / distances[..., None], distances - lengths
            weights = (slack + errors**2 / (slack * scale**2)) ** -2
            weighted = (units * weights[..., None]).mT
            damping = 0.05 * weights.sum(1)[:, None, None] * np.eye(self.dimensions)
            step = np.linalg.solve(weighted @ units + damping, weighted @ errors[..., None])
            places -= step[..., 0]
        return places

    def _odd_pairs(self, points: Array) -> Array:
        distances = all_distances(points, points)
        odd = _oddness(distances, self.linked, self._reach(distances))
        np.fill_diagonal(odd, 0)
        return odd

    def _reach(self, distances: Array) -> float | None:
        """The distance that tells linked pairs from the rest, or None if no distance does."""
        upper = np.triu_indices(self.size, 1)
        order = np.argsort(distances[upper], kind="stable")
        linked = self.linked[upper][order]
        lead = np.where(linked, 1, -1).cumsum()
        # Where links are missing at random, a missing link says nothing about a distance.
        mistakes = linked.sum() - lead.max()
        if mistakes >= min(linked.sum(), (~linked).sum()) / 2:
            return None
        return float(distances[upper][order[lead.argmax()]])


def _oddness(distances: Array, linked: Mask, reach: float | None) -> Array:
    """From 0 to 1 for pairs well within reach but without a link, or linked from far beyond it.

    It decides between layouts that the ranges alone cannot: mirror images of a corner, above all.
    """
    if not reach:
        return np.zeros(distances.shape)
    return np.clip(np.where(linked, distances - reach, reach - distances) / (0.3 * reach), 0, 1)


def _best(layouts: list[tuple[float, Array]]) -> Array:
    # Rounded, so that the earliest of equally good layouts wins whatever the units.
    return min(layouts, key=lambda layout: round(layout[0], 1))[1]
