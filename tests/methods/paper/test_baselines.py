import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.core.errors import InputError
from rcagents.losses import LeastSquares
from rcagents.methods.paper.intersection import Intersection
from rcagents.sets import Box, L1Ball, Simplex, SymmetricNuclearBall
from tests.methods import examples
from tests.methods.examples import Example, membership


def test_the_inner_solvers_agree_with_cvxpy():
    ball, box = SymmetricNuclearBall(6, 4.0), Box(0, 0.5, diagonal=0)
    both = Intersection(Local(None, ball, box), None)
    z = np.random.default_rng(0).normal(size=(6, 6))
    x = cp.Variable((6, 6))
    rules = membership(ball, x) + membership(box, x)
    cp.Problem(cp.Minimize(cp.sum_squares(x - z)), rules).solve("CLARABEL")
    np.testing.assert_allclose(both.project(z, 1e-8, {}), x.value, atol=1e-4)
    least = cp.Problem(cp.Minimize(cp.sum(cp.multiply(z, x))), rules).solve("CLARABEL")
    assert np.vdot(z, both.lmo(z, 1e-8, {})) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("name", ["defw", "projected-gradient"])
def test_iterates_match_a_transcription(name):
    random, graph = np.random.default_rng(0), nx.Graph([(0, 1), (1, 2), (1, 3), (2, 3)])
    a, b, ball = random.normal(size=(4, 6, 5)), random.normal(size=(4, 6)), L1Ball(5, 1.0)
    network = examples.regression(list(zip(a, b, strict=True)), ball, graph).network(name)
    mixing = np.zeros((4, 4))
    for i, j in graph.edges:
        mixing[i, j] = mixing[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    mixing += np.diag(1 - mixing.sum(axis=1))
    x = h = before = np.zeros((4, 5))
    for k in range(1, 40):
        v = mixing @ x
        gradient = np.array([2 * a[i].T @ (a[i] @ v[i] - b[i]) for i in range(4)])
        if name == "defw":
            h, before = mixing @ (h + gradient - before), gradient
            x = v + 2 / (k + 1) * (np.array([ball.lmo(row) for row in h]) - v)
        else:
            step = network.methods[0].first_step / np.sqrt(k)
            x = np.array([ball.project(row) for row in v - step * gradient])
        network.round()
        np.testing.assert_allclose(network.iterates, x, atol=1e-10)


@pytest.mark.parametrize("name", ["defw", "projected-gradient"])
def test_bounds_that_differ_by_agent_are_all_met(name):
    loss = LeastSquares(np.eye(3), [2, 1.5, -2])
    boxes = [Box(None, [0.3, 9, 9]), None, Box([-9, -9, -0.2], None)]
    agents = [Local(loss, L1Ball(3, 1.5), box) for box in boxes]
    result = Example(agents, nx.path_graph(3), []).solve(method=name, rounds=400, tolerance=0)
    np.testing.assert_allclose(result.solution, [0.3, 1.0, -0.2], atol=0.02)
    assert result.summary.lower_bound is None


@pytest.mark.parametrize(
    "sets",
    [
        [(L1Ball(2, 1), None), (L1Ball(2, 2), None)],
        [(L1Ball(2, 1), Simplex(2)), (L1Ball(2, 1), None)],
    ],
)
def test_defw_refuses_sets_that_differ(sets):
    agents = [Local(LeastSquares(np.eye(2), [1, 1]), *both) for both in sets]
    with pytest.raises(InputError, match="one domain and one constraint"):
        Example(agents, nx.path_graph(2), []).network("defw")
