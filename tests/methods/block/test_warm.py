"""A start at the optimum needs a fraction of a cold start's rounds."""

from dataclasses import replace

import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares, SquaredEntries
from rcagents.sets import Box, L1Ball, NuclearBall, Product
from tests.methods import own_problems as own
from tests.methods.own_problems import by_lmo, ring


@pytest.mark.parametrize("case", own.FOR_WARM_STARTS)
@pytest.mark.slow
def test_a_start_at_the_optimum_needs_a_third_of_the_rounds_at_most(case):
    example = own.FOR_WARM_STARTS[case]()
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


@pytest.mark.parametrize("apart", [False, True])
def test_the_multipliers_add_up_to_zero_when_only_some_agents_have_a_start(apart):
    example = own.FOR_WARM_STARTS["a constraint each"]()
    if apart:
        example = own.changed(example, lambda i: Box(i / 20, i / 20))
    example.agents[1] = replace(example.agents[1], start=np.full(10, 0.1))
    multipliers = np.array([method.lam for method in example.network("auto").methods])
    assert np.abs(multipliers.sum(axis=0)).max() <= 1e-14 * np.abs(multipliers).max()
