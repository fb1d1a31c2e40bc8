"""Generated range logs, and localization on them with all agents in one loop."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rcagents.core.site import Epoch
from rcagents.core.topology import Topology
from rcagents.files.cells.times import Times
from rcagents.files.options import ReadOptions
from rcagents.files.records import Entries
from rcagents.methods import method_named
from rcagents.methods.base import Options
from rcagents.problems.base import AgentData
from rcagents.problems.entries import as_records
from rcagents.problems.localization.data.records import with_times
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.kind import Localization
from rcagents.protocol.stopping.measures import totals
from tests.lockstep import together
from tests.problems.sites import through_a_checkpoint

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
    near = KDTree(points).query_pairs(reach, output_type="ndarray")
    pairs = random.permutation(near[np.lexsort(near.T[::-1])])
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    lengths = np.abs(distances + noise * random.standard_normal(len(pairs)))
    for index in range(wild):
        short, long = (
            lengths[index] * random.uniform(0.1, 0.5),
            lengths[index] + random.uniform(1, 8),
        )
        lengths[index] = short if index % 3 == 2 else long
    return [
        (f"n{a}", f"n{b}", length) for (a, b), length in zip(pairs, lengths.tolist(), strict=True)
    ]


def field(shape, count, seed):
    """About so many points of a jittered unit grid, in a "square", a "C" or a "ring"."""
    side = round(np.sqrt(count) * (1 if shape == "square" else 1.28))
    points = grid((side, side), seed)
    x, y = (2 * points / (side - 1) - 1).T
    kept = {"C": (x < -0.45) | (abs(y) > 0.52), "ring": abs(np.hypot(x, y) - 0.75) < 0.26}
    return points[kept.get(shape, slice(None))]


def room(seed):
    """Anchors round a room, level or staggered, tags below them, and the ranges' noise."""
    random = np.random.default_rng([seed, 2])
    dimensions, count = random.integers(2, 4), random.integers(3, 9)
    sides = np.array([*random.uniform(5, 20, 2), 1])
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.2, 0.2, count)) / count
    wall = np.column_stack([np.cos(angles), np.sin(angles)])
    heights = 2.8 - random.choice([0, 0.6, 2.0]) * (np.arange(count) % 2)
    anchors = np.column_stack([(1 + wall / abs(wall).max(1, keepdims=True)) / 2, heights])
    tags = random.uniform([0.1, 0.1, 0.2], [0.9, 0.9, 1.4], (random.integers(1, 21), 3))
    kept = slice(dimensions)
    return (anchors * sides)[:, kept], (tags * sides)[:, kept], random.uniform(0.02, 0.1)


def to_anchors(tags, anchors, seed=0, noise=0.03, bias=0.0):
    """A (from, to, distance) from each tag t0, t1, … to each anchor A0, A1, …."""
    lengths = cdist(tags, anchors) + bias
    lengths += noise * np.random.default_rng([seed, 3]).standard_normal(lengths.shape)
    return [(f"t{t}", f"A{a}", float(length)) for (t, a), length in np.ndenumerate(lengths)]


