"""Completion in factors: beside rlc-block, cmfrec and Surprise; `tune`; and millions of ratings."""

import resource
import shutil
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.harness import Bench, execute, table
from rcagents.results.files import read_summary
from tests.processes import COMMAND

_RMSE = 0.85
# Of the settings tried, those that reached it soonest.
_CMFREC = {"k": 40, "lambda_": 10.0, "niter": 4, "finalize_chol": False}
_SURPRISE = {
    "n_factors": 100,
    "n_epochs": 48,
    "lr_all": 0.008,
    "reg_all": 0.08,
    "init_std_dev": 0.04,
}
# The fewest rounds that reached it. If they no longer do, more are made.
_ROUNDS = {"factored": 3, "rlc-block": 90}


def _split(source: Path, folder: Path, header: int) -> dict[str, str]:
    """Every fifth line is held out."""
    lines = source.read_text().splitlines()
    top, lines = lines[:header], lines[header:]
    paths = {key: folder / f"{key}-{source.name}" for key in ("file", "test")}
    paths["test"].write_text("\n".join(top + lines[4::5]))
    del lines[4::5]
    paths["file"].write_text("\n".join(top + lines))
    return {key: str(path) for key, path in paths.items()}


def _cmfrec(train: pd.DataFrame, test: pd.DataFrame) -> list[float]:
    from cmfrec import CMF

    began = time.perf_counter()
    model = CMF(**_CMFREC, nthreads=1, verbose=False, precompute_for_predictions=False).fit(train)
    seconds = time.perf_counter() - began
    return [seconds, _rms(model.predict(test.UserId, test.ItemId) - test.Rating), _CMFREC["niter"]]


