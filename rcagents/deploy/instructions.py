"""What to copy where, and what to run there."""

import shlex
from collections.abc import Mapping

from rcagents.deploy import mosquitto, package, systemd
from rcagents.deploy.brokers import Brokers
from rcagents.jobs.job import Job
from rcagents.protocol.topics import COORDINATOR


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
        lines.append(f"  {folder}, at {broker.host}: cd {folder} && mosquitto -c mosquitto.conf")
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
        ]
    lines += [
        "",
        f"Start them in any order, within {job.settings.network.timeout:g} s of each other "
        "([network] timeout).",
        "Each writes its results to out/ in its folder, and goes on by itself if started again.",
        f"`pip install ./{package.FOLDER}` installs this release of rcagents on another machine.",
        f"{systemd.UNIT} in each folder runs it under systemd.",
        "Or run everything on this machine: docker compose up",
    ]
    return "\n".join(lines) + "\n"
