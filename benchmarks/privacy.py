"""What encryption and secure aggregation cost, beside the same run without them."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import IN_CLEAR, Bench, table
from benchmarks.messaging import paper_run

BOTH = {"encrypt": True, "secure_aggregation": True}


def _regression(bench: Bench) -> dict[str, Any]:
    """Five sites with 2,000 rows of 30 features each."""
    random, agents = np.random.default_rng(0), {}
    weights, header = random.normal(size=30), ",".join(f"x{n}" for n in range(31))
    for site in range(5):
        matrix, path = random.normal(size=(2000, 30)), bench.folder / f"site{site}.csv"
        rows = np.c_[matrix, matrix @ weights + random.normal(size=2000)]
        np.savetxt(path, rows, "%.5f", ",", header=header, comments="")
        agents[str(site)] = {"file": str(path)}
    return {"problem": {"kind": "regression", "radius": 15.0}, "agents": agents}


def _movielens(bench: Bench) -> dict[str, Any]:
    problem = {"kind": "completion", "center": "offsets", "radius": 520.0, "private_rows": True}
    data = {"file": str(bench.data / "ratings/ml-latest-small/ratings.csv"), "agents": 5}
    return {"problem": problem, "data": data}


def cost(bench: Bench) -> str:
    def a_round(privacy: dict[str, bool]) -> float:
        tables = paper_run(bench, bench.rounds(1000)) | {"privacy": privacy}
        return 1000 * bench.run(tables).per_round("seconds")

    def command(tables: dict[str, Any], workers: int, privacy: dict[str, bool]) -> float:
        run = bench.run(tables | {"privacy": privacy}, workers=workers)
        assert run.summary["status"] == "converged"
        assert run.summary["privacy"]["secure_aggregation"] == privacy["secure_aggregation"]
        return run.process.seconds

    cases = {
        "encryption: ms of a tiny round": (a_round, IN_CLEAR | {"encrypt": True}),
        "both: seconds of a regression's command": (partial(command, _regression(bench), 1), BOTH),
        "both: seconds of MovieLens's command": (partial(command, _movielens(bench), 2), BOTH),
    }
    rows = []
    for name, (measure, privacy) in cases.items():
        found = bench.medians({"off": partial(measure, IN_CLEAR), "on": partial(measure, privacy)})
        rows.append([name, found["off"], found["on"], found["on"] / found["off"]])
    return table(["what", "without", "with", "ratio"], rows)
