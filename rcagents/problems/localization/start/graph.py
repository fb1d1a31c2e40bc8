"""The whole network as the first agent sees it, and a layout of it. In typical ranges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.methods.positions.ranges import Mask, Ranges, costs

LEAST_KNEE = 0.01  # in the end, or exact ranges would make any rounding error look wild
_KNEE_PER_NOISE = 2.5
_TIES = 7  # of an anchor to others
USUAL_NOISE = 0.01  # assumed where no range is spare


class Layout(NamedTuple):
    points: Array
    bias: float = 0.0
    noise: float = 0.1  # the deviation of a sound range
    spare: float = 0.0  # how many more sound links there are than unknowns

    @property
    def knee(self) -> float:
        """Where the robust loss bends in a search: later, if few links vouch for the noise."""
        least = max(LEAST_KNEE * min(1.0, 20 / max(self.spare, 1)) ** 3, 1e-4)
        return max(_KNEE_PER_NOISE * self.noise * (1 + 3 / max(self.spare, 1)), least)

    @property
    def last_knee(self) -> float:
        """Where it bends in the rounds."""
        return max(self.knee, LEAST_KNEE)

    @property
    def variance(self) -> float:
        """What costs are judged by. It leans to the usual noise if few links are spare."""
        return (self.spare * self.noise**2 + USUAL_NOISE**2 / (1 + self.spare) ** 2) / (
            self.spare + 1
        )


@dataclass(frozen=True)
class RangeGraph:
    ranges: Ranges
    known: Array  # a row for each point: an anchor's coordinates, or else a height that is given
    anchors: Mask
    axes: int  # how many coordinates are sought; a further one stays as in `known`
    anchor_error: float = 0.0
    has_bias: bool = False
    lost_links: bool = False  # with a dropped agent, so that a missing link says nothing

    @property
    def size(self) -> int:
        return len(self.known)

    @property
    def held(self) -> Mask:
        return self.anchors & (self.anchor_error == 0)

    @property
    def is_room(self) -> bool:
        """Whether every range has an anchor at one end, so that no point depends on another."""
        return bool((self.anchors[self.ranges.first] | self.anchors[self.ranges.second]).all())

    @property
    def anchored(self) -> Mask:
        """The points that anchors alone would place, but for a mirror image."""
        enough: Mask = self.linked @ self.anchors.astype(float) >= self.axes
        return enough & ~self.anchors

    def unanchored(self) -> "RangeGraph":
        return replace(self, anchors=np.zeros(self.size, dtype=bool), has_bias=False)

    def tied(self) -> "RangeGraph":
        """The network without a frame, with anchors linked to their nearest and in a chain."""
        from scipy.spatial import KDTree

        anchors = np.flatnonzero(self.anchors)
        if len(anchors) < 2:
            return self.unanchored()
        surveyed = self.known[anchors]
        nearest = KDTree(surveyed).query(surveyed, min(len(anchors), _TIES + 1))[1]
        pairs = np.column_stack([np.repeat(anchors, nearest.shape[1]), anchors[nearest.ravel()]])
        pairs = np.vstack([pairs, np.column_stack([anchors[:-1], anchors[1:]])])
        first, second = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).T
        lengths = np.linalg.norm(self.known[first] - self.known[second], axis=1)
        ties = Ranges(first, second, np.maximum(lengths, 1e-6), np.ones(len(first)))
        return replace(self.unanchored(), ranges=self.ranges.plus(ties))

    def part(self, kept: Mask) -> "RangeGraph":
        """The network of some points, numbered anew."""
        ranges = self.ranges.where(kept[self.ranges.first] & kept[self.ranges.second])
        number = np.cumsum(kept) - 1
        ranges = ranges._replace(first=number[ranges.first], second=number[ranges.second])
        return replace(self, ranges=ranges, known=self.known[kept], anchors=self.anchors[kept])

    def pieces(self) -> Indices:
        """For each point, the number of the connected piece that it is in."""
        from scipy.sparse.csgraph import connected_components

        pieces: Indices = connected_components(self.linked, directed=False)[1]
        return pieces

    @cached_property
    def ends(self) -> tuple[Indices, Indices, Indices]:
        """The ranges by point: where each point's run starts, the ranges, and their far ends."""
        ranges = self.ranges
        near = np.concatenate([ranges.first, ranges.second])
        order = np.argsort(near, kind="stable")
        far = np.concatenate([ranges.second, ranges.first])[order]
        return (
            np.searchsorted(near[order], np.arange(self.size + 1)),
            order % len(ranges.first),
            far,
        )

    @cached_property
    def linked(self) -> Any:
        """The sparse, symmetric matrix with a 1 for each link."""
        return adjacency(self.ranges.first, self.ranges.second, self.size)

    def pull(self, layout: Layout) -> float:
        """The weight of an anchor's squared distance from where it was surveyed."""
        return layout.variance / self.anchor_error**2 if self.anchor_error else 0.0

    def cost(self, layout: Layout, knee: float) -> float:
        misfit = self.ranges.shares @ costs(self.ranges.errors(layout.points, layout.bias), knee)
        strayed = (layout.points - self.known)[self.anchors]
        return float(misfit + self.pull(layout) * (strayed**2).sum())

    def spare(self, shares: Array) -> float:
        """How many links are spare, when the ranges count for these shares."""
        unknowns = np.minimum(self.ranges.at_ends(shares, self.size), self.axes)[
            ~self.anchors
        ].sum()
        # What the anchors leave open of the frame costs no link.
        open_axes = max(self.axes - int(self.anchors.sum()), -1) + 1
        frame = open_axes * (open_axes - 1) // 2
        return max(float(shares.sum() - unknowns - self.has_bias + frame), 0.0)

    def with_noise(self, layout: Layout) -> Layout:
        """The layout with the noise that its errors show, leaving out those that stand apart."""
        errors, shares = np.abs(self.ranges.errors(layout.points, layout.bias)), self.ranges.shares
        spare = self.spare(shares)
        if spare < 0.5:
            return layout._replace(noise=USUAL_NOISE, spare=0.0)
        order = np.argsort(errors)
        median = errors[order[np.searchsorted(shares[order].cumsum(), shares.sum() / 2)]]
        # A fit absorbs part of the noise, and the more of it the fewer links there are to spare.
        rough = layout._replace(noise=1.4826 * median * np.sqrt(shares.sum() / spare), spare=spare)
        kept = shares * (errors <= 1.5 * rough.knee)
        spare = self.spare(kept)
        if spare < 0.5:
            return layout._replace(noise=USUAL_NOISE, spare=0.0)
        return layout._replace(
            noise=max(float(np.sqrt(kept @ errors**2 / spare)), 1e-9), spare=spare
        )


def adjacency(first: Indices, second: Indices, size: int) -> Any:
    from scipy.sparse import csr_array

    ends = np.concatenate([first, second]), np.concatenate([second, first])
    matrix = csr_array((np.ones(2 * len(first)), ends), (size, size))
    matrix.data[:] = 1
    return matrix
