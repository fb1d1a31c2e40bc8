import cvxpy as cp
import numpy as np
import pytest

from rcagents.problems.entries import Cells
from rcagents.problems.localization.forms.geometry import points_of
from rcagents.problems.localization.forms.loss import GramMisfit
from tests.problems.localization.ranging import Network, aligned_rmse, grid, measured, positions_in
from tests.problems.sites import assess

TRUTH = grid((3, 4), seed=1)
LOG = measured(TRUTH, seed=1, wild=1)


def documented_terms(gram, ranges, weights, shortest):
    return [
        weight
        * ((gram[a, a] + gram[b, b] - gram[a, b] - gram[b, a] - d * d) / 2 / max(d, shortest)) ** 2
        for a, b, d, weight in zip(*ranges, weights, strict=True)
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_loss_has_its_documented_value_gradient_and_smoothness(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(5, size=12)
    ranges = Cells(rows, (rows + random.integers(1, 5, size=12)) % 5, random.uniform(0.1, 2, 12))
    weights, (penalty, x) = random.random(12), random.standard_normal((2, 5, 5))
    loss = GramMisfit(ranges, weights, penalty, shortest=0.5)
    value, gradient = loss.value_and_gradient(x)
    expected = sum(documented_terms(x, ranges, weights, 0.5)) + (penalty * x).sum()
    assert value == loss.value(x) == pytest.approx(expected)
    steps = np.eye(25).reshape(25, 5, 5)
    slopes = [(loss.value(x + step) - loss.value(x - step)) / 2 for step in steps]
    assert gradient.ravel() == pytest.approx(slopes)
    hessian = [(loss.value_and_gradient(x + step)[1] - gradient).ravel() for step in steps]
    assert loss.smoothness / 2 < np.linalg.norm(hessian, 2) <= loss.smoothness * (1 + 1e-12)


def rounds_of(network, count):
    solutions, sums = network.evaluated(network.rounds(count))
    return solutions[0], sums["bound"]


def test_the_rounds_approach_the_optimum_of_the_documented_problem_which_is_flat():
    network = Network.of(LOG, 3, method="rlc-block")
    facts = network.facts[0]
    layout, scale = facts.layout, facts.scale * facts.typical
    a, b = (np.array([int(line[end][1:]) for line in LOG]) for end in (0, 1))
    lengths = np.array([line[2] for line in LOG])
    errors = np.linalg.norm(layout[a] - layout[b], axis=1) - lengths
    weights = (np.abs(errors) < 4 * scale) / (1 + (errors / scale) ** 2)
    gram = cp.Variable((12, 12), PSD=True)
    charge = 2 * facts.scale * np.sqrt(2 * len(LOG) / 12)
    objective = sum(documented_terms(gram, (a, b, lengths), weights, facts.typical / 4))
    objective += charge * cp.trace((np.eye(12) - layout @ np.linalg.pinv(layout)) @ gram)
    optimum = cp.Problem(cp.Minimize(objective), [cp.trace(gram) <= 1.25 * (layout**2).sum()])
    optimum.solve(cp.CLARABEL)

    solution, bound = rounds_of(network, 400)
    reached = sum(local.loss.value(solution) for local in network.locals().values())
    assert bound <= optimum.value * (1 + 1e-5)
    assert reached == pytest.approx(optimum.value, rel=0.02)
    assert np.linalg.eigvalsh(gram.value)[-3] < 1e-5
    assert (
        aligned_rmse(positions_in(network.answer(solution=solution)), points_of(gram.value, 2))
        < 0.003
    )


def test_the_positions_are_the_solutions_top_eigenvectors():
    network = Network.of(LOG, 2, method="rlc-block")
    points = network.facts[0].layout * 1.005
    assert positions_in(network.answer(solution=points @ points.T)) == pytest.approx(
        points, abs=1e-6
    )


@pytest.mark.parametrize(
    ("method", "keys", "remedy"),
    [("rc", {}, "more rounds"), ("rlc-block", {"radius": 2.0}, "radius = 2 is below")],
)
def test_rounds_that_end_far_off_leave_the_first_positions_and_a_warning(method, keys, remedy):
    network = Network.of(LOG, 2, method=method, **keys)
    answer = network.answer(solution=rounds_of(network, 3)[0])
    assert aligned_rmse(positions_in(answer), TRUTH) < 0.1
    assert remedy in answer.findings[-1]


def test_a_stage_settles_only_once_the_positions_stand_still():
    network = Network.of(measured(grid((4, 5), seed=0)), 2, method="rlc-block")
    settle = network.sites[0].plan(network.sites[0].data.problem).stage([]).settle
    stretched = network.locals()[0].start * 1.05

    def moved():
        scores = assess(network.sites.values(), network.facts.values(), stretched)
        return sum(terms.get("moved", 0) for terms in scores)

    assert moved() > settle > moved()
