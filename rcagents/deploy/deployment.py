"""`rcagents deploy`: from a run file to a folder for each machine."""

import logging
import os
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.deploy import bundle, compose, package
from rcagents.deploy.brokers import Brokers
from rcagents.deploy.contents import Contents, contents_of, without_test
from rcagents.deploy.instructions import instructions
from rcagents.deploy.tree import Tree, write_tree
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.settings import read_settings
from rcagents.protocol.topics import COORDINATOR
from rcagents.results.files import folder_names
from rcagents.runtime.broker import Broker
from rcagents.runtime.disk import locked, move_aside
from rcagents.runtime.session import warn_if_exposed

log = logging.getLogger("rcagents")

# What to copy where. It is written first, and so also marks a folder as a deployment's.
INSTRUCTIONS = "deployment.txt"
_WRITTEN = ("agents", "coordinator", "broker", "broker-[0-9]*", package.FOLDER, compose.FILE)

_HEADING = """\
# `docker compose up` runs the whole deployment on this machine, and ends when the run has.
# The results are then in coordinator/out and agents/*/out. Containers run as the user who
# deployed; set RCAGENTS_USER=uid:gid if another owns the bundles, or 0:0 under rootless Docker.
"""


@dataclass(frozen=True)
class Deployment:
    job: Job
    brokers: Brokers
    folders: dict[int, str]
    contents: dict[int, Contents]

    @classmethod
    def plan(cls, run_file: Path, broker: Broker, bridges: Sequence[str] = ()) -> "Deployment":
        settings = read_settings(run_file)
        # The test file may be at its site alone, like the agents' own. A factory takes none.
        at_hand = settings if settings.problem.code else without_test(settings)
        job = replace(load_job(at_hand, run_file, read_own_files=False), settings=settings)
        spec = job.spec(secrets.token_hex(8))
        brokers = Brokers(spec, broker, dict(_bridge(text, job.names) for text in bridges))
        folders = bundle_folders(job.names)
        contents = {
            who: contents_of(job, run_file, spec.run, who, brokers.login(who)) for who in folders
        }
        return cls(job, brokers, folders, contents)

    def write_bundles(self, out: Path) -> None:
        for folder, tree in self.brokers.trees().items():
            write_tree(out / folder, tree)
        for who, folder in self.folders.items():
            write_tree(out / folder, self.contents[who].tree)


def bundle_folders(names: Sequence[str]) -> dict[int, str]:
    agents = {who: f"agents/{folder}" for who, folder in enumerate(folder_names(names))}
    return {COORDINATOR: "coordinator"} | agents


def deploy(run_file: Path, broker: Broker, out: Path, bridges: Sequence[str] = ()) -> str:
    """Write the deployment, and return what the user is to do with it."""
    deployment = Deployment.plan(run_file, broker, bridges)
    brokers, folders = deployment.brokers, deployment.folders
    awaited = {who: contents.awaited for who, contents in deployment.contents.items()}
    text = instructions(deployment.job, brokers, folders, awaited)
    layout = compose.ComposeLayout(
        _HEADING, "", f"./{package.FOLDER}", f'"${{RCAGENTS_USER:-{_user()}}}"'
    )
    files: Tree = {
        INSTRUCTIONS: text,
        compose.FILE: compose.compose_text(layout, folders, broker, own_broker=not brokers.exists),
    }
    try:
        _set_aside(out, [run_file, *deployment.job.files()])
        write_tree(out, files, private=False)
        deployment.write_bundles(out)
        write_tree(out / package.FOLDER, package.package_tree(), private=False)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or out}: {error.strerror}; choose another --out"
        ) from None
    for each in brokers.folders.values():
        warn_if_exposed(each)
    return f"Wrote the deployment to {out}; this text is also in its {INSTRUCTIONS}.\n\n{text}"


def _bridge(text: str, names: Sequence[str]) -> tuple[int, Broker]:
    name, found, rest = text.rpartition("=mqtt")
    if not found:
        raise InputError("write --bridge as NAME=URL: an agent, and the broker at its site")
    if name not in names:
        raise InputError(f'--bridge: there is no agent "{name}"; use a name from the run file')
    return names.index(name), Broker.parse(f"mqtt{rest}")


def _user() -> str:
    if hasattr(os, "getuid"):
        return f"{os.getuid()}:{os.getgid()}"
    return f"{package.IMAGE_USER}:{package.IMAGE_USER}"


def _set_aside(out: Path, inputs: Iterable[Path]) -> None:
    """Move an earlier deployment, with its results and secrets, to a new folder in `earlier`."""
    present = [path for pattern in (*_WRITTEN, INSTRUCTIONS) for path in out.glob(pattern)]
    if not present:
        return
    if not (out / INSTRUCTIONS).exists():
        raise InputError(
            f"{present[0]} is in the way, and is not from a deployment; choose another --out"
        )
    for source in inputs:
        if any(source.resolve().is_relative_to(path.resolve()) for path in present):
            raise InputError(f"the deployment would move the input {source}; choose another --out")
    for pattern in ("coordinator", "agents/*"):
        for lock in out.glob(f"{pattern}/{bundle.OUT}/{bundle.LOCK}"):
            with locked(lock) as idle:
                if not idle:
                    raise InputError(
                        f"{lock.parents[1]} is running; stop it, or choose another --out"
                    )
    archive = move_aside(out, present)
    log.warning(
        "moved the earlier deployment in %s to %s; its bundles do not work with the new ones",
        out,
        archive,
    )
