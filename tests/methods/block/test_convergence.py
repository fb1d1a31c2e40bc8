"""Untuned, through `solve`, against cvxpy and published optima."""

import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares, SquaredEntries
from rcagents.sets import BoundedTracePSD, L1Ball, NuclearBall, Spectraplex
from tests.methods import examples
from tests.methods.examples import GRAPHS, Example


def certified(example, tolerance=1e-4, rounds=3000, optimum=None):
    result = example.solve(tolerance=tolerance, rounds=rounds)
    summary, optimum = result.summary, example.optimum if optimum is None else optimum
    scale = max(abs(summary.objective), abs(summary.start_objective))
    assert summary.status == "converged"
    assert abs(summary.objective - optimum) <= 2 * tolerance * scale
    assert summary.objective <= optimum + 0.01 * abs(optimum) + 1e-7 * scale
    assert summary.lower_bound <= optimum + 2e-7 * scale
    return result


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("share", [1.0, 0.5])
def test_auto_certifies_the_papers_example(seed, share):
    certified(examples.paper(seed, share))


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.slow
def test_auto_certifies_a_bounded_completion_on_any_graph(graph):
    certified(examples.low_rank(len(graph), GRAPHS[graph]))


@pytest.mark.slow
def test_auto_certifies_it_on_a_real_backbone(data):
    certified(examples.low_rank(0, examples.geant(data)))


@pytest.mark.slow
def test_auto_certifies_it_when_one_agent_holds_nine_tenths():
    certified(examples.low_rank(0, GRAPHS["ring"], lopsided=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "example",
    [lambda s: examples.paper(4, 0.5, s), lambda s: examples.low_rank(1, GRAPHS["star"], scale=s)],
)
def test_the_units_do_not_change_the_rounds(example):
    small, plain, large = (example(scale).solve().summary.rounds for scale in (1e-6, 1, 1e6))
    assert [small, large] == pytest.approx([plain, plain], rel=0.099)


@pytest.mark.slow
def test_auto_fits_the_road_mileages_to_one_percent(data):
    example, rmse = examples.mileages(data, nx.empty_graph(1))
    result = example.solve()
    assert result.summary.status in ("converged", "settled")
    assert result.summary.lower_bound <= 4746
    assert result.summary.objective == pytest.approx(4746, rel=0.01)
    assert rmse(result.solution) < 125


def test_auto_certifies_a_lasso_to_eight_digits(data):
    certified(examples.diabetes(data), tolerance=1e-8, rounds=400)


def test_auto_certifies_a_logistic_regression(data):
    certified(examples.heart(data), tolerance=1e-6, rounds=400)


@pytest.mark.parametrize("kind", [BoundedTracePSD, Spectraplex])
@pytest.mark.slow
def test_auto_finds_the_published_max_cut_bound(data, kind):
    certified(examples.max_cut(data, kind=kind), tolerance=2e-6, rounds=1500, optimum=-226.1574)


@pytest.mark.slow
def test_auto_recovers_a_matrix_that_fits_exactly():
    random = np.random.default_rng(0)
    truth = random.normal(size=(40, 2)) @ random.normal(size=(2, 50))
    owner = random.integers(6, size=truth.shape)
    ball = NuclearBall(truth.shape, np.linalg.norm(truth, "nuc"))
    shares = [(*np.nonzero(owner == i), truth[owner == i]) for i in range(3)]
    example = examples.completion(shares, ball, None, nx.path_graph(3))
    result = certified(example, tolerance=1e-6, optimum=0.0)
    assert np.abs(result.solution - truth).max() < 1e-3


def test_the_working_set_reaches_a_rank_far_above_its_first_width():
    target = np.random.default_rng(0).normal(size=(60, 70))
    values = np.linalg.svd(target, compute_uv=False)
    level = values[35]
    ball = NuclearBall(target.shape, np.maximum(values - level, 0).sum())
    loss = SquaredEntries(*np.indices(target.shape).reshape(2, -1), target.ravel())
    example = Example([Local(loss, ball)] * 2, nx.path_graph(2), [])
    certified(example, tolerance=1e-6, rounds=500, optimum=2 * (values.clip(0, level) ** 2).sum())


def test_a_wide_lasso_needs_no_full_support():
    random = np.random.default_rng(0)
    truth = np.zeros(600)
    truth[:90] = random.normal(size=90)
    tables = [(rows, rows @ truth) for rows in random.normal(size=(3, 150, 600))]
    agents = [Local(LeastSquares(*table), L1Ball(600, np.abs(truth).sum())) for table in tables]
    result = certified(Example(agents, nx.path_graph(3), []), tolerance=1e-6, optimum=0.0)
    assert np.abs(result.solution - truth).max() < 1e-3


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_rebalancing_rescues_a_bad_r0(factor):
    example = examples.low_rank(0, nx.cycle_graph(4))
    r0 = factor * example.network("rlc-block").methods[0].r0
    assert example.solve(r0=r0, rounds=3000).summary.status == "converged"


@pytest.mark.parametrize(
    ("name", "error"), [("rc", 0.1), ("rlc", 0.01), ("defw", 1e-3), ("projected-gradient", 0.03)]
)
@pytest.mark.slow
def test_the_other_methods_approach_the_lassos_optimum(data, name, error):
    example = examples.diabetes(data)
    reached = example.objective(example.network(name).run(600).average)
    assert reached - example.optimum <= error * (example.objective(np.zeros(10)) - example.optimum)
