"""Matrix completion on real data: the cost of a round, and the time to an answer."""

import csv
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Bench, table
from rcagents import Local
from rcagents.losses import SquaredEntries
from rcagents.methods import method_named
from rcagents.methods.base import Options
from rcagents.results.files import write_table
from rcagents.runfile.graphs import named_graph
from rcagents.sets import Box, SymmetricNuclearBall
from tests.lockstep import together

AGENTS = 10


def _planetlab(data: Path) -> tuple[int, float, np.ndarray, np.ndarray, np.ndarray]:
    """The side, the radius, and a fifth of the pairs. The radius is 2(n − 1) mean distances."""
    matrix = np.loadtxt(data / "latency/PlanetLabData_1")
    rows, columns = np.triu_indices(len(matrix), 1)
    known = np.random.default_rng(0).random(len(rows)) < 0.2
    rows, columns, values = rows[known], columns[known], matrix[rows, columns][known]
    return len(matrix), 2 * (len(matrix) - 1) * float(values.mean()), rows, columns, values


def _timed_rounds(locals_: list[Local], name: str, skip: int) -> Callable[[int], float]:
    """Makes so many more rounds in one loop, and returns the seconds for each agent and round."""
    topology = named_graph(None, len(locals_))
    methods = [
        method_named(name)(local, who, topology, Options()) for who, local in enumerate(locals_)
    ]
    together({method.agent: method.begin() for method in methods}, topology)

    def go_on(rounds: int) -> float:
        began = time.perf_counter()
        for _ in range(rounds):
            together({method.agent: method.round("none") for method in methods}, topology)
        return (time.perf_counter() - began) / rounds / len(methods)

    go_on(skip)
    return go_on


def planetlab(bench: Bench) -> str:
    side, radius, *entries = _planetlab(bench.data)
    ball = SymmetricNuclearBall(side, radius)
    shares = [[column[who::AGENTS] for column in entries] for who in range(AGENTS)]
    locals_ = [Local(SquaredEntries(*share, symmetric=True), ball) for share in shares]
    baseline = "projected-gradient"
    seconds = bench.medians(
        {
            name: partial(_timed_rounds(locals_, name, skip=rounds), rounds)
            for name, rounds in (("rc", 20), ("rlc-block", 20), (baseline, 2))
        }
    )
    write_table(bench.folder / "latency.csv", [("from", "to", "ms"), *zip(*entries, strict=True)])

    def sent(name: str) -> float:
        tables = {
            "problem": {"kind": "completion", "symmetric": True, "radius": radius},
            "data": {"file": str(bench.folder / "latency.csv"), "agents": AGENTS},
            "method": {"name": name, "rounds": bench.rounds(200), "tolerance": 0.0},
        }
        return bench.run(tables, workers=2).per_round("bytes_sent") / AGENTS

    matrix = 8.0 * side * side
    sizes = {"rc": sent("rc"), "rlc-block": sent("rlc-block"), baseline: matrix}
    return table(
        ["one agent's round", "ms", "times faster", "bytes", "times fewer"],
        [
            [f"`{name}`", 1000 * own, seconds[baseline] / own, sizes[name], matrix / sizes[name]]
            for name, own in seconds.items()
        ],
    )


_MILES = {"radius": 342_000.0, "lower": 0.0, "upper": 4000.0, "diagonal": 0.0}


def _scs(path: Path, eps: float) -> list[float]:
    """Seconds to build and solve the pooled problem; then its objective and violation, in the ball.

    On symmetric matrices the nuclear ball is two PSD cones of side n. That suits SCS much better
    than cvxpy's normNuc, which makes one of side 2n.
    """
    import cvxpy as cp

    with path.open(newline="") as file:
        _, *records = csv.reader(file)
    cities, ends = np.unique([record[:2] for record in records], return_inverse=True)
    values = np.array([float(record[2]) for record in records])
    began, unit = time.perf_counter(), 1000.0  # SCS is faster on numbers near one
    plus, minus = (cp.Variable((len(cities), len(cities)), PSD=True) for _ in range(2))
    x = plus - minus
    limits = [cp.trace(plus + minus) <= _MILES["radius"] / unit, cp.diag(x) == 0]
    limits += [cp.upper_tri(x) >= _MILES["lower"], cp.upper_tri(x) <= _MILES["upper"] / unit]
    loss = cp.sum_squares(x[ends[:, 0], ends[:, 1]] - values / unit)
    cp.Problem(cp.Minimize(loss), limits).solve(cp.SCS, eps=eps)
    seconds = time.perf_counter() - began
    found = SymmetricNuclearBall(len(cities), _MILES["radius"]).project(unit * x.value)
    box = Box(_MILES["lower"], _MILES["upper"], diagonal=_MILES["diagonal"])
    violation = np.linalg.norm(found - box.project(found)) / np.linalg.norm(found)
    return [seconds, np.square(found[ends[:, 0], ends[:, 1]] - values).sum(), violation]


def miles(bench: Bench) -> str:
    path = bench.data / "miles/known.csv"
    bounds: list[float] = []

    def ours(agents: int, workers: int) -> list[float]:
        tables = {
            "problem": {"kind": "completion", "symmetric": True} | _MILES,
            "data": {"file": str(path), "agents": agents},
        }
        run = bench.run(tables, workers=workers)
        assert run.summary["status"] == "converged", run.summary["status"]
        bounds.append(run.summary["lower_bound"])
        return [run.solving_seconds, run.summary["objective"], run.summary["violation"]]

    peer = "cvxpy with SCS, `eps` 1e-4"
    found = bench.medians(
        {
            "ten agents, two workers": partial(ours, AGENTS, 2),
            "one agent with all the data": partial(ours, 1, 1),
            peer: partial(_scs, path, 1e-4),
            "cvxpy with SCS, `eps` 0.1": partial(_scs, path, 0.1),
        },
        repeats=3,
    )
    return table(
        ["who", "seconds", "objective", "violation", "above the bound", "time ratio"],
        [
            [name, *own, f"{own[1] / max(bounds) - 1:.1%}", own[0] / found[peer][0]]
            for name, own in found.items()
        ],
    )
