"""The groups of rows and columns that records tie together.

The records say nothing of a cell between two groups. Groups can share factors at no cost in
radius, which would put arbitrary values there, so such cells are taken as zero. That keeps the
loss, and never raises the nuclear norm.
"""

import numpy as np

from rcagents.core.collectives import Collective, merge, total
from rcagents.core.types import Indices
from rcagents.problems.entries import Cells

_TIES = "how many sites tie each column and shared row to earlier ones"


def agree_on_groups(
    cells: Cells, shape: tuple[int, int], private: bool, masked: bool
) -> Collective[list[Indices]]:
    """A number for each row, and one for each column: that of the group's first column."""
    height, width = shape
    own = _firsts(cells.rows + width, cells.columns, width + height)
    told = own[:width] if private else own
    if masked:
        shared = yield from _joined_by_sums(told)
    else:
        shared = yield from merge(
            told, _joined, "which columns and shared rows a site's records tie"
        )
    groups = np.concatenate([shared, np.arange(width, width + height)])[own] if private else shared
    return [groups[width:], groups[:width]]


def _joined_by_sums(own: Indices) -> Collective[Indices]:
    """As merging by `_joined`, but no site shows its own groups.

    Each group so far is joined to the first that any site ties it to. That minimum is found bit by
    bit, from sums of how many sites still have a candidate with the bit clear.
    """
    firsts = np.arange(len(own))
    while True:
        tops = np.unique(firsts)
        offers = np.searchsorted(tops, _joined(own, firsts)[tops])
        least, running = np.zeros(len(tops), np.int64), np.ones(len(tops), np.bool_)
        for bit in reversed(range((len(tops) - 1).bit_length())):
            clear = running & (offers >> bit & 1 == 0)
            anyone = (yield from total(clear.astype(np.int64), _TIES)) > 0
            least[~anyone] += 1 << bit
            running = np.where(anyone, clear, running)
        if (least == np.arange(len(tops))).all():
            return firsts
        firsts = _firsts(
            np.append(np.arange(len(own)), tops), np.append(firsts, tops[least]), len(own)
        )


def _joined(left: Indices, right: Indices) -> Indices:
    nodes = np.arange(len(left))
    return _firsts(np.tile(nodes, 2), np.concatenate([left, right]), len(nodes))


def _firsts(starts: Indices, ends: Indices, nodes: int) -> Indices:
    """For each node of the graph with these edges, the first that it is connected to."""
    from scipy.sparse import coo_array, csgraph

    edges = coo_array((np.ones(len(starts), np.bool_), (starts, ends)), (nodes, nodes))
    _, groups = csgraph.connected_components(edges, directed=False)
    firsts: Indices = np.unique(groups, return_index=True)[1][groups]
    return firsts
