"""Linear models on hard and on real tables, beside cvxpy and scikit-learn. Nothing is timed."""

import warnings
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import tomli_w

from benchmarks.harness import Bench, execute, table
from rcagents.results.files import read_summary
from tests.processes import COMMAND

_SEEDS = 280
_FOLDS = 5
# The file, its target, and the columns that the peer is told to encode and to leave out.
_TASKS = [
    ("titanic", "survived", "classification", ["sex", "embarked"], ["name", "ticket", "cabin"]),
    ("mpg", "mpg", "regression", ["origin"], ["name"]),
    ("mpg", "origin", "classification", [], ["name"]),
]


def hard(bench: Bench) -> str:
    from tests.problems.linear.test_newton import HARD_CLASSES, hard_problem

    found: dict[int, list[Any]] = {}
    with warnings.catch_warnings(action="ignore"):  # cvxpy's, about its own accuracy
        for seed in range(_SEEDS):
            found.setdefault(HARD_CLASSES[seed % 4], []).append(hard_problem(seed, bench.folder))
    rows = []
    for classes, runs in found.items():
        rounds = [summary["rounds"] for summary, _ in runs]
        converged = sum(summary["status"] == "converged" for summary, _ in runs)
        above = (
            max(summary[key] / reached - 1 for summary, reached in runs)
            for key in ("objective", "lower_bound")
        )
        name = f"{classes} classes" if classes else "regression"
        rows.append([name, len(runs), converged, median(rounds), max(rounds), *above])
    header = ["kind", "tables", "converged", "median rounds", "most"]
    return table([*header, "objective over cvxpy's", "bound over cvxpy's"], rows)


def _tuned(folder: Path, target: str, kind: str) -> float:
    data = {"file": "fit.csv", "test": "test.csv", "agents": 4}
    tables = {"problem": {"kind": kind, "target": target}, "data": data}
    (folder / "run.toml").write_text(tomli_w.dumps(tables))
    execute([*COMMAND, "tune", folder / "run.toml", "--out", folder / "out", "--broker", "memory"])
    summary = read_summary(folder / "out")
    return float(summary["test_rmse" if kind == "regression" else "test_accuracy"])


def _pooled(folder: Path, target: str, kind: str, texts: list[str], unused: list[str]) -> float:
    import pandas as pd
    from sklearn import compose, impute, linear_model, pipeline, preprocessing

    fit, test = (pd.read_csv(folder / f"{name}.csv") for name in ("fit", "test"))
    numbers = [column for column in fit if column not in (target, *texts, *unused)]
    columns = compose.make_column_transformer(
        (pipeline.make_pipeline(impute.SimpleImputer(), preprocessing.StandardScaler()), numbers),
        (preprocessing.OneHotEncoder(handle_unknown="ignore"), texts),
    )
    model = linear_model.LassoCV()
    if kind == "classification":
        model = linear_model.LogisticRegressionCV(scoring="neg_log_loss", max_iter=500)
    with warnings.catch_warnings(action="ignore"):
        found = pipeline.make_pipeline(columns, model).fit(fit, fit[target]).predict(test)
    if kind == "classification":
        return float(np.mean(found == test[target]))
    return float(np.sqrt(np.mean(np.square(found - test[target]))))


def real(bench: Bench) -> str:
    assert bench.data is not None
    rows = []
    for name, target, kind, texts, unused in _TASKS:
        header, *lines = (bench.data / f"tables/{name}.csv").read_text().splitlines(keepends=True)
        scores = []
        for fold in range(_FOLDS):
            (folder := bench.folder / f"{name}-{target}-{fold}").mkdir()
            kept = (line for number, line in enumerate(lines) if number % _FOLDS != fold)
            (folder / "fit.csv").write_text(header + "".join(kept))
            (folder / "test.csv").write_text(header + "".join(lines[fold::_FOLDS]))
            scores.append(
                [_tuned(folder, target, kind), _pooled(folder, target, kind, texts, unused)]
            )
        ours, theirs = np.transpose(scores)
        behind = ours / theirs - 1 if kind == "regression" else 1 - ours / theirs
        rows.append([name, target, ours.mean(), theirs.mean(), f"{behind.max():.1%}"])
    return table(["table", "target", "rcagents", "scikit-learn", "most behind in a fold"], rows)
