"""From records to measurements: each is a group of a link's ranges that agree.

Terms are plain data with `labels`, and for each term its two `ends` among them, their `fixes`, its
mean of `lengths` and its `counts` of records.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rcagents.core.types import Array, Indices, State
from rcagents.methods.positions.ranges import Ranges
from rcagents.problems.labels import positions
from rcagents.problems.localization.data.fixes import at_moments
from rcagents.problems.localization.data.records import among, named, usable

_APART = 0.04  # a gap between a link's sorted ranges, as a share of their length, that parts them
_MANY, _ECHO = 20, 0.005  # records of a link; the least detour, as a share of its length
_EXTREME = 1e6  # in typical ranges; keeps the square of any number in a log finite
_COLUMNS = "ends", "fixes", "lengths", "counts"


def measurements_of(records: State, fixes: dict[str, State], scale: float) -> State:
    """Of the usable records, by direction. `squares` is their scatter about their means."""
    labels = named(records)
    cells = among(records, labels)
    good = usable(cells)
    cells = cells.where(good)
    cells = cells._replace(values=cells.values.clip(1e-100, 1e100) * scale)
    ends, lengths = np.column_stack([cells.rows, cells.columns]), cells.values
    fix = np.zeros(ends.shape, dtype=np.int64)
    if len(good) and (moving := [index for index, label in enumerate(labels) if label in fixes]):
        moments = records["moments"][records["when"][good]]
        wanted = moments.copy()
        for index in moving:
            own, track = np.nonzero(ends == index), fixes[labels[index]]
            fix[own] = np.searchsorted(track["opens"], moments[own[0]], side="right") - 1
            wanted[own[0]] = track["moments"][fix[own]]
        lengths = at_moments(cells, moments, wanted)
    keys = np.column_stack([ends, fix])
    order = np.lexsort((lengths, *keys.T))
    keys, lengths = keys[order], lengths[order]
    opens = np.ones(len(order), dtype=bool)
    opens[1:] = np.diff(keys, axis=0).any(1) | (np.diff(lengths) > _APART * lengths[1:])
    opens[_first_echoes(lengths, np.flatnonzero(opens))] = True
    term = np.cumsum(opens) - 1
    counts = np.bincount(term)
    means = np.bincount(term, lengths) / np.maximum(counts, 1)
    return {
        "labels": labels,
        "ends": keys[opens, :2],
        "fixes": keys[opens, 2:],
        "lengths": means,
        "counts": counts,
        "squares": np.bincount(term, (lengths - means[term]) ** 2),
    }


def _first_echoes(lengths: Array, starts: Indices) -> list[int]:
    """In each long run of sorted lengths, where a tail of blocked paths begins, if it has one.

    They read long and never short, so the short side shows the noise.
    """
    ends, firsts = np.append(starts[1:], len(lengths)), []
    for start, end in zip(*(side[ends - starts >= _MANY] for side in (starts, ends)), strict=True):
        run = sound = lengths[start:end]
        for _ in range(4):
            low, middle = np.quantile(sound, [0.16, 0.5])
            sound = run[run <= middle + max(4 * (middle - low), _ECHO * middle)]
        if len(sound) < 0.9 * len(run):
            firsts.append(start + len(sound))
    return firsts


def shown(measurements: State, levels: float | None = None) -> State:
    """What other agents get: the means, rounded to so many `levels` an octave if that is given."""
    told = {key: measurements[key] for key in ("labels", *_COLUMNS)}
    if levels:
        told["lengths"] = 2 ** (np.rint(np.log2(measurements["lengths"]) * levels) / levels)
    return told


def rounding_of(levels: float) -> float:
    """The root mean square of the relative error that such rounding makes."""
    return float(np.log(2) / levels / np.sqrt(12))


def joined(left: State, right: State) -> State:
    labels = list(dict.fromkeys(left["labels"] + right["labels"]))
    right = right | {"ends": positions(right["labels"], labels)[right["ends"]]}
    return {"labels": labels} | {key: np.concatenate([left[key], right[key]]) for key in _COLUMNS}


class Numbering:
    """The numbers of some nodes' points: one for a node that stands still, or one for each fix."""

    def __init__(self, nodes: Sequence[str], fixes: dict[str, State]) -> None:
        self.nodes = nodes
        self.counts: Indices = np.array(
            [len(fixes[node]["opens"]) if node in fixes else 1 for node in nodes], dtype=np.int64
        )
        self.starts: Indices = np.cumsum(self.counts) - self.counts
        self.lasts: Indices = self.starts + self.counts - 1
        self.size = int(self.counts.sum())

    @cached_property
    def node_of(self) -> Indices:
        return np.repeat(np.arange(len(self.nodes)), self.counts)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    def points_of(self, nodes: Sequence[str]) -> Indices:
        """The points of these nodes, one node after the other."""
        indices = [self._index[node] for node in nodes]
        runs = [np.arange(self.starts[index], self.lasts[index] + 1) for index in indices]
        return np.concatenate([np.zeros(0, dtype=np.int64), *runs])

    def ends(self, measurements: State) -> Indices:
        """Each term's two points, or -1 for a node that has no number here."""
        known = np.array(
            [self._index.get(label, -1) for label in measurements["labels"]], dtype=np.int64
        )
        nodes = known[measurements["ends"]]
        return np.where(nodes >= 0, self.starts[nodes] + measurements["fixes"], -1)


def link_keys(ends: Indices, size: int) -> Indices:
    """A number for each pair of points, whichever comes first."""
    keys: Indices = ends.min(1) * size + ends.max(1)
    return keys


def link_counts(ends: Indices, counts: Indices, size: int) -> State:
    """The links, by their `keys`, and their `counts` of records."""
    keys, link = np.unique(link_keys(ends, size), return_inverse=True)
    return {"keys": keys, "counts": np.bincount(link, counts)}


def ranges_of(
    ends: Indices, lengths: Array, counts: Indices, size: int, links: State | None = None
) -> Ranges:
    """Terms as ranges; `lengths` are in typical ranges. `links` count the records of all agents."""
    links = links or link_counts(ends, counts, size)
    shares = counts / links["counts"][np.searchsorted(links["keys"], link_keys(ends, size))]
    return Ranges(ends[:, 0], ends[:, 1], lengths.clip(1 / _EXTREME, _EXTREME), shares)
