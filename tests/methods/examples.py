"""Problems stated twice: with the built-in objects for the agents, and for cvxpy."""

import csv
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import networkx as nx
import numpy as np

from rcagents import Local, solve
from rcagents.core.topology import Topology
from rcagents.jobs.paper import UPPER, paper_example
from rcagents.losses import LeastSquares, Linear, Logistic, SquaredEntries
from rcagents.sets import (
    BoundedTracePSD,
    Box,
    L1Ball,
    NuclearBall,
    Product,
    Simplex,
    Spectraplex,
    SymmetricNuclearBall,
)
from tests.methods.network import Network

GRAPHS = {
    "ring": nx.cycle_graph(10),
    "path": nx.path_graph(10),
    "star": nx.star_graph(9),
    "barbell": nx.barbell_graph(4, 2),
    "complete": nx.complete_graph(10),
}


def geant(data):
    graph = nx.Graph(nx.read_graphml(data / "topology/Geant2012.graphml"))
    return nx.convert_node_labels_to_integers(graph)


@dataclass
class Example:
    agents: list
    graph: nx.Graph
    terms: list  # per agent, its loss as a function of a cvxpy expression

    @property
    def topology(self):
        return Topology(self.graph.nodes, self.graph.edges)

    @cached_property
    def optimum(self):
        x = cp.Variable(self.agents[0].domain.shape)
        sets = [part for local in self.agents for part in (local.domain, local.constraint) if part]
        distinct = {part.key: part for part in sets}.values()
        rules = [rule for part in distinct for rule in membership(part, x)]
        return cp.Problem(cp.Minimize(sum(term(x) for term in self.terms)), rules).solve("CLARABEL")

    def objective(self, x):
        return sum(local.loss.value(x) for local in self.agents)

    def network(self, name, **options):
        return Network(name, self.agents, self.topology, **options)

    def solve(self, **keys):
        return solve(dict(enumerate(self.agents)), self.graph, broker="memory", **keys)


def membership(part, x):
    match part:
        case L1Ball():
            return [cp.sum(cp.abs(x)) <= part.radius]
        case Simplex():
            return [x >= 0, cp.sum(x) == part.total]
        case NuclearBall():
            return [cp.normNuc(x) <= part.radius]
        case SymmetricNuclearBall():
            plus, minus = (cp.Variable(part.shape, PSD=True) for _ in range(2))
            return [x == plus - minus, cp.trace(plus + minus) <= part.radius]
        case BoundedTracePSD():
            return [x == cp.Variable(part.shape, PSD=True), cp.trace(x) <= part.trace]
        case Spectraplex():
            return [x == cp.Variable(part.shape, PSD=True), cp.trace(x) == part.trace]
        case Product():
            pieces = [cp.Variable(domain.shape) for domain in part.domains]
            rules = [
                rule
                for both in zip(part.domains, pieces, strict=True)
                for rule in membership(*both)
            ]
            return [*rules, x == cp.hstack([cp.vec(piece, "C") for piece in pieces])]
    lower, upper = (part.clip(np.full(x.shape, end)) for end in (-np.inf, np.inf))
    fixed, free = lower == upper, lower < upper
    below, above = free & np.isfinite(lower), free & np.isfinite(upper)
    rules = [x[fixed] == lower[fixed]] if fixed.any() else []
    rules += [x[below] >= lower[below]] if below.any() else []
    return rules + ([x[above] <= upper[above]] if above.any() else [])


def completion(shares, domain, box, graph):
    """`shares` holds each agent's rows, columns and values."""
    agents = [Local(SquaredEntries(*share), domain, box) for share in shares]
    terms = [
        lambda x, s=share: cp.sum_squares(x[s[0], s[1]] - s[2]) if len(s[2]) else 0
        for share in shares
    ]
    return Example(agents, graph, terms)


def paper(seed, share=1.0, scale=1.0):
    example = paper_example(seed)
    records = [map(np.array, zip(*example.records(agent), strict=True)) for agent in range(10)]
    shares = [(rows, columns, scale * values) for rows, columns, values in records]
    ball = SymmetricNuclearBall(10, share * scale * example.radius)
    return completion(shares, ball, Box(0, scale * UPPER, diagonal=0), nx.Graph(example.edges))


def low_rank(seed, graph, lopsided=False, shape=(12, 9), scale=1.0):
    """Noisy entries of a matrix of rank two. The radius and both bounds bind."""
    random = np.random.default_rng(seed)
    truth = scale * random.normal(size=(shape[0], 2)) @ random.normal(size=(2, shape[1]))
    noisy = truth + random.normal(0, 0.1 * scale, shape)
    owner = random.integers(len(graph), size=shape)
    if lopsided:
        owner[random.random(shape) < 0.9] = 0
    owner[random.random(shape) < 0.4] = -1
    shares = [(*np.nonzero(owner == i), noisy[owner == i]) for i in range(len(graph))]
    ball = NuclearBall(shape, 0.7 * np.linalg.norm(truth, "nuc"))
    return completion(shares, ball, Box(*np.quantile(truth, [0.1, 0.9])), graph)


