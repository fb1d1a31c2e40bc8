"""No unit, origin, width or constant makes a wrong answer pass, or a right problem fail."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from rcagents import InputError, Local, solve
from rcagents.losses import LeastSquares, Linear, Logistic
from rcagents.results.outcome import headline
from rcagents.sets import Box, L1Ball, L2Ball, Product, Simplex, Unbounded
from tests.methods.sweep import ByGradientAlone, ByLmoAlone

RANDOM = np.random.default_rng(11)
ROWS = RANDOM.normal(size=(3, 14, 6)) * np.geomspace(1, 8, 6)
TARGETS = ROWS @ RANDOM.normal(size=6) + RANDOM.normal(size=(3, 14))
BEST, (OPTIMUM,), *_ = np.linalg.lstsq(np.vstack(ROWS), TARGETS.ravel())
LOSSES = list(map(LeastSquares, ROWS, TARGETS))
FAR = np.array([6e5, 7e6])


def solved(losses, domains, constraints=(None,) * 3, **keys):
    domains = domains if isinstance(domains, list) else [domains] * 3
    agents = dict(enumerate(map(Local, losses, domains, constraints)))
    return solve(agents, nx.cycle_graph(3), broker="memory", **{"rounds": 400} | keys)


class Plus:
    def __init__(self, loss, constant):
        self.loss, self.constant = loss, constant

    def value_and_gradient(self, x):
        value, gradient = self.loss.value_and_gradient(x)
        return value + self.constant, gradient


@pytest.mark.parametrize("constant", [-1e9, 1e5, 1e9])
def test_a_constant_in_the_loss_does_not_end_a_run_early(constant):
    result = solved([Plus(loss, constant) for loss in LOSSES], L2Ball(6, 9))
    assert result.summary.status == "converged"
    assert result.summary.objective - 3 * constant == pytest.approx(OPTIMUM, rel=1e-3)


@pytest.mark.parametrize("half", [1e4, 1e8, 1e12])
def test_a_far_too_wide_box_neither_stalls_the_weights_nor_passes_a_far_start_for_exact(half):
    summary = solved(LOSSES, Box(-half, half, 6)).summary
    assert (summary.status, summary.objective) == ("converged", pytest.approx(OPTIMUM, rel=1e-4))
    summary = solved(map(ByGradientAlone, LOSSES), ByLmoAlone(Box(-half, half, 6))).summary
    assert summary.status != "converged" or summary.objective <= 1.01 * OPTIMUM


@pytest.mark.parametrize("unit", [1.0, 1e3, 1e6])
def test_a_large_coordinate_does_not_hide_a_small_ones_violation(unit):
    weights = np.diag([1 / unit, 1.0])
    losses = [LeastSquares(weights, wish) for wish in ([0.7, 2.2], [1.2, 2.4], [0.9, 2.1])]
    limits = None, Box(upper=[2 * unit, 2.0]), None
    result = solved(losses, Box([0, 1.5], [2 * unit, 2.5]), limits)
    assert result.summary.status == "converged" and result.solution[1] <= 2.0002


@pytest.mark.parametrize("method", ["auto", "rlc"])
@pytest.mark.parametrize("cost", [0.0, 1.0])
def test_far_from_zero_sets_are_met_in_their_own_units_and_the_bound_stays_below(method, cost):
    centres = np.array([[0.0, 0.0], [120.0, 0.0], [60.0, 50.0]])
    balls = [L2Ball(2, 100.0, center=FAR + centre) for centre in centres]
    result = solved([Linear([0.0, -cost])] * 3, balls, method=method)
    summary, farthest = (
        result.summary,
        np.linalg.norm(result.solution - FAR - centres, axis=1).max(),
    )
    assert summary.status == "converged" or (method, cost) == ("rlc", 1.0)
    assert summary.status != "converged" or (farthest <= 100.03 and not summary.warnings)
    assert summary.lower_bound <= -3 * cost * (FAR[1] + 80)


def test_without_a_domain_least_squares_and_logistic_regression_are_certified():
    from sklearn.linear_model import LogisticRegression

    result = solved(map(ByGradientAlone, LOSSES), Unbounded(6), rounds=1000)
    assert result.summary.status == "converged" and result.solution == pytest.approx(BEST)
    assert "no point up to a million times as long" in headline(vars(result.summary))
    signs = np.sign(ROWS[..., 0] + 2 * np.random.default_rng(1).normal(size=(3, 14)))
    result = solved(map(Logistic, ROWS, signs), Unbounded(6), rounds=1000)
    peer = LogisticRegression(C=1e12, fit_intercept=False, tol=1e-12, solver="newton-cg")
    assert result.summary.status == "converged"
    assert result.solution == pytest.approx(peer.fit(np.vstack(ROWS), signs.ravel()).coef_[0], 1e-4)


def test_without_a_domain_a_constraint_holds_and_a_crash_changes_no_bit():
    calm, rough = (
        solved(LOSSES, Unbounded(6), [Box(lower=0.0), None, None], faults=faults, rounds=1000)
        for faults in ("", "crash=1@25")
    )
    from scipy.optimize import nnls

    assert calm.solution == pytest.approx(nnls(np.vstack(ROWS), TARGETS.ravel())[0], abs=1e-4)
    assert calm.summary.status == "converged" and (calm.solution == rough.solution).all()


def test_a_loss_that_falls_for_ever_is_not_converged_and_an_lmo_is_not_made_up():
    assert solved([Linear([1.0, 2.0])] * 3, Unbounded(2), rounds=100).summary.status != "converged"
    with pytest.raises(InputError, match="a bounded domain"):
        solved(LOSSES, Unbounded(6), method="rc")
    with pytest.raises(InputError, match="use a wide Box"):
        solved(LOSSES, Product(Unbounded(3), L1Ball(3, 1.0)))


class Rescaling:
    def project(self, x):
        return x / max(1, np.abs(x).sum())


class OntoTheSphere:
    def project(self, x):
        return 30 * x / (np.linalg.norm(x) or 1.0)


class InSinglePrecision:
    def project(self, x):
        return L1Ball(6, 1.0).project(x).astype(np.float32)


@pytest.mark.parametrize("constraint", [Rescaling(), OntoTheSphere(), InSinglePrecision()])
def test_a_project_that_is_not_the_nearest_point_never_ends_converged(constraint):
    summary = solved(LOSSES, L2Ball(6, 40), [constraint] * 3, rounds=200).summary
    is_right = isinstance(constraint, InSinglePrecision)
    assert (summary.status == "converged") == is_right
    assert is_right or "does not give the nearest point" in summary.reason


class Absolute:
    def __init__(self, rows, targets, smoothing):
        self.rows, self.targets, self.smoothing = rows, targets, smoothing

    def value_and_gradient(self, x):
        errors = self.rows @ x - self.targets
        sizes = np.hypot(errors, self.smoothing)
        return sizes.sum(), errors / np.maximum(sizes, 1e-300) @ self.rows


@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_a_loss_with_kinks_is_told_how_to_be_smoothed(smoothing):
    losses = [Absolute(*own, smoothing) for own in zip(ROWS, TARGETS, strict=True)]
    text = " ".join(solved(losses, L2Ball(6, 9), rounds=25).summary.warnings)
    assert ("has kinks" in text, "Try more rounds" in text) == (not smoothing, bool(smoothing))


class Without(Simplex):
    def __init__(self, task):
        super().__init__(6)
        self.task, self.project = task, None

    def lmo(self, direction):
        return super().lmo(np.where(np.arange(6) == self.task, 1e30, direction))


def test_a_subclass_that_replaces_lmo_does_not_inherit_its_parents_key():
    result = solved(LOSSES, [Without(task) for task in (3, 4, 5)])
    assert result.summary.status == "converged" and result.solution[3:].max() < 1e-3


def test_a_directed_graph_draws_a_warning():
    agents = {n: Local(loss, L2Ball(6, 9)) for n, loss in enumerate(LOSSES)}
    summary = solve(agents, nx.cycle_graph(3, nx.DiGraph), broker="memory").summary
    assert "directed" in summary.warnings[0]


@pytest.mark.parametrize("domain", [Box(-10, 10, 3), Box(-1e9, 1e9, 3), Unbounded(3)])
def test_losses_that_are_flat_at_the_start_are_not_taken_for_constant(domain):
    losses = [ByGradientAlone(LeastSquares(np.eye(3), np.zeros(3)))] * 3
    summary = solved(losses, domain, [Box(lower=7 * axis - 5) for axis in np.eye(3)]).summary
    assert (summary.status, summary.objective) == ("converged", pytest.approx(36, rel=1e-3))


def test_iterates_that_rest_at_a_vertex_just_outside_a_constraint_go_on():
    limits = Box(upper=[0.997, 1, 1]), None, None
    summary = solved([Linear([0.0, 1.0, 2.0])] * 3, Simplex(3), limits).summary
    assert (summary.status, summary.objective) == ("converged", pytest.approx(0.009, rel=1e-2))


def test_a_domains_project_that_only_rescales_is_named():
    ball = L1Ball(6, 1.0)
    domain = SimpleNamespace(shape=(6,), diameter=2.0, lmo=ball.lmo, project=ball.project)
    assert solved(LOSSES, domain).summary.status == "converged"
    domain.project = lambda x: x / max(1.0, np.abs(x).sum())
    assert "the domain's project of agent" in solved(LOSSES, domain).summary.reason
