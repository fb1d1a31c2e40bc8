"""Localization on made-up networks: accuracy in rooms, and what grows with a field's size."""

import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w
from scipy.optimize import least_squares
from scipy.sparse import csr_array

from benchmarks.harness import Bench, execute, table
from rcagents.results.files import read_metrics, read_summary
from tests.problems.localization import ranging
from tests.processes import COMMAND

_ANCHORS = 8
_NODES_PER_WILD_RANGE = 15


def rooms(bench: Bench, count: int = 200) -> str:
    judged = [ranging.judged_room(bench.folder, seed) for seed in range(count)]
    error, _, stated = np.array([room[:3] for room in judged]).T
    missed = [room for room in judged if room.error > 1.2 * room.best]
    silent = [r for r in missed if "Warning" not in r.findings and r.error > 2 * r.stated]
    blamed = [room for room in judged if "disagree" in room.findings or "bias" in room.findings]
    ratio = float(np.sqrt((stated @ stated) / (error @ error)))
    header = "rooms", "within 1.2 × best", "silent misses", "false blame", "stated / true error"
    return table(header, [(count, count - len(missed), len(silent), len(blamed), ratio)])


def fields(bench: Bench) -> str:
    """With an agent for each node."""
    sizes = [("square", 100), *((shape, 1000) for shape in ("square", "C", "ring"))]
    return table(_HEADER, [field(bench, shape, nodes) for shape, nodes in sizes])


def large_field(bench: Bench) -> str:
    return table(_HEADER, [field(bench, "C", 10_000, agents=2)])


_HEADER = (
    *("field", "nodes", "agents", "ends", "rounds", "error", "stated", "best fit's error"),
    *("an agent's state, bytes", "its bytes a round", "peak MB", "seconds", "least_squares"),
)


def field(bench: Bench, shape: str, nodes: int, agents: int | None = None) -> tuple[object, ...]:
    folder, truth = Path(tempfile.mkdtemp(dir=bench.folder)), ranging.field(shape, nodes, seed=1)
    wild = len(truth) // _NODES_PER_WILD_RANGE
    log = ranging.measured(truth, seed=1, wild=wild)
    anchors = np.random.default_rng(0).choice(len(truth), _ANCHORS, replace=False)
    ranging.anchors_file(folder, truth[anchors], [f"n{index}" for index in anchors])
    lines = (f"{a},{b},{length}\n" for a, b, length in log)
    (folder / "ranges.csv").write_text("from,to,distance\n" + "".join(lines))
    data = {"file": "ranges.csv"} | ({"agents": agents} if agents else {})
    tables = {"problem": {"kind": "localization", "anchors": "anchors.csv"}, "data": data}
    (folder / "run.toml").write_text(tomli_w.dumps(tables))
    out = folder / "out"
    done = execute([*COMMAND, "run", folder / "run.toml", "--out", out, "--broker", "memory"], True)
    (out / "solution.npy").unlink()  # 800 MB at 10,000 nodes

    summary, (first, *_, last) = read_summary(out), read_metrics(out)
    count = len(summary["agents"])
    sent = (last["bytes_sent"] - first["bytes_sent"]) / (last["round"] - first["round"])
    states = [path.stat().st_size for path in out.glob("state/[0-9]*/*.checkpoint")]
    found = np.loadtxt(out / "positions.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    stated = np.loadtxt(out / "uncertainty.csv", delimiter=",", skiprows=1, usecols=1)
    began = time.perf_counter()
    best = _pooled_fit(log[wild:], truth, anchors)
    seconds = time.perf_counter() - began
    return (
        *(shape, len(truth), count, summary["status"], summary["rounds"]),
        *(
            ranging.rmse(found, truth),
            float(np.sqrt(np.mean(stated**2))),
            ranging.rmse(best, truth),
        ),
        *(round(np.median(states)), round(sent / count), round(sum(done.peaks) / 1e6)),
        *(done.seconds, seconds),
    )


def _pooled_fit(
    log: list[tuple[str, str, float]], truth: np.ndarray, anchors: np.ndarray
) -> np.ndarray:
    """Sparse least squares with two favours: it begins at the truth, and gets no wild range."""
    ends = np.array([[int(a[1:]), int(b[1:])] for a, b, _ in log])
    lengths, points = np.array([line[2] for line in log]), truth.copy()
    free = ~np.isin(np.arange(len(truth)), anchors)
    rows, columns = np.repeat(np.arange(len(log)), 4), (2 * ends[:, :, None] + [0, 1]).ravel()

    def offsets(flat: np.ndarray) -> np.ndarray:
        points[free] = flat.reshape(-1, 2)
        return points[ends[:, 0]] - points[ends[:, 1]]

    def jacobian(flat: np.ndarray) -> csr_array:
        along = offsets(flat)
        units = along / np.linalg.norm(along, axis=1, keepdims=True)
        whole = csr_array((np.hstack([units, -units]).ravel(), (rows, columns)))
        return whole[:, np.repeat(free, 2)]

    def errors(flat: np.ndarray) -> np.ndarray:
        return np.linalg.norm(offsets(flat), axis=1) - lengths

    offsets(least_squares(errors, truth[free].ravel(), jacobian).x)
    return points
