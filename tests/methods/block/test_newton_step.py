"""Badly scaled and correlated problems, given through the Python API."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear, nnls

from rcagents import Local
from rcagents.losses import LeastSquares, Logistic
from rcagents.methods.block import newton_step
from rcagents.methods.block.curvature import curvature_at
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets import AffineSet, Box, HalfSpace, L1Ball, L2Ball, NuclearBall, Simplex
from tests.methods import own_problems as own
from tests.methods.own_problems import by_gradient, by_lmo, changed, ring

SCALED = {"scale": 1e6}
CORRELATED = {"correlation": 0.99999, "noise": 1e-3}


def pooled(example):
    """All agents' rows and targets, which are read back from their losses."""
    rows = np.vstack([local.loss._matrix for local in example.agents])
    return rows, np.concatenate([local.loss._targets for local in example.agents])


def certified(example, optimum):
    summary = example.solve(rounds=300).summary
    assert summary.status == "converged"
    assert summary.objective == pytest.approx(optimum, rel=0.01)
    assert summary.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("data", [SCALED, CORRELATED], ids=["scaled", "correlated"])
@pytest.mark.parametrize("wrap", [lambda box: box, by_lmo], ids=["projection", "lmo"])
def test_a_box_that_binds_is_certified(data, wrap):
    example = own.fit(wrap(Box(-1, 1, 15)), reach=1.0, **data)
    rows, targets = pooled(example)
    certified(example, 2 * lsq_linear(rows, targets, (-1, 1), method="bvls", tol=1e-15).cost)


@pytest.mark.parametrize("data", [SCALED, CORRELATED], ids=["scaled", "correlated"])
@pytest.mark.parametrize(
    "domain", [L1Ball(50, 3), L2Ball(12, 3), NuclearBall((4, 3), 3)], ids=["l1", "l2", "nuclear"]
)
def test_a_ball_that_does_not_bind_is_certified(data, domain):
    example = own.fit(domain, reach=0.3, **data)
    rows, targets = pooled(example)
    certified(example, np.linalg.lstsq(rows, targets, rcond=1e-15)[1][0])


@pytest.mark.parametrize("data", [{"scale": 1e4}, CORRELATED], ids=["scaled", "correlated"])
def test_a_constraint_at_one_agent_is_kept(data):
    example = changed(own.fit(Simplex(12), reach=1, **data), domain=L2Ball(12, 50))
    optimum = nnls(*pooled(example))[1] ** 2
    certified(changed(example, lambda i: Box(0) if i == 3 else None), optimum)


def test_constraints_that_differ_and_a_curved_domain_all_bind():
    normals = np.random.default_rng(1).normal(size=(4, 8))
    sets = [AffineSet(normals[:1], [0.1]), *(HalfSpace(normal, -0.1) for normal in normals[1:])]
    example = changed(own.fit(L2Ball(8, 1), reach=2, scale=1e3), sets.__getitem__)
    example.rules = lambda x: [cp.norm(x) <= 1, normals[0] @ x == 0.1, normals[1:] @ x <= -0.1]
    certified(example, example.optimum)


def test_a_logistic_loss_with_features_of_all_sizes_is_certified():
    random, sizes = np.random.default_rng(0), np.geomspace(1, 1e5, 8)
    tables = random.normal(size=(3, 40, 8))
    signs = np.sign(tables.sum(axis=2) + 2 * random.normal(size=(3, 40)))
    agents = [
        Local(Logistic(a * sizes, b), L1Ball(8, 0.5)) for a, b in zip(tables, signs, strict=True)
    ]
    margins = (tables * signs[..., None]).reshape(-1, 8)
    terms = [lambda x: cp.sum(cp.logistic(-margins @ x))]
    example = ring(agents, terms, lambda x: [cp.norm1(x / sizes) <= 0.5])
    certified(example, example.optimum)


@pytest.mark.parametrize("objectors", [0, 1])
def test_no_hessian_is_taken_if_one_agent_objects(objectors, monkeypatch):
    taken = []
    monkeypatch.setattr(
        newton_step, "curvature_at", lambda *at: taken.append(1) or curvature_at(*at)
    )
    example = own.fit(L1Ball(5, 3), **SCALED)
    example.agents[:objectors] = changed(example, share_correlations=False).agents[:objectors]
    example.network("auto").run(120)
    assert bool(taken) == (not objectors)


def test_a_round_problem_is_left_to_the_usual_rounds():
    example = own.fit(Box(-1, 1, 4), rows=20)
    tried, left = (
        example.network("auto"),
        changed(example, share_correlations=False).network("auto"),
    )
    assert (tried.run(115).iterates == left.run(115).iterates).all()
    assert tried.methods[0].newton.last


def test_constraints_with_no_common_point_are_not_leapt_into():
    example = own.fit(Box(-9, 9, 4), **SCALED)
    apart = changed(example, lambda i: Box(i, i + 0.5))
    tried, left = apart.network("auto"), changed(apart, share_correlations=False).network("auto")
    assert (tried.run(115).iterates == left.run(115).iterates).all()
    assert tried.methods[0].newton.last


def test_the_hessian_is_measured_inside_a_flat_domain():
    rows = np.random.default_rng(0).normal(size=(9, 5)) * np.geomspace(1, 1e3, 5)

    def inside(x):
        assert x.min() >= 0 and x.sum() == pytest.approx(1)
        return LeastSquares(rows, np.ones(9)).value_and_gradient(x)

    hessian, _ = curvature_at(GuardedLocal(Local(by_gradient(inside), Simplex(5))), np.full(5, 0.2))
    along = np.eye(5) - 0.2
    np.testing.assert_allclose(
        along @ hessian @ along, along @ (2 * rows.T @ rows) @ along, rtol=1e-8
    )
