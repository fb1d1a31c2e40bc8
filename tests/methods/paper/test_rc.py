"""The paper, claim by claim."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.core.collectives import Exchange
from rcagents.jobs.paper import paper_example
from rcagents.losses import LeastSquares
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.protocol.wire.packing import pack
from rcagents.sets import Box, NuclearBall, SymmetricNuclearBall
from tests.methods import examples
from tests.methods.examples import Example, membership


def dense_problem(size, symmetric, bounded, seed=0):
    """Five agents with dense random data, so that no two eigenvalues tie."""
    random = np.random.default_rng(size + seed)
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (1, 3)])
    ball = SymmetricNuclearBall(size, 3.0) if symmetric else NuclearBall((size, size - 1), 3.0)
    tables = [
        (random.normal(size=(12, np.prod(ball.shape))) / size, random.normal(size=12))
        for _ in range(5)
    ]
    boxes = [Box(-0.1 - 0.02 * i, 0.2) if bounded and i else None for i in range(5)]
    example = examples.regression(tables, ball, graph)
    agents = [Local(a.loss, ball, box) for a, box in zip(example.agents, boxes, strict=True)]
    terms = [lambda x, t=t: cp.sum_squares(t[0] @ cp.vec(x, "C") - t[1]) for t in tables]
    return Example(agents, graph, terms), tables


def transcription(example, tables, r0, inductors):
    """RC-co in the paper's matrix form, and RLC, with nothing from the package but the data."""
    ball = example.agents[0].domain
    laplacian = nx.laplacian_matrix(example.graph, range(5)).toarray()
    boxes = [local.constraint or Box() for local in example.agents]
    lower, upper = np.array([[box.lower, box.upper] for box in boxes]).T[:, :, None]
    x = lam = mu = np.zeros((5, np.prod(ball.shape)))

    def lmo(direction):
        direction = direction.reshape(ball.shape)
        if isinstance(ball, NuclearBall):
            left, _, right = np.linalg.svd(direction)
            return -ball.radius * np.outer(left[:, 0], right[0]).ravel()
        values, vectors = np.linalg.eigh(direction + direction.T)
        top = np.abs(values).argmax()
        return -ball.radius * np.sign(values[top]) * np.kron(vectors[:, top], vectors[:, top])

    for k in range(1, 51):
        r = r0 * np.sqrt(k + 1)
        gradient = np.array([2 * a.T @ (a @ x[i] - b) for i, (a, b) in enumerate(tables)])
        z = x + mu / r
        p = np.clip(z, lower, upper)
        if inductors:
            lam, mu = lam + r0 * laplacian @ x, mu + r0 * (x - p)
        g = gradient + lam + r * (z - p + laplacian @ x)
        x = x + 2 / (k + 1) * (np.array([lmo(row) for row in g]) - x)
        yield x.reshape(5, *ball.shape)


def without_near_ties(symmetric, bounded, r0, inductors):
    """The first problem on which the transcription agrees with itself when r0's last bit changes.

    Where two eigenvalues nearly tie, an oracle can magnify one rounding error ten million times.
    """
    for seed in range(50):
        example, tables = dense_problem(4, symmetric, bounded, seed)
        below, at, above = (
            np.array([*transcription(example, tables, near, inductors)])
            for near in (np.nextafter(r0, 0), r0, np.nextafter(r0, 1))
        )
        if np.abs([below - at, above - at]).max() < 1e-11:
            return example, at
    raise AssertionError("every problem has a near tie")


@pytest.mark.parametrize("name", ["rc", "rlc"])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("r0", [0.02, 0.05])
@pytest.mark.slow
def test_iterates_match_a_transcription_of_the_paper(name, symmetric, bounded, r0):
    example, iterates = without_near_ties(symmetric, bounded, r0, inductors=name == "rlc")
    network = example.network(name, r0=r0)
    for expected in iterates:
        network.round()
        np.testing.assert_allclose(network.iterates, expected, rtol=0, atol=1e-9)


def optimum_and_multipliers(example):
    """F* and ρ, from the problem with a copy of x at every agent."""
    copies = [cp.Variable(local.domain.shape) for local in example.agents]
    links = [copies[a] == copies[b] for a, b in example.graph.edges]
    rules = []
    for x, local in zip(copies, example.agents, strict=True):
        rules += membership(local.domain, x)
        if local.constraint:
            y = cp.Variable(x.shape)
            links.append(x == y)
            rules += membership(local.constraint, y)
    total = sum(term(x) for term, x in zip(example.terms, copies, strict=True))
    optimum = cp.Problem(cp.Minimize(total), links + rules).solve("CLARABEL")
    return optimum, np.linalg.norm([link.dual_value for link in links])


