"""How soon the command answers."""

import shutil
import sys
import time

from benchmarks.harness import Bench, execute, table
from rcagents.results.files import SUMMARY, read_metrics, read_summary
from tests.processes import COMMAND


def _first_round(bench: Bench) -> float:
    out, began = bench.folder / "demo", time.time()
    execute([*COMMAND, "demo", "--rounds", 1, "--out", out])
    ended = (out / SUMMARY).stat().st_mtime
    since_the_round = read_summary(out)["seconds"] - read_metrics(out)[0]["seconds"]
    shutil.rmtree(out)
    return ended - since_the_round - began


def startup(bench: Bench) -> str:
    imports = "import numpy, scipy, networkx"
    seconds = bench.medians(
        {
            f"`{imports}`": lambda: execute([sys.executable, "-c", imports]).seconds,
            "`rcagents --help`": lambda: execute([*COMMAND, "--help"]).seconds,
            "`rcagents demo`, to the end of its first round": lambda: _first_round(bench),
        }
    )
    rows = [[name, own, own / seconds[f"`{imports}`"]] for name, own in seconds.items()]
    return table(["what", "seconds", "ratio"], rows)
