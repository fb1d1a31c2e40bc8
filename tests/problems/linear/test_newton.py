"""The default method on tables that are hard for first-order methods."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso, LogisticRegression

from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from tests.problems.linear.runs import Fitted, fitted, reached_by_cvxpy, saved, world_for

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

HARD_CLASSES = 0, 0, 2, 4  # in turn; 0 is a regression


def as_file(path, matrix, targets):
    return saved(path, pd.DataFrame(matrix).add_prefix("x").assign(y=targets))


def correlated(seed, count=120, width=5, correlation=0.999, classes=0, noise=1.0):
    random = np.random.default_rng(seed)
    own = random.normal(size=(count, width))
    matrix = correlation**0.5 * random.normal(size=(count, 1)) + (1 - correlation) ** 0.5 * own
    weights = random.normal(size=(width, max(classes, 1)))
    values = matrix @ weights + noise * random.gumbel(size=(count, weights.shape[1]))
    if not classes:
        return matrix, values[:, 0], weights
    return matrix, np.unique(values.argmax(axis=1), return_inverse=True)[1], weights


def hard_problem(seed, folder):
    """Its summary, and the loss that cvxpy reaches."""
    random = np.random.default_rng([seed, 1])
    classes, count = HARD_CLASSES[seed % 4], random.choice([40, 150])
    width = random.choice([3, 12] if classes else [3, 12, 50])
    correlation = random.choice([0, 0.9, 0.999, 0.99999])
    noise = 1.0 if classes else random.choice([1, 1e-2, 1e-4])
    matrix, targets, weights = correlated(seed, count, width, correlation, classes, noise)
    if random.random() < 0.3:
        matrix[:, -1] = -matrix[:, 0]
    scales = 10 ** random.uniform(-3, 3, width)
    keys = {"standardize": random.random() < 0.5, "intercept": random.random() < 0.8}
    matrix = (matrix + random.choice([0, 1e4 if keys["intercept"] else 3])) * scales
    length = np.abs(weights).sum(axis=1) @ (np.ones(width) if keys["standardize"] else 1 / scales)
    keys["radius"] = float(length * random.choice([0.05, 0.5, 1, 3, 100]))
    kind, agents = "classification" if classes else "regression", int(random.integers(1, 5))
    path = as_file(folder / "rows.csv", matrix, targets)
    summary = fitted(path, agents=agents, kind=kind, **keys).summary
    return summary, reached_by_cvxpy(matrix, targets, **keys)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_hard_tables_are_certified_in_few_rounds_and_no_worse_than_cvxpy(tmp_path, seed):
    summary, reached = hard_problem(seed, tmp_path)
    rounding = 1e-12 * summary["start_objective"]
    assert (summary["method"], summary["status"]) == ("newton", "converged")
    assert summary["rounds"] <= 100
    assert summary["objective"] <= reached * 1.001 + rounding
    assert summary["lower_bound"] <= reached * (1 + 1e-7) + rounding


@pytest.mark.parametrize(("classes", "width"), [(0, 1200), (2, 700), (3, 400)])
@pytest.mark.slow
def test_a_wide_table_is_fitted_through_a_working_set(tmp_path, classes, width):
    matrix, targets, _ = correlated(7, 30, width, 0.9, classes)
    kind, path = (
        "classification" if classes else "regression",
        as_file(tmp_path / "a.csv", matrix, targets),
    )
    summary = fitted(path, agents=2, kind=kind, radius=8.0).summary
    assert (summary["method"], summary["status"]) == ("newton", "converged")
    assert summary["objective"] == pytest.approx(reached_by_cvxpy(matrix, targets, 8.0), rel=1e-3)
    assert summary["rounds"] <= 30


@pytest.mark.parametrize("radius", [1e2, 1e12])
def test_a_close_fit_in_a_wide_ball_is_least_squares_with_a_certificate(tmp_path, radius):
    matrix, targets, _ = correlated(0, correlation=0.99999, noise=1e-6)
    run = fitted(
        as_file(tmp_path / "a.csv", matrix, targets), agents=3, kind="regression", radius=radius
    )
    solution, (least,), *_ = np.linalg.lstsq(np.c_[matrix, np.ones(len(matrix))], targets)
    assert run.answer.solution == pytest.approx(solution[:-1], rel=1e-8)
    assert run.summary["lower_bound"] == pytest.approx(least, rel=1e-6)
    assert run.answer.model["alpha"] == 0 and "does not bind" in run.findings


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_without_share_correlations_the_answer_is_the_same_but_later(tmp_path, classes):
    matrix, targets, _ = correlated(1, correlation=0.5, classes=classes)
    path = as_file(tmp_path / "a.csv", matrix, targets)
    keys = {"agents": 3, "kind": "classification" if classes else "regression", "radius": 1.5}
    shared, kept = (fitted(path, share_correlations=share, **keys) for share in (True, False))
    assert (kept.summary["method"], kept.summary["status"]) == ("rlc-block", "converged")
    assert kept.objective == pytest.approx(shared.objective, rel=3e-4)
    assert kept.summary["rounds"] > shared.summary["rounds"]


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("classes", [0, 2, 3])
def test_scikit_learn_gives_the_same_model_at_the_reported_penalty(tmp_path, classes, standardize):
    matrix, targets, _ = correlated(2, correlation=0.3, classes=classes)
    matrix *= [1, 3, 0.5, 2, 1]
    kind, path = (
        "classification" if classes else "regression",
        as_file(tmp_path / "a.csv", matrix, targets),
    )
    run = fitted(path, agents=2, kind=kind, radius=1.2, standardize=standardize)
    model, scales = run.answer.model, matrix.std(axis=0) if standardize else np.ones(5)
    if classes:
        peer = LogisticRegression(C=model["C"], l1_ratio=1, solver="saga", tol=1e-8, max_iter=9999)
    else:
        peer = Lasso(model["alpha"], tol=1e-12)
    expected = (peer.fit(matrix / scales, targets).coef_ / scales).T.reshape(
        run.answer.solution.shape
    )
    assert run.answer.solution == pytest.approx(expected, abs=1e-4)
    assert ((run.answer.solution == 0) == (expected == 0)).all() and (expected == 0).any()
    key = "C" if classes else "alpha"
    assert f"{key} = {model[key]:.6g}" in run.findings


def test_no_penalty_is_reported_for_a_model_that_is_far_from_done(tmp_path):
    path = as_file(tmp_path / "a.csv", *correlated(2, correlation=0.3)[:2])
    run = fitted(path, agents=2, kind="regression", radius=1.2, method={"name": "rc", "rounds": 2})
    assert "alpha" not in run.answer.model and "scikit-learn" not in run.findings


@pytest.mark.parametrize("victim", [0, 2, COORDINATOR])
def test_faults_and_restarts_change_no_bit(tmp_path, victim):
    async def restart(world):
        await world.reach(2)
        await world.kill(victim)
        world.start(victim)

    path = as_file(tmp_path / "a.csv", *correlated(3, classes=3)[:2])
    keys = {"method": {"rounds": 9, "tolerance": 0.0}, "network": {"window": 1}}
    calm, rough = (
        world_for(path, agents=3, kind="classification", radius=30.0, **keys) for _ in "ab"
    )
    rough.faults = Faults(0.1, 0.1, 0.1, 0.01)
    Fitted(calm), Fitted(rough, restart)
    assert rough.outcome() == calm.outcome()


def test_survivors_of_the_first_agent_and_its_class_fit_their_own_rows(tmp_path):
    async def leave(world):
        await world.reach(2)
        await world.kill(0)

    matrix, targets, _ = correlated(4, correlation=0.3, classes=3)
    paths = [as_file(tmp_path / f"{n}.csv", matrix[targets == n], n) for n in (2, 1, 0)]
    network = {"on_loss": "drop", "window": 1}
    run = Fitted(world_for(paths, kind="classification", radius=2.0, network=network), leave)
    expected = reached_by_cvxpy(matrix[targets < 2], targets[targets < 2], 2.0)
    assert run.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("share", [True, False])
@pytest.mark.parametrize("classes", [0, 2, 3])
def test_a_start_from_a_result_finds_features_and_classes_by_name(tmp_path, classes, share):
    matrix, targets, _ = correlated(5, correlation=0.3, classes=classes)
    frame = pd.DataFrame(matrix).add_prefix("x").assign(y=targets)
    keys = {"agents": 2, "kind": "classification" if classes else "regression", "radius": 3.0}
    cold = fitted(saved(tmp_path / "a.csv", frame), **keys)
    wider = frame.assign(new=np.random.default_rng(0).normal(size=len(frame)) + 50)
    path = saved(tmp_path / "b.csv", wider[wider.columns[::-1]].rename(columns={"x1": "X1"}))
    keys |= {"target": "y", "share_correlations": share, "radius": 3.1}
    warm, fresh = fitted(path, earlier=cold.answer, **keys), fitted(path, **keys)
    assert warm.summary["rounds"] <= fresh.summary["rounds"] - bool(share and classes)
    assert warm.summary["start_objective"] == pytest.approx(cold.objective, rel=1e-9)
    assert warm.objective == pytest.approx(fresh.objective, rel=3e-4)


@pytest.mark.parametrize(("before", "after"), [(2, 4), (4, 3), (3, 2)])
def test_a_start_may_have_other_classes_a_larger_radius_and_be_far_off(tmp_path, before, after):
    matrix, targets, _ = correlated(6, correlation=0.3, classes=4)
    old = as_file(
        tmp_path / "a.csv", 1e-2 * matrix[targets < before] + 1, targets[targets < before]
    )
    earlier = fitted(old, agents=2, kind="classification", radius=50.0).answer
    matrix, targets = matrix[targets < after], targets[targets < after]
    path = as_file(tmp_path / "b.csv", matrix, targets)
    run = fitted(path, agents=2, kind="classification", radius=20.0, earlier=earlier)
    assert run.summary["status"] == "converged" and run.summary["rounds"] <= 50
    assert run.objective == pytest.approx(reached_by_cvxpy(matrix, targets, 20.0), rel=1e-2)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize("classes", [0, 3])
def test_the_units_of_the_table_change_nothing(tmp_path, classes, unit):
    matrix, targets, _ = correlated(8, classes=classes)
    keys = {"agents": 2, "kind": "classification" if classes else "regression"}
    plain = fitted(as_file(tmp_path / "a.csv", matrix, targets), radius=2.0, **keys)
    scale = 1 if classes else unit
    path = as_file(tmp_path / "b.csv", matrix / unit, targets * scale)
    scaled = fitted(path, radius=2.0 * scale, **keys)
    assert scaled.answer.solution / unit / scale == pytest.approx(plain.answer.solution)


@pytest.mark.parametrize("flat", ["features", "target", "residual"])
def test_a_table_with_nothing_to_fit_or_an_exact_fit_ends_at_once(tmp_path, flat):
    matrix, targets, _ = correlated(9, noise=float(flat != "residual"))
    matrix, targets = matrix * (flat != "features") + 1, targets * (flat != "target") + 1
    path = as_file(tmp_path / "a.csv", matrix, targets)
    run = fitted(path, agents=2, kind="regression", radius=50.0)
    assert run.summary["status"] == "converged" and run.summary["rounds"] <= 5
    assert run.objective == pytest.approx(len(targets) * targets.var() * (flat == "features"))


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_that_are_apart_end_promptly_and_never_underflow(tmp_path, classes):
    path = as_file(tmp_path / "a.csv", *correlated(10, 30, 3, 0.0, classes, noise=0.0)[:2])
    keys = {"agents": 1, "kind": "classification", "radius": 1e7, "test": path}
    summary = fitted(path, **keys).summary
    assert summary["status"] == "converged" and summary["rounds"] <= 60
    summary = fitted(path, method={"rounds": 130, "tolerance": 0.0}, **keys).summary
    assert 1e-45 < summary["objective"] < 1e-35 and summary["test_accuracy"] == 1
