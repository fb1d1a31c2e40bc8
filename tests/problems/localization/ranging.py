"""Generated range logs, and localization on them with all agents in one loop."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rcagents.core.topology import Topology
from rcagents.files.options import ReadOptions
from rcagents.files.records import Entries
from rcagents.problems.base import Holding
from rcagents.problems.entries import as_records
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.kind import Localization
from tests.lockstep import together

REACH = 1.8


def grid(shape, seed):
    points = np.array(list(itertools.product(*map(range, shape))), dtype=float)
    return points + np.random.default_rng([seed, 0]).uniform(-0.2, 0.2, points.shape)


def scattered(count, seed):
    """Uniform points in a square, drawn again until all are joined and have three neighbours."""
    random = np.random.default_rng([seed, 0])
    while True:
        points = random.uniform(0, 0.9 * np.sqrt(count), (count, 2))
        near = cdist(points, points) <= REACH
        if near.sum(1).min() > 3 and connected_components(near)[0] == 1:
            return points


def measured(points, seed=0, noise=0.03, wild=0, reach=REACH):
    """A (from, to, distance) for each pair in reach. The first `wild` are wrong, a third short."""
    random = np.random.default_rng([seed, 1])
    distances = cdist(points, points)
    pairs = random.permutation(np.argwhere(np.triu(distances <= reach, 1)))
    lengths = np.abs(distances[tuple(pairs.T)] + noise * random.standard_normal(len(pairs)))
    for index in range(wild):
        short, long = (
            lengths[index] * random.uniform(0.1, 0.5),
            lengths[index] + random.uniform(1, 8),
        )
        lengths[index] = short if index % 3 == 2 else long
    return [
        (f"n{a}", f"n{b}", length) for (a, b), length in zip(pairs, lengths.tolist(), strict=True)
    ]


def records_of(log):
    sources, rows = np.unique([line[0] for line in log], return_inverse=True)
    targets, columns = np.unique([line[1] for line in log], return_inverse=True)
    values = np.array([line[2] for line in log], dtype=float)
    return as_records(Entries(sources.tolist(), targets.tolist(), rows, columns, values, ""))


def rmse(points, truth):
    return float(np.sqrt(((points - truth) ** 2).sum(1).mean()))


def aligned_rmse(points, truth):
    points, truth = points - points.mean(0), truth - truth.mean(0)
    return rmse(points @ orthogonal_procrustes(points, truth)[0], truth)


def positions_in(answer):
    return np.array([row[1:] for row in answer.tables["positions"][1:]])


@dataclass
class Network:
    sites: dict
    topology: Topology
    facts: dict | None = None

    @classmethod
    def of(cls, log, agents=None, test=None, **keys):
        """The nodes as agents, or so many agents on a path, once they have agreed."""
        if agents is None:
            named, links = Localization.own_network(records_of(log))
            shares, names = list(named.values()), list(named)
            edges = [(names.index(a), names.index(b)) for a, b in links]
        else:
            shares, edges = (
                Localization.deal(records_of(log), agents),
                itertools.pairwise(range(agents)),
            )
        problem = LocalizationKeys(kind="localization", **keys)
        holdings = [
            Holding(str(i), problem, ReadOptions(), share) for i, share in enumerate(shares)
        ]
        holdings[-1] = replace(holdings[-1], test=test and records_of(test))
        sites = {agent: Localization(holding) for agent, holding in enumerate(holdings)}
        return cls(sites, Topology(sites, edges)).agreed()

    def all(self, talk):
        return together({agent: talk(agent) for agent in self.topology.members}, self.topology)

    def agreed(self, solution=None):
        earlier = self.facts or dict.fromkeys(self.sites)
        facts = self.all(lambda agent: self.sites[agent].agree({}, earlier[agent], solution))
        return replace(self, facts=facts)

    def without(self, agent):
        return replace(self, topology=self.topology.without([agent])).agreed()

    def locals(self):
        return {agent: self.sites[agent].local(facts) for agent, facts in self.facts.items()}

    def answer(self, solution=None):
        root = self.topology.root
        solution = self.sites[root].local(self.facts[root]).start if solution is None else solution
        return self.all(lambda agent: self.sites[agent].conclude(self.facts[agent], solution))[root]
