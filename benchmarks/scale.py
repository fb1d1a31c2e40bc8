"""Time and memory as the agents and their data grow, on made-up data."""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Bench, table
from rcagents.jobs.job import load_job
from rcagents.jobs.settings import parse_settings
from rcagents.launch import launch
from rcagents.methods.dense.laplacian import extreme_eigenvalues
from rcagents.runfile.graphs import named_graph

_FEATURES = 20
_BY_NEIGHBOURS = {"method": {"name": "rlc-block"}}  # whose rounds use the whole graph


def _regression(bench: Bench, records: int, agents: int) -> dict[str, Any]:
    random, path = np.random.default_rng(0), bench.folder / f"rows-{records}.csv"
    rows = random.normal(size=(records, _FEATURES))
    targets = rows[:, :5].sum(axis=1) + random.normal(size=records)
    header = ",".join([*(f"x{n}" for n in range(_FEATURES)), "y"])
    # Records are dealt in turn. Each agent gets one band of targets, and so needs the others.
    order = np.argsort(targets).reshape(agents, -1).T.ravel()
    np.savetxt(
        path, np.column_stack([rows, targets])[order], "%.5f", ",", header=header, comments=""
    )
    return {
        "problem": {"kind": "regression", "radius": 4.0},
        "data": {"file": str(path), "agents": agents},
    }


def _completion(bench: Bench, side: int, agents: int) -> dict[str, Any]:
    """Thirty entries a row of a matrix of rank five."""
    random, path = np.random.default_rng(0), bench.folder / f"cells-{side}.csv"
    left, right = random.normal(size=(2, side, 5))
    rows, columns = np.repeat(np.arange(side), 30), random.permutation(30 * side) % side
    values = (left[rows] * right[columns]).sum(axis=1)
    np.savetxt(path, np.column_stack([rows, columns, values]), "%d,%d,%.5f")
    return {
        "problem": {"kind": "completion", "radius": 4.0 * side},
        "data": {"file": str(path), "format": "triples", "agents": agents},
        "method": {"name": "rlc-block"},  # whose iterates are dense
    }


def _for(rounds: int, tables: dict[str, Any]) -> dict[str, Any]:
    return tables | {"method": tables.get("method", {}) | {"rounds": rounds, "tolerance": 0.0}}


def _cpu_seconds(bench: Bench) -> np.ndarray:
    """Of our children that have ended, and of the broker."""
    broker = psutil.Process(bench.broker._process.pid)
    return np.array([sum(psutil.Process().cpu_times()[2:4]), sum(broker.cpu_times()[:2])])


def _per_agent(bench: Bench, agents: int) -> list[object]:
    tables, before = _for(20, _regression(bench, 20 * agents, agents)), _cpu_seconds(bench)
    run = bench.run(tables, workers=2, memory=True)
    ours, brokers = 1000 * (_cpu_seconds(bench) - before) / agents
    each = 1000 * run.per_round("seconds") / agents, run.per_round("bytes_sent") / agents
    return [agents, *each, ours, brokers, run.process.seconds, sum(run.process.peaks) / 1e6]


def scale(bench: Bench) -> str:
    """Twenty rounds of a regression. All but the last two columns are for each agent."""
    header = ["agents", "ms a round", "bytes a round", "CPU ms in all", "the broker's CPU ms"]
    rows = [_per_agent(bench, agents) for agents in (30, 300, 3000)]
    return table([*header, "seconds, whole command", "MB, all processes"], rows)


def sizes(bench: Bench) -> str:
    cases = {
        "100,000 records": _for(bench.rounds(500), _regression(bench, 100_000, 10)),
        "1,000,000 records": _for(bench.rounds(100), _regression(bench, 1_000_000, 10)),
        "250,000 cells": _for(bench.rounds(100), _completion(bench, 500, 10)),
        "2,500,000 cells": _for(bench.rounds(40), _completion(bench, 1581, 10)),
    }

    def measure(tables: dict[str, Any]) -> list[float]:
        run, agents = bench.run(tables, workers=2, memory=True), tables["data"]["agents"]
        each, sent = run.per_round("seconds"), run.per_round("bytes_sent")
        rest = run.process.seconds - each * run.summary["rounds"]
        return [
            1000 * each,
            1000 * each / agents,
            sent / agents,
            rest,
            sum(run.process.peaks) / 1e6,
        ]

    found = bench.medians({name: partial(measure, it) for name, it in cases.items()}, repeats=3)
    return table(
        ["size", "ms a round", "per agent", "bytes per agent", "other seconds", "MB in all"],
        [[name, *figures] for name, figures in found.items()],
    )


def memory(bench: Bench) -> str:
    """A process per agent on a star, whose hub has degree 6 and whose leaves have degree 1."""
    agents, small, large = 7, 500, 2236

    def arrays(name: str, bounds: dict[str, float]) -> list[float]:
        peaks = []
        for side in (small, large):
            tables = _for(20, _completion(bench, side, agents)) | {"graph": {"kind": "star"}}
            tables["method"]["name"] = name
            tables["problem"] |= bounds
            peaks.append(bench.run(tables, workers=agents, memory=True).process.peaks[1:])
        hub, *leaves = np.subtract(peaks[1], peaks[0]) / (8 * (large**2 - small**2))
        return [hub, max(leaves)]

    box = {"lower": -10.0, "upper": 10.0}
    return table(
        ["peak, in arrays of the iterate's size", "degree 6, the root", "degree 1"],
        [
            [f"`{name}`{', with bounds' * bool(bounds)}", *arrays(name, bounds)]
            for name, bounds in (("rc", box), ("rlc-block", {}), ("rlc-block", box))
        ],
    )


def _central_costs(bench: Bench, agents: int) -> list[list[object]]:
    """This process is the coordinator, and each agent has a process and a connection of its own."""
    tables = _for(bench.rounds(1000), _regression(bench, 100 * agents, agents) | _BY_NEIGHBOURS)
    job = load_job(parse_settings(tables, "the benchmark"), bench.folder / "run.toml")
    broker, marks = psutil.Process(bench.broker._process.pid), []

    def mark(*_: object) -> None:
        marks.append((sum(broker.cpu_times()[:2]), time.process_time()))

    out = Path(tempfile.mkdtemp(dir=bench.folder))
    launch(job, out, broker=bench.broker.url, workers=agents, on_row=mark, page=False)
    spent = 1e6 * np.subtract(marks[-1], marks[0]) / agents
    return [
        ["Mosquitto, for each agent and round", spent[0] / (tables["method"]["rounds"] - 10)],
        ["the coordinator, for each agent and window", spent[1] / (len(marks) - 1)],
    ]


def _graph(bench: Bench, kind: Any) -> list[object]:
    cells: list[object] = [kind]
    for agents in (30, 300):
        tables = _regression(bench, 100 * agents, agents) | {"graph": {"kind": kind}}
        cells.append(bench.run(tables | _BY_NEIGHBOURS, workers=2).summary["rounds"])
    for agents in (30, 300, 10_000):
        least, most = extreme_eigenvalues(named_graph(kind, agents))
        cells.append(most / least)
    return cells


def limits(bench: Bench) -> str:
    costs = table(["CPU time of", "µs"], _central_costs(bench, 30))
    header = ["graph", "rounds to converge, 30 agents", "300", "λ_max / λ₂, 30", "300", "10,000"]
    return f"{costs}\n\n{table(header, (_graph(bench, kind) for kind in ('regular', 'grid')))}"
