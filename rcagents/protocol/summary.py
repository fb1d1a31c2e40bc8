"""Puts together summary.json. docs/results.md describes its fields."""

import math
from collections.abc import Mapping

from rcagents.core.types import Scalars, State
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.tally import Tally

RESULTS_VERSION = 1

# What was done to the run, on purpose or not; every other count is how the run coped.
_RECOVERIES = {"recovered", "rollbacks", "reconnections"}
_SHARES = {
    "test_correct": "test_accuracy",
    "test_recalled": "test_recall",
    "test_guess_correct": "test_baseline",
}
_ROOTS = {"test_squared_error": "test_rmse", "test_guess_error": "test_baseline"}


def summarize(
    spec: RunSpec,
    measured: State,
    seconds: float,
    tally: Tally,
    own_counts: Scalars,
    absent: list[int],
) -> State:
    events = tally.events(own_counts)
    summary = {"version": RESULTS_VERSION, "status": measured["status"]}
    radius = spec.problem.get("radius")
    summary |= {"radius": None if radius == "inf" else radius, "stop": None} | measured
    return summary | {
        "seconds": seconds,
        "bytes_sent": tally.bytes_sent(),
        "faults": {key: count for key, count in events.items() if key not in _RECOVERIES},
        "recoveries": {key: count for key, count in events.items() if key in _RECOVERIES},
        "missing_agents": [spec.names[agent] for agent in absent],
        "timings": dict(zip(spec.names, tally.timings(), strict=True)),
        **shared_fields(spec),
    }


def warning_counts(spec: RunSpec, reports: Mapping[int, Scalars]) -> State:
    """All that the coordinator learns of the warnings about the data, and about each site."""
    own = {spec.names[agent]: int(scalars["own_warnings"]) for agent, scalars in reports.items()}
    shared = int(reports[min(reports)]["warnings"])
    return {"warning_counts": {"shared": shared, "sites": {k: n for k, n in own.items() if n}}}


def held_out_scores(sums: Scalars) -> Scalars:
    """The summary's scores on the test file, from the sums of `Site.assess`."""
    if not (count := sums.get("test_count")):
        return {}
    scores = {name: sums[key] / count for key, name in _SHARES.items() if key in sums}
    scores |= {name: math.sqrt(sums[key] / count) for key, name in _ROOTS.items() if key in sums}
    scores["test_records"] = round(count)
    if sums.get("test_ranked"):
        scores["test_auc"] = sums["test_auc"] / sums["test_ranked"]
    return scores


def shared_fields(spec: RunSpec) -> State:
    """The fields that every participant can fill in alone."""
    names = spec.names
    return {
        "kind": spec.problem["kind"],
        "tolerance": spec.method.tolerance,
        "agents": list(names),
        "edges": [[names[a], names[b]] for a, b in spec.topology.edges],
        "settings": {
            "problem": spec.problem,
            "method": spec.method.model_dump(),
            "network": spec.network.model_dump(),
        },
    }


def brief(summary: State) -> State:
    """The summary as it is sent to agents: small, however many they are."""
    left_out = {"agents", "edges", "settings", "timings", "stages", "records"}
    return {key: value for key, value in summary.items() if key not in left_out}
