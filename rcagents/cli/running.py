"""`rcagents run`, `demo` and `tune`: start the run, then say what was found and where it is."""

import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from rcagents.cli.console import printable
from rcagents.core.errors import InputError, RunError
from rcagents.runtime.mqtt.embedded import EmbeddedBroker

if TYPE_CHECKING:
    from rcagents.core.types import State

log = logging.getLogger("rcagents")


@dataclass(frozen=True)
class RunOptions:
    out: Path
    broker: str | None
    method: str | None
    rounds: int | None
    tolerance: float | None
    workers: int | None
    resume: bool
    faults: str
    command: Sequence[str] = field(default_factory=lambda: sys.argv[1:])  # to resume with
    fallbacks: Sequence[str] = ()
    start_from: Path | None = None


def run_file_job(run_file: Path, options: RunOptions) -> None:
    if options.fallbacks and options.broker in (None, "memory"):
        raise InputError("--fallback names a further node of a cluster; give its first as --broker")
    with _broker(options.broker) as url:
        summary = _run(run_file, options, url)
    _conclude(summary, options)


def run_demo(seed: int, options: RunOptions) -> None:
    with _broker(options.broker) as url:
        from rcagents.jobs import demo
        from rcagents.launch import folder
        from rcagents.results.files import read_answer

        out = options.out
        with folder.holding_folder(out):
            if not (options.resume and folder.has_state(out)):
                folder.begin_anew(out, demo.FILES, kind="completion")
            demo.keep_demo(out, seed)
        summary = _run(out / "run.toml", replace(options, resume=True), url, quietly=True)
    found = read_answer(out)
    _conclude(summary, options, [demo.closeness(found[1], seed)] if found else [])


def run_tune(run_file: Path, out: Path, broker: str | None, workers: int | None) -> None:
    from rcagents.launch import tuning

    print(printable(tuning.tune(run_file, out, broker, workers)), flush=True)
    tuned = out / tuning.RUN_FILE
    command = ["run", str(tuned), "--out", str(out)]
    options = RunOptions(out, broker, None, None, None, workers, True, "", command)
    with _broker(broker) as url:
        summary = _run(tuned, options, url, quietly=True)
    _conclude(summary, options)


def _conclude(summary: "State", options: RunOptions, more: Sequence[str] = ()) -> None:
    from rcagents.cli.announce import announce

    announce(summary, options.out, more)
    if summary["status"] == "interrupted":
        log.info("To go on: %s", _resume_command(options.command))
        raise SystemExit(130)


@contextmanager
def _broker(url: str | None) -> Iterator[Callable[[], str]]:
    """The embedded broker starts before the heavy imports, and gets ready during them."""
    if url is not None:
        yield lambda: url
    else:
        with EmbeddedBroker() as embedded:
            yield embedded.url


def _run(
    run_file: Path, options: RunOptions, url: Callable[[], str], quietly: bool = False
) -> "State":
    from rcagents.jobs.job import load_job
    from rcagents.jobs.settings import read_settings
    from rcagents.launch import launch
    from rcagents.launch.start import starting_from
    from rcagents.results.progress import ProgressLine
    from rcagents.runfile.reading import with_method

    settings = with_method(
        read_settings(run_file),
        name=options.method,
        rounds=options.rounds,
        tolerance=options.tolerance,
    )
    job = load_job(settings, run_file, quietly=quietly)
    if options.start_from:
        job = starting_from(job, options.start_from, options.out)
    try:
        with ProgressLine(settings.method.rounds) as progress:
            return launch(
                job,
                options.out,
                broker=url(),
                fallbacks=options.fallbacks,
                workers=options.workers,
                resume=options.resume,
                faults=options.faults,
                on_row=progress,
                own_broker=options.broker is None,
            )
    except RunError as error:
        if any(options.out.glob("state/coordinator/*.checkpoint")):
            raise RunError(
                f"{error}\nTo go on afterwards: {_resume_command(options.command)}"
            ) from None
        raise


def _resume_command(command: Sequence[str]) -> str:
    """This command again, less the password and the faults."""
    words, arguments = ["rcagents"], iter(command)
    for word in arguments:
        if word == "--faults":
            next(arguments)
        elif word != "--resume" and not word.startswith("--faults="):
            words.append(re.sub(r"(://[^:/]*):.*@", r"\1:PASSWORD@", word))
    return shlex.join([*words, "--resume"])
