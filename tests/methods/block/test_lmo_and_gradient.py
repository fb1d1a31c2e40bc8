"""`auto` with the least that a user may bring, against cvxpy."""

from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from rcagents import Local, RunError
from rcagents.sets import BirkhoffPolytope, BoundedTracePSD, Box, LpBall, Polytope
from rcagents.sets.support import vertices
from tests.methods import own_problems as own
from tests.methods.own_problems import by_gradient, by_lmo, ring


def certified(example, rounds):
    summary = example.solve(rounds=rounds).summary
    assert (summary.method, summary.status) == ("rlc-block", "converged")
    assert summary.objective == pytest.approx(example.optimum, rel=0.01)
    assert summary.lower_bound <= example.optimum + 1e-6 * abs(example.optimum)


@pytest.mark.parametrize("polytope", own.POLYTOPES)
def test_a_polytope_by_its_lmo_and_a_loss_without_smoothness_are_certified(polytope):
    certified(own.congestion(polytope), rounds=300)


FACES = np.vstack([np.eye(4), -np.eye(4), np.ones((1, 4))])


@pytest.mark.parametrize(
    ("domain", "rules"),
    [
        (LpBall(12, 1, 1.5), lambda x: [cp.norm(x, 1.5) <= 1]),
        (BirkhoffPolytope(4), lambda x: [x >= 0, cp.sum(x, 0) == 1, cp.sum(x, 1) == 1]),
        pytest.param(
            Polytope(FACES, np.ones(9)), lambda x: [FACES @ x <= 1], marks=pytest.mark.slow
        ),
    ],
    ids=["lp", "birkhoff", "polytope"],
)
def test_the_catalogues_sets_without_a_projection_are_certified(domain, rules):
    example = own.fit(domain, reach=3)
    example.rules = rules
    certified(example, rounds=200)


@pytest.mark.parametrize("problem", [own.design, own.entropy, own.poisson])
def test_a_loss_that_is_infinite_at_the_edge_is_solved_from_inside(problem):
    certified(problem(), rounds=100)


@pytest.mark.parametrize("example", [own.design(), own.entropy(temperature=1), own.poisson()])
def test_the_line_search_does_that_without_hessians_too(example):
    certified(own.changed(example, share_correlations=False), rounds=400)


@pytest.mark.parametrize("problem", [own.design, own.entropy, own.poisson])
def test_without_a_start_inside_the_error_asks_for_one(problem):
    with pytest.raises(RunError, match=r"default start; give Local\(start=…\) a point inside"):
        problem(inside=False).solve()


def test_a_factorization_that_fails_counts_as_the_edge():
    random = np.random.default_rng(0)
    covariances = [np.cov(random.normal(size=(12, 30)) * 3) for _ in range(3)]

    def loss(covariance):
        def both(x):
            volume = 2 * np.log(np.linalg.cholesky(x).diagonal()).sum()
            return np.vdot(covariance, x) - volume, covariance - np.linalg.inv(x)

        return by_gradient(both)

    cone, keys = BoundedTracePSD(12, 24), {"start": np.eye(12), "share_correlations": False}
    result = ring([Local(loss(each), cone, **keys) for each in covariances]).solve(rounds=400)
    assert result.summary.status == "converged"
    expected = np.linalg.inv(np.mean(covariances, axis=0))
    np.testing.assert_allclose(result.solution, expected, atol=0.01 * expected.max())


def test_the_search_costs_no_more_rounds_than_a_known_smoothness():
    known = own.fit(Box(-1, 1, 20), reach=2)
    blind = ring([Local(by_gradient(a.loss.value_and_gradient), a.domain) for a in known.agents])
    assert blind.solve().summary.rounds <= 1.25 * known.solve().summary.rounds


@pytest.mark.parametrize("problem", [own.design, lambda: own.fit(Box(-1, 1, 10), reach=0.8)])
def test_a_smoothness_that_was_guessed_too_low_is_found_out(problem):
    example = own.changed(problem(), share_correlations=False)
    for agent, local in enumerate(example.agents):
        guess = SimpleNamespace(value_and_gradient=local.loss.value_and_gradient, smoothness=0.1)
        example.agents[agent] = replace(local, loss=guess)
    example.rules = example.rules or (lambda x: [cp.abs(x) <= 1])
    certified(example, rounds=300)


def test_a_lone_agent_with_a_loss_that_never_curves_keeps_a_finite_step():
    cost = np.array([3.0, 0.0, -4.0])
    local = Local(
        by_gradient(lambda x: (cost @ x, cost)), LpBall(3, 1, 2), share_correlations=False
    )
    network = ring([local]).network("auto").run(300)
    np.testing.assert_allclose(network.average, -cost / 5, atol=1e-7)
    assert network.methods[0].line_search.beta > 1e-7


@pytest.mark.slow
def test_on_a_curved_set_auto_is_ahead_of_rlc_even_with_few_vertices(monkeypatch):
    monkeypatch.setattr(vertices, "_MOST_NUMBERS", 0)
    example = own.low_rank_by_lmo((14, 12))
    block, plain = example.network("auto"), example.network("rlc")
    for rounds in (20, 80, 100):
        ours, theirs = (example.objective(n.run(rounds).average) for n in (block, plain))
        assert ours < theirs
    assert block.methods[0].weights.r < 3 * block.methods[0].r0


@pytest.mark.parametrize(
    "example",
    [
        own.congestion("matchings"),
        own.changed(own.entropy(), domain=by_lmo(own.entropy().agents[0].domain)),
        own.changed(own.fit(LpBall(5, 1, 3), scale=1e3), lambda i: Box(-0.2, 0.3 + i)),
    ],
    ids=["vertices", "edge", "leaps"],
)
def test_restarts_and_bounds_leave_no_trace(example):
    calm, disturbed = example.network("auto"), example.network("auto")
    for k in range(75):
        disturbed.restart()
        calm.round()
        disturbed.round(["prove", "none"][k % 2])
        assert disturbed.iterates.tobytes() == calm.iterates.tobytes()
    assert disturbed.round("prove") == calm.round("prove")
