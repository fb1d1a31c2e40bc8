"""The groups of rows and columns that records tie together.

The records say nothing of a cell between two groups. Groups can share factors at no cost in
radius, which would put arbitrary values there, so such cells are taken as zero. That keeps the
loss, and never raises the nuclear norm.
"""

import numpy as np

from rcagents.core.collectives import Collective, unnamed
from rcagents.core.types import Indices
from rcagents.problems.entries import Cells


def agree_on_groups(
    cells: Cells, shape: tuple[int, int], private: bool
) -> Collective[list[Indices]]:
    """A number for each row, and one for each column: that of the group's first column."""
    height, width = shape
    own = _firsts(cells.rows + width, cells.columns, width + height)
    shared = yield from unnamed(own[:width] if private else own, _joined)
    groups = np.concatenate([shared, np.arange(width, width + height)])[own] if private else shared
    return [groups[width:], groups[:width]]


def _joined(left: Indices, right: Indices) -> Indices:
    nodes = np.arange(len(left))
    return _firsts(np.tile(nodes, 2), np.concatenate([left, right]), len(nodes))


def _firsts(starts: Indices, ends: Indices, nodes: int) -> Indices:
    """For each node of the graph with these edges, the first that it is connected to."""
    firsts = np.arange(nodes)
    while len(starts):
        # Each tree's top hangs itself under the lowest top beside it, and the trees are flattened.
        np.minimum.at(firsts, np.maximum(starts, ends), np.minimum(starts, ends))
        while ((higher := firsts[firsts]) != firsts).any():
            firsts = higher
        starts, ends = firsts[starts], firsts[ends]
        starts, ends = starts[starts != ends], ends[starts != ends]
    return firsts
