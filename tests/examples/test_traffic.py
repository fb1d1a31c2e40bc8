import runpy
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rcagents import Local, RunError, solve

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "traffic.py"))


def test_the_equilibrium_is_cvxpys():
    roads, trips = EXAMPLE["ROADS"], EXAMPLE["TRIPS"]
    incidence = nx.incidence_matrix(roads, oriented=True).toarray()
    nodes = np.eye(len(roads))
    by_trip = cp.Variable((len(trips), len(roads.edges)), nonneg=True)
    demands = np.array([cars * (nodes[b] - nodes[a]) for (a, b), cars in trips.items()])
    load = cp.sum(by_trip, 0) / EXAMPLE["CAPACITY"]
    loss = EXAMPLE["CAPACITY"] * EXAMPLE["FREE_TIMES"] @ (load + 0.03 * cp.power(load, 5))
    optimum = cp.Problem(cp.Minimize(loss), [by_trip @ incidence.T == demands]).solve(cp.CLARABEL)
    result = EXAMPLE["equilibrium"]()
    assert result.summary.status == "converged"
    assert result.summary.lower_bound <= optimum * (1 + 1e-7)
    assert result.solution == pytest.approx(by_trip.value.sum(0), abs=0.5)


class Refusing(EXAMPLE["Routings"]):
    def lmo(self, costs):
        if costs.min() < 0:
            raise ValueError("negative weights")
        return super().lmo(costs)


class Clipping(EXAMPLE["Routings"]):
    def lmo(self, costs):
        return super().lmo(costs.clip(0))


def solved(domain):
    own = np.arange(domain.shape[0]) % 3
    agents = {n: Local(EXAMPLE["District"](own == n), domain) for n in range(3)}
    return solve(agents, nx.cycle_graph(3), rounds=20, broker="memory")


def test_an_lmo_that_cannot_take_negative_costs_is_pointed_to_the_example():
    with pytest.raises(RunError, match=r"only on negative costs.*examples/traffic\.py"):
        solved(Refusing())
    assert "examples/traffic.py" in solved(Clipping()).summary.reason
