"""Problems as users bring them: an lmo and a gradient, and perhaps nothing else.

Each is stated twice, for the agents and for cvxpy.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from rcagents import Local
from rcagents.losses import LeastSquares, SquaredEntries
from rcagents.sets import Box, HalfSpace, L1Ball, L2Ball, NuclearBall, Simplex
from tests.methods.examples import Example, membership


@dataclass
class Stated(Example):
    rules: object = None  # from a cvxpy variable to the constraints on it

    @cached_property
    def optimum(self):
        x = cp.Variable(self.agents[0].domain.shape)
        objective = cp.Minimize(sum(term(x) for term in self.terms))
        return cp.Problem(objective, self.rules(x)).solve("CLARABEL")

    def objective(self, x):
        return sum(local.loss.value_and_gradient(x)[0] for local in self.agents)

    def starting_at(self, x):
        return replace(self, agents=[replace(local, start=x) for local in self.agents])


def ring(agents, terms=(), rules=None):
    graph = nx.cycle_graph(len(agents)) if len(agents) > 1 else nx.empty_graph(1)
    return Stated(agents, graph, terms, rules)


def by_lmo(domain):
    return SimpleNamespace(shape=domain.shape, diameter=domain.diameter, lmo=domain.lmo, key="one")


def by_gradient(value_and_gradient):
    return SimpleNamespace(value_and_gradient=value_and_gradient)


def _picking(edges, most, pick):
    """The hull of the sets of at most `most` edges that `pick` chooses from a dict of costs."""

    def lmo(direction):
        chosen = pick(dict(zip(edges, direction.tolist(), strict=True)))
        return np.array([edge in chosen for edge in edges], dtype=float)

    return SimpleNamespace(shape=(len(edges),), diameter=math.sqrt(2 * most), lmo=lmo, key="one")


def paths(side):
    """Across a grid of one-way streets, from corner to corner."""
    graph = nx.DiGraph(nx.grid_2d_graph(side, side).edges)
    nodes, edges = sorted(graph), list(graph.edges)

    def pick(costs):
        best = {nodes[0]: (0.0, [])}
        for node in nodes[1:]:
            into = [(before, node) for before in graph.pred[node]]
            best[node] = min((best[e[0]][0] + costs[e], [*best[e[0]][1], e]) for e in into)
        return set(best[nodes[-1]][1])

    flow = nx.incidence_matrix(graph, nodes, edges, oriented=True).toarray()
    supply = np.r_[-1, np.zeros(len(nodes) - 2), 1]
    return _picking(edges, 2 * side - 2, pick), lambda x: [x >= 0, flow @ x == supply]


def matchings(side):
    edges = list(itertools.product(range(side), repeat=2))

    def pick(costs):
        return set(
            zip(*linear_sum_assignment(np.reshape([*costs.values()], (side, side))), strict=True)
        )

    def rules(x):
        square = cp.reshape(x, (side, side), "C")
        return [x >= 0, cp.sum(square, 0) == 1, cp.sum(square, 1) == 1]

    return _picking(edges, side, pick), rules


def trees(nodes):
    edges = list(itertools.combinations(range(nodes), 2))

    def pick(costs):
        part, chosen = list(range(nodes)), set()
        for a, b in sorted(costs, key=costs.get):
            if part[a] != part[b]:
                chosen.add((a, b))
                part = [part[a] if each == part[b] else each for each in part]
        return chosen

    def rules(x):
        subsets = [s for n in range(2, nodes) for s in itertools.combinations(range(nodes), n)]
        within = np.array([[a in s and b in s for a, b in edges] for s in subsets], dtype=float)
        return [x >= 0, cp.sum(x) == nodes - 1, within @ x <= [len(s) - 1 for s in subsets]]

    return _picking(edges, nodes - 1, pick), rules


POLYTOPES = {
    "paths": lambda: paths(5),
    "matchings": lambda: matchings(6),
    "trees": lambda: trees(9),
}


def congestion(polytope, seed=0, agents=4, power=3.5):
    """Each agent owns some edges, whose delay grows as a power of their load."""
    domain, rules = POLYTOPES[polytope]()
    random = np.random.default_rng(seed)
    size = domain.shape[0]
    free, owner = random.uniform(1, 3, size), random.integers(agents, size=size)
    shares = [free * (owner == agent) for agent in range(agents)]

    def loss(own):
        return by_gradient(
            lambda x: (own @ (x + 10 * x**power), own * (1 + 10 * power * x ** (power - 1)))
        )

    terms = [lambda x: free @ (x + 10 * cp.power(x, power))]
    return ring([Local(loss(own), domain) for own in shares], terms, rules)


def design(seed=0, inside=True):
    """D-optimal design: infinite wherever the chosen rows do not span the space."""
    tables = np.random.default_rng(seed).normal(size=(3, 20, 4))

    def loss(rows):
        def both(x):
            information = rows.T @ (x[:, None] * rows)
            if np.linalg.matrix_rank(information) < 4:
                return np.inf, np.zeros(20)
            leverages = (rows @ np.linalg.inv(information) * rows).sum(axis=1)
            return -np.linalg.slogdet(information)[1], -leverages

        return by_gradient(both)

    start = np.full(20, 0.05) if inside else None
    agents = [Local(loss(rows), Simplex(20), start=start) for rows in tables]
    terms = [lambda x, a=rows: -cp.log_det(a.T @ cp.diag(x) @ a) for rows in tables]
    return ring(agents, terms, lambda x: membership(Simplex(20), x))


def entropy(seed=0, temperature=0.2, inside=True):
    """Its gradient is infinite at the edge, and numpy makes NaN of its value there."""
    costs = np.random.default_rng(seed).normal(size=(4, 30))

    def loss(cost):
        return by_gradient(
            lambda x: (x @ (cost + temperature * np.log(x)), cost + temperature * (1 + np.log(x)))
        )

    start = np.full(30, 1 / 30) if inside else None
    agents = [Local(loss(cost), Simplex(30), start=start) for cost in costs]
    terms = [lambda x, c=cost: c @ x - temperature * cp.sum(cp.entr(x)) for cost in costs]
    return ring(agents, terms, lambda x: membership(Simplex(30), x))


def poisson(seed=0, inside=True):
    """Counts of what sparse detectors see of sources, many of which are dark."""
    random = np.random.default_rng(seed)
    truth, box = random.exponential(20, 30) * (random.random(30) < 0.6), Box(0, 200, 30)
    agents, terms = [], []
    for _ in range(4):
        rows = random.random((25, 30)) * (random.random((25, 30)) < 0.15)
        counts, exposure = random.poisson(rows @ truth), rows.sum(axis=0)
        rows, counts = rows[counts > 0], counts[counts > 0]

        def both(x, a=rows, y=counts, e=exposure):
            return e @ x - y.sum() - y @ np.log(a @ x / y), e - (y / (a @ x)) @ a

        agents.append(Local(by_gradient(both), box, start=np.full(30, 10.0) if inside else None))
        terms.append(
            lambda x, a=rows, y=counts, e=exposure: e @ x - y.sum() - y @ cp.log(a @ x / y)
        )
    return ring(agents, terms, lambda x: membership(box, x))


def fit(domain, seed=0, *, reach=1.2, scale=1.0, correlation=0.0, noise=0.3, unlike=0.0, rows=None):
    """Least squares at four agents. The truth is `reach` times a point inside the domain.

    The features' sizes run from 1 to `scale`, and `unlike` sets the agents' data apart.
    """
    random = np.random.default_rng(seed)
    size = math.prod(domain.shape)
    corners = [domain.lmo(random.normal(size=domain.shape)).ravel() for _ in range(3)]
    truth, rows = reach * np.mean(corners, axis=0), rows or size
    agents, terms = [], []
    for _ in range(4):
        table = math.sqrt(1 - correlation) * random.normal(size=(rows, size))
        table += math.sqrt(correlation) * random.normal(size=(rows, 1))
        table += unlike * random.normal(size=size)
        table *= np.geomspace(1, scale, size) * np.exp(unlike * random.normal(size=size))
        own = truth * (1 + unlike * random.normal(size=size))
        targets = table @ own + noise * random.normal(size=rows)
        agents.append(Local(LeastSquares(table, targets), domain))
        terms.append(lambda x, a=table, b=targets: cp.sum_squares(a @ cp.vec(x, "C") - b))
    return ring(agents, terms)


def low_rank_by_lmo(shape):
    random = np.random.default_rng(0)
    truth = random.normal(size=(shape[0], 3)) @ random.normal(size=(3, shape[1]))
    noisy, owner = truth + random.normal(0, 0.1, shape), random.integers(8, size=shape)
    ball = by_lmo(NuclearBall(shape, 0.8 * np.linalg.norm(truth, "nuc")))
    seen = [owner == agent for agent in range(4)]
    return ring([Local(SquaredEntries(*np.nonzero(own), noisy[own]), ball) for own in seen])


def changed(example, constraints=None, **fields):
    """The same with other fields at all agents, and with a function from agent to constraint."""
    agents = [
        replace(local, **fields, constraint=constraints(agent) if constraints else local.constraint)
        for agent, local in enumerate(example.agents)
    ]
    return replace(example, agents=agents)


def _unlike(domain, constraints=None, reach=2.0):
    example = fit(domain, reach=reach, unlike=0.7)
    return changed(example, constraints, share_correlations=False)


def _with_own_domains():
    example, random = _unlike(L2Ball(10, 1), reach=4), np.random.default_rng(0)
    balls = [L2Ball(10, 1, random.normal(0, 0.1, 10)) for _ in range(4)]
    return ring([replace(a, domain=ball) for a, ball in zip(example.agents, balls, strict=True)])


FOR_WARM_STARTS = {
    "unlike data": lambda: _unlike(L1Ball(10, 3)),
    "a close fit": lambda: fit(L1Ball(10, 3), reach=0.5, noise=1e-3),
    "one constraint for all": lambda: _unlike(L1Ball(10, 3), lambda i: Box(-0.2, 0.6)),
    "a constraint at one agent": lambda: _unlike(
        L2Ball(10, 1), lambda i: Box(-0.1, 0.3) if i == 2 else None
    ),
    "a constraint each": lambda: _unlike(
        L2Ball(10, 1), lambda i: HalfSpace(np.random.default_rng(i).normal(size=10), -0.3)
    ),
    "a domain each": _with_own_domains,
    "an lmo and a gradient": lambda: congestion("matchings"),
    "an edge": lambda: changed(design(), share_correlations=False),
}
