"""The repository's own docker-compose.yml, and its setup service, which deploys the demo.

`python -m rcagents.deploy.example files .` writes the generated files of the repository again.
"""

import logging
import os
import stat
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

from rcagents.core.errors import InputError
from rcagents.deploy import bundle
from rcagents.deploy.build import compose, mosquitto
from rcagents.deploy.build.deployment import Deployment, bundle_folders
from rcagents.deploy.build.package import IMAGE_USER, dockerfile
from rcagents.deploy.build.tree import Tree, write_tree
from rcagents.deploy.serve.workspace import Workspace
from rcagents.jobs.demo import ROUNDS, write_demo
from rcagents.jobs.paper import AGENTS
from rcagents.results.layout import STATE
from rcagents.runfile.tables import NetworkTable
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.storage import archive

log = logging.getLogger("rcagents")

BROKER = Broker(compose.BROKER_HOST, 8883, tls=True)
OUT = "out-compose"
_COMPLETE = ".complete"

_HEADING = f"""\
# The paper's example: Mosquitto, the coordinator and ten agents, each in its own container.
# `docker compose up` ends when the run has; then open {OUT}/coordinator/out/report.html.
# RCAGENTS_METHOD and RCAGENTS_ROUNDS choose the method and the rounds.
# Generated: python -m rcagents.deploy.example files .
"""

_SETUP = f"""\
  # Writes the bundles, with fresh passwords and certificates. Docker makes missing folders
  # as root, so this one step is root: it hands them over to you and to the other containers.
  setup:
    build: .
    user: "0:0"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    environment: [RCAGENTS_METHOD, RCAGENTS_ROUNDS]
    entrypoint: [python, -m, rcagents.deploy.example]
    command: [setup, /deployment, /broker]
    volumes: ["./{OUT}:/deployment:rw,z", "./broker:/broker:ro,z"]
"""

_BROKER_HEADING = f"""\
# The broker of docker-compose.yml. Every `docker compose up` copies this file to
# {OUT}/broker, beside the passwords, ACL and certificate of its run.
# For a broker of your own, run `rcagents deploy`.

"""


def repository_files() -> Tree:
    layout = compose.ComposeLayout(_HEADING, f"{OUT}/", ".", f'"{IMAGE_USER}:{IMAGE_USER}"', _SETUP)
    folders = bundle_folders([str(agent) for agent in range(AGENTS)])
    settings = mosquitto.configuration(BROKER, NetworkTable().packet_limit)
    return {
        compose.FILE: compose.compose_text(layout, folders, BROKER, own_broker=True),
        "Dockerfile": dockerfile(),
        f"broker/{mosquitto.SETTINGS}": _BROKER_HEADING + settings,
    }


def set_up(out: Path, broker_folder: Path, method: str = "", rounds: str = "") -> None:
    """`broker_folder` is the clone's, and its owner is the user who is to get the results."""
    if rounds and not rounds.isdecimal():
        raise InputError(f'RCAGENTS_ROUNDS must be a whole number, not "{rounds}"')
    mark, choice = out / _COMPLETE, f"{method}\n{rounds}\n"
    is_same = mark.exists() and mark.read_text(encoding="utf-8") == choice
    if is_same and Workspace(out / "coordinator" / bundle.OUT).is_under_way():
        log.info("going on with the run in %s; remove that folder to start anew", OUT)
    else:
        mark.unlink(missing_ok=True)
        _deploy(out, method, rounds)
        mark.write_text(choice, encoding="utf-8")
    settings: Tree = {mosquitto.CONTAINER_SETTINGS: broker_folder / mosquitto.SETTINGS}
    write_tree(out / "broker", settings)
    _hand_over(out, broker_folder.stat().st_uid)


def _deploy(out: Path, method: str, rounds: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run_file = write_demo(Path(scratch), seed=0)
        keys = tomllib.loads(run_file.read_text(encoding="utf-8"))
        keys["method"] |= {"name": method or "rc", "rounds": int(rounds or ROUNDS)}
        run_file.write_text(tomli_w.dumps(keys), encoding="utf-8")
        deployment = Deployment.plan(run_file, BROKER)
        outs = [out / folder / bundle.OUT for folder in deployment.folders.values()]
        if last := archive.ours_among(outs):
            kept = archive.move_aside(out, last).relative_to(out)
            log.info("the last run is kept in %s", OUT / kept)
        write_tree(out, deployment.bundles().tree)
    for folder in outs:
        (folder / STATE).mkdir(parents=True, exist_ok=True)
    log.info("wrote the bundles to %s; the results will be in its coordinator/out", OUT)


def _hand_over(out: Path, user: int) -> None:
    """Folders and settings go to the user, private files to the containers; both can work there.

    Owning every folder, the user can read the results and remove it all without being root.
    """
    for _, _, files, parent in os.fwalk(out):
        try:
            os.chown(parent, user, IMAGE_USER)
        except PermissionError:  # the shared folders of macOS give every file to everyone already
            return
        os.chmod(parent, 0o770)
        for name in files:
            facts = os.stat(name, dir_fd=parent, follow_symlinks=False)
            if facts.st_uid != IMAGE_USER:
                owner = user if facts.st_mode & stat.S_IRGRP else IMAGE_USER
                os.chown(name, owner, IMAGE_USER, dir_fd=parent, follow_symlinks=False)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    match sys.argv[1:]:
        case ["setup", out, broker_folder]:
            chosen = (os.environ.get(f"RCAGENTS_{key}", "") for key in ("METHOD", "ROUNDS"))
            try:
                set_up(Path(out), Path(broker_folder), *chosen)
            except InputError as error:
                sys.exit(str(error))
        case ["files", root]:
            write_tree(Path(root), repository_files())
        case _:
            sys.exit("give `files REPOSITORY` or `setup OUT BROKER_FOLDER`")
