import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.processes import rcagents

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(name, tmp_path):
    folder = shutil.copytree(EXAMPLES / name, tmp_path / name)
    runpy.run_path(str(folder / "make_data.py"))
    rcagents("run", folder / "run.toml", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["status"] == "converged"
    return folder, summary


def last_cells(text):
    return np.array([row[-1] for row in csv.reader(text.splitlines())][1:])


def test_the_ratings_example_predicts_far_better_than_the_mean(tmp_path):
    folder, summary = run_example("completion", tmp_path)
    truth = last_cells((folder / "held-out.csv").read_text()).astype(float)
    predicted = last_cells(rcagents("predict", tmp_path / "out", folder / "held-out.csv").stdout)
    assert summary["test_rmse"] == pytest.approx(
        np.mean((predicted.astype(float) - truth) ** 2) ** 0.5
    )
    assert summary["test_rmse"] < 0.6 * truth.std()


def test_the_diabetes_example_gives_the_published_lasso_point(tmp_path):
    _, summary = run_example("regression", tmp_path)
    published = [0, 0, 4.9206, 0.3912, 0, 0, -0.1290, 0, 35.988, 0]
    solution = np.load(tmp_path / "out" / "solution.npy")
    assert solution == pytest.approx(published, abs=5e-5, rel=2e-5)
    assert round(summary["objective"]) == 1_463_282
    assert (tmp_path / "out" / "coefficients.csv").read_text().splitlines()[-1].startswith("(inter")


def test_the_clinics_example_names_most_held_out_diagnoses(tmp_path):
    folder, summary = run_example("classification", tmp_path)
    truth = last_cells((folder / "held-out.csv").read_text())
    predicted = last_cells(rcagents("predict", tmp_path / "out", folder / "held-out.csv").stdout)
    assert summary["test_accuracy"] == np.mean(predicted == truth) > 0.93
