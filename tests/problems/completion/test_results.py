import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rcagents.core.errors import InputError
from rcagents.problems.base import AgentData
from rcagents.problems.completion.groups import agree_on_groups
from rcagents.problems.entries import Cells
from rcagents.problems.labels import in_natural_order, naturally
from rcagents.protocol.wire.packing import pack, unpack
from rcagents.report import write_report
from rcagents.results.files import read_earlier
from tests.problems.completion.runs import asked, job_of, ratings, run_file, solved
from tests.problems.sites import everyone, write

KEYS = {"center": "offsets", "radius": 20.0}


def by_the_documented_formula(arrays):
    fit = arrays["U"] @ arrays["V"].T * (arrays["row_groups"][:, None] == arrays["column_groups"])
    return (fit + arrays["row_offsets"][:, None]) * arrays["column_scales"] + arrays[
        "column_offsets"
    ]


@pytest.mark.parametrize("keys", [{}, {"scale": "columns", "radius": 12.0}])
@pytest.mark.slow
def test_factors_and_rlc_block_write_the_same_matrices(tmp_path, keys):
    _, records = ratings(0, (12, 10), 0.7)
    keys = KEYS | {"radius": 6.0} | keys
    results = {}
    for name in ("factored", "rlc-block"):
        method = {"name": name, "tolerance": 1e-7}
        _, answer = solved(run_file(tmp_path, records, name=name, method=method, **keys))
        results[name] = [answer.solution, np.load(tmp_path / name / "agents/2/iterate.npy")]
    assert np.array(results["factored"]) == pytest.approx(np.array(results["rlc-block"]), abs=3e-3)
    arrays = np.load(tmp_path / "factored/factors.npz")
    assert by_the_documented_formula(arrays) == pytest.approx(results["factored"][0])


@pytest.mark.parametrize("bounds", [{}, {"upper": 5.0}])
def test_without_the_dense_files_every_answer_is_the_same(tmp_path, bounds):
    _, records = ratings(1, (8, 6))
    pairs = write(tmp_path / "pairs.csv", [("customer1", "item2"), ("nobody", "item2")])
    printed = []
    for name, dense in ("whole", True), ("lean", False):
        keys = KEYS | bounds | {"method": {"rounds": 20}}
        solved(run_file(tmp_path, records, name=name, dense=dense, **keys))
        assert "The completed matrix" in write_report(tmp_path / name).read_text()
        rows = asked("predict", tmp_path / name, pairs) + asked("recommend", tmp_path / name)
        printed.append([(*row[:3], round(float(row[3]), 9)) for row in rows])
    assert printed[0] == printed[1]
    assert not [*(tmp_path / "lean").rglob("*.npy")]


def test_recommendations_are_the_best_predictions_without_a_record(tmp_path, caplog):
    _, records = ratings(2, (10, 9), 0.6)
    records += [("glutton", f"item{column}", 3.0) for column in range(9)]
    _, answer = solved(run_file(tmp_path, records, **KEYS))
    labels, rated, expected = answer.labels, {record[:2] for record in records}, []
    for row, values in zip(labels["rows"], answer.solution, strict=True):
        ranked = sorted(zip(-values, labels["columns"], strict=True))
        unrated = [(column, -value) for value, column in ranked if (row, column) not in rated]
        for rank, (column, value) in enumerate(unrated[:3], 1):
            expected.append([row, str(rank), column, pytest.approx(value)])
    printed = asked("recommend", tmp_path / "run", top=3)
    assert [[*row[:3], float(row[3])] for row in printed] == expected

    listed = write(tmp_path / "rows.csv", [["user"], ["customer7"], ["stranger"], ["customer0"]])
    rows = asked("recommend", tmp_path / "run", listed, top=1)
    assert [row[0] for row in rows] == ["customer7", "stranger", "customer0"]
    pairs = write(tmp_path / "pairs.csv", [("stranger", column) for column in labels["columns"]])
    best = max(asked("predict", tmp_path / "run", pairs), key=lambda row: float(row[3]))
    assert rows[1][2:] == [best[1], best[3]] and '"stranger"' in caplog.text


def test_in_a_symmetric_matrix_a_record_counts_both_ways_and_none_is_its_own_match(tmp_path):
    records = [("a", "b", 1.0), ("c", "a", 2.0), ("c", "d", 3.0)]
    solved(run_file(tmp_path, records, symmetric=True, radius=5.0))
    pairs = {row[0] + row[2] for row in asked("recommend", tmp_path / "run")}
    assert pairs == {"ad", "da", "bc", "cb", "bd", "db"}


