"""The named graphs, and the checks on a graph that the user brings."""

import math
import random
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

from rcagents.core.errors import InputError
from rcagents.core.topology import Topology
from rcagents.core.wording import some
from rcagents.runfile.tables import GraphKind

Edges = list[tuple[int, int]]
_SHOWN = 12  # names in a message


def named_graph(kind: GraphKind | None, count: int) -> Topology:
    agents = range(count)
    edges: Iterable[tuple[int, int]]
    match kind:
        case "path":
            edges = pairwise(agents)
        case "ring":
            edges = _ring(agents)
        case "star":
            edges = ((0, agent) for agent in agents)
        case "complete":
            edges = combinations(agents, 2)
        case "grid":
            width = math.isqrt(count - 1) + 1
            edges = [(a, a + 1) for a in agents if (a + 1) % width] + [
                (a, a + width) for a in agents
            ]
        case _:
            edges = _regular(count)
    return Topology(agents, edges)


def graph_on(
    names: Sequence[str], nodes: Iterable[str], edges: Iterable[tuple[str, str]], source: str
) -> Topology:
    """A graph given by names. It must name exactly the agents, and be connected."""
    number = {name: index for index, name in enumerate(names)}
    named = dict.fromkeys(nodes)
    strangers = [node for node in named if node not in number]
    left_out = [name for name in names if name not in named and len(names) > 1]
    if strangers or left_out:
        faults = [
            f"{words}: {some(which, _SHOWN)}"
            for words, which in (("only in the graph", strangers), ("not in the graph", left_out))
            if which
        ]
        raise InputError(
            f"{source} and the data name different agents ({'; '.join(faults)}); "
            "use the same names in both"
        )
    topology = Topology(range(len(names)), ((number[a], number[b]) for a, b in edges))
    if len(parts := topology.parts()) > 1:
        shown = [f"{{{some([names[agent] for agent in part], _SHOWN)}}}" for part in parts[:10]]
        raise InputError(
            f"{source} is not connected: it falls into {len(parts)} parts, "
            f"{', '.join(shown)}{', …' * (len(parts) > 10)}; add links between them"
        )
    return topology


def _ring(order: Sequence[int]) -> Edges:
    return [(min(pair), max(pair)) for pair in pairwise([*order, order[0]])]


def _regular(count: int) -> Edges:
    """Degree 4: two rings without a common edge, the second in a shuffled order.

    Such a graph is an expander. Stored runs rely on it being the same in every release, so it uses
    only `random()`, whose sequence Python guarantees.
    """
    if count <= 5:
        return list(combinations(range(count), 2))
    first, draw = _ring(range(count)), random.Random(count).random
    while True:
        second = _ring(sorted(range(count), key=lambda _: draw()))
        if set(first).isdisjoint(second):
            return first + second