@pytest.mark.parametrize("bounded", [False, True], ids=["first", "second"])
@pytest.mark.parametrize("kappa", [0.0, 0.5], ids=["theorem", "corollary"])
@pytest.mark.slow
def test_the_corrected_bounds_hold_in_every_round(bounded, kappa, monkeypatch):
    example, _ = dense_problem(10, True, bounded)
    optimum, rho = optimum_and_multipliers(example)
    beta = max(local.loss.smoothness for local in example.agents)
    delta = sum(local.domain.diameter**2 for local in example.agents)
    norm = nx.laplacian_spectrum(example.graph)[-1] + bounded
    shortfalls, vertex = [], GuardedLocal.vertex

    def watched(problem, direction, search):
        atom = vertex(problem, direction, search)
        best = -3.0 * np.linalg.norm(direction + direction.T, 2) / 2
        shortfalls.append(atom.inner(direction) - best)
        return atom

    monkeypatch.setattr(GuardedLocal, "vertex", watched)
    for r0 in (0.01, 1.0):
        options = {"oracle": "approximate", "kappa": kappa} if kappa else {"oracle": "exact"}
        network = example.network("rc", r0=r0, **options)
        for k in range(2, 150):
            network.round()
            epsilon = kappa * (beta / np.sqrt(k) + norm * r0) * delta / np.sqrt(k)
            assert sum(shortfalls[-5:]) <= epsilon + 1e-10
            sigma = (1 + kappa) * (beta / np.sqrt(k) + norm * r0)
            totals = network.totals()
            omega = np.sqrt(totals["disagreement"] + totals["outside"])
            assert omega <= 2 * (rho + np.sqrt(r0 * sigma * delta)) / (r0 * np.sqrt(k))
            error = totals["objective"] - optimum
            assert -rho * omega - 1e-6 <= error <= 2 * sigma * delta / np.sqrt(k)
    assert (max(shortfalls) > 1e-6) == bool(kappa)


@pytest.mark.parametrize("name", ["rc", "rlc", "rlc-block", "defw", "projected-gradient"])
def test_iterates_stay_in_the_domain(name):
    example = examples.paper(1, share=0.5)
    network, radius = example.network(name), example.agents[0].domain.radius
    for _ in range(40):
        network.round()
        x = network.iterates
        np.testing.assert_allclose(x, x.transpose(0, 2, 1), rtol=0, atol=1e-12)
        assert np.abs(np.linalg.eigvalsh(x)).sum(axis=1).max() <= radius * (1 + 1e-12)


def requests_of_a_lone_round(local, name, effort):
    (method,) = Example([local], nx.empty_graph(1), []).network(name).methods
    collective, requests = method.round(effort), []
    with pytest.raises(StopIteration):
        requests.append(next(collective))
        while True:
            requests.append(collective.send([]))
    return requests


@pytest.mark.parametrize("name", ["rc", "rlc", "rlc-block"])
@pytest.mark.parametrize("effort", ["none", "estimate", "prove"])
def test_a_round_sends_one_message(name, effort):
    requests = requests_of_a_lone_round(examples.paper(0).agents[0], name, effort)
    assert [type(request) for request in requests] == [Exchange]


@pytest.mark.parametrize("name", ["rc", "rlc"])
def test_a_round_calls_the_lmo_once_even_when_it_proves_the_bound(name):
    class Counted(SymmetricNuclearBall):
        calls = 0

        def lmo(self, direction):
            self.calls += 1
            return super().lmo(direction)

    example = examples.paper(0)
    agents = [Local(a.loss, Counted(10, 5.0), a.constraint) for a in example.agents]
    network = Example(agents, example.graph, []).network(name)
    for effort in ("none", "estimate", "prove"):
        network.round(effort)
    assert [local.domain.calls for local in agents] == [3] * 10


@pytest.mark.parametrize(
    ("ball", "most"), [(SymmetricNuclearBall(128, 1.0), 1100), (NuclearBall(128, 1.0), 2200)]
)
def test_a_message_is_a_rank_one_atom_and_little_else(ball, most):
    loss = LeastSquares(np.random.default_rng(0).normal(size=(2, 128 * 128)), [1, 2])
    (request,) = requests_of_a_lone_round(Local(loss, ball), "rc", "none")
    assert len(pack(request.value)) < most


@pytest.mark.parametrize(("name", "units"), [("rc", 0.5), ("rlc", 0.1), ("rlc-block", 1.0)])
def test_r0_follows_the_rule(name, units):
    example, tables = dense_problem(4, True, True)
    gradient = np.sqrt(np.mean([np.sum((2 * a.T @ b) ** 2) for a, b in tables]))
    spectrum = nx.laplacian_spectrum(example.graph)
    expected = units * gradient / 6.0 / np.sqrt(spectrum[1] * spectrum[-1])
    assert [m.r0 for m in example.network(name).methods] == pytest.approx([expected] * 5)


def test_the_example_is_as_the_paper_describes_it():
    drawn = [paper_example(seed) for seed in range(30)]
    for example in drawn:
        graph = nx.random_geometric_graph(10, 0.6, dim=3, pos=dict(enumerate(example.points)))
        assert sorted(graph.edges) == example.edges and nx.is_connected(graph)
        assert example.radius == pytest.approx(np.linalg.norm(example.distances, "nuc"))
        assert (example.measured == example.measured.T).all()
        cells = {(row, column) for row, column, _ in example.records(3)}
        assert cells == {cell for j in graph[3] for cell in ((3, j), (j, 3))}
    noise = [(e.measured - e.distances)[np.triu_indices(10, 1)] for e in drawn]
    assert np.std(noise) == pytest.approx(0.1, rel=0.1)