def _surprise(train: pd.DataFrame, test: pd.DataFrame) -> list[float]:
    import surprise

    rated = surprise.Dataset.load_from_df(train, surprise.Reader(rating_scale=(0.5, 5)))
    prepared = rated.build_full_trainset()
    began = time.perf_counter()
    model = surprise.SVD(**_SURPRISE, random_state=0).fit(prepared)
    seconds = time.perf_counter() - began
    errors = [model.predict(user, item).est - value for user, item, value in test.values.tolist()]
    return [seconds, _rms(errors), _SURPRISE["n_epochs"]]


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def ratings(bench: Bench) -> str:
    data = _split(bench.data / "ratings/ml-latest-small/ratings.csv", bench.folder, header=1)
    frames = [
        pd.read_csv(path, usecols=range(3), header=0, names=["UserId", "ItemId", "Rating"])
        for path in data.values()
    ]

    def ours(name: str, agents: int, rounds: int | None = None, **keys: object) -> list[float]:
        problem = {"kind": "completion", "center": "offsets", "radius": 520.0}
        tables = {
            "problem": problem | keys,
            "data": data | {"agents": agents},
            "method": {"name": name} | ({"rounds": rounds} if rounds else {}),
        }
        run = bench.run(tables, workers=min(agents, 2))
        if rounds and run.summary["test_rmse"] > _RMSE:
            return ours(name, agents, rounds + max(1, rounds // 9))
        assert rounds or run.summary["status"] == "converged"
        return [run.solving_seconds, run.summary["test_rmse"], run.summary["rounds"]]

    five, one, proven = "five agents", "one agent", "five agents, to the certificate"
    sides: dict[str, Callable[[], list[float]]] = {
        five: partial(ours, "factored", 5, _ROUNDS["factored"]),
        one: partial(ours, "factored", 1, _ROUNDS["factored"]),
        proven: partial(ours, "factored", 5),
        "the same with private rows": partial(ours, "factored", 5, private_rows=True),
        "cmfrec": partial(_cmfrec, *frames),
        "Surprise's SVD": partial(_surprise, *frames),
    }
    found = bench.medians(sides)
    dense = "five agents, `rlc-block`"
    found[dense] = ours("rlc-block", 5, _ROUNDS["rlc-block"])
    figures = [[name, int(own[2]), f"{own[1]:.4f}", own[0]] for name, own in found.items()]
    pairs = (five, dense), (five, "Surprise's SVD"), (one, "cmfrec"), (proven, dense)
    ratios = [[first, second, found[second][0] / found[first][0]] for first, second in pairs]
    return "\n\n".join(
        [
            table(["who", "rounds", "RMSE", "seconds"], figures),
            table(["`factored`", "beside", "times faster"], ratios),
        ]
    )


def bounded(bench: Bench) -> str:
    data = _split(bench.data / "ratings/filmtrust/ratings.txt", bench.folder, header=0)
    problem = {"kind": "completion", "center": "offsets", "radius": 120, "lower": 0.5, "upper": 4}
    run = bench.run({"problem": problem, "data": data | {"agents": 3}}, workers=2, memory=True)
    summary = run.summary
    ending = summary["method"], summary["status"], summary["rounds"], f"{summary['test_rmse']:.4f}"
    header = ["method", "status", "rounds", "RMSE", "seconds", "GB in all"]
    return table(header, [[*ending, run.process.seconds, sum(run.process.peaks) / 1e9]])


def tuning(bench: Bench) -> str:
    data = _split(bench.data / "ratings/filmtrust/ratings.txt", bench.folder, header=0)
    tables = {"problem": {"kind": "completion", "center": "offsets"}, "data": data | {"agents": 3}}
    run_file, out = bench.folder / "tune.toml", bench.folder / "tuned"
    run_file.write_text(tomli_w.dumps(tables))

    def tuned(command: list[str]) -> list[float]:
        before = _children_seconds()
        seconds = execute([*command, "tune", run_file, "--out", out]).seconds
        summary = read_summary(out)
        shutil.rmtree(out)
        radius = summary["settings"]["problem"]["radius"]
        return [radius, summary["test_rmse"], seconds, _children_seconds() - before]

    radius, rmse, *times = bench.medians({"tune": partial(tuned, [*COMMAND])}, repeats=3)["tune"]
    return table(
        ["radius", "test RMSE", "seconds", "CPU seconds"], [[radius, f"{rmse:.4f}", *times]]
    )


def _children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def made_up(folder: Path, count: int) -> dict[str, dict[str, Any]]:
    """Stars from ten tastes, offsets and noise. Some users and items are far busier than others."""
    random, users, items = np.random.default_rng(0), count // 160, int(3.7 * count**0.5)
    rows, columns = (
        random.choice(length, count + count // 100, p=weights / weights.sum()).astype(np.int32)
        for length in (users, items)
        for weights in [random.lognormal(0, 0.7, length)]
    )
    left, right = (random.normal(0, 0.44, (length, 11)) for length in (users, items))
    stars = 3.5 + left[rows, 0] + right[columns, 0] + random.normal(0, 0.7, len(rows))
    for taste in range(1, 11):
        stars += left[rows, taste] * right[columns, taste]
    frame = pd.DataFrame({"user": rows, "item": columns, "rating": stars.round().clip(1, 5)})
    data = {key: str(folder / f"made-up-{key}.csv") for key in ("file", "test")}
    frame.astype(np.int32)[:count].to_csv(data["file"], index=False)
    frame.astype(np.int32)[count:].to_csv(data["test"], index=False)
    radius = round(0.7 * (users * items) ** 0.5)
    return {
        "problem": {"kind": "completion", "center": "offsets", "radius": radius, "dense": False},
        "data": data | {"agents": 4},
        "method": {"rounds": 60},  # the same at every size, so that the times compare
    }


def millions(bench: Bench) -> str:
    def measure(count: int) -> list[object]:
        run = bench.run(made_up(bench.folder, count), workers=2, memory=True)
        summary, process = run.summary, run.process
        ending = summary["status"], summary["rounds"], f"{summary['test_rmse']:.4f}"
        return [count, *ending, run.solving_seconds, process.seconds, sum(process.peaks) / 1e9]

    header = ["ratings", "status", "rounds", "RMSE", "seconds", "whole command", "GB in all"]
    return table(header, map(measure, (10**6, 10**7)))
