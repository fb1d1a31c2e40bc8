"""`rcagents compare`: every method on one problem, against a certified optimum."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rcagents.core.errors import InputError, RunError
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.types import Scalars, State
from rcagents.jobs.demo import write_demo
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import launch
from rcagents.launch.folder import holding_folder
from rcagents.methods import METHODS, method_named
from rcagents.protocol.schedule import Row
from rcagents.report.comparison import Comparison, Trace, write_comparison
from rcagents.report.words import number, small
from rcagents.results.files import write_table
from rcagents.runfile.reading import with_method
from rcagents.runtime.inventory import require_room
from rcagents.runtime.session import MEMORY

log = logging.getLogger("rcagents")

ROUNDS = 2000
WRITTEN = ("compare.html", "compare.png", "compare.csv")
_REFERENCE_TOLERANCE = 1e-9
_REFERENCE_ROUNDS = 3  # times those of the others
# Unless the rounds are given, a baseline gets as long as the slowest other method, or this long.
_LEAST_PATIENCE = 10.0  # seconds


class _OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class _OneStage(Plan):
    """Later stages depend on the first one's answer, so each method would get its own problem."""

    terms: Scalars

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        return None if done else Stage(self.terms)


def compare(run_file: Path | None, out: Path, rounds: int | None) -> str:
    """Write the page, the image and the numbers to `out`, and return the table as text."""
    with TemporaryDirectory(prefix="rcagents-") as scratch:
        source = run_file or write_demo(Path(scratch), seed=0)
        settings = with_method(read_settings(source), rounds=rounds)
        job = load_job(settings, source, quietly=run_file is None)
        if taken := {(out / name).resolve() for name in WRITTEN} & {
            *map(Path.resolve, job.files())
        }:
            raise InputError(f"the results would overwrite {taken.pop()}; choose another --out")
        with holding_folder(out):
            require_room(out, WRITTEN)
            comparison = _compare(job, rounds)
            write_table(out / "compare.csv", _numbers(comparison))
            write_comparison(out, comparison)
    where = f"The curves are in {out / 'compare.html'}, compare.png and compare.csv."
    return "\n".join([*_aligned(comparison.table()), "", *comparison.notes, where])


def _compare(job: Job, asked: int | None) -> Comparison:
    first = job.plan.stage([])
    assert first is not None
    staged = type(job.plan) is not Plan
    job = replace(job, plan=_OneStage(first.terms))
    rounds = asked or min(job.settings.method.rounds, ROUNDS)

    log.info("finding the optimum with auto")
    most = max(_REFERENCE_ROUNDS * rounds, ROUNDS)
    tight = {"name": "auto", "rounds": most, "tolerance": _REFERENCE_TOLERANCE, "r0": None}
    reference = _run(job, lambda row, gap: None, **tight)
    optimum = reference["objective"]
    scale = max(abs(optimum), abs(reference["start_objective"])) or 1.0
    # Outside the constraints, the objective may lie below the optimum.
    doubt = max(abs(reference["gap"]), reference["violation"])
    notes = [
        f"The error is |objective − {number(optimum, 9)}| / {number(scale)}, at the agents' own "
        "iterates, so it says little until they agree.",
        f"That optimum is from {reference['rounds']:,} rounds of {reference['method']}, "
        f"with a gap of {small(reference['gap'])} and a violation of "
        f"{small(reference['violation'])}.",
        'The "to" columns give the round from which the error stays that small '
        "(–: not reached; ?: finer than the optimum is known).",
    ]
    if staged:
        notes.append("Only the first stage of this kind's run is compared.")

    named = job.settings.method.name
    r0s = {reference["method"] if named == "auto" else named: job.settings.method.r0}
    traces, patience = [], _LEAST_PATIENCE
    for name in METHODS:
        method = method_named(name)
        log.info("running %s", name)
        seconds = math.inf if asked or method.has_bound else patience
        try:
            rows = _rows(job, seconds, name=name, rounds=rounds, tolerance=0.0, r0=r0s.get(name))
        except (InputError, RunError) as error:
            notes.append(f"{name} is left out: {error}.")
            continue
        if method.has_bound:
            patience = max(patience, rows[-1].seconds)
        elif rows[-1].round < rounds:
            notes.append(f"{name} ran out of time; --rounds N gives every method N rounds.")
        columns = dict(zip(Row._fields, np.array(rows, dtype=float).T, strict=True))
        columns["objective_error"] = np.abs(columns["objective"] - optimum) / scale
        traces.append(Trace(name, columns))
    if not traces:
        raise RunError("\n".join(notes[-len(METHODS) :]))
    return Comparison(traces, doubt, notes)


def _rows(job: Job, seconds: float, **keys: Any) -> list[Row]:
    """A run's rows, up to the first one that comes after `seconds`."""
    rows: list[Row] = []

    def keep(row: Row, gap: float | None) -> None:
        rows.append(row)
        if row.seconds > seconds:
            raise _OutOfTimeError

    with suppress(_OutOfTimeError):
        _run(job, keep, **keys)
    return rows


def _run(job: Job, on_row: Callable[[Row, float | None], None], **keys: Any) -> State:
    """Run with these keys of [method] replaced, in a folder that is then thrown away."""
    method = job.settings.method.model_copy(update=keys)
    job = replace(job, settings=job.settings.model_copy(update={"method": method}))
    with TemporaryDirectory(prefix="rcagents-") as scratch:
        summary = launch(job, Path(scratch), broker=MEMORY, on_row=on_row, page=False)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return summary


def _numbers(comparison: Comparison) -> list[Sequence[str | float]]:
    fields = [*Row._fields, "objective_error"]
    table: list[Sequence[str | float]] = [["method", *fields]]
    for trace in comparison.traces:
        for row in np.column_stack([trace.columns[field] for field in fields]).tolist():
            cells = ("" if math.isnan(x) else int(x) if x.is_integer() else x for x in row)
            table.append([trace.method, *cells])
    return table


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    ]