def anchors_file(folder, points, names=None):
    names = names or [f"A{index}" for index in range(len(points))]
    lines = [["node", *"xyz"[: len(points[0])]]]
    lines += [[name, *point] for name, point in zip(names, points, strict=True)]
    (folder / "anchors.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return folder / "anchors.csv"


def best_fit(log, truth, held=()):
    """Least squares by scipy, begun at the `truth`: a point for each name."""
    names = sorted(truth, key=lambda name: name in held)
    number, free = {name: index for index, name in enumerate(names)}, len(truth) - len(held)
    points = np.array([truth[name] for name in names], dtype=float)
    a, b = (np.array([number[line[end]] for line in log]) for end in (0, 1))
    lengths = np.array([line[2] for line in log])

    def errors(flat):
        points[:free] = flat.reshape(free, -1)
        return np.linalg.norm(points[a] - points[b], axis=1) - lengths

    errors(least_squares(errors, points[:free].ravel().copy(), xtol=1e-12).x)
    return {name: points[number[name]] for name in truth}


def by_name(prefix, points):
    return {f"{prefix}{index}": point for index, point in enumerate(points)}


def records_of(log):
    """Of lines (from, to, distance), or (from, to, distance, time)."""
    sources, rows = np.unique([line[0] for line in log], return_inverse=True)
    targets, columns = np.unique([line[1] for line in log], return_inverse=True)
    values = np.array([line[2] for line in log], dtype=float)
    records = as_records(Entries(sources.tolist(), targets.tolist(), rows, columns, values, ""))
    if len(log[0]) == 3:
        return records
    moments, when = np.unique([line[3] for line in log], return_inverse=True)
    return with_times(records, Times(list(map(str, moments.tolist())), moments, when))


def rmse(points, truth):
    return float(np.sqrt(((points - truth) ** 2).sum(1).mean()))


def aligned_rmse(points, truth):
    points, truth = points - points.mean(0), truth - truth.mean(0)
    return rmse(points @ orthogonal_procrustes(points, truth)[0], truth)


def positions_in(answer, prefix=""):
    return np.array(
        [row[1:] for row in answer.tables["positions"][1:] if row[0].startswith(prefix)]
    )


def errors_in(answer, prefix=""):
    return np.array(
        [row[1] for row in answer.tables["uncertainty"][1:] if row[0].startswith(prefix)]
    )


def said(answer):
    return "\n".join(answer.findings)


def located(log, agents=1, rounds=30, **keys):
    """The answer after some rounds of `positions`."""
    network = Network.of(log, agents, **keys)
    return network.answer(network.rounds(rounds))


@dataclass
class Network:
    sites: dict
    topology: Topology
    method: str
    facts: dict | None = None

    @classmethod
    def of(cls, log, agents=None, test=None, method="positions", earlier=None, **keys):
        """The nodes as agents, or so many agents on a path, once they have agreed."""
        if agents is None:
            named, links = Localization.own_network(records_of(log))
            shares, names = list(named.values()), list(named)
            number = {name: index for index, name in enumerate(names)}
            edges = [(number[a], number[b]) for a, b in links]
        else:
            shares, names = (
                Localization.deal(records_of(log), None, agents),
                list(map(str, range(agents))),
            )
            edges = itertools.pairwise(range(agents))
        problem = LocalizationKeys(kind="localization", **keys)
        agents = [
            AgentData(name, problem, ReadOptions(), share)
            for name, share in zip(names, shares, strict=True)
        ]
        agents[-1] = replace(agents[-1], test=test and records_of(test), warm_start=earlier)
        sites = {agent: Localization(data) for agent, data in enumerate(agents)}
        return cls(sites, Topology(sites, edges), method).agreed()

    def all(self, collective):
        return together(
            {agent: collective(agent) for agent in self.topology.members}, self.topology
        )

    def agreed(self):
        earlier = self.facts or dict.fromkeys(self.sites)
        facts = self.all(
            lambda agent: self.sites[agent].agree(Epoch({}, self.method, last_facts=earlier[agent]))
        )
        return replace(
            self,
            facts={
                agent: through_a_checkpoint(self.sites[agent], own) for agent, own in facts.items()
            },
        )

    def without(self, agent):
        return replace(self, topology=self.topology.without([agent])).agreed()

    def locals(self):
        return {agent: self.sites[agent].local(facts) for agent, facts in self.facts.items()}

    def rounds(self, count, methods=None):
        """Every agent's method after so many rounds, with a review after every tenth."""
        if methods is None:
            methods = {
                agent: method_named(self.method)(local, agent, self.topology, Options())
                for agent, local in self.locals().items()
            }
            self.all(lambda agent: methods[agent].begin())
        for number in range(1, count + 1):
            self.all(lambda agent: methods[agent].round("none"))
            if number % 10 == 0 and self.method == "positions":
                sums = totals({agent: method.review() for agent, method in methods.items()})
                for method in methods.values():
                    method.adapt(sums)
        return methods

    def evaluated(self, methods):
        """Every agent's agreed solution, and the sums of their scalars."""
        found = self.all(lambda agent: methods[agent].evaluate())
        sums = totals({agent: evaluation.scalars() for agent, evaluation in found.items()})
        return {agent: evaluation.solution for agent, evaluation in found.items()}, sums

    def answer(self, methods=None, solution=None):
        """At the methods' solution; or at one Gram matrix that is given."""
        solutions = (
            dict.fromkeys(self.sites, solution) if methods is None else self.evaluated(methods)[0]
        )
        answers = self.all(lambda i: self.sites[i].conclude(self.facts[i], solutions[i]))
        return answers[self.topology.root]


class JudgedRoom(NamedTuple):
    error: float
    best: float  # of least squares begun at the truth
    stated: float
    findings: str


def judged_room(folder, seed):
    """Root mean squares over the tags of `room(seed)`."""
    anchors, tags, noise = room(seed)
    log, surveyed = to_anchors(tags, anchors, seed, noise), by_name("A", anchors)
    answer = located(log, anchors=anchors_file(folder, anchors), dimensions=anchors.shape[1])
    best = np.array([*best_fit(log, by_name("t", tags) | surveyed, surveyed).values()])
    error, stated = rmse(positions_in(answer, "t"), tags), errors_in(answer, "t")
    return JudgedRoom(
        error, rmse(best[: len(tags)], tags), np.sqrt(np.mean(stated**2)), said(answer)
    )
