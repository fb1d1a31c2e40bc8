import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.problems.completion.kind import Completion
from rcagents.problems.completion.page import thumbnail_axes
from rcagents.problems.labels import naturally
from tests.problems.sites import agree, assess, sites_from, solve, write

HEADER = ("row", "column", "value")
TRIPLES = {"format": "triples"}


def completion(paths, **keys):
    return sites_from(paths, options=TRIPLES, **{"kind": "completion", "radius": 10.0} | keys)


def triples(path, records):
    return write(path, [HEADER, *records])


def random_records(seed, shape, count, symmetric=False):
    """Noisy entries of a rank-two matrix around 3, some cells more than once."""
    random = np.random.default_rng(seed)
    left, right = random.normal(size=(shape[0], 2)), random.normal(size=(shape[1], 2))
    matrix = 3 + left @ (left if symmetric else right).T
    rows = np.concatenate([np.arange(count // 2) % shape[0], random.integers(shape[0], size=count)])
    columns = np.concatenate(
        [np.arange(count // 2) % shape[1], random.integers(shape[1], size=count)]
    )
    return rows, columns, matrix[rows, columns] + 0.1 * random.normal(size=len(rows))


def ridge_offsets(rows, columns, centred, shape, symmetric):
    """The offsets that the alternating passes tend to, by one linear solve."""
    if symmetric:
        rows, columns, centred = np.r_[rows, columns], np.r_[columns, rows], np.r_[centred, centred]
    design = np.hstack([np.eye(shape[0])[rows], np.eye(shape[1])[columns]])
    both = np.linalg.solve(design.T @ design + 5 * np.eye(sum(shape)), design.T @ centred)
    return both[: shape[0]], both[shape[0] :]


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("center", ["none", "mean", "offsets"])
@pytest.mark.slow
def test_the_solution_is_cvxpys_in_the_users_units(tmp_path, symmetric, center):
    shape = (7, 7) if symmetric else (6, 8)
    rows, columns, values = random_records(1, shape, 40, symmetric)
    path = triples(tmp_path / "a.csv", zip(rows, columns, values, strict=True))
    radius = 27.0 if center == "none" else 6.0
    keys = {"lower": 2.0, "upper": 4.0, "diagonal": 3.5, "radius": radius}
    sites = completion(path, agents=3, symmetric=symmetric, center=center, **keys)
    solved = solve(sites, 1500)

    centre = np.full(shape, 0.0 if center == "none" else values.mean())
    if center == "offsets":
        by_row, by_column = solved.facts[0].offsets
        exact = ridge_offsets(rows, columns, values - values.mean(), shape, symmetric)
        assert np.r_[by_row, by_column] == pytest.approx(np.concatenate(exact), abs=1e-3)
        centre += by_row[:, None] + by_column
    matrix = cp.Variable(shape, symmetric=symmetric)
    limits = [matrix >= 2, matrix <= 4, *(matrix[n, n] == 3.5 for n in range(min(shape)))]
    best = cp.Problem(
        cp.Minimize(cp.sum_squares(matrix[rows, columns] - values)),
        [cp.normNuc(matrix - centre) <= radius, *limits],
    ).solve(cp.CLARABEL)

    solution = solved.answer.solution
    assert np.square(solution[rows, columns] - values).sum() == pytest.approx(best, rel=1e-3)
    assert solved.objective == pytest.approx(best, rel=1e-3)
    assert np.linalg.norm(solution - centre, "nuc") <= radius * (1 + 1e-9)
    assert solution.min() > 2 - 5e-3 and solution.max() < 4 + 5e-3
    assert np.diag(solution) == pytest.approx(3.5, abs=5e-3)


def test_labels_are_matched_by_text_and_ordered_naturally(tmp_path):
    first = triples(tmp_path / "a.csv", [("10", "x", 1), ("007", "NA", 2)])
    second = triples(tmp_path / "b.csv", [("2", "NA", 3), ("7", "x", 4), ("10", "NA", 5)])
    answer = solve(completion([first, None, second], radius=12.0), 400).answer
    assert answer.labels == {"rows": ["2", "007", "7", "10"], "columns": ["NA", "x"]}
    assert answer.solution[[3, 1, 0, 2, 3], [1, 0, 0, 1, 0]] == pytest.approx(
        [1, 2, 3, 4, 5], abs=1e-3
    )


@given(st.lists(st.text("0123a-٣²", max_size=5), unique=True))
def test_the_order_of_labels_does_not_depend_on_their_arrival(labels):
    assert sorted(labels, key=naturally) == sorted(sorted(labels), key=naturally)


def test_a_label_of_very_many_digits_is_ordered_too():
    assert sorted(["1" + "0" * 5000, "9"], key=naturally)[0] == "9"


@pytest.mark.parametrize("agents", [1, 2, 7])
def test_dealing_loses_no_record_and_no_label(tmp_path, agents):
    rows = [("", "a", "b", "c"), ("p", 1, "", 2), ("q", "", "", ""), ("r", 3, "", 4)]
    path = write(tmp_path / "m.csv", rows)
    sites = sites_from(path, agents=agents, kind="completion", radius=1.0)
    shares = [site.records for site in sites]
    records = [
        (share["row_labels"][row], share["column_labels"][column], value)
        for share in shares
        for row, column, value in zip(share["rows"], share["columns"], share["values"], strict=True)
    ]
    assert sorted(records) == [("p", "a", 1), ("p", "c", 2), ("r", "a", 3), ("r", "c", 4)]
    assert Completion.cells("rc", [site.data for site in sites]) == 9
    solved = solve(sites, 1)
    assert solved.answer.labels == {"rows": ["p", "q", "r"], "columns": ["a", "b", "c"]}
    assert '1 row ("q")' in solved.answer.findings[0]


def test_the_diagonal_is_where_labels_match_not_positions(tmp_path):
    records = [("a", "b", 5), ("b", "c", 5), ("a", "c", 5), ("b", "b", 5)]
    sites = completion([triples(tmp_path / "a.csv", records)], diagonal=1.0, radius=50.0)
    solution = solve(sites, 500).answer.solution
    assert solution == pytest.approx(np.array([[5, 5], [1, 5]]), abs=1e-3)


def test_each_agents_own_bounds_hold_and_a_blank_cell_is_no_bound(tmp_path):
    path = triples(tmp_path / "a.csv", [(r, c, 5) for r in "pq" for c in "xy"])
    upper = write(tmp_path / "upper.csv", [("", "y", "x"), ("q", 2, ""), ("p", "", "inf")])
    lower = write(tmp_path / "lower.csv", [("", "x"), ("p", 7)])
    own = {0: {"upper": upper}, 1: {"lower": lower}}
    sites = completion(path, agents=3, own=own, radius=50.0, center="mean")
    assert solve(sites, 800).answer.solution == pytest.approx(np.array([[7, 5], [5, 2]]), abs=1e-3)


def test_a_symmetric_problem_mirrors_a_bound(tmp_path):
    path = triples(tmp_path / "a.csv", [("p", "q", 5), ("p", "p", 1)])
    upper = write(tmp_path / "upper.csv", [("", "p"), ("q", 2)])
    sites = completion([path], symmetric=True, upper=upper)
    box = sites[0].local(agree(sites)[0]).constraint
    assert box.project(np.full((2, 2), 9.0)).tolist() == [[9, 2], [2, 9]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"lower": "file", "upper": 2.0},
            r'lower \(3\) is above upper \(2\) at row "q", column "p"',
        ),
        (
            {"own": {0: {"upper": 2.0}, 1: {"lower": "file"}}},
            r'lower \(3\) is above upper \(2\) at row "q", column "p"',
        ),
        ({"own": {0: {"upper": 2.0}, 1: {"lower": 4.0}}}, r"lower \(4\) is above upper \(2\)"),
        ({"lower": "file", "diagonal": 0.0}, r'diagonal \(0\) is outside .* row "p", column "p"'),
        ({"lower": 1.0, "diagonal": 0.0}, r"diagonal \(0\) is outside the bounds 1 to inf"),
    ],
)
def test_bounds_that_leave_no_room_are_refused_by_cell(tmp_path, keys, message):
    path = triples(tmp_path / "a.csv", [("p", "q", 5), ("q", "p", 1)])
    file = write(tmp_path / "bound.csv", [("", "p", "q"), ("p", 1, 0), ("q", 3, 0)])

    def with_file(table):
        if isinstance(table, dict):
            return {key: with_file(value) for key, value in table.items()}
        return file if table == "file" else table

    with pytest.raises(InputError, match=message):
        agree(completion(path, agents=2, **with_file(keys)))


@pytest.mark.parametrize(("one", "other"), ["pq", "12"])
def test_a_bound_file_with_other_labels_than_the_data_is_refused(tmp_path, one, other):
    path = triples(tmp_path / "a.csv", [(one, other, 5), (other, one, 1)])
    bare = write(tmp_path / "bare.csv", [(0.5, 1.5), (1.5, 0.5)])
    with pytest.raises(InputError, match=r"bare\.csv.*matched by label"):
        agree(completion([path], lower=bare))


def test_a_diagonal_needs_a_row_named_like_a_column(tmp_path):
    path = triples(tmp_path / "a.csv", [("p", "x", 5), ("q", "y", 1)])
    with pytest.raises(InputError, match=r"no row .* is named like a column"):
        agree(completion([path], diagonal=0.0))


def test_a_network_without_any_record_is_refused():
    with pytest.raises(InputError, match="no agent has a known entry"):
        agree(completion([None, None]))


@pytest.mark.parametrize("center", ["none", "mean", "offsets"])
def test_an_unseen_id_gets_a_marked_average_and_the_test_score_uses_it(tmp_path, center):
    level = {"kind": 4.5, "harsh": 1.5}
    records = [(user, f"film{n}", stars) for user, stars in level.items() for n in range(40)]
    asked = [("kind", "film3", 4), ("kind", "new", 5), ("new", "film3", 2), ("new", "new2", 3)]
    test = triples(tmp_path / "test.csv", asked)
    path = triples(tmp_path / "a.csv", records)
    solved = solve(completion(path, agents=2, test=test, center=center, radius=40.0), 300)

    header, *rows = solved.predict(test)
    assert header[-1] == "prediction"
    assert [row[:2] for row in rows] == [record[:2] for record in asked]
    marks = ["fitted", "unseen column", "unseen row", "unseen row and column"]
    assert [row[2] for row in rows] == marks
    predictions = np.array([row[-1] for row in rows])
    assert predictions == pytest.approx([4.5, 4.5, 3, 3], abs=0.2)
    errors = predictions - [record[2] for record in asked]
    assert solved.scores["test_count"] == 4
    assert solved.scores["test_squared_error"] == pytest.approx(errors @ errors)


def test_a_guess_is_clipped_to_the_tightest_bounds_of_any_agent(tmp_path):
    path = triples(tmp_path / "a.csv", [("p", "q", 9), ("q", "p", 9)])
    asked = triples(tmp_path / "asked.csv", [("p", "q", 0), ("new", "q", 0), ("new", "new", 0)])
    sites = completion(path, agents=2, upper=8.0, own={1: {"upper": 6.0}}, diagonal=0.0)
    assert [row[-1] for row in solve(sites, 50).predict(asked)[2:]] == [6.0, 0.0]


def test_after_a_drop_labels_stay_and_the_centre_is_the_survivors(tmp_path):
    first = triples(tmp_path / "a.csv", [("p", "x", 1), ("q", "y", 3)])
    second = triples(tmp_path / "b.csv", [("r", "x", 50), ("r", "y", 60)])
    sites = completion([first, second], center="mean")
    (facts,) = agree(sites[:1], earlier=agree(sites)[0])
    assert (facts.rows, facts.mean) == (["p", "q", "r"], 2.0)
    assert facts.unseen[0].tolist() == [2]


def test_only_the_known_thumbnail_differs_between_agents(tmp_path):
    first = triples(tmp_path / "a.csv", [("p", "q", 1), ("q", "p", 3)])
    second = triples(tmp_path / "b.csv", [("q", "q", 7)])
    one, other = solve(completion([first, second], symmetric=True, center="offsets"), 5).answers
    assert (one.model, one.labels, one.findings) == (other.model, other.labels, other.findings)
    np.testing.assert_array_equal(one.own["known"], [[np.nan, 2], [2, np.nan]])
    np.testing.assert_array_equal(other.own["known"], [[np.nan, np.nan], [np.nan, 7]])


def test_a_thumbnail_spans_the_matrix_in_at_most_200_steps():
    rows, columns = thumbnail_axes((3, 9724))
    assert rows.tolist() == [0, 1, 2]
    assert (len(set(columns)), columns[0], columns[-1]) == (200, 0, 9723)


def test_a_cell_is_held_back_with_its_mirror_image_whoever_has_it(tmp_path):
    pairs = [(a, b) for a in range(30) for b in range(a)]
    below = triples(tmp_path / "a.csv", [(a, b, a + b) for a, b in pairs])
    above = triples(tmp_path / "b.csv", [(b, a, a + b) for a, b in pairs])
    sites = completion([below, above], symmetric=True)
    facts = agree(sites, {"hold_back": 0.2, "radius": 5.0})
    zero = np.zeros((30, 30))
    one, other = assess(sites, facts, zero)
    assert one == other
    assert 0.15 < one["held_count"] / len(pairs) < 0.25
    fitted = sites[0].local(facts[0]).loss.value_and_gradient(zero)[0]
    assert fitted + one["held_error"] == sum((a + b) ** 2 for a, b in pairs)