def regression(tables, domain, graph):
    agents = [Local(LeastSquares(*table), domain) for table in tables]
    terms = [lambda x, t=table: cp.sum_squares(t[0] @ x - t[1]) for table in tables]
    return Example(agents, graph, terms)


def diabetes(data, radius=60.0):
    """Ten agents on a ring, with the rows sorted by target so that they disagree."""
    table = np.loadtxt(data / "diabetes/diabetes.tsv", skiprows=1)
    table = table[np.argsort(table[:, -1], kind="stable")] - table.mean(axis=0)
    table[:, :-1] /= table[:, :-1].std(axis=0)
    tables = [(part[:, :-1], part[:, -1]) for part in np.array_split(table, 10)]
    return regression(tables, L1Ball(10, radius), GRAPHS["ring"])


def heart(data, radius=2.0):
    """Four hospitals on a ring, with an intercept."""
    places = ("cleveland", "hungarian", "switzerland", "va")
    tables = [np.genfromtxt(data / f"heart/processed.{p}.data", delimiter=",") for p in places]
    everyone = np.vstack(tables)[:, :-1]
    mean = np.nanmean(everyone, axis=0)
    spread = np.nan_to_num(everyone - mean).std(axis=0)
    domain = Product(L1Ball(13, radius), Box(-20, 20, 1))
    agents, terms = [], []
    for table in tables:
        rows = np.c_[np.nan_to_num(table[:, :-1] - mean) / spread, np.ones(len(table))]
        signs = np.where(table[:, -1] > 0, 1.0, -1.0)
        agents.append(Local(Logistic(rows, signs), domain))
        terms.append(lambda x, a=rows * signs[:, None]: cp.sum(cp.logistic(-a @ x)))
    return Example(agents, nx.cycle_graph(4), terms)


def max_cut(data, name="mcp100", kind=BoundedTracePSD):
    """Five agents on a ring, each with every fifth row of the cost's upper triangle."""
    size, _, _, _, *entries = (data / f"maxcut/{name}.dat-s").read_text().splitlines()
    costs = np.zeros((5, int(size), int(size)))
    for matrix, _, row, column, value in map(str.split, entries):
        if matrix == "0":
            i, j = int(row) - 1, int(column) - 1
            costs[i % 5, i, j] = costs[i % 5, j, i] = -float(value)
    agents = [Local(Linear(c), kind(int(size), int(size)), Box(diagonal=1)) for c in costs]
    terms = [lambda x, c=cost: cp.sum(cp.multiply(c, x)) for cost in costs]
    return Example(agents, nx.cycle_graph(5), terms)


def mileages(data, graph):
    """The problem, and the held-out RMSE as a function of its solution."""
    known, held = (
        list(csv.reader((data / "miles" / name).read_text().splitlines()))[1:]
        for name in ("known.csv", "held-out.csv")
    )
    cities = sorted({city for row in known for city in row[:2]})

    def entries(rows):
        a, b, miles = zip(*rows, strict=True)
        return np.searchsorted(cities, a), np.searchsorted(cities, b), np.array(miles, float)

    ball, box = SymmetricNuclearBall(len(cities), 342_000), Box(0, 4000, diagonal=0)
    shares = [entries(known[i :: len(graph)]) for i in range(len(graph))]
    agents = [Local(SquaredEntries(*share, symmetric=True), ball, box) for share in shares]
    a, b, miles = entries(held)
    return Example(agents, graph, []), lambda x: np.sqrt(np.mean((x[a, b] - miles) ** 2))


DOMAINS = {
    "nuclear": lambda reach: NuclearBall((5, 4), reach),
    "symmetric": lambda reach: SymmetricNuclearBall(5, reach),
    "psd": lambda reach: BoundedTracePSD(5, reach),
    "spectraplex": lambda reach: Spectraplex(5, 2.0),
    "l1": lambda reach: L1Ball(7, reach),
    "simplex": lambda reach: Simplex(7, 2.0),
    "box": lambda reach: Box(-reach / 4, reach / 3, 6),
    "product": lambda reach: Product(NuclearBall((5, 6), reach), L1Ball(3, 1), Box(-1, 1, 2)),
}


def mixed(seed, kind, shared=True):
    """Least squares on a random graph. Some agents have bounds of their own, and some no data."""
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 7))
    graph = nx.random_labeled_tree(count, seed=seed)
    graph.add_edges_from(edge for edge in nx.non_edges(graph.copy()) if random.random() < 0.3)
    agents, terms = [], []
    for agent in range(count):
        domain = DOMAINS[kind](2.0 if shared else random.uniform(1.5, 3))
        rows = random.normal(size=(random.integers(agent == 0, 9), int(np.prod(domain.shape))))
        targets = 3 * random.normal(size=len(rows))
        box = Box(-random.uniform(0.1, 0.5), random.uniform(0.45, 1, domain.shape))
        agents.append(
            Local(LeastSquares(rows, targets), domain, box if random.random() < 0.6 else None)
        )
        if len(rows):
            terms.append(lambda x, a=rows, b=targets: cp.sum_squares(a @ cp.vec(x, "C") - b))
    return Example(agents, graph, terms)
