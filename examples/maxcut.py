"""The max-cut relaxation, solved by five agents that each know a fifth of the edges.

    python maxcut.py                 a generated graph
    python maxcut.py mcp100.dat-s    an SDPLIB max-cut file, or a Gset file

Maximize ⟨L/4, X⟩ over positive semidefinite X with a unit diagonal, where L is the Laplacian.
"""

import sys
from pathlib import Path

import networkx as nx
import numpy as np

from rcagents import Local, solve
from rcagents.losses import Linear
from rcagents.sets import Box, Spectraplex


def read(path):
    """The number of nodes, and the edges as (node, node, weight) with nodes counted from 0."""
    lines = [line.split() for line in path.read_text().splitlines()]
    lines = [words for words in lines if words and words[0][0] not in '"*']
    if path.suffix == ".dat-s":  # matrix 0 is the upper triangle of L/4
        edges = [(i, j, -4 * float(w)) for matrix, _, i, j, w in lines[4:] if matrix == "0"]
    else:
        edges = lines[1:]
    return int(lines[0][0]), [(int(i) - 1, int(j) - 1, float(w)) for i, j, w in edges if i != j]


def laplacian(size, edges):
    weights = np.zeros((size, size))
    for i, j, weight in edges:
        weights[i, j] += weight
        weights[j, i] += weight
    return np.diag(weights.sum(axis=1)) - weights


def relax(size, edges, agents=5):
    # A unit diagonal makes the trace `size`, which gives the compact domain that an agent needs.
    domain, unit_diagonal = Spectraplex(size, trace=size), Box(diagonal=1.0)
    problems = {
        str(agent): Local(Linear(-laplacian(size, edges[agent::agents]) / 4), domain, unit_diagonal)
        for agent in range(agents)
    }
    return solve(problems, nx.cycle_graph(list(problems)), tolerance=1e-6)


def best_cut(gram, edges, tries=200):
    """Goemans and Williamson's rounding: split the nodes' vectors by random hyperplanes."""
    values, vectors = np.linalg.eigh(gram)
    normals = np.random.default_rng(0).normal(size=(len(gram), tries))
    sides = vectors * np.sqrt(values.clip(0)) @ normals > 0
    return np.max(sum(weight * (sides[i] != sides[j]) for i, j, weight in edges))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        size, edges = read(Path(sys.argv[1]))
    else:
        size, edges = 30, [(i, j, 1.0) for i, j in nx.gnm_random_graph(30, 90, seed=0).edges]
    result = relax(size, edges)
    print(f"{size} nodes, {len(edges)} edges: {result.summary.status}")
    print(f"relaxation {-result.summary.objective:.4f} after {result.summary.rounds} rounds")
    print(f"no cut is above {-result.summary.lower_bound:.4f}")
    print(f"best cut found {best_cut(result.solution, edges):g}")
