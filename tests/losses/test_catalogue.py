"""Every exported loss against cvxpy's value and gradient, and its smoothness against a Hessian."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from rcagents import losses
from rcagents.core.errors import InputError
from rcagents.losses import Huber, LeastSquares, Linear, Logistic, SquaredEntries

rng = np.random.default_rng(0)
ROWS, COLUMNS, VALUES = rng.integers(4, size=30), rng.integers(4, size=30), rng.normal(size=30)
COST = rng.normal(size=(3, 4))
FORMS = {"dense": np.array, "sparse": sp.coo_matrix, "operator": aslinearoperator}

# name: (the loss, the shape of x, the same function in cvxpy)
CASES = {
    "entries": (
        SquaredEntries(ROWS, COLUMNS, VALUES),
        (4, 6),
        lambda x: cp.sum_squares(x[ROWS, COLUMNS] - VALUES),
    ),
    "symmetric entries": (
        SquaredEntries(ROWS, COLUMNS, VALUES, symmetric=True),
        (5, 5),
        lambda x: cp.sum_squares((x[ROWS, COLUMNS] + x[COLUMNS, ROWS]) / 2 - VALUES),
    ),
    "linear": (Linear(COST), (3, 4), lambda x: cp.sum(cp.multiply(COST, x))),
    "sparse linear": (Linear(sp.csr_array(COST)), (3, 4), lambda x: cp.trace(COST.T @ x)),
}
for build, height in {"tall": 40, "wide": 3}.items():
    a, b = rng.normal(size=(height, 5)), 0.1 * rng.normal(size=height)
    for name, form in FORMS.items():
        CASES[f"least squares, {build} {name}"] = (
            LeastSquares(form(a), b),
            (5,),
            lambda x, a=a, b=b: cp.sum_squares(a @ x - b),
        )
        CASES[f"logistic, {build} {name}"] = (
            Logistic(form(a), np.sign(b)),
            (5,),
            lambda x, a=a, b=b: cp.sum(cp.logistic(-cp.multiply(np.sign(b), a @ x))),
        )
        CASES[f"huber, {build} {name}"] = (
            Huber(form(a), b, 0.7),
            (5,),
            lambda x, a=a, b=b: cp.sum(cp.huber(a @ x - b, 0.7)),
        )

every_case = pytest.mark.parametrize(("loss", "shape", "model"), CASES.values(), ids=CASES)


def test_every_exported_loss_has_a_case():
    assert {type(loss).__name__ for loss, _, _ in CASES.values()} == set(losses.__all__)


@every_case
def test_value_and_gradient_are_cvxpys(loss, shape, model):
    variable = cp.Variable(shape)
    expression = model(variable)
    for seed in range(3):
        x = variable.value = np.random.default_rng(seed).normal(size=shape)
        expected = expression.grad[variable].toarray().reshape(shape, order="F")
        value, gradient = loss.value_and_gradient(np.asfortranarray(x))
        out = np.ones(shape)
        assert loss.add_gradient(x, out) == loss.value(x) == value
        assert value == pytest.approx(expression.value, rel=1e-12)
        np.testing.assert_allclose(gradient, expected, atol=1e-11)
        np.testing.assert_allclose(out, 1 + expected, atol=1e-11)


@every_case
def test_smoothness_is_the_curvature_at_zero_where_every_loss_is_steepest(loss, shape, model):
    steps = 1e-4 * np.eye(np.prod(shape)).reshape(-1, *shape)
    hessian = [(loss.value_and_gradient(h)[1] - loss.value_and_gradient(-h)[1]) for h in steps]
    curvature = np.linalg.norm(np.reshape(hessian, (len(steps), -1)) / 2e-4, 2)
    assert loss.smoothness == pytest.approx(curvature, rel=1e-6)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("spectrum", ["random", "clustered", "flat", "rank one", "zero"])
def test_smoothness_of_a_large_matrix_is_tight_and_never_too_small(form, spectrum):
    matrix = {
        "random": np.random.default_rng(1).normal(size=(260, 300)),
        "clustered": np.diag(np.linspace(0, 1, 300) ** 0.01),
        "flat": np.eye(300),
        "rank one": np.outer(np.ones(300), (-1.0) ** np.arange(250)),
        "zero": np.zeros((300, 300)),
    }[spectrum]
    true = 2 * np.linalg.norm(matrix, 2) ** 2
    first, second = (LeastSquares(form(matrix), matrix[:, 0]).smoothness for _ in range(2))
    assert true <= first == second <= 1.006 * true


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_no_records_are_no_loss(form):
    empty = form(np.zeros((0, 4)))
    entries = SquaredEntries([], [], []), SquaredEntries([], [], [], symmetric=True)
    for loss in LeastSquares(empty, []), Logistic(empty, []), Huber(empty, [], 1), *entries:
        value, gradient = loss.value_and_gradient(np.ones((2, 2)))
        assert value == loss.smoothness == 0
        np.testing.assert_array_equal(gradient, np.zeros((2, 2)))


def test_a_nearly_exact_tall_fit_keeps_its_digits():
    rng = np.random.default_rng(2)
    matrix, x, noise = rng.normal(size=(500, 4)), 1e3 * rng.normal(size=4), rng.normal(size=500)
    loss = LeastSquares(matrix, matrix @ x + 1e-6 * noise)
    assert loss.value(x) == pytest.approx(1e-12 * noise @ noise, rel=1e-4, abs=0)


def test_logistic_is_exact_at_extreme_margins():
    loss = Logistic([[1.0]], [1])
    assert loss.value_and_gradient(np.array([-1e300])) == (1e300, -1)
    value, gradient = loss.value_and_gradient(np.array([100.0]))
    np.testing.assert_allclose([value, -gradient[0]], np.exp(-100), rtol=1e-12)


def test_adding_the_gradient_of_entries_allocates_no_matrix():
    x, out = np.ones((500, 500)), np.zeros((500, 500))
    loss = SquaredEntries(ROWS, COLUMNS, VALUES, symmetric=True)
    tracemalloc.start()
    loss.add_gradient(x, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 20
    np.testing.assert_array_equal(out, out.T)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: SquaredEntries([0], [0, 1], [1.0]), "one length"),
        (lambda: SquaredEntries([-1], [0], [1.0]), "whole numbers"),
        (lambda: SquaredEntries([0], [0], [np.nan]), "values holds NaN"),
        (lambda: SquaredEntries([0], [2], [1.0]).value(np.eye(2)), r"\(0, 2\) is outside"),
        (lambda: SquaredEntries([0], [0], [1.0]).value(np.ones(2)), "domain of matrices"),
        (lambda: LeastSquares(np.eye(2), [[1.0], [2.0]]), "2 rows"),
        (lambda: LeastSquares([1.0, 2.0], [1.0, 2.0]), "a row for each record"),
        (lambda: LeastSquares(sp.csr_array([[np.inf]]), [1.0]), "matrix holds NaN"),
        (lambda: LeastSquares(np.eye(2), [1, 2]).value(np.ones(3)), "2 columns"),
        (lambda: Logistic(np.eye(2), [0, 1]), r"-1 or \+1"),
        (lambda: Huber(np.eye(2), [0, 1], 0), "threshold"),
        (lambda: Linear([1.0, 2.0]).value(np.ones((2, 2))), "cost has shape"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
