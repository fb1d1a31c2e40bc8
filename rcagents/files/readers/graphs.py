"""The graph of who talks to whom."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.formats import gml
from rcagents.files.formats.market import is_market, read_market
from rcagents.files.options import ReadOptions
from rcagents.files.readers.layouts import edges_match
from rcagents.files.readers.lists import pairs_of, take_pair_header
from rcagents.files.readers.matrices import read_matrix
from rcagents.files.records import EdgeList, Entries
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table
from rcagents.files.text.encoding import composed, note

Edges = list[tuple[str, str]]


def read_graph(
    path: Path | str, agents: Collection[str] | None, *, encoding: str | None = None
) -> EdgeList:
    """Read an edge list, GraphML, GML or an adjacency matrix, as an undirected graph."""
    source = load(path, ReadOptions(encoding=encoding))
    spelling = {composed(agent): agent for agent in agents or ()}
    nodes, edges, remarks = _read(source, spelling)
    nodes = list(dict.fromkeys([*nodes, *(node for edge in edges for node in edge)]))
    if len(nodes) > limits.MOST_AGENTS:
        raise InputError(
            f"{path} has {len(nodes):,} nodes, past the limit of {limits.MOST_AGENTS:,} agents; "
            "give each agent more of the data"
        )
    if not nodes and agents is None:
        raise InputError(f"{path} names no agent; add a line with two names for each link")
    links = [edge for edge in edges if edge[0] != edge[1]]
    distinct: dict[frozenset[str], tuple[str, str]] = {}
    for link in links:
        distinct.setdefault(frozenset(link), link)
    dropped = {"self-loop": len(edges) - len(links), "repeated edge": len(links) - len(distinct)}
    remarks += [f"{counted(count, what)} skipped" for what, count in dropped.items() if count]
    found = f"{counted(len(nodes), 'node')} and {counted(len(distinct), 'edge')}"
    return EdgeList(
        [spelling.get(node, node) for node in nodes],
        [(spelling.get(a, a), spelling.get(b, b)) for a, b in distinct.values()],
        note(path, found, remarks),
    )


def _read(source: Text | Table, agents: Collection[str]) -> tuple[list[str], Edges, list[str]]:
    if isinstance(source, Text):
        text = source.content
        if gml.is_graphml(text):
            return _named(gml.read_graphml(text, source.path), agents, "GraphML")
        if gml.is_gml(text):
            return _named(gml.read_gml(text, source.path), agents, "GML")
        if is_market(source):
            return _adjacent(read_market(source, allow_infinite=False), "Matrix Market")
        # networkx ends each line of an edge list with the edge's attributes.
        text = re.sub(r"(?m)^(?=.*\}$)(.*?)[ \t,]\{(?:'.*)?\}$", r"\1", text)
        text = re.sub(r"(?m)^(\S+) +(?:--?|<?->) +(\S+) *$", r"\1 \2", text)  # a -- b
        source = replace(source, data=text.encode())
    table = as_table(source)
    if _is_adjacency(table):
        return _adjacent(read_matrix(table, allow_infinite=False), "adjacency matrix")
    if agents and len(table.used_columns()) > 1:
        below = table.height > 1 and any(cell in agents for cell in table.row(1))
        if below and not any(cell in agents for cell in table.row(0)):
            table.take_header(True)
            return [], pairs_of(table), table.remarks
    take_pair_header(table, agents)
    return [], pairs_of(table), table.remarks


def _is_adjacency(table: Table) -> bool:
    columns = table.used_columns()
    if not 3 <= len(columns) == table.height or any(table.holds_text(c, 1) for c in columns[1:3]):
        return False
    top, down = table.row(0), [table.cell(row, 0) for row in range(table.height)]
    return (top == down and table.is_hollow()) or edges_match(table, top, down[1:])


def _adjacent(entries: Entries, kind: str) -> tuple[list[str], Edges, list[str]]:
    linked = entries.values != 0
    ends = zip(entries.rows[linked].tolist(), entries.columns[linked].tolist(), strict=True)
    edges = [(entries.row_labels[row], entries.column_labels[column]) for row, column in ends]
    return entries.row_labels, edges, [kind]


def _named(
    drawing: gml.Drawing, agents: Collection[str], kind: str
) -> tuple[list[str], Edges, list[str]]:
    """Name the nodes by label or by id, whichever fits the agents; without any, by unique label."""
    labels = {node: composed(label or "").strip() for node, label in drawing.labels.items()}
    for edge in drawing.edges:
        for node in edge:
            labels.setdefault(node, "")
    uses = Counter(labels.values())
    by_id = {node: composed(node) for node in labels}
    mixed = {n: label if label and uses[label] == 1 else by_id[n] for n, label in labels.items()}
    namings = {"id": by_id}
    if len(set(mixed.values())) == len(mixed):
        if mixed == labels:
            namings = {"label": mixed, "id": by_id}
        else:
            namings["label, or by id where that is repeated or absent"] = mixed
    way = max(namings, key=lambda way: sum(name in agents for name in namings[way].values()))
    names = namings[way]
    edges = [(names[a], names[b]) for a, b in drawing.edges]
    return list(names.values()), edges, [kind, f"nodes named by {way}"]
