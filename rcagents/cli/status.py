"""`rcagents status`."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rcagents.core.errors import InputError
from rcagents.core.wording import some

if TYPE_CHECKING:
    from rcagents.core.types import State

_MOST_NAMES = 10
_OPENINGS = {
    "running": "Running, at round {rounds:,}",
    "not_started": "Not started",
    "interrupted": "Interrupted at round {rounds:,}",
    "failed": "Failed at round {rounds:,}",
    "round_limit": "Stopped at the limit of {rounds:,} rounds",
}


def status(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or a bundle.")],
    as_json: Annotated[bool, Option("--json", help="One JSON object, for programs.")] = False,
) -> None:
    """Say how a run stands, and whom it is waiting for."""
    from rcagents.cli.console import printable
    from rcagents.results.status import read_status

    try:
        out = _out_of(folder)
        found = read_status(out) | {"fingerprint": _fingerprint(out)}
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename}: {error.strerror}; ask as the user who runs it"
        ) from None
    print(json.dumps(found) if as_json else printable(_in_words(found)))


def _out_of(folder: Path) -> Path:
    from rcagents.deploy.bundle import OUT, SETTINGS
    from rcagents.results.files import AGENT_SUMMARY, SUMMARY
    from rcagents.results.layout import LOCK

    if any((folder / name).is_file() for name in (LOCK, SUMMARY, AGENT_SUMMARY)):
        return folder
    for bundle in (folder, folder / "coordinator"):
        if (bundle / SETTINGS).is_file():
            return bundle / OUT
    raise InputError(f"{folder} holds no run; give a run's --out folder, or a bundle")


def _fingerprint(out: Path) -> str | None:
    from rcagents.deploy.bundle import OUT, SETTINGS, Bundle

    bundle = out.absolute().parent
    if out.absolute().name != OUT or not (bundle / SETTINGS).is_file():
        return None
    return Bundle.read(bundle).keyring().fingerprint()


def _in_words(found: "State") -> str:
    from rcagents.runtime.mqtt.broker import about_certificate

    other = found["status"].replace("_", " ").capitalize() + " at round {rounds:,}"
    opening = _OPENINGS.get(found["status"], other).format(**found)
    if found["gap"] is not None:
        opening += f", gap {found['gap']:.2g}"
    if found["reason"] and found["reason"] != found["status"]:
        opening += f": {found['reason']}"
    lines = [f"{opening}."]
    for name in found["waiting_for"][:_MOST_NAMES]:
        since = datetime.fromisoformat(found["waiting_since"][name])
        seconds = (datetime.now(UTC) - since).total_seconds()
        whom = name if name in ("the coordinator", "the broker") else f'agent "{name}"'
        lines.append(f"Waiting for {whom} since {since.astimezone():%F %T} ({seconds:,.0f} s).")
    if (more := len(found["waiting_for"]) - _MOST_NAMES) > 0:
        lines.append(f"Waiting for {more:,} more; --json lists them all.")
    if missing := found["missing_agents"]:
        lines.append(f"The answer leaves out the data of {some(missing, _MOST_NAMES)}.")
    if found["cannot_connect"]:
        lines.append(f"Not connected: {found['cannot_connect']}.")
    elif found["staying"]:
        lines.append("This agent is up, and waits for the coordinator to call.")
    ends = found["certificate_ends"] and datetime.fromisoformat(found["certificate_ends"])
    if ends and (warning := about_certificate(ends.timestamp())):
        lines.append(warning)
    if found["fingerprint"]:
        lines.append(f"The agents' fingerprint is {found['fingerprint']}; all sites should see it.")
    return "\n".join(lines)
