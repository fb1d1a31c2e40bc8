"""What to copy where, and what to run there."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from rcagents.deploy.build import mosquitto, package, systemd
from rcagents.deploy.build.brokers import MAIN, Brokers
from rcagents.deploy.build.existing import Existing
from rcagents.jobs.job import Job
from rcagents.protocol.wire.topics import COORDINATOR

FILE = "deployment.txt"
_SHUT_OUT = "its password ends when the broker has read its new files"


def instructions(
    job: Job, brokers: Brokers, folders: Mapping[int, str], awaited: Mapping[int, list[str]]
) -> str:
    lines = ["Copy each folder to its machine, and to no other: it holds that machine's secrets."]
    if brokers.exists:
        lines += [
            f"The broker at {brokers.main.address} is yours. All bundles share the account that",
            "you gave, so it cannot keep them apart; broker/acl lists the topics that they need.",
        ]
    lines.append("")
    for folder, broker in {} if brokers.exists else brokers.folders.items():
        lines.append(f"  {folder}, at {broker.host}: cd {folder} && {mosquitto.COMMAND}")
        if brokers.await_certificates:
            files = (f"{folder}/{name}" for name in (mosquitto.CERTIFICATE, mosquitto.KEY))
            lines.append(f"      first put its certificate and key at {' and '.join(files)}")
    for who, folder in folders.items():
        command = "coordinator" if who == COORDINATOR else "agent"
        title = "the coordinator" if who == COORDINATOR else f'agent "{job.names[who]}"'
        lines.append(f"  {title}: rcagents {command} {shlex.quote(folder)}")
        lines += [f"      first put the site's file at {folder}/{file}" for file in awaited[who]]
    if job.settings.problem.code:
        lines += [
            "",
            "Python files that the factory imports from beside the run file were copied. Data that",
            "it loads was not, and packages that it needs must be installed at each site.",
            f"Containers get those in a {package.REQUIREMENTS} beside the run file.",
        ]
    lines += [
        "",
        f"Start them in any order, within {job.settings.network.timeout:g} s of each other "
        "([network] timeout).",
        "Each writes its results to out/ in its folder, and goes on by itself if started again.",
        "Each makes its key in site/ at its first start; keep that folder. Sites then compare the",
        "fingerprint that `rcagents status` shows.",
        "For runs that repeat, give each agent --stay, and the coordinator --again for each run.",
        f"`pip install ./{package.FOLDER}` installs this release of rcagents on another machine.",
        f"{systemd.UNIT} in each folder runs it under systemd, and compose.yml in a container.",
        "Or run everything on this machine: docker compose up",
    ]
    return "\n".join(lines) + "\n"


def changes(
    out: Path,
    existing: Existing,
    names: Sequence[str],
    brokers: Brokers,
    folders: Mapping[int, str],
    changed: Sequence[str],
    awaited: Sequence[str],
) -> str:
    """What to copy where after an update, which `changed` these files."""
    inside: dict[str, list[str]] = {}
    for name in changed:
        depth = 2 if name.startswith("agents/") else 1
        inside.setdefault("/".join(name.split("/")[:depth]), []).append(name)
    lines = []
    for folder, broker in brokers.folders.items():
        files = [
            it for it in inside.get(folder, []) if not it.endswith(mosquitto.CONTAINER_SETTINGS)
        ]
        if files and brokers.exists:
            lines.append(f"  your broker: {folder}/{mosquitto.ACL} lists the topics now needed")
        elif files and folder != MAIN and folder not in existing.sites.values():
            lines.append(f"  {folder}, new at {broker.host}: all of {folder}")
            lines.append(f"      then: cd {folder} && {mosquitto.COMMAND}")
        elif files:
            reloads = all(it.endswith((mosquitto.PASSWORDS, mosquitto.ACL)) for it in files)
            lines.append(f"  {folder}, at {broker.host}: {shlex.join(files)}")
            lines.append(
                f"      then {'send Mosquitto SIGHUP' if reloads else 'restart Mosquitto'}"
            )
    for who, folder in folders.items():
        title = "the coordinator" if who == COORDINATOR else f'agent "{names[who]}"'
        if who != COORDINATOR and names[who] not in existing.members:
            lines.append(f"  {title}, new: all of {shlex.quote(folder)}, and {package.FOLDER}")
            own = (name for name in awaited if name.startswith(f"{folder}/"))
            lines += [f"      first put the site's file at {name}" for name in own]
            lines.append(f"      then: rcagents agent {shlex.quote(folder)} --stay")
        elif folder in inside:
            lines.append(f"  {title}: {shlex.join(inside[folder])}")
    if package.FOLDER in inside:
        lines.append(f"  every machine: {package.FOLDER}; install it, and restart the services")
    if not lines:
        return f"The deployment in {out} is up to date; there is nothing to copy.\n"
    lines = [f"Updated the deployment in {out}; copy these, and nothing else:", "", *lines, ""]
    for name in existing.names:
        if name not in names:
            fate = "it still has the shared password" if brokers.exists else _SHUT_OUT
            lines.append(f'Agent "{name}" was removed: {fate}.')
    lines += [
        "Agents that stay take up their new bundle.toml by themselves.",
        "Then begin the next run: rcagents coordinator coordinator --again",
    ]
    return "\n".join(lines) + "\n"
