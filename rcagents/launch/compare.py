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

from rcagents import methods
from rcagents.core.errors import InputError, RunError
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.types import Array, Scalars, State
from rcagents.jobs.demo import write_demo
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import launch
from rcagents.launch.folder import holding_folder
from rcagents.methods.dense.base import DenseMethod
from rcagents.protocol.schedule import Row
from rcagents.report.comparison import Comparison, Trace, write_comparison
from rcagents.report.words import number, small
from rcagents.results import outcome
from rcagents.results.files import write_table
from rcagents.runfile.reading import with_method
from rcagents.runtime.session import MEMORY
from rcagents.runtime.storage.inventory import require_room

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


def compare(run_file: Path | None, out: Path, rounds: int | None, own: Sequence[str] = ()) -> str:
    """Write the page, the image and the numbers to `out`, and return the table as text.

    `own` names methods to run beside ours, as "module:Class".
    """
    with TemporaryDirectory(prefix="rcagents-") as scratch:
        source = run_file or write_demo(Path(scratch), seed=0)
        settings = with_method(read_settings(source), rounds=rounds)
        job = load_job(settings, source, quietly=run_file is None)
        if job.searches:
            raise InputError(
                f"{source}: methods are compared at one radius; add it under [problem], or give "
                "the run file that `rcagents tune` writes"
            )
        for name in own:
            methods.load(with_method(settings, name=name).method.name, source.absolute().parent)
        if taken := {(out / name).resolve() for name in WRITTEN} & {
            *map(Path.resolve, job.files())
        }:
            raise InputError(f"the results would overwrite {taken.pop()}; choose another --out")
        with holding_folder(out):
            require_room(out, WRITTEN)
            comparison = _compare(job, rounds, own)
            write_table(out / "compare.csv", _numbers(comparison))
            write_comparison(out, comparison)
    where = f"The curves are in {out / 'compare.html'}, compare.png and compare.csv."
    return "\n".join([*_aligned(comparison.table()), "", *comparison.notes, where])


def _compare(job: Job, asked: int | None, own: Sequence[str]) -> Comparison:
    first = job.plan.stage([])
    assert first is not None
    staged = type(job.plan) is not Plan
    job = replace(job, plan=_OneStage(first.parameters))
    rounds = asked or min(job.settings.method.rounds, ROUNDS)
    reference = _Reference.find(job, max(_REFERENCE_ROUNDS * rounds, ROUNDS))
    notes = reference.notes() + ["Only the first stage of this kind's run is compared."] * staged

    named = job.settings.method.name
    r0s = {reference.method if named == methods.AUTO else named: job.settings.method.r0}
    general = [n for n in methods.METHODS if issubclass(methods.method_named(n), DenseMethod)]
    names = dict.fromkeys([*general, reference.method, *[named] * methods.is_users(named), *own])
    names.pop(methods.AUTO, None)
    traces, patience = [], _LEAST_PATIENCE
    for colour, name in enumerate(names):
        log.info("running %s", name)
        baseline = not methods.method_named(name).has_bound
        seconds = patience if baseline and not asked else math.inf
        try:
            rows = _rows(job, seconds, name=name, rounds=rounds, tolerance=0.0, r0=r0s.get(name))
        except (InputError, RunError) as error:
            notes.append(f"{name} is left out: {error}.")
            continue
        if not baseline:
            patience = max(patience, rows[-1].seconds)
        elif rows[-1].round < rounds:
            notes.append(f"{name} ran out of time; --rounds N gives every method N rounds.")
        columns = dict(zip(Row._fields, np.array(rows, dtype=float).T, strict=True))
        traces.append(Trace(name, columns | reference.errors(columns["objective"]), colour))
    if not traces:
        raise RunError("\n".join(notes[-len(names) :]))
    return Comparison(traces, reference.doubt, notes)


class _Reference:
    """The optimum that the methods are measured against."""

    def __init__(self, summary: State) -> None:
        self._summary = summary
        self.method: str = summary["method"]
        self._optimum: float = summary["objective"]
        self._start_scale = max(abs(self._optimum), abs(summary["start_objective"])) or 1.0
        if summary["lower_bound"] is None:
            raise RunError(f"the optimum cannot be found. {' '.join(outcome.warnings(summary))}")
        unknown = abs(self._optimum - summary["lower_bound"])
        # An optimum that may be zero has no size of its own.
        self._scale = abs(self._optimum) if abs(self._optimum) > 2 * unknown else self._start_scale
        # Outside the constraints, the objective may lie below the optimum.
        self.doubt: float = max(unknown / self._scale, summary["violation"])

    @classmethod
    def find(cls, job: Job, rounds: int) -> "_Reference":
        name = job.settings.problem.reference_method
        log.info("finding the optimum with %s", name)
        tight = {"name": name, "rounds": rounds, "tolerance": _REFERENCE_TOLERANCE, "r0": None}
        return cls(_run(job, lambda row, gap: None, **tight))

    def errors(self, objectives: Array) -> dict[str, Array]:
        off = np.abs(objectives - self._optimum)
        return {"objective_error": off / self._start_scale, "relative_error": off / self._scale}

    def notes(self) -> list[str]:
        summary = self._summary
        return [
            f"The error is |objective − {number(self._optimum, 9)}| / {number(self._scale)}, at "
            "the agents' own iterates, so it says little until they agree.",
            f"That optimum is from {summary['rounds']:,} rounds of {self.method}, "
            f"and is known to {small(self.doubt)} in the same measure.",
            'The "to" columns give the round from which the error stays that small '
            "(–: not reached; ?: finer than the optimum is known).",
        ]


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
    fields = [*Row._fields, "objective_error", "relative_error"]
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
