"""Range logs as records: which are usable, and the network that they imply."""

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.topology import Topology
from rcagents.core.types import Indices, State
from rcagents.core.wording import some
from rcagents.files.records import Entries
from rcagents.problems.entries import Cells, as_records, placed
from rcagents.problems.labels import naturally


def named(records: State) -> list[str]:
    return sorted({*records["row_labels"], *records["column_labels"]}, key=naturally)


def among(records: State, nodes: list[str]) -> Cells:
    """All records, with their nodes' places in `nodes`."""
    return placed(records, {"rows": nodes, "columns": nodes})


def usable(cells: Cells) -> Cells:
    """Radios log a failed measurement as zero or less, and a node's own distance says nothing."""
    return cells.where((cells.values > 0) & (cells.rows != cells.columns))


def ranged(records: State) -> list[str]:
    """The nodes that have a usable range."""
    nodes = named(records)
    cells = usable(among(records, nodes))
    return [nodes[index] for index in np.union1d(cells.rows, cells.columns)]


def unusable(records: State) -> dict[str, int]:
    """How many records `usable` leaves out, by reason. A matrix's zero diagonal is no fault."""
    cells = among(records, named(records))
    own = cells.rows == cells.columns
    return {
        "zero": int((~own & (cells.values == 0)).sum()),
        "negative": int((~own & (cells.values < 0)).sum()),
        "own": int((own & (cells.values != 0)).sum()),
    }


def split_network(nodes: list[str], links: Indices) -> str | None:
    """What to tell the user if the links leave the nodes in several parts."""
    parts = sorted(Topology(range(len(nodes)), links.tolist()).parts(), key=len)
    if len(parts) == 1:
        return None
    smallest, largest = ([nodes[index] for index in part] for part in (parts[0], parts[-1]))
    return (
        f"the ranges fall into {len(parts)} separate parts, which cannot be placed relative to "
        f"each other: no chain of ranges leads from {some(smallest)} to {some(largest)}. "
        "Add ranges between the parts, check the spelling of the names, or run each part alone"
    )


def network_of(records: State) -> tuple[dict[str, State], list[tuple[str, str]]]:
    """An agent for each node, with the ranges that it measured, and a link for each pair ranged."""
    everyone, nodes = named(records), ranged(records)
    if not nodes:
        raise InputError(
            "the data file has no positive range between two nodes; "
            "each line should be from, to, distance"
        )
    inside = among(records, nodes)
    good = usable(inside)
    links = np.unique(np.sort(np.column_stack([good.rows, good.columns])), axis=0)
    if fault := split_network(nodes, links):
        raise InputError(fault)
    # The first agent also keeps whatever concerns nodes left out, so that they can be reported.
    holders, cells = inside.rows.clip(0), among(records, everyone)
    shares = {
        name: _share(cells.where(holders == index), everyone) for index, name in enumerate(nodes)
    }
    first = shares[nodes[0]]
    first["row_labels"] += sorted(set(everyone) - set(nodes) - set(first["row_labels"]))
    return shares, [(nodes[a], nodes[b]) for a, b in links]


def _share(cells: Cells, nodes: list[str]) -> State:
    sources, rows = np.unique(cells.rows, return_inverse=True)
    targets, columns = np.unique(cells.columns, return_inverse=True)
    labels = [nodes[index] for index in sources], [nodes[index] for index in targets]
    return as_records(Entries(*labels, rows, columns, cells.values, ""))
