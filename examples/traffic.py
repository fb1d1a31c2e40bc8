"""Traffic assignment: three districts, each of which knows only its own roads, find where cars go.

At the equilibrium no driver gains by another route. It minimizes the sum over the roads of the
integral of their travel times (Beckmann), which is the classic job of conditional gradients.
"""

import networkx as nx
import numpy as np

from rcagents import Local, solve

ROADS = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5)).to_directed()
NUMBERS = {road: number for number, road in enumerate(ROADS.edges)}
TRIPS = {(0, 19): 40.0, (19, 0): 30.0, (4, 15): 35.0, (5, 9): 25.0, (2, 17): 20.0}
FREE_TIMES = np.random.default_rng(0).uniform(1, 3, len(NUMBERS))
CAPACITY = 25.0


class Routings:
    """All flows from a routing of the trips up to `most` on every road.

    The method also asks about negative costs, on which Dijkstra's algorithm fails. More flow than
    the trips need never lowers a loss, so allowing it changes no answer, and makes this lmo exact.
    """

    shape = (len(NUMBERS),)
    most = sum(TRIPS.values())
    diameter = most * len(NUMBERS) ** 0.5

    def lmo(self, costs):
        lengths, flows = costs.clip(0), np.zeros(self.shape)
        for (origin, goal), cars in TRIPS.items():
            path = nx.dijkstra_path(ROADS, origin, goal, lambda a, b, _: lengths[NUMBERS[a, b]])
            flows[[NUMBERS[road] for road in nx.utils.pairwise(path)]] += cars
        return np.where(costs < 0, self.most, flows)


class District:
    """A road's travel time is its free time × (1 + 0.15·(flow / capacity)⁴)."""

    def __init__(self, own):
        self.free_times = FREE_TIMES * own

    def value_and_gradient(self, flows):
        load = (flows / CAPACITY) ** 4
        return self.free_times @ (flows * (1 + 0.03 * load)), self.free_times * (1 + 0.15 * load)


def equilibrium():
    routings, district_of = Routings(), np.arange(len(NUMBERS)) * 3 // len(NUMBERS)
    agents = {n: Local(District(district_of == n), routings) for n in range(3)}
    return solve(agents, nx.cycle_graph(3))


if __name__ == "__main__":
    result = equilibrium()
    print(result)
    for (start, end), number in sorted(NUMBERS.items(), key=lambda it: -result.solution[it[1]])[:3]:
        print(f"{result.solution[number]:.1f} cars take the road from {start} to {end}")
