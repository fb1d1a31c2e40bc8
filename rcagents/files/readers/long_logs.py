"""Long range logs against anchors: which columns name nodes, and which only describe a range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.files.cells import roles
from rcagents.files.cells.numerals import either, is_number
from rcagents.files.table import Table

_QUALITIES = {"rssi", "rss", "snr", "dbm", "power", "quality", "signal", "var", "lqi", "seq", "fpp"}
_QUALITIES |= {"los", "nlos", "status", "flag", "valid"}  # these may well follow the ranges
_FILLED = 0.9


class LongLog(NamedTuple):
    anchor: int
    length: int
    nodes: list[int]  # the columns that may name the other end; none in the log of one tag
    in_turns: bool  # whether the lines go round the anchors again and again


def long_log(table: Table, columns: list[int], anchors: Sequence[str]) -> LongLog | None:
    """None unless one of the columns evidently names anchors, and another holds ranges."""
    names = table.names or [""] * (1 + max(columns, default=0))
    columns = [column for column in columns if not is_quality(names[column])]

    def anchors_in(column: int) -> tuple[bool, int]:
        return roles.role(names[column]) == "column", len({*table.sample(column)} & {*anchors})

    listing = [c for c in columns if np.mean([it in anchors for it in table.sample(c)] or 0) > 0.5]
    if not listing or table.options.columns or table.options.format:
        return None
    anchor = max(listing, key=anchors_in)
    sizes = {column: sample_of(table, column) for column in columns if column != anchor}
    positive = [c for c, own in sizes.items() if own is not None and np.median(own) > 0]
    if not positive:
        return None
    length = max(positive, key=lambda c: (roles.role(names[c]) == "value", c > anchor, -c))
    far, lengths = table.labels(anchor)[1], table.copy().numbers([length])[:, 0]

    def names_nodes(column: int) -> bool:
        if (own := sizes[column]) is not None and (own.min() < 0 or not table.holds_ids(column)):
            return False
        if roles.role(names[column]) in ("row", "column", "id"):
            return True
        labels, near = table.labels(column)
        is_filled = np.array(list(map(bool, labels)))[near].mean() > _FILLED
        # Told apart by a real node, the ranges to an anchor get no rougher.
        apart = _roughness(lengths, near * (far.max() + 1) + far)
        return bool(is_filled and apart <= _roughness(lengths, far))

    nodes = [column for column in sizes if column != length and names_nodes(column)]
    links = len(np.unique([far, *(table.labels(column)[1] for column in nodes[:1])], axis=1).T)
    return LongLog(
        anchor, length, nodes, len(far) >= 3 * links and np.mean(np.diff(far) != 0) > 0.25
    )


def is_quality(name: str) -> bool:
    return not _QUALITIES.isdisjoint(roles.words(name))


def sample_of(table: Table, column: int) -> Array | None:
    """Some of a column's numbers, in order; None for a column of text."""
    numbers = [either(cell) for cell in table.sample(column) if is_number(cell)]
    return None if table.holds_text(column) or not numbers else np.array(numbers, dtype=float)


def _roughness(lengths: Array, links: Indices) -> float:
    order = np.argsort(links, kind="stable")
    steps = np.abs(np.diff(lengths[order]))[np.diff(links[order]) == 0]
    return float(np.nansum(steps)) / max(len(steps), 1)
