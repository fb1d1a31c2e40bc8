"""`--metrics-port`: the coordinator's figures for Prometheus. docs/operating.md lists them."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    ProcessCollector,
    start_http_server,
    write_to_textfile,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rcagents.core.errors import InputError
from rcagents.protocol.schedule import Row
from rcagents.results.files import read_summary
from rcagents.results.status import StatusNote

log = logging.getLogger("rcagents")

_OF_THE_ROW = {
    "objective": "The sum of the agents' losses at their own iterates.",
    "lower_bound": "The best proven lower bound on the optimum.",
    "consensus_error": "The relative distance between neighbours' iterates.",
    "violation": "The relative distance to the agents' constraints.",
}


class RunMetrics(Collector):
    """Is read from the server's thread, and so takes each value in one step."""

    def __init__(self, note: StatusNote, agents: Sequence[str]) -> None:
        self._note, self._agents = note, agents
        self.row: Row | None = None
        self.last_success: float | None = None
        self.failed: bool | None = None  # known once the run has ended

    def collect(self) -> Iterator[Metric]:
        note, row, now = self._note.latest, self.row, time.time()
        gauges = [
            ("rounds", "Updates made in this run.", note.get("rounds", row.round if row else 0)),
            ("gap", "The latest gap.", note.get("gap")),
            ("agents", "The agents of this run.", len(self._agents)),
            ("broker_connected", "1 while the broker is reached.", note.get("online", 0)),
            ("certificate_end_seconds", "When a certificate ends.", self._note.certificate_ends),
            ("last_success_seconds", "When the present results were written.", self.last_success),
            ("failed", "1 if the last run failed.", self.failed),
            *((name, text, row and getattr(row, name)) for name, text in _OF_THE_ROW.items()),
        ]
        for name, text, value in gauges:
            if value is not None:
                yield GaugeMetricFamily(f"rcagents_{name}", text, float(value))
        text = "The payloads that agents have published."
        yield CounterMetricFamily("rcagents_sent_bytes", text, row.bytes_sent if row else 0)
        text = "For how long the run has waited for the agent; 0 if under a second."
        waiting = GaugeMetricFamily("rcagents_waiting_seconds", text, labels=["agent"])
        for name in self._agents:
            waiting.add_metric([name], now - note.get("since", {}).get(name, now))
        yield waiting


@contextmanager
def kept_in(metrics: RunMetrics, path: Path | None, summary: Path) -> Iterator[None]:
    """For Prometheus's textfile collector, written however the run ends."""

    def note_success() -> None:
        with suppress(InputError, OSError):
            if read_summary(summary.parent).get("objective") is not None:
                metrics.last_success = summary.stat().st_mtime

    note_success()
    if (
        path
        and path.exists()
        and not (path.is_file() and path.read_bytes()[:16] in (b"", b"# HELP rcagents_"))
    ):
        raise InputError(f"--metrics-file: {path} is not ours; give another name")
    failed = True
    try:
        yield
        failed = False
    finally:
        metrics.failed = failed
        note_success()
        registry = CollectorRegistry()
        registry.register(metrics)
        try:
            if path:
                write_to_textfile(str(path), registry)
        except OSError as error:
            log.error("--metrics-file: cannot write %s: %s", path, error.strerror)


@contextmanager
def exposed(metrics: RunMetrics, address: str) -> Iterator[None]:
    """`address` is PORT or HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) <= 65535):
        raise InputError(f'--metrics-port must be PORT or HOST:PORT, such as 9100, not "{address}"')
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(int(port), host.strip("[]") or "127.0.0.1", registry)
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"--metrics-port: cannot listen on {address}: {why}") from None
    log.info("metrics at http://%s:%d/metrics", host or "127.0.0.1", server.server_port)
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
