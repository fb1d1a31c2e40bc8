import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.linear_model import Lasso

from rcagents.core.errors import InputError
from rcagents.problems.classification.kind import _intercept_limit
from rcagents.problems.linear import scaling
from tests.problems import sites as driven
from tests.problems.sites import agree, everyone, sites_from, write

NAMES = ["age", "dose", "mass", "pulse"]


def solve(sites):
    return driven.solve(sites, 15, method="auto")


def sample(seed, count=90, scales=(1.0, 20.0, 0.1, 3.0)):
    random = np.random.default_rng(seed)
    plain = random.normal(size=(count, 4))
    values = plain @ [1.5, -1.0, 0.0, 0.3] + 0.8 + random.normal(size=count)
    return (plain + np.array([0.5, -1.0, 2.0, 0.0])) * scales, values


def table(path, matrix, targets, names=NAMES):
    rows = [["" if np.isnan(value) else value for value in row] for row in matrix]
    return write(path, [[*names, "y"], *([*row, y] for row, y in zip(rows, targets, strict=True))])


def libsvm(path, matrix, targets):
    lines = [
        " ".join([str(y), *(f"{n + 1}:{value}" for n, value in enumerate(row) if value)])
        for row, y in zip(matrix, targets, strict=True)
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def terms(kind, values, targets):
    if kind == "regression":
        return cp.sum_squares(values - targets)
    return cp.sum(cp.logistic(-cp.multiply(targets, values)))


def pooled(kind, matrix, targets, radius, standardize=True, intercept=True):
    """cvxpy's optimum, coefficients and intercept, with all rows in one place."""
    matrix = np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)
    scaled, bias, deviations = cp.Variable(matrix.shape[1]), cp.Variable(), matrix.std(axis=0)
    limits = [cp.norm1(scaled if standardize else scaled / deviations) <= radius]
    best = cp.Problem(
        cp.Minimize(terms(kind, (matrix / deviations) @ scaled + bias, targets)),
        limits if intercept else [*limits, bias == 0],
    ).solve(cp.CLARABEL)
    return best, scaled.value / deviations, float(bias.value)


