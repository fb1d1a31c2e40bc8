"""`rcagents deploy`: from a run file to a folder for each machine."""

import logging
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.deploy.build import compose, package
from rcagents.deploy.build.brokers import Brokers
from rcagents.deploy.build.contents import Contents, contents_of, deals_test, without_test
from rcagents.deploy.build.existing import Existing
from rcagents.deploy.build.instructions import FILE as INSTRUCTIONS
from rcagents.deploy.build.instructions import changes, instructions
from rcagents.deploy.build.placing import Planned, place_anew, place_update
from rcagents.deploy.build.tree import Tree, under
from rcagents.deploy.bundle import OUT
from rcagents.jobs.job import Job, load_job
from rcagents.jobs.settings import read_settings
from rcagents.protocol.privacy.policy import require_masks
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import folder_names
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.session import warn_if_exposed

log = logging.getLogger("rcagents")

_HEADING = """\
# `docker compose up` runs the whole deployment on this machine, and ends when the run has.
# `docker compose run --rm coordinator` does so too, and gives the run's exit status.
# The results are then in coordinator/out and agents/*/out. Containers run as the user who
# deployed; set RCAGENTS_USER=uid:gid if another owns the bundles, or 0:0 under rootless Docker.
"""


@dataclass(frozen=True)
class Deployment:
    job: Job
    brokers: Brokers
    folders: dict[int, str]
    contents: dict[int, Contents]
    run: str
    requirements: Path | None  # the packages that the user's own code needs

    @classmethod
    def plan(
        cls,
        run_file: Path,
        broker: Broker,
        bridges: Sequence[str] = (),
        existing: Existing | None = None,
    ) -> "Deployment":
        """With `existing`, those who stay keep their folders, secrets and bridges."""
        settings, existing = read_settings(run_file), existing or Existing()
        # The test file may be at its site alone, like the agents' own. A factory takes none.
        at_hand = settings if settings.problem.code else without_test(settings)
        if settings.data.test and deals_test(settings):
            if settings.data.file:
                at_hand = settings
            else:
                log.warning(
                    "with private rows, no site gets the test file; each can score its own, "
                    'with test = "…" under [data] in its bundle.toml'
                )
        job = replace(load_job(at_hand, run_file, read_own_files=False), settings=settings)
        spec = job.spec(existing.run or secrets.token_hex(8))
        if settings.privacy.secure_aggregation:
            require_masks(spec, None, len(job.names))
        kept = existing.bridged
        bridged = {who: kept[name] for who, name in enumerate(job.names) if name in kept}
        bridged |= dict(_bridge(text, job.names) for text in bridges)
        brokers = Brokers(spec, broker, bridged, existing)
        folders = _folders_beside(existing, job.names)
        contents = {
            who: contents_of(job, run_file, spec.run, who, brokers.login(who)) for who in folders
        }
        needs = run_file.with_name(package.REQUIREMENTS)
        has_needs = bool(settings.code) and needs.is_file()
        return cls(job, brokers, folders, contents, spec.run, needs if has_needs else None)

    def bundles(self) -> Planned:
        trees = self.brokers.trees()
        trees |= {folder: self.contents[who].tree for who, folder in self.folders.items()}
        tree: Tree = {}
        for folder, files in trees.items():
            tree |= under(folder, files)
        awaited = [
            f"{self.folders[who]}/{file}" for who, it in self._awaited.items() for file in it
        ]
        return Planned(tree, list(trees), awaited)

    def everything(self) -> Planned:
        brokers, bundles = self.brokers, self.bundles()
        user = f'"${{RCAGENTS_USER:-{compose.present_user()}}}"'
        names = enumerate(self.job.names)
        containers = {who: compose.container_name(self.run, who, name) for who, name in names}
        layout = compose.ComposeLayout(_HEADING, "", f"./{package.FOLDER}", user, "", containers)
        files: Tree = {
            INSTRUCTIONS: self.instructions(),
            compose.FILE: compose.compose_text(
                layout, self.folders, brokers.main, own_broker=not brokers.exists
            ),
        }
        files[f"{self.folders[COORDINATOR]}/{OUT}"] = None  # or Docker would make it, as root
        files |= bundles.tree | under(package.FOLDER, package.package_tree(self.requirements))
        return bundles._replace(tree=files)

    def instructions(self) -> str:
        return instructions(self.job, self.brokers, self.folders, self._awaited)

    @property
    def _awaited(self) -> dict[int, list[str]]:
        return {who: contents.awaited for who, contents in self.contents.items()}


def bundle_folders(names: Sequence[str]) -> dict[int, str]:
    agents = {who: f"agents/{folder}" for who, folder in enumerate(folder_names(names))}
    return {COORDINATOR: "coordinator"} | agents


def deploy(run_file: Path, broker: Broker, out: Path, bridges: Sequence[str] = ()) -> str:
    """Write the deployment, and return what the user is to do with it."""
    deployment = Deployment.plan(run_file, broker, bridges)
    with _writing(deployment, out):
        place_anew(out, deployment.everything(), [run_file, *deployment.job.files()])
    opening = f"Wrote the deployment to {out}; this text is also in its {INSTRUCTIONS}."
    return f"{opening}\n\n{deployment.instructions()}"


def update(
    run_file: Path,
    broker: Broker | None,
    out: Path,
    bridges: Sequence[str] = (),
    fallbacks: Sequence[str] = (),
) -> str:
    """Change the deployment in place, and return what the user is to copy.

    Without `broker`, the brokers stay, and `bridges` and `fallbacks` add to them.
    """
    existing = Existing.read(out)
    if broker is None:
        assert existing.main is not None
        broker = existing.main
    else:
        existing = replace(existing, bridged={})
    deployment = Deployment.plan(run_file, broker.with_fallbacks(fallbacks), bridges, existing)
    planned = deployment.everything()
    with _writing(deployment, out):
        changed = place_update(out, planned, [run_file, *deployment.job.files()])
    awaited = [name for name in planned.awaited if not (out / name).exists()]
    names, brokers = deployment.job.names, deployment.brokers
    return changes(out, existing, names, brokers, deployment.folders, changed, awaited)


@contextmanager
def _writing(deployment: Deployment, out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or out}: {error.strerror}; choose another --out"
        ) from None
    for broker in deployment.brokers.folders.values():
        warn_if_exposed(broker, deployment.job.settings.privacy.encrypt is not False)


def _folders_beside(existing: Existing, names: Sequence[str]) -> dict[int, str]:
    folders = bundle_folders(names)
    taken = {member.folder.casefold() for member in existing.members.values()}
    for who, name in enumerate(names):
        if name in existing.members:
            folders[who] = existing.members[name].folder
            continue
        while folders[who].casefold() in taken:
            folders[who] += f"~{who}"
        taken.add(folders[who].casefold())
    return folders


def _bridge(text: str, names: Sequence[str]) -> tuple[int, Broker]:
    name, found, rest = text.rpartition("=mqtt")
    if not found:
        raise InputError("write --bridge as NAME=URL: an agent, and the broker at its site")
    if name not in names:
        raise InputError(f'--bridge: there is no agent "{name}"; use a name from the run file')
    return names.index(name), Broker.parse(f"mqtt{rest}")
