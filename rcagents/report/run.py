"""report.html: what a results folder holds, whichever part of a run it comes from."""

import json
import math
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.problems import kind_named
from rcagents.report.agents import describe_agents, describe_events
from rcagents.report.charts import LineChart, Series, chart
from rcagents.report.page import write_page
from rcagents.report.tuning import tuning_chart
from rcagents.results import files as results
from rcagents.results import outcome


def write_report(folder: Path) -> Path:
    """Write folder/report.html from the other files in the folder, and return its path."""
    summary = results.read_summary(folder)
    try:
        return write_page(folder / "report.html", "run.html", **_content(folder, summary))
    except (KeyError, IndexError) as error:
        raise InputError(
            f"the results in {folder} are incomplete or from different runs ({error}); "
            "`rcagents run --resume` writes them again"
        ) from error


def _content(folder: Path, summary: State) -> State:
    # A run that ends without a solution may have left an earlier ending's files behind.
    found = results.read_answer(folder) if summary["objective"] is not None else None
    picture = found and kind_named(found[0]).picture(found[1], results.read_own(folder))
    findings = found[1].findings if found else []
    warnings = outcome.all_warnings(summary, findings)
    before, after = outcome.in_order(summary, [it for it in findings if it not in warnings])
    return {
        "summary": summary,
        "before": before,
        "warnings": warnings,
        "after": after,
        "tuning": tuning_chart(curve) if (curve := results.searched(summary)) else None,
        "answer": found and found[1],
        "picture": picture,
        "charts": convergence(results.read_metrics(folder), summary),
        "network": describe_agents(summary),
        "events": describe_events(summary),
        "settings": {table: _settings(keys) for table, keys in summary["settings"].items()},
    }


def _settings(keys: State) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in sorted(keys.items(), key=lambda pair: pair[0] != "kind")
        if value is not None
    }


def convergence(rows: list[dict[str, float | None]], summary: State) -> list[LineChart]:
    if not rows:
        return []
    column = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
    rounds, objective = column["round"], column["objective"]
    tolerance = (summary["tolerance"], "tolerance") if summary["tolerance"] else None
    values = [Series("objective", rounds, objective)]
    apart, level = [], None
    # Bounds of earlier stages are for other problems, and the last says nothing about them.
    stages = [stage["scores"]["rounds"] for stage in summary.get("stages", [])]
    finished = summary["status"] not in ("interrupted", "failed")
    last = rounds > sum(stages[:-1] if finished else stages)
    if summary["lower_bound"] is not None:
        # An exact fit has no size of its own to measure against.
        own_size = outcome.closeness(summary["objective"] or 0, summary["lower_bound"])
        scale = abs(summary["objective"] if own_size else summary["start_objective"]) or 1.0
        distance = np.abs(objective - summary["lower_bound"]) / scale
        apart = [Series("gap", rounds[last], distance[last])]
        if own_size and summary["tolerance"]:
            level = math.sqrt(summary["tolerance"]), "√tolerance"
    measures = [
        Series("consensus error", rounds, column["consensus_error"], 1),
        Series("violation", rounds, column["violation"], 2),
    ]
    wide = bool(objective.max() > 10 * objective.min() > 0)
    charts = (
        chart("Objective", "round", values, log_y=wide),
        chart("Gap to the final lower bound", "round", apart, level=level),
        chart("Disagreement and violation", "round", measures, level=tolerance),
    )
    return [one for one in charts if one and one.shows_a_course]
