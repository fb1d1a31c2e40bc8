"""What the benchmarks share: a broker, interleaved repeats, and timed runs of the real command."""

import json
import math
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgpack
import numpy as np
import psutil
import tomli_w
from paho.mqtt import client as paho

from rcagents.results.files import read_metrics, read_summary
from tests.processes import COMMAND, Mosquitto

K = TypeVar("K")
Tables = Mapping[str, Mapping[str, Any]]
ROOT = Path(__file__).parent.parent
_LONGEST_SECONDS = 900
_PAYLOAD_HEADER = 11
# As our peers run. The row `privacy` gives the cost of each.
IN_CLEAR = {"encrypt": False, "secure_aggregation": False}


class Finished(NamedTuple):
    output: str
    seconds: float
    peaks: list[int]  # each process's most resident bytes, the command's own first


@dataclass(frozen=True)
class Run:
    """A finished `rcagents run`."""

    summary: dict[str, Any]
    metrics: list[dict[str, Any]]
    process: Finished
    # From the moment when all agents are up and connected, to when all hold the solution.
    solving_seconds: float

    def per_round(self, column: str) -> float:
        """The growth of a column of metrics.csv, after the first window."""
        first, last = self.metrics[0], self.metrics[-1]
        return (last[column] - first[column]) / (last["round"] - first["round"])


@dataclass
class Bench:
    folder: Path
    broker: Mosquitto
    data: Path | None
    repeats: int
    scale: float = 1.0  # of the numbers of rounds; the smoke test makes it small

    def rounds(self, usual: int) -> int:
        return max(20, round(usual * self.scale))

    def medians(
        self, sides: Mapping[K, Callable[[], Any]], repeats: int | None = None
    ) -> dict[K, Any]:
        """Call all sides in turn, again and again. A side returns a number, or several."""
        turns = range(min(self.repeats, repeats or self.repeats))
        figures = [{name: side() for name, side in sides.items()} for _ in turns]
        return {name: np.median([turn[name] for turn in figures], axis=0) for name in sides}

    def run(
        self,
        tables: Tables,
        *,
        workers: int = 1,
        url: str | None = None,
        memory: bool = False,
        beside: str = "",
        keep: bool = False,
    ) -> Run:
        """`beside` names a file of the folder that the run file needs next to it.

        With `keep`, the results stay in the folder "kept".
        """
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        if beside:
            shutil.copy(self.folder / beside, folder)
        (folder / "run.toml").write_text(tomli_w.dumps({"privacy": IN_CLEAR} | dict(tables)))
        command = [*COMMAND, "run", folder / "run.toml", "--out", folder / "out"]
        command += ["--broker", url or self.broker.url, "--workers", workers]
        with _commands_heard(self.broker) as heard:
            process = execute(command, memory)
        summary, metrics = read_summary(folder / "out"), read_metrics(folder / "out")
        if keep:
            shutil.rmtree(self.folder / "kept", ignore_errors=True)
            (folder / "out").rename(self.folder / "kept")
        shutil.rmtree(folder)
        readable = not summary["privacy"]["encrypted"]
        return Run(summary, metrics, process, _solving_seconds(heard) if readable else math.nan)


@contextmanager
def _commands_heard(broker: Mosquitto) -> Iterator[list[tuple[float, bytes]]]:
    heard: list[tuple[float, bytes]] = []
    subscribed = threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.append((time.perf_counter(), message.payload))
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("rcagents/+/command/all")
    client.loop_start()
    try:
        subscribed.wait(10)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def _solving_seconds(heard: list[tuple[float, bytes]]) -> float:
    """From the order to join, to the order that follows the last averaging of the iterates."""
    orders = [(when, msgpack.unpackb(data[_PAYLOAD_HEADER:])["type"]) for when, data in heard]
    orders = [order for order in orders if order[1] != "beat"]
    ends = [when for (_, before), (when, _) in pairwise(orders) if before == "evaluate"]
    return ends[-1] - next(when for when, kind in orders if kind == "join")


def execute(command: Sequence[object], memory: bool = False) -> Finished:
    """Run a command to its end. Watching its `memory` needs Linux."""
    peaks: dict[int, int] = {}
    began, pipe = time.perf_counter(), subprocess.PIPE
    with subprocess.Popen(
        list(map(str, command)), stdout=pipe, stderr=pipe, text=True, cwd=ROOT
    ) as child:
        if memory:
            threading.Thread(target=_watch, args=(child, peaks), daemon=True).start()
        try:
            output, complaints = child.communicate(timeout=_LONGEST_SECONDS)
        finally:
            child.terminate()
    if child.returncode:
        raise RuntimeError(f"{child.args} ended with status {child.returncode}:\n{complaints}")
    return Finished(output, time.perf_counter() - began, list(peaks.values()))


def _watch(child: subprocess.Popen[str], peaks: dict[int, int]) -> None:
    while child.returncode is None:
        with suppress(psutil.Error, OSError, IndexError):  # a process may end at any moment
            for pid in (child.pid, *(it.pid for it in psutil.Process(child.pid).children())):
                status = Path(f"/proc/{pid}/status").read_text()
                peaks[pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
        time.sleep(0.1)


def program(module: str, **orders: object) -> list[str]:
    """The command for one of our helper programs."""
    return [sys.executable, "-m", f"benchmarks.{module}", json.dumps(orders)]


def disropt(module: str = "peer", **orders: Any) -> tuple[dict[str, Any], float]:
    """What benchmarks.peer printed, and the seconds that the whole command took."""
    mpirun = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    # Shared memory only. With more ranks than cores, a rank that polls must give way.
    settings = {"pml": "ob1", "btl": "self,vader", "oob_tcp_if_include": "lo"}
    for key, value in (settings | {"mpi_yield_when_idle": "1"}).items():
        mpirun += ["--mca", key, value]
    done = execute([*mpirun, "-n", len(orders["neighbours"]), *program(module, **orders)])
    return json.loads(done.output.splitlines()[-1]), done.seconds


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
