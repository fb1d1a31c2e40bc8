"""Fills are possible values, and the search chooses how the table is posed."""

import numpy as np
import pandas as pd
import pytest

from tests.problems.completion.tables import error_of, filled_by, rows_of, seeded_table


def test_the_least_run_file_takes_logarithms_and_beats_the_columns_means():
    truth, blank, skewed = seeded_table(0)
    values = np.where(blank, np.nan, truth)
    filled, answer = filled_by(rows_of(values))
    means = np.where(blank, np.nanmean(values, axis=0), truth)
    assert error_of(filled, truth, blank, skewed) < 0.8 * error_of(means, truth, blank, skewed)
    assert 'scale = "log"' in " ".join(answer.findings) and filled.min() > 0
    assert answer.factors["logged_columns"].tolist() == np.flatnonzero(skewed).tolist()


@pytest.mark.parametrize(
    ("keys", "least"), [({}, 0.0), ({"clip": [0.2, np.inf]}, 0.2), ({"lower": 0.3}, 0.3)]
)
def test_no_fill_is_below_what_is_possible(keys, least):
    random = np.random.default_rng(0)
    truth = np.exp(
        2 * (random.normal(size=(80, 1)) * [1, 1, -1, 1] + random.normal(size=(80, 4)) / 9)
    )
    blank = random.random(truth.shape) < 0.2
    keys |= {"scale": "columns", "radius": 25.0, "method": {"rounds": 30}}
    filled, _ = filled_by(rows_of(np.where(blank, np.nan, truth)), **keys)
    assert filled[blank].min() == least and (filled[~blank] == truth[~blank]).all()


@pytest.mark.parametrize("step", ["1h", "-1D"])
def test_a_blank_row_among_times_is_filled_from_its_neighbours(step):
    truth = np.add.outer(np.arange(30.0), [10, 20, 40])
    values = np.where(np.isin(np.arange(30), [7, 8, 20])[:, None], np.nan, truth)
    times = pd.date_range("2025-03-01", periods=30, freq=step).astype(str)
    filled, answer = filled_by(rows_of(values, times), radius=9.0)
    assert filled == pytest.approx(truth)
    assert any("filled.csv interpolates them in time" in it for it in answer.findings)


def test_rows_that_are_only_numbered_are_not_joined_across_sites():
    truth, blank, _ = (part[:100] for part in seeded_table(3))
    values = np.where(blank, np.nan, truth)
    keys = {"scale": "log", "radius": 30.0}
    filled, answer = filled_by(*(rows_of(half, range(50)) for half in np.split(values, 2)), **keys)
    assert filled == pytest.approx(filled_by(rows_of(values), **keys)[0], rel=0.02)
    assert "site 1:7" in answer.labels["rows"] and "private_rows" in answer.warnings[0]


def test_one_far_code_is_found():
    values = np.random.default_rng(0).normal(15, 4, (200, 5)).round(1)
    values[3, 2] = -9999
    assert "missing = [-9999]" in str(filled_by(rows_of(values), radius=1.0)[1].warnings)
