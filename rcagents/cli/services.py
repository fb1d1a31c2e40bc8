"""`rcagents agent` and `rcagents coordinator`."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rcagents.cli.console import start_logging
from rcagents.cli.options import BundleFolder, Fallbacks, HealthFile, Logs, OtherBroker
from rcagents.core.errors import InputError

if TYPE_CHECKING:
    from rcagents.deploy.serve.service import Service
    from rcagents.protocol.schedule import Row

log = logging.getLogger("rcagents")


def agent(
    bundle: BundleFolder,
    broker: OtherBroker = None,
    fallback: Fallbacks = None,
    logs: Logs = "plain",
    health_file: HealthFile = None,
    stay: Annotated[bool, Option("--stay", help="After a run, wait for the next.")] = False,
    once: Annotated[bool, Option("--once", help="As --stay, but only for one run.")] = False,
) -> None:
    """Run one agent. Its state and results go to BUNDLE/out."""
    choose_logs(logs)
    from rcagents.cli.announce import announce
    from rcagents.deploy.serve import agent as site

    with _service("agent", bundle, broker, fallback, health_file) as service:
        tell = partial(announce, out=service.workspace.out, resumable=False)
        if stay:
            site.stay(service, tell)
        elif once:  # beside the coordinator, which tells the rest
            site.run_once(service)
            log.info("the results are in %s", service.workspace.out)
        else:
            tell(site.run_agent(service))


def coordinator(
    bundle: BundleFolder,
    broker: OtherBroker = None,
    fallback: Fallbacks = None,
    logs: Logs = "plain",
    health_file: HealthFile = None,
    again: Annotated[
        bool, Option("--again", help="A new run on each site's present data, from the last result.")
    ] = False,
    metrics_port: Annotated[
        str | None, Option(metavar="[HOST:]N", help="Serve Prometheus metrics; default: loopback.")
    ] = None,
    metrics_file: Annotated[
        Path | None, Option(metavar="FILE", help="Write the metrics there when the run ends.")
    ] = None,
) -> None:
    """Run the coordinator. Its state and results go to BUNDLE/out."""
    choose_logs(logs)
    from rcagents.cli.announce import announce
    from rcagents.deploy.serve.coordinator import run_coordinator
    from rcagents.deploy.serve.metrics import RunMetrics, exposed, kept_in
    from rcagents.results.files import SUMMARY
    from rcagents.results.progress import ProgressLine

    with ExitStack() as stack:
        service = stack.enter_context(
            _service("coordinator", bundle, broker, fallback, health_file)
        )
        metrics = RunMetrics(service.workspace.note, service.spec.names)
        stack.enter_context(kept_in(metrics, metrics_file, service.workspace.out / SUMMARY))
        if metrics_port is not None:
            stack.enter_context(exposed(metrics, metrics_port))
        live = False if logs == "json" else None
        progress = stack.enter_context(ProgressLine(service.spec.method.rounds, live))

        def on_row(row: "Row", gap: float | None) -> None:
            metrics.row = row
            progress(row, gap)

        summary = run_coordinator(service, on_row, again)
    announce(summary, service.workspace.out, resumable=False)


def choose_logs(form: str) -> None:
    if form not in ("plain", "json"):
        raise InputError(f'--logs must be plain or json, not "{form}"')
    start_logging(as_json=form == "json")


@contextmanager
def _service(
    role: str, folder: Path, url: str | None, fallbacks: list[str] | None, health_file: Path | None
) -> Iterator["Service"]:
    from rcagents.deploy.bundle import Bundle
    from rcagents.deploy.serve.service import BrokerOptions, Service
    from rcagents.deploy.serve.workspace import Workspace

    bundle = Bundle.read(folder)
    right = "coordinator" if bundle.run.agent is None else "agent"
    if role != right:
        raise InputError(f"{folder} is the bundle of another role; run `rcagents {right}` on it")
    with Workspace.of(bundle) as workspace:
        try:
            yield Service(bundle, workspace, BrokerOptions(url, fallbacks or (), health_file))
        except KeyboardInterrupt:
            log.info("stopped; the state is saved, and the same command goes on from it")
            raise SystemExit(130) from None
