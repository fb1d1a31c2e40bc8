"""How agents find a layout together. The first agent searches; all answer it with sums.

One agent's arithmetic decides, because eigenvectors differ in sign from one machine to the next.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.talk import Combine, Talk, add, from_first, total
from rcagents.core.types import Array, Indices, State
from rcagents.problems.entries import Cells
from rcagents.problems.localization.geometry import upright
from rcagents.problems.localization.records import split_network
from rcagents.problems.localization.robust import Ranges, Search, refine
from rcagents.problems.localization.sketch import Sketcher
from rcagents.problems.refusal import refuse_together

_LEVELS_PER_OCTAVE = 16  # rough lengths are 4.4% apart
_EXTREME = 1e6  # in typical ranges; keeps the square of any number in a log finite


def typical_range(lengths: Array) -> Talk[float]:
    """The median over all agents, to within a level."""
    sums = yield from total({"count": len(lengths), "logs": float(np.log2(lengths).sum())})
    if not sums["count"]:
        raise InputError("no agent has a positive range between two nodes; check the data files")
    middle = sums["logs"] / sums["count"]
    levels = np.rint((np.log2(lengths) - middle) * _LEVELS_PER_OCTAVE)
    counts = yield from total(dict(Counter(str(int(level)) for level in levels)))
    order = sorted(counts, key=int)
    median = order[np.searchsorted(np.cumsum([counts[key] for key in order]), sums["count"] / 2)]
    return float(2 ** (middle + int(median) / _LEVELS_PER_OCTAVE))


def survey(cells: Cells, facts: State, seed: int) -> Talk[State]:
    """The network's links and their counts of records, a layout, and the robust loss's scale.

    `facts` has nodes, dimensions and typical. If it has a layout too, that is only refined.
    """
    gathered = yield Combine(_rough_lengths(cells, facts["typical"]), add, spread=False)
    network, search, fault = None, None, None
    if gathered is not None:
        rough, network = _rough_ranges(gathered)
        search = _search(rough, facts, seed)
        if not gathered:
            fault = "none of the remaining agents has a range"
        elif "layout" not in facts:
            fault = split_network(facts["nodes"], rough.links)
    yield from refuse_together(fault)
    agreed: State = yield from from_first(network)
    found = yield from _polled(search, own_ranges(cells, facts | agreed).sums)
    return agreed | found | {"leads": search is not None}


def own_ranges(cells: Cells, facts: State) -> Ranges:
    """An agent's records on the network's links.

    Each link counts once however long its log, since a wall spoils all of a link's samples alike.
    """
    size, links = len(facts["nodes"]), facts["links"]
    low, high = np.minimum(cells.rows, cells.columns), np.maximum(cells.rows, cells.columns)
    link = np.searchsorted(links[:, 0] * size + links[:, 1], low * size + high)
    return Ranges(links, link, _in_units(cells.values, facts["typical"]), 1 / facts["counts"][link])


def _in_units(lengths: Array, typical: float) -> Array:
    bounded: Array = lengths.clip(typical / _EXTREME, typical * _EXTREME)
    return bounded / typical


def _rough_lengths(cells: Cells, typical: float) -> dict[str, int]:
    """How many records there are of each "node node level", a level for each direction's median."""
    logs: dict[tuple[int, int], list[float]] = {}
    levels = np.log2(_in_units(cells.values, typical)) * _LEVELS_PER_OCTAVE
    for a, b, level in zip(cells.rows.tolist(), cells.columns.tolist(), levels, strict=True):
        logs.setdefault((a, b), []).append(level)
    counts: Counter[str] = Counter()
    for pair, log in logs.items():
        counts[f"{min(pair)} {max(pair)} {round(sorted(log)[(len(log) - 1) // 2])}"] += len(log)
    return dict(counts)


def _rough_ranges(gathered: dict[str, int]) -> tuple[Ranges, State]:
    rows = sorted((*map(int, key.split()), count) for key, count in gathered.items())
    table: Indices = np.array(rows, dtype=np.int64).reshape(-1, 4)
    links, link = np.unique(table[:, :2], axis=0, return_inverse=True)
    link = link.ravel()
    counts = np.bincount(link, table[:, 3])
    lengths = 2 ** (table[:, 2] / _LEVELS_PER_OCTAVE)
    rough = Ranges(links, link, lengths, table[:, 3] / counts[link])
    return rough, {"links": links, "counts": counts}


def _search(rough: Ranges, facts: State, seed: int) -> Search[State]:
    if "layout" in facts:
        start = facts["layout"] / facts["typical"]
    else:
        start = Sketcher(rough, len(facts["nodes"]), facts["dimensions"], seed).layout()
    points, scale = yield from refine(rough.links, start)
    return {"layout": upright(points) * facts["typical"], "scale": scale}


def _polled(search: Search[State] | None, sums_at: Callable[..., State]) -> Talk[State]:
    """The result of the one agent's `search`, whose questions every agent helps to answer."""
    sums = None
    while True:
        news = None
        if search is not None:
            try:
                news = {"question": search.send(sums) if sums else next(search)}
            except StopIteration as stop:
                news = {"result": stop.value}
        told = yield from from_first(news)
        if "result" in told:
            result: State = told["result"]
            return result
        sums = yield Combine(sums_at(**told["question"]), add, spread=False)
