"""`rcagents agent` and `rcagents coordinator`."""

import logging
from dataclasses import dataclass
from pathlib import Path

from rcagents.cli.console import ProgressLine, start_logging
from rcagents.core.errors import InputError

log = logging.getLogger("rcagents")


@dataclass(frozen=True)
class ServiceOptions:
    broker: str | None
    logs: str
    health_file: Path | None


def run_service(command: str, folder: Path, options: ServiceOptions) -> None:
    choose_logs(options.logs)
    from rcagents.cli.announce import announce
    from rcagents.deploy.bundle import Bundle
    from rcagents.deploy.service import INTERRUPTED, Service

    bundle = Bundle.read(folder)
    right = "coordinator" if bundle.run.agent is None else "agent"
    if command != right:
        raise InputError(f"{folder} is the bundle of another role; run `rcagents {right}` on it")
    service = Service(bundle, bundle.broker(options.broker), options.health_file)
    if command == "agent":
        summary = service.run_agent()
    else:
        live = False if options.logs == "json" else None
        with ProgressLine(bundle.settings.method.rounds, live) as progress:
            summary = service.run_coordinator(progress)
    if summary is None:
        log.info("stopped; the state is saved, and the same command goes on from it")
        raise SystemExit(INTERRUPTED)
    announce(summary, bundle.out, resumable=False)


def choose_logs(form: str) -> None:
    if form not in ("plain", "json"):
        raise InputError(f'--logs must be plain or json, not "{form}"')
    start_logging(as_json=form == "json")
