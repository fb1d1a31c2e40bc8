"""The problem of these examples: least squares under an l1 ball, on six agents in a ring."""

import networkx as nx
import numpy as np

from rcagents import Local, solve
from rcagents.losses import LeastSquares
from rcagents.sets import L1Ball

TRUTH = np.array([2.0, 0.0, -1.0, 0.0, 0.0, 0.5, 0.0, 0.0])


def local(name):
    """One agent's made-up records. run.toml names this function."""
    random = np.random.default_rng(int(name))
    features = random.normal(size=(15, len(TRUTH)))
    targets = features @ TRUTH + random.normal(scale=0.5, size=15)
    return Local(LeastSquares(features, targets), L1Ball(len(TRUTH), 3.0))


def beside_rc(*methods):
    graph = nx.cycle_graph(6)
    for method in (*methods, "rc"):
        result = solve({name: local(name) for name in graph}, graph, method, 2000, broker="memory")
        print(result, end="\n\n")
