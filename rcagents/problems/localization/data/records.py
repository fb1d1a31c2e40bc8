"""Range logs as records: which are usable, how they are dealt, and the network that they imply.

Records of a run with moving nodes also have `stamps` and `moments`, and for each record its `when`.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.topology import Topology
from rcagents.core.types import Indices, State
from rcagents.core.wording import some
from rcagents.files.cells.times import Times
from rcagents.problems.entries import Cells, placed
from rcagents.problems.labels import naturally


def with_times(records: State, times: Times | None) -> State:
    if times is None:
        return records
    timed = records | {"stamps": times.stamps, "moments": times.moments, "when": times.codes}
    return _share(timed, np.arange(len(times.codes)))


def named(records: State) -> list[str]:
    return sorted({*records["row_labels"], *records["column_labels"]}, key=naturally)


def among(records: State, nodes: list[str]) -> Cells:
    """All records, with their nodes' places in `nodes`."""
    return placed(records, {"rows": nodes, "columns": nodes})


def usable(cells: Cells) -> Indices:
    """Radios log a failed measurement as zero or less, and a node's own distance says nothing."""
    return np.flatnonzero((cells.values > 0) & (cells.rows != cells.columns))


def unusable(records: State) -> dict[str, int]:
    """How many records `usable` leaves out, by reason. A matrix's zero diagonal is no fault."""
    cells = among(records, named(records))
    own = cells.rows == cells.columns
    return {
        "zero": int((~own & (cells.values == 0)).sum()),
        "negative": int((~own & (cells.values < 0)).sum()),
        "own": int((own & (cells.values != 0)).sum()),
    }


def separate_parts(parts: Iterable[list[str]]) -> str | None:
    """What to tell the user if the nodes are in several parts."""
    smallest, *others = sorted(parts, key=len)
    if not others:
        return None
    return (
        f"the ranges fall into {1 + len(others)} separate parts, which cannot be placed relative "
        f"to each other: no chain of ranges leads from {some(smallest)} to {some(others[-1])}. "
        "Add ranges between the parts or anchors in each, check the spelling of the names, or run "
        "each part alone"
    )


def network_of(records: State) -> tuple[dict[str, State], list[tuple[str, str]]]:
    """An agent for each node, with the ranges that it measured, and a link for each pair ranged.

    Separate parts are joined in a chain, since anchors may yet place them.
    """
    everyone = named(records)
    cells = among(records, everyone)
    good = cells.where(usable(cells))
    ranged = np.union1d(good.rows, good.columns)
    if not len(ranged):
        raise InputError(
            "the data file has no positive range between two nodes; "
            "each line should be from, to, distance"
        )
    links = np.unique(np.sort(np.column_stack([good.rows, good.columns])), axis=0).tolist()
    parts = Topology(ranged.tolist(), links).parts()
    links += [[part[0], following[0]] for part, following in pairwise(parts)]
    # The first agent also keeps whatever concerns nodes left out, so that they can be reported.
    holders = np.where(np.isin(cells.rows, ranged), cells.rows, ranged[0])
    order = np.argsort(holders, kind="stable")
    held = np.split(order, np.searchsorted(holders[order], ranged[1:]))
    both = records | {"row_labels": everyone, "column_labels": everyone}
    both |= {"rows": cells.rows, "columns": cells.columns}
    shares = {everyone[node]: _share(both, own) for node, own in zip(ranged, held, strict=True)}
    first = shares[everyone[ranged[0]]]
    first["row_labels"] += sorted(set(everyone) - set(shares) - set(first["row_labels"]))
    return shares, [(everyone[a], everyone[b]) for a, b in links]


def dealt_by_link(records: State, agents: int) -> list[State]:
    """A timed log shared out so that each link's series stays whole."""
    cells = among(records, named(records))
    ends = np.sort(np.column_stack([cells.rows, cells.columns]))
    link = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    return [_share(records, np.flatnonzero(link % agents == agent)) for agent in range(agents)]


def _share(records: State, chosen: Indices) -> State:
    """Some of the records, with only the labels and times that they use."""
    sources, rows = np.unique(records["rows"][chosen], return_inverse=True)
    targets, columns = np.unique(records["columns"][chosen], return_inverse=True)
    share = {
        "row_labels": [records["row_labels"][index] for index in sources],
        "column_labels": [records["column_labels"][index] for index in targets],
        "rows": rows,
        "columns": columns,
        "values": records["values"][chosen],
    }
    if "when" not in records:
        return share
    used, when = np.unique(records["when"][chosen], return_inverse=True)
    stamps = [records["stamps"][index] for index in used]
    return share | {"stamps": stamps, "moments": records["moments"][used], "when": when}