def assert_matches(solved, expected):
    best, coefficients, intercept = expected
    assert solved.objective == pytest.approx(best, rel=1e-6)
    assert solved.answer.solution == pytest.approx(coefficients, abs=2e-3)
    assert solved.answer.tables["coefficients"][-1] == (
        "(intercept)",
        pytest.approx(intercept, abs=2e-3),
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("kind", ["regression", "classification"])
def test_sites_with_missing_values_reach_the_pooled_optimum(tmp_path, kind, standardize, intercept):
    matrix, targets = sample(0)
    targets = targets if kind == "regression" else np.sign(targets)
    matrix[::7, 1] = matrix[:30, 3] = np.nan
    paths = [
        table(tmp_path / f"{n}.csv", matrix[n : n + 30], targets[n : n + 30]) for n in (0, 30, 60)
    ]
    keys = {"radius": 1.5, "standardize": standardize, "intercept": intercept}
    solved = solve(sites_from([*paths, None], kind=kind, **keys))
    assert_matches(solved, pooled(kind, matrix, targets, **keys))
    assert "Filled 43 missing values in 2 features" in solved.answer.findings[0]


def test_regression_gives_scikit_learns_lasso(tmp_path):
    matrix, targets = sample(1)
    lasso = Lasso(alpha=0.3, tol=1e-12).fit(matrix / matrix.std(axis=0), targets)
    path, radius = table(tmp_path / "a.csv", matrix, targets), float(np.abs(lasso.coef_).sum())
    solved = solve(sites_from(path, agents=3, kind="regression", radius=radius))
    assert solved.answer.solution == pytest.approx(lasso.coef_ / matrix.std(axis=0), abs=1e-7)
    predicted = [row[-1] for row in solved.predict(path)[1:]]
    assert predicted == pytest.approx(lasso.predict(matrix / matrix.std(axis=0)), abs=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", ["regression", "classification"])
def test_libsvm_sites_of_different_widths_stay_sparse_and_match(tmp_path, kind, intercept):
    matrix, targets = sample(2)
    targets = targets if kind == "regression" else np.sign(targets)
    matrix[np.random.default_rng(0).random(matrix.shape) < 0.5] = matrix[:45, 3] = 0
    paths = [
        libsvm(tmp_path / f"{n}.txt", matrix[n : n + 45], targets[n : n + 45]) for n in (0, 45)
    ]
    wider = libsvm(tmp_path / "test.txt", np.c_[matrix, matrix], targets)
    sites = sites_from(paths, kind=kind, radius=1.0, intercept=intercept, test=wider)
    solved = solve(sites)
    assert_matches(solved, pooled(kind, matrix, targets, 1.0, intercept=intercept))
    assert not isinstance(sites[0].local(solved.facts[0]).loss._matrix, np.ndarray)
    assert solved.scores["test_count"] == 90
    assert solved.predict(paths[0])[1:] == solved.predict(wider)[1:46]


def test_libsvm_features_are_matched_by_number_when_one_site_uses_number_0(tmp_path):
    (tmp_path / "a.txt").write_text("2 0:1\n3 1:1\n")
    (tmp_path / "b.txt").write_text("3 1:1\n5 2:1\n")
    paths = [tmp_path / "a.txt", tmp_path / "b.txt"]
    keys = {"radius": 10.0, "standardize": False, "intercept": False}
    answer = solve(sites_from(paths, kind="regression", **keys)).answer
    assert answer.labels == {"features": ["0", "1", "2"]}
    assert answer.solution == pytest.approx([2, 3, 5], abs=1e-4)


def test_columns_are_matched_by_name_in_any_order_and_case(tmp_path):
    matrix, targets = sample(3)
    first = table(tmp_path / "a.csv", matrix[:40], targets[:40])
    shuffled = [["Y", "PULSE", "Mass", "dose", "age"], *np.c_[targets, matrix[:, ::-1]][40:]]
    second = write(tmp_path / "b.csv", shuffled)
    solved = solve(
        sites_from([first, second], kind="regression", radius=2.0, target="y", test=second)
    )
    _, coefficients, intercept = expected = pooled("regression", matrix, targets, 2.0)
    assert_matches(solved, expected)
    assert solved.answer.labels == {"features": NAMES}
    values = matrix[40:] @ coefficients + intercept
    assert [row[-1] for row in solved.predict(second)[1:]] == pytest.approx(values, abs=1e-3)
    squares = np.square(values - targets[40:]).sum()
    assert solved.scores["test_squared_error"] == pytest.approx(squares, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (["age", "dose", "mass", "y", "pulse"], 'agent "1" has the target "pulse".*target = '),
        (["age", "dose", "mass", "rate", "y"], 'agent "1" lacks the column "pulse"'),
        ([*NAMES, "rate", "y"], 'agent "1" has the column "rate"'),
        (None, 'agent "1" has 3 features where the model has 4'),
    ],
)
def test_columns_that_cannot_be_matched_are_refused_by_name(tmp_path, header, message):
    first = table(tmp_path / "a.csv", *sample(4))
    rows = np.random.default_rng(0).normal(size=(9, len(header or NAMES))).tolist()
    second = write(tmp_path / "b.csv", [header, *rows] if header else rows)
    with pytest.raises(InputError, match=message):
        agree(sites_from([first, second], kind="regression", radius=1.0))


def test_constant_and_empty_features_get_no_weight(tmp_path):
    matrix, targets = sample(5)
    wider = np.c_[matrix, np.full(90, 0.1), np.full(90, np.nan)]
    path = table(tmp_path / "a.csv", wider, targets, [*NAMES, "site", "unasked"])
    answer = solve(sites_from(path, agents=3, kind="regression", radius=2.5)).answer
    assert answer.solution[:4] == pytest.approx(
        pooled("regression", matrix, targets, 2.5)[1], abs=1e-4
    )
    assert answer.solution[4:].tolist() == [0, 0]
    assert '"site", "unasked"' in answer.findings[1]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e12, 1), (0, 1e-200), (0, 1e200)])
def test_deviations_keep_their_digits_whatever_the_units(shift, unit, sparse):
    plain = np.random.default_rng(0).integers(0, 4, size=(60, 3)).astype(float)
    plain[:, 2] = 0.1
    parts = np.split((plain + shift) * unit, [7, 7, 31])
    found = everyone([scaling.moments([csr_array(p) if sparse else p], 60) for p in parts])[0]
    assert found.deviations[:2] / unit == pytest.approx(plain.std(axis=0)[:2], rel=1e-9)
    assert found.deviations[2] == 0
    assert found.means / unit == pytest.approx(plain.mean(axis=0) + shift, rel=1e-14)


