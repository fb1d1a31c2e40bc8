"""A start at the optimum needs a fraction of a cold start's rounds."""

from dataclasses import replace

import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares, SquaredEntries
from rcagents.sets import Box, HalfSpace, L1Ball, L2Ball, NuclearBall, Product
from tests.methods import own_problems as own
from tests.methods.own_problems import by_lmo, changed, ring


def unlike(domain, constraints=None, reach=2.0):
    example = own.fit(domain, reach=reach, unlike=0.7)
    return changed(example, constraints, share_correlations=False)


def with_own_domains():
    example, random = unlike(L2Ball(10, 1), reach=4), np.random.default_rng(0)
    balls = [L2Ball(10, 1, random.normal(0, 0.1, 10)) for _ in range(4)]
    return ring([replace(a, domain=ball) for a, ball in zip(example.agents, balls, strict=True)])


CASES = {
    "unlike data": lambda: unlike(L1Ball(10, 3)),
    "a close fit": lambda: own.fit(L1Ball(10, 3), reach=0.5, noise=1e-3),
    "one constraint for all": lambda: unlike(L1Ball(10, 3), lambda i: Box(-0.2, 0.6)),
    "a constraint at one agent": lambda: unlike(
        L2Ball(10, 1), lambda i: Box(-0.1, 0.3) if i == 2 else None
    ),
    "a constraint each": lambda: unlike(
        L2Ball(10, 1), lambda i: HalfSpace(np.random.default_rng(i).normal(size=10), -0.3)
    ),
    "a domain each": with_own_domains,
    "an lmo and a gradient": lambda: own.congestion("matchings"),
    "an edge": own.design,
}


@pytest.mark.parametrize("case", CASES)
def test_a_start_at_the_optimum_needs_a_third_of_the_rounds_at_most(case):
    example = CASES[case]()
    cold, exact = example.solve(), example.solve(tolerance=1e-8)
    warm = example.starting_at(exact.solution).solve()
    assert warm.summary.status == "converged"
    assert warm.summary.rounds <= cold.summary.rounds / 3
    assert warm.summary.objective == pytest.approx(exact.summary.objective, rel=1e-4)


def test_yesterdays_answer_helps_with_a_little_more_data():
    random = np.random.default_rng(0)
    tables = random.normal(size=(6, 210, 15)) + random.normal(size=(6, 1, 15))
    targets = tables @ random.normal(size=15) + 3 * random.normal(size=(6, 210))

    def day(rows):
        losses = [LeastSquares(a[:rows], b[:rows]) for a, b in zip(tables, targets, strict=True)]
        return ring([Local(loss, L1Ball(15, 6)) for loss in losses])

    cold, warm = day(210).solve(), day(210).starting_at(day(200).solve().solution).solve()
    assert warm.summary.status == "converged"
    assert warm.summary.rounds <= cold.summary.rounds / 3


@pytest.mark.parametrize("wrap", [lambda ball: ball, Product], ids=["alone", "in a product"])
def test_a_start_of_high_rank_survives_the_first_round(wrap):
    random = np.random.default_rng(0)
    start = random.normal(size=(60, 25)) @ random.normal(size=(25, 70))
    domain = wrap(NuclearBall(start.shape, 2 * np.linalg.norm(start, "nuc")))
    loss = SquaredEntries([0], [0], [start[0, 0]]) if wrap is not Product else None
    loss = loss or LeastSquares(np.eye(1, start.size), [start[0, 0]])
    example = ring([Local(loss, domain, start=start.reshape(domain.shape))] * 3)
    assert np.abs(example.network("auto").run(1).average.ravel() - start.ravel()).max() < 1e-9


@pytest.mark.parametrize("wrap", [lambda ball: ball, by_lmo], ids=["projection", "lmo"])
def test_a_start_outside_the_domain_does_not_become_the_answer(wrap):
    beyond = np.array([3.0, 2.0, 0.0])
    agents = [Local(LeastSquares(np.eye(3), beyond), wrap(L1Ball(3, 2)), start=beyond)] * 3
    np.testing.assert_allclose(ring(agents).solve().solution, [1.5, 0.5, 0], atol=1e-6)


def test_the_multipliers_add_up_to_zero_when_only_some_agents_have_a_start():
    example = CASES["a constraint each"]()
    example.agents[1] = replace(example.agents[1], start=np.full(10, 0.1))
    multipliers = np.array([method.lam for method in example.network("auto").methods])
    assert np.abs(multipliers.sum(axis=0)).max() <= 1e-10 * np.abs(multipliers).max()
