"""python -m benchmarks [ROW ...] prints the tables of docs/performance.md."""

import argparse
import compileall
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from rcagents.runtime import blas

# Before numpy is imported, and for every process that either side starts.
blas.claim_process()

from benchmarks import (  # noqa: E402
    buildings,
    linear,
    localization,
    matrices,
    messaging,
    privacy,
    ratings,
    recommending,
    scale,
    sharing,
    startup,
    tables,
)
from benchmarks.harness import ROOT, Bench, execute  # noqa: E402
from tests.processes import Mosquitto  # noqa: E402


def _script(name: str) -> Callable[[Bench], str]:
    return lambda bench: execute([sys.executable, "-m", f"benchmarks.{name}"]).output.strip()


def _stolen_seconds() -> float:
    """For each core, the time that a virtual machine's host has given to other guests."""
    return getattr(psutil.cpu_times(), "steal", 0.0) / psutil.cpu_count()


ROWS: dict[str, Callable[[Bench], str]] = {
    "linear": linear.linear,
    "tables": tables.real,
    "hard-tables": tables.hard,
    "rates": messaging.rates,
    "links": messaging.links,
    "narrow": messaging.narrow,
    "planetlab": matrices.planetlab,
    "miles": matrices.miles,
    "ratings": ratings.ratings,
    "bounded": ratings.bounded,
    "tuning": ratings.tuning,
    "millions": ratings.millions,
    "lists": recommending.lists,
    "clicks": recommending.clicks,
    "fills": recommending.fills,
    "sharing": sharing.beside_cvxpy,
    "cars": sharing.cars,
    "cars-beside": sharing.beside_disropt,
    "rooms": localization.rooms,
    "buildings": buildings.buildings,
    "smoothing": buildings.smoothing,
    "live": buildings.live,
    "fields": localization.fields,
    "large-field": localization.large_field,
    "startup": startup.startup,
    "scale": scale.scale,
    "sizes": scale.sizes,
    "memory": scale.memory,
    "limits": scale.limits,
    "reading": _script("reading"),
    "convergence": _script("convergence"),
    "oracles": _script("oracles"),
    "intervals": _script("intervals"),
    "schedules": _script("schedules"),
    "privacy": privacy.cost,
    "site-warnings": _script("site_warnings"),
    "certificates": _script("certificates"),
}
_NEED_DATA = {
    "linear",
    "tables",
    "planetlab",
    "miles",
    "ratings",
    "bounded",
    "lists",
    "tuning",
    "privacy",
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of: {', '.join(ROWS)}")
    parser.add_argument("--repeats", type=int, default=5, help="the most turns for each side")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    data = Path(named).resolve() if (named := os.environ.get("RCAGENTS_DATA")) else None
    # As pip does on installing, and has done for the peers.
    compileall.compile_dir(ROOT / "rcagents", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder)).start()
        try:
            for name in arguments.rows or ROWS:
                print(f"## {name}\n", flush=True)
                if name in _NEED_DATA and not data:
                    print("Skipped: set RCAGENTS_DATA to the folder of public data sets.\n")
                    continue
                began, stolen = time.monotonic(), _stolen_seconds()
                print(ROWS[name](Bench(Path(folder), broker, data, max(arguments.repeats, 1))))
                seconds = time.monotonic() - began
                share = (_stolen_seconds() - stolen) / seconds
                print(f"\nTook {seconds:.0f} s, of which {share:.0%} was stolen.\n", flush=True)
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
