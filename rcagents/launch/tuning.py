"""`rcagents tune`: search for the radius, and write the curve and a run file that has it."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from rcagents.core.errors import InputError
from rcagents.core.site import Outcome
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.modules import factory_files
from rcagents.jobs.settings import read_settings
from rcagents.launch import folder, launch
from rcagents.problems import kind_named
from rcagents.problems.radius_search import RadiusSearch, Trial, best, chosen
from rcagents.problems.tunable import Tunable
from rcagents.report import write_tuning
from rcagents.results.files import TUNING, write_curve
from rcagents.runfile.tables import Settings
from rcagents.runtime.session import MEMORY
from rcagents.runtime.storage.disk import replacing

log = logging.getLogger("rcagents")

RUN_FILE = "run.toml"
WRITTEN = (RUN_FILE, TUNING, "tune.html")


def tune(run_file: Path, out: Path, broker: str | None = None, workers: int | None = None) -> str:
    """Leave `out` ready for its run file to be solved into it, and say what was chosen."""
    settings = read_settings(run_file)
    kind = kind_named(settings.problem.kind)
    if not issubclass(kind, Tunable):
        raise InputError(
            f'{run_file}: kind = "{settings.problem.kind}" has no radius to choose; '
            "use `rcagents run`"
        )
    job = load_job(_with_keys(settings, radius=None), run_file)
    job = replace(job, plan=RadiusSearch(kind, job.settings.problem, solves=False))
    home = run_file.absolute().parent
    modules = {
        path.relative_to(home).as_posix(): path
        for reference in settings.code
        for path in factory_files(reference, home)
        if out.resolve() != home.resolve()
    }
    with folder.holding_folder(out):
        also, inputs = [*WRITTEN, *modules], [run_file, *job.files()]
        folder.begin_anew(out, also, inputs, settings.problem.kind)
        choice, curve = _search(job, out, broker, workers)
        keys = kind.choices(job.settings.problem)[choice] | {"radius": best(curve).radius}
        _write_run_file(_with_keys(settings, **keys), home, out)
        for name, path in modules.items():  # a method of the user's is looked for beside the file
            with replacing(out / name) as file:
                file.write(path.read_bytes())
        write_curve(out, curve)
        page = write_tuning(out, curve)
    return (
        f"Chose radius = {keys['radius']:g} of {len(curve)} tried. It is in {out / RUN_FILE}; "
        f"open {page} to see the curve."
    )


def _search(
    job: Job, out: Path, broker: str | None, workers: int | None
) -> tuple[int, list[Trial]]:
    if broker is None and workers in (None, 1):
        broker = MEMORY  # the same bits, without a broker that costs as much as the rounds
    with TemporaryDirectory(prefix="search-", dir=out) as scratch:
        summary = launch(job, Path(scratch), broker=broker, workers=workers, page=False)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return chosen([Outcome(stage["terms"], stage["scores"]) for stage in summary["stages"]])


def _with_keys(settings: Settings, **keys: Any) -> Settings:
    return settings.model_copy(update={"problem": settings.problem.model_copy(update=keys)})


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
