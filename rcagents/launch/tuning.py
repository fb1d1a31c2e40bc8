"""`rcagents tune`: search for the radius, and write the curve and a run file that has it."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from rcagents.core.errors import InputError
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import folder, launch
from rcagents.problems import kind_named
from rcagents.problems.radius_search import TOLERANCE, RadiusSearch, Trial, best, trials
from rcagents.problems.tunable import Tunable
from rcagents.report import write_tuning
from rcagents.results.files import write_table
from rcagents.runfile.reading import with_method
from rcagents.runfile.tables import Settings
from rcagents.runtime.session import MEMORY
from rcagents.runtime.storage.disk import replacing

log = logging.getLogger("rcagents")

RUN_FILE = "run.toml"
WRITTEN = (RUN_FILE, "tuning.csv", "tune.html")


def tune(run_file: Path, out: Path, broker: str | None = None, workers: int | None = None) -> str:
    """Leave `out` ready for its run file to be solved into it, and say what was chosen."""
    settings = read_settings(run_file)
    kind = kind_named(settings.problem.kind)
    if not issubclass(kind, Tunable):
        raise InputError(
            f'{run_file}: kind = "{settings.problem.kind}" has no radius to choose; '
            "use `rcagents run`"
        )
    # Every stage sets its own radius and ends by its own rule. The best radius is the problem's,
    # whichever method finds it, so the search takes the fastest.
    searching = with_method(_with_radius(settings, 1.0), name="auto", tolerance=TOLERANCE)
    method = searching.method.model_copy(update={"rounds": 10**12, "r0": None})
    job = load_job(searching.model_copy(update={"method": method}), run_file)
    job = replace(job, plan=_Announced(RadiusSearch(kind.hold_back, job.cells, kind.falls_forever)))

    with folder.holding_folder(out):
        folder.begin_anew(
            out, kind=settings.problem.kind, also=WRITTEN, inputs=[run_file, *job.files()]
        )
        curve = _search(job, out, broker, workers)
        chosen = best(curve)
        _write_run_file(_with_radius(settings, chosen.radius), run_file.absolute().parent, out)
        header = "radius", "held_out_loss", "objective", "within_bounds", "rounds"
        write_table(out / "tuning.csv", [header, *curve])
        page = write_tuning(out, curve)
    return (
        f"Chose radius = {chosen.radius:g} of {len(curve)} tried. It is in {out / RUN_FILE}; "
        f"open {page} to see the curve."
    )


class _Announced(Plan):
    """Another plan's stages, with a line in the log as each one ends."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._announced = plan, 0

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        if len(done) > self._announced and done[-1].scores["held_count"]:
            self._announced = len(done)
            (trial,) = trials(done[-1:])
            result = f"held-out loss {trial.error:.5g}" if trial.feasible else "outside the bounds"
            log.info("radius %g: %s after %d rounds", trial.radius, result, trial.rounds)
        return self._plan.stage(done)


def _search(job: Job, out: Path, broker: str | None, workers: int | None) -> list[Trial]:
    if broker is None and workers in (None, 1):
        broker = MEMORY  # the same bits, without a broker that costs as much as the rounds
    with TemporaryDirectory(prefix="search-", dir=out) as scratch:
        summary = launch(job, Path(scratch), broker=broker, workers=workers, page=False)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return trials([Outcome(stage["terms"], stage["scores"]) for stage in summary["stages"]])


def _with_radius(settings: Settings, radius: float) -> Settings:
    problem = settings.problem.model_copy(update={"radius": radius})
    return settings.model_copy(update={"problem": problem})


def _write_run_file(settings: Settings, home: Path, out: Path) -> None:
    """Paths stay relative if `out` is under the run file's `home`, so that both can be moved."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(part) for key, part in value.items() if part is not None}
        if not isinstance(value, Path):
            return value
        path, inside = value.resolve(), home.resolve()
        if path.is_relative_to(inside) and out.resolve().is_relative_to(inside):
            return Path(os.path.relpath(path, out.resolve())).as_posix()
        return str(path)

    with replacing(out / RUN_FILE) as file:
        file.write(b"# The radius was chosen by `rcagents tune`; tuning.csv has the curve.\n")
        tomli_w.dump(plain(settings.model_dump(exclude_unset=True)), file)