@pytest.mark.parametrize(("no", "yes"), [("benign", "malignant"), ("2", "10"), ("-1", "1")])
def test_the_class_that_sorts_last_is_positive_and_a_site_may_hold_one(tmp_path, no, yes):
    matrix, values = sample(6)
    names = np.where(values > 0, yes, no)
    paths = [table(tmp_path / f"{n}.csv", matrix[names == n], names[names == n]) for n in (yes, no)]
    test = table(tmp_path / "test.csv", matrix, names)
    solved = solve(sites_from(paths, kind="classification", radius=2.0, test=test))
    _, coefficients, intercept = expected = pooled("classification", matrix, np.sign(values), 2.0)
    assert_matches(solved, expected)
    scores, rows = matrix @ coefficients + intercept, solved.predict(test)[1:]
    assert [row[-1] for row in rows] == np.where(scores > 0, yes, no).tolist()
    assert [row[1] for row in rows] == pytest.approx(expit(scores), abs=1e-3)
    assert solved.scores["test_correct"] == ((scores > 0) == (values > 0)).sum()


def test_negative_gathers_values_into_one_class(tmp_path):
    matrix, values = sample(7)
    grades = np.digitize(values, [-2, 0, 3]).astype(float)
    path = table(tmp_path / "a.csv", matrix, grades)
    sites = sites_from(path, agents=2, kind="classification", radius=2.0, negative=[0, "1"])
    solved = solve(sites)
    assert_matches(solved, pooled("classification", matrix, np.sign(values), 2.0))
    assert {row[2:] for row in solved.predict(path)[1:]} == {("0 | 1", "1"), ("2 | 3", "2")}


@pytest.mark.parametrize(
    ("classes", "keys", "message"),
    [
        ("a", {}, 'every record has the class "a"'),
        (np.linspace(0, 1, 90).tolist(), {}, r"90 values .* too many .* negative = "),
        ("abc", {"negative": ["z"]}, "negative lists none"),
        ("ab", {"negative": ["a", "b"]}, "negative lists all"),
        ("ab", {"kind": "regression"}, r'a\.csv.*"a".*classification'),
    ],
)
def test_targets_that_make_no_problem_are_refused(tmp_path, classes, keys, message):
    path = table(tmp_path / "a.csv", sample(8)[0], (classes * 90)[:90])
    with pytest.raises(InputError, match=message):
        agree(sites_from(path, agents=2, **{"kind": "classification", "radius": 1.0} | keys))


def test_a_test_file_with_other_class_names_is_refused(tmp_path):
    path = table(tmp_path / "a.csv", sample(8)[0], "ab" * 45)
    test = table(tmp_path / "b.csv", sample(8)[0], "xy" * 45)
    with pytest.raises(InputError, match='test file has the class "x", "y"'):
        agree(sites_from([path], kind="classification", radius=1.0, test=test))


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=30), st.data())
def test_the_intercepts_interval_holds_the_best_intercept(values, data):
    values = np.array(values) - np.mean(values)
    share = data.draw(st.integers(1, len(values) - 1)) / len(values)
    best = brentq(lambda bias: expit(values + bias).mean() - share, -500, 500)
    reach = values.std()
    assert -_intercept_limit(1 - share, reach) <= best <= _intercept_limit(share, reach)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("kind", ["regression", "classification"])
def test_after_a_drop_scaling_is_redone_and_the_model_carries_over(tmp_path, kind, standardize):
    matrix, targets = sample(9)
    targets = targets if kind == "regression" else np.sign(targets)
    matrix[60:] *= 3
    paths = [
        table(tmp_path / f"{n}.csv", matrix[n : n + 30], targets[n : n + 30]) for n in (0, 30, 60)
    ]
    solved = solve(sites_from(paths, kind=kind, radius=1.0, standardize=standardize))
    site, earlier = solved.sites[0], solved.facts[0]
    facts = agree(solved.sites[:2], earlier=earlier)[0]
    assert facts.deviations == pytest.approx(matrix[:60].std(axis=0))
    carried = site.carry(solved.x, earlier, facts)
    assert site.fit(carried, facts).coefficients[:, 0] == pytest.approx(solved.answer.solution)

    smaller = agree(solved.sites[:2], {"radius": 0.01}, earlier)[0]
    carried = site.carry(solved.x, earlier, smaller)
    assert site.local(smaller).domain.project(carried) == pytest.approx(carried, abs=1e-15)
    assert np.abs(site.in_own_units(carried, smaller)[:4]).sum() == pytest.approx(0.01)
