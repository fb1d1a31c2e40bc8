"""Features of very different sizes, with `standardize` off, through the command."""

import numpy as np
import pytest

from tests.problems.linear.test_linear import pooled, sample, table
from tests.problems.test_published import summary_of

pytestmark = pytest.mark.slow

SCALES = np.array([1e4, 1.0, 1e-3, 30.0])
RADIUS = 0.8


def run(folder, kind, scales, **method):
    matrix, targets = sample(0, scales=scales)
    targets = targets if kind == "regression" else np.sign(targets)
    table(folder / "rows.csv", matrix, targets)
    problem = {"kind": kind, "radius": RADIUS, "standardize": False}
    data = {"file": "rows.csv", "agents": 3}
    return matrix, targets, summary_of("run", folder, problem=problem, data=data, method=method)


@pytest.mark.parametrize("kind", ["regression", "classification"])
def test_auto_certifies_them_and_reports_in_the_users_units(tmp_path, kind):
    matrix, targets, summary = run(tmp_path, kind, SCALES, rounds=1500, tolerance=1e-6)
    best, coefficients, _ = pooled(kind, matrix, targets, RADIUS, standardize=False)
    assert summary["status"] == "converged"
    assert summary["objective"] == pytest.approx(best, rel=1e-5)
    assert summary["lower_bound"] <= best * (1 + 1e-8)
    for name in "solution.npy", "agents/1/iterate.npy":
        found = np.load(tmp_path / "out" / name)[:4]
        assert found * SCALES == pytest.approx(coefficients * SCALES, abs=2e-3)


def test_the_papers_method_keeps_the_users_units(tmp_path):
    method = {"name": "rc", "r0": 10.0, "rounds": 30, "tolerance": 0}
    matrix, targets, _ = run(tmp_path, "regression", (5, 1, 0.2, 2), **method)
    matrix, targets = matrix - matrix.mean(axis=0), targets - targets.mean()
    x = np.zeros((3, 4))
    for k in range(1, 31):
        pulls = 10 * np.sqrt(k + 1) * (3 * x - x.sum(axis=0))
        for agent, pull in enumerate(pulls):
            rows = matrix[agent::3]
            g = 2 * rows.T @ (rows @ x[agent] - targets[agent::3]) + pull
            vertex = -RADIUS * np.sign(g) * (np.abs(g) == np.abs(g).max())
            x[agent] += 2 / (k + 1) * (vertex - x[agent])
    found = [np.load(tmp_path / f"out/agents/{agent}/iterate.npy") for agent in range(3)]
    assert np.array(found) == pytest.approx(x)