def test_clip_cuts_predictions_but_neither_the_fit_nor_the_ranking(tmp_path):
    _, records = ratings(3)
    test, printed = records[:40], {}
    for name, clip in ("free", {}), ("cut", {"clip": [2.5, 3.5]}):
        summary, _ = solved(run_file(tmp_path, records, test=test, name=name, **KEYS, **clip))
        values = [
            float(row[3]) for row in asked("predict", tmp_path / name, tmp_path / "free-test.csv")
        ]
        errors = np.subtract(values, [record[2] for record in test])
        assert summary["test_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
        printed[name] = summary["objective"], values, asked("recommend", tmp_path / name)
    (objective, values, ranked), cut = printed["free"], printed["cut"]
    assert max(values) > 3.5 and cut[:2] == (objective, np.clip(values, 2.5, 3.5).tolist())
    assert [row[:3] for row in cut[2]] == [row[:3] for row in ranked]
    assert max(float(row[3]) for row in cut[2]) == 3.5


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.slow
def test_between_groups_that_share_no_record_nothing_is_made_up(tmp_path, private):
    records = ratings(4, (8, 6), 0.9)[1]
    records += [(f"far-{row}", f"far-{item}", v) for row, item, v in ratings(5, (8, 6), 0.9)[1]]
    solved(run_file(tmp_path, records, center="mean", private_rows=private))
    pairs = write(tmp_path / "pairs.csv", [("customer1", "far-item2"), ("far-customer3", "item0")])
    mean = np.mean([record[2] for record in records])
    assert [float(row[3]) for row in asked("predict", tmp_path / "run", pairs)] == (
        pytest.approx([mean, mean])
    )


@pytest.mark.parametrize("masked", [False, True])
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 8), st.integers(0, 2)), max_size=20))
def test_the_groups_are_the_connected_components(masked, records):
    rows, columns, holders = np.array(records, np.int64).reshape(-1, 3).T
    shares = [Cells(rows, columns, rows).where(holders == agent) for agent in range(3)]
    groups = np.concatenate(
        everyone([agree_on_groups(s, (12, 9), False, masked) for s in shares])[2]
    )
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns + 12)), (21, 21))
    components = connected_components(graph, directed=False)[1]
    assert ((groups[:, None] == groups) == (components[:, None] == components)).all()


@given(st.lists(st.text("0129,٣", max_size=4) | st.integers(0, 300).map(str), unique=True))
def test_the_quick_order_of_numbers_is_the_natural_one(labels):
    assert in_natural_order(labels) == sorted(labels, key=naturally)


@pytest.mark.slow
def test_no_array_of_rows_by_columns_is_ever_made(tmp_path):
    random, side = np.random.default_rng(0), 5000
    cells = zip(range(side), random.permutation(side), random.integers(1, 6, side), strict=True)
    records = [*cells, *((row, (7 * row) % side, 3) for row in range(side))]
    keys = KEYS | {"method": {"rounds": 5}, "data": {"agents": 1}, "rank": 8}
    path = run_file(tmp_path, records, test=records[:9], dense=False, **keys)
    job, rows = job_of(path), write(tmp_path / "rows.csv", [[row] for row in range(1000)])
    tracemalloc.start()
    solved(path, job, page=True)
    assert len(asked("predict", tmp_path / "run", tmp_path / "run-test.csv")) == 9
    assert len(asked("recommend", tmp_path / "run", rows, top=1)) == 1000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < side * side * 8 / 6


def test_a_matrix_too_large_for_its_bounds_is_pointed_to_clip(tmp_path):
    path = run_file(tmp_path, [(n, n, 1.5) for n in range(23_000)], lower=1.0)
    with pytest.raises(InputError, match=r"23,000 rows.*clip = \[LOW, HIGH\]"):
        solved(path)


def started_from(folder, path, lacking=()):
    job = job_of(path)
    agents = [
        replace(own, warm_start=None if own.name in lacking else read_earlier(folder, own.name)[1])
        for own in job.agents
    ]
    carried = [AgentData.restore(unpack(pack(data.state()))) for data in agents]
    return solved(path, replace(job, agents=carried))[0]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {}),
        ({"private_rows": True}, {"private_rows": True}),
        ({}, {"private_rows": True}),
        ({"method": {"name": "rlc-block"}}, {}),
        ({}, {"upper": 99.0}),
    ],
)
@pytest.mark.slow
def test_an_earlier_result_is_a_head_start_under_new_labels_and_radius(tmp_path, before, after):
    _, records = ratings(6, (24, 16))
    solved(run_file(tmp_path, records, name="old", **KEYS | before))
    # The new column sorts first, so every position changes.
    records += [("customer99", "item3", 4.0), ("customer3", "first", 2.0)]
    keys = KEYS | after | {"radius": 21.0}
    best = solved(run_file(tmp_path, records, name="best", **keys))[0]["objective"]
    path = run_file(tmp_path, records, method={"rounds": 1}, **keys)
    cold, warm = solved(path)[0], started_from(tmp_path / "old", path)
    assert warm["objective"] - best < 0.1 * (cold["objective"] - best)
    ended = started_from(tmp_path / "old", run_file(tmp_path, records, **keys), lacking=["0"])
    assert ended["status"] == "converged" and ended["objective"] == pytest.approx(best, rel=1e-2)


def test_an_earlier_result_with_no_label_in_common_does_no_harm(tmp_path):
    _, records = ratings(7, (8, 6))
    solved(run_file(tmp_path, [(f"x{row}", f"x{item}", v) for row, item, v in records], name="old"))
    path = run_file(tmp_path, records, radius=10.0)
    assert started_from(tmp_path / "old", path)["objective"] == solved(path)[0]["objective"]
