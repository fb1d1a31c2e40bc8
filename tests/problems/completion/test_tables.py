import csv

import numpy as np
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from rcagents.launch.tuning import tune
from tests.problems.completion.runs import ratings, run_file, solved
from tests.problems.sites import write

NAMES = ["height_m", "weight_kg", "income", "pulse", "steps"]


def mixed_units(seed, count=150):
    """Five measures of two hidden traits, and the same with an eighth of the cells blank."""
    random = np.random.default_rng(seed)
    loadings = np.array([[1, 0.9, 0.3, -0.5, 0.6], [0.2, -0.3, 1, 0.8, 0.7]])
    plain = random.normal(size=(count, 2)) @ loadings + 0.25 * random.normal(size=(count, 5))
    truth = (plain * [0.1, 12, 9000, 8, 1500] + [1.7, 75, 40_000, 70, 7000]).round(3)
    return truth, np.where(random.random(truth.shape) < 0.125, np.nan, truth)


def cells_of(table):
    return [["" if np.isnan(value) else value for value in row] for row in table.tolist()]


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def findings(folder, table=None, records=None, **keys):
    if table is not None:
        keys["data"] = {"file": write(folder / "table.csv", table).name, "format": "matrix"}
    return solved(run_file(folder, records, method={"rounds": 1}, **keys))[1].findings[:-1]


@pytest.mark.slow
def test_a_table_in_mixed_units_is_filled_on_the_whole_as_well_as_by_scikit_learn(tmp_path):
    truth, table = mixed_units(0)
    rows = [[f"p{n}", *row, n * 11, "=a,b"] for n, row in enumerate(cells_of(table))]
    write(tmp_path / "table.csv", [["who", *NAMES, "badge", "note"], *rows])
    path = run_file(tmp_path, scale="columns", data={"file": "table.csv", "exclude": ["badge"]})
    tune(path, tmp_path / "tuned")
    _, answer = solved(tmp_path / "tuned/run.toml")
    assert len(answer.findings) == 1

    header, *filled = rows_of(tmp_path / "tuned/run/filled.csv")
    assert header == ["who", *NAMES, "badge", "note"]
    assert [row[:1] + row[-2:] for row in filled] == [[r[0], str(r[-2]), "'=a,b"] for r in rows]
    ours, known = np.array([row[1:6] for row in filled], float), ~np.isnan(table)
    assert (ours[known] == table[known]).all()
    theirs = IterativeImputer(random_state=0, max_iter=50).fit_transform(table)
    errors = [np.linalg.norm(guess - truth, axis=0) for guess in (ours, theirs)]
    assert np.mean(errors[0] / errors[1]) < 1.1
    by_means = np.where(known, table, np.nanmean(table, axis=0))
    assert (errors[0] < 0.75 * np.linalg.norm(by_means - truth, axis=0)).all()


def test_a_constant_column_and_a_blank_row_are_filled_with_what_is_known(tmp_path):
    _, table = mixed_units(1, 30)
    table[:, 3], table[5] = np.where(np.isnan(table[:, 3]), np.nan, 2020), np.nan
    write(
        tmp_path / "table.csv",
        [["id", *NAMES], *([f"p{n}", *r] for n, r in enumerate(cells_of(table)))],
    )
    keys = {"scale": "columns", "center": "offsets", "radius": 10.0}
    solved(run_file(tmp_path, data={"file": "table.csv"}, **keys))
    filled = np.array([row[1:] for row in rows_of(tmp_path / "run/filled.csv")[1:]], float)
    assert filled[:, 3] == pytest.approx(2020, abs=1e-4)
    assert filled[5] == pytest.approx(np.nanmean(table, axis=0))


def test_bounds_on_a_scaled_table_are_in_its_own_units(tmp_path):
    write(tmp_path / "table.csv", [["id", "a", "b"], *([f"p{n}", n, 100 * n] for n in range(6))])
    keys = {"scale": "columns", "upper": 300.0, "data": {"file": "table.csv", "format": "matrix"}}
    solution = solved(run_file(tmp_path, **keys))[1].solution
    assert solution == pytest.approx(
        np.minimum(np.outer(range(6), [1, 100]), 300), rel=0.01, abs=0.5
    )


def test_each_sites_table_is_filled_in_its_folder_and_all_of_them_in_the_runs(tmp_path):
    table = cells_of(mixed_units(2, 20)[1])
    for site in range(2):
        write(
            tmp_path / f"{site}.csv",
            [["id", *NAMES], *([f"p{n}", *table[n]] for n in range(site, 20, 2))],
        )
    path = run_file(tmp_path, scale="columns", radius=10.0, data={"agents": 2})
    path.write_text(
        path.read_text().replace("[agents]", '[agents]\n0.file = "0.csv"\n1.file = "1.csv"')
    )
    solved(path)
    first, second = (rows_of(tmp_path / f"run/agents/{site}/filled.csv") for site in range(2))
    pooled = rows_of(tmp_path / "run/filled.csv")
    assert [row[0] for row in pooled] == [row[0] for row in first + second[1:]]
    assert np.array([row[1:] for row in pooled[1:]], float) == (
        pytest.approx(np.array([row[1:] for row in first[1:] + second[1:]], float))
    )


def test_columns_of_very_different_sizes_get_a_warning_that_names_scale(tmp_path):
    table = [NAMES, *cells_of(mixed_units(3, 40)[1])]
    (warning,) = findings(tmp_path, table)
    assert '"income"' in warning and '"height_m"' in warning and 'scale = "columns"' in warning
    assert not findings(tmp_path, table, scale="columns")


@pytest.mark.parametrize("value", [99, -999])
def test_a_far_off_value_in_many_cells_gets_a_warning_that_names_missing(tmp_path, value):
    _, records = ratings(0)
    records = [
        (*record[:2], value if n % 3 == 0 else record[2]) for n, record in enumerate(records)
    ]
    (warning,) = findings(tmp_path, records=records, data={"agents": 2})
    assert "% of all cells" in warning and f"missing = [{value}]" in warning


def test_a_marker_is_also_found_in_one_column_among_larger_ones(tmp_path):
    truth, _ = mixed_units(4, 80)
    truth[::3, 3] = 0
    (warning,) = findings(tmp_path, [NAMES, *truth.tolist()], scale="columns")
    assert 'column "pulse" hold 0' in warning


def test_equal_values_get_a_warning(tmp_path):
    (warning,) = findings(tmp_path, records=[(*record[:2], 1) for record in ratings(0)[1]])
    assert warning.startswith("Warning: all values are equal (1)")


def test_the_readers_warnings_are_among_the_findings(tmp_path):
    stamps = [(*record[:2], 1_700_000_000 + 977 * n) for n, record in enumerate(ratings(0)[1])]
    write(tmp_path / "log.csv", [("user", "item", "timestamp"), *stamps])
    (warning,) = findings(tmp_path, data={"file": "log.csv"}, center="mean")
    assert "timestamp" in warning


@pytest.mark.parametrize(
    "values",
    [
        lambda random: random.choice([1, 2, 3, 4, 5], p=[0.06, 0.02, 0.02, 0.2, 0.7]),
        lambda random: random.random() < 0.1,
        lambda random: random.exponential(50) * (random.random() < 0.5),
    ],
)
def test_ordinary_values_get_no_warning(tmp_path, values):
    random = np.random.default_rng(0)
    records = [(*record[:2], float(values(random))) for record in ratings(0, (120, 12))[1]]
    assert not findings(tmp_path, records=records)
