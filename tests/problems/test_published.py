"""Public data, read as it is, through the command."""

import csv
import json

import numpy as np
import pytest
import tomli_w

from tests.processes import rcagents

pytestmark = pytest.mark.slow

QUICK = "--broker", "memory"
MILES = {"kind": "completion", "symmetric": True, "lower": 0.0, "upper": 4000.0, "diagonal": 0.0}


def summary_of(command, folder, *options, **tables):
    (folder / "run.toml").write_text(tomli_w.dumps(tables))
    rcagents(command, folder / "run.toml", "--out", folder / "out", "--workers", 1, *options)
    return json.loads((folder / "out" / "summary.json").read_text())


def miles(data, agents):
    files = {"file": data / "miles/known.csv", "test": data / "miles/held-out.csv"}
    return {key: str(path) for key, path in files.items()} | {"agents": agents}


def test_ten_agents_reach_the_published_lasso_point_of_the_diabetes_study(data, tmp_path):
    summary = summary_of(
        "run",
        tmp_path,
        problem={"kind": "regression", "radius": 47.5652},
        data={"file": str(data / "diabetes/diabetes.tsv"), "agents": 10},
        method={"tolerance": 1e-8},
    )
    assert (summary["status"], round(summary["objective"])) == ("converged", 1_463_282)
    with (tmp_path / "out/coefficients.csv").open() as file:
        found = {name: float(value) for name, value in list(csv.reader(file))[1:-1]}
    published = {"BMI": 4.9206, "BP": 0.3912, "S3": -0.1290, "S5": 35.988}
    assert found == pytest.approx(dict.fromkeys(found, 0) | published, abs=5e-5, rel=2e-5)


def test_four_hospitals_reach_the_pooled_optimum(data, tmp_path):
    hospitals = ("cleveland", "hungarian", "switzerland", "va")
    summary = summary_of(
        "run",
        tmp_path,
        problem={"kind": "classification", "radius": 3, "negative": [0]},
        agents={name: {"file": str(data / f"heart/processed.{name}.data")} for name in hospitals},
        method={"tolerance": 1e-6},
    )
    assert (summary["status"], round(summary["objective"], 3)) == ("converged", 386.295)


def test_the_papers_method_completes_the_road_mileages_and_predicts_by_name(data, tmp_path):
    method = {"name": "rc", "rounds": 2000, "tolerance": 0}
    problem = MILES | {"radius": 342_000}
    summary = summary_of(
        "run", tmp_path, *QUICK, problem=problem, data=miles(data, 10), method=method
    )
    assert summary["test_rmse"] < 290
    asked = data / "miles/held-out.csv"
    rows = list(csv.reader(rcagents("predict", tmp_path / "out", asked).stdout.splitlines()))[1:]
    truth = list(csv.reader(asked.read_text().splitlines()))[1:]
    assert [row[:2] for row in rows] == [row[:2] for row in truth]
    errors = [float(row[-1]) - float(known[-1]) for row, known in zip(rows, truth, strict=True)]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(summary["test_rmse"])


def test_tuning_finds_a_radius_for_the_road_mileages(data, tmp_path):
    summary = summary_of("tune", tmp_path, *QUICK, problem=MILES, data=miles(data, 2))
    assert summary["test_rmse"] < 130
