"""Runs a job to its end, in this process and perhaps some workers, and writes its results."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, cast

from rcagents.core.errors import InputError, RunError
from rcagents.core.site import Site
from rcagents.core.types import State
from rcagents.files.limits import require_memory
from rcagents.jobs.job import Job, fingerprints
from rcagents.launch import folder
from rcagents.launch.agents import agent_factories, store_of
from rcagents.problems import kind_named
from rcagents.protocol.coordinator import Coordinator, CoordinatorOptions
from rcagents.protocol.machine import Stop
from rcagents.protocol.privacy.policy import Declaration, decide
from rcagents.protocol.schedule import Row
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import (
    TUNING,
    folder_names,
    read_answer,
    read_own_warnings,
    write_summary,
    write_tables,
)
from rcagents.results.layout import AGENTS
from rcagents.results.outcome import with_warnings
from rcagents.results.status import StatusNote
from rcagents.runtime import blas, loop
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Host
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.embedded import EmbeddedBroker
from rcagents.runtime.session import MEMORY, raise_failure, transport_for, warn_if_exposed
from rcagents.runtime.signals import on_stop_signal

log = logging.getLogger("rcagents")

_ARRAYS_PER_AGENT = 6
# Below this size of iterate, messages between processes cost more than a second core gains.
_CELLS_FOR_WORKERS = 10_000
# How long an interrupted run may take to reach a checkpoint, and workers to say why they failed.
_INTERRUPT_SECONDS, _WORKER_SECONDS = 8.0, 3.0


def launch(
    job: Job,
    out: Path,
    *,
    broker: str | None = None,
    fallbacks: Sequence[str] = (),
    workers: int | None = None,
    resume: bool = False,
    faults: str = "",
    on_row: Callable[[Row, float | None], None] = lambda row, gap: None,
    page: bool = True,
    own_broker: bool = False,
) -> State:
    """Return the summary, also of an interrupted run. Raises InputError or RunError.

    `broker` is a URL, "memory", or None for the embedded broker. With `own_broker`, the URL is
    that of an embedded one.
    """
    kind = kind_named(job.settings.problem.kind)
    cells = job.cells
    require_memory(cells, _ARRAYS_PER_AGENT * len(job.names), f"a run of {len(job.names)} agents")
    sites: dict[int, Site[Any]] = {who: kind(data) for who, data in enumerate(job.agents)}
    planned = Faults.parse(faults, job.names)
    workers = _count_workers(workers, broker, len(sites), cells)
    privacy = job.settings.privacy.on_broker(broker not in (None, MEMORY) and not own_broker)
    job = replace(job, settings=job.settings.model_copy(update={"privacy": privacy}))
    _check_privacy(job, sites)
    if broker not in (None, MEMORY):
        warn_if_exposed(Broker.parse(broker).with_fallbacks(fallbacks), bool(privacy.encrypt))
    summary: State = {}

    def deliver(fields: State, rows: list[Row]) -> None:
        summary.update(with_warnings(fields, _about_data(fields, out), resumable=True))
        write_summary(out, summary, rows)

    with ExitStack() as stack:
        stack.enter_context(folder.holding_folder(out))
        spec = _prepare(job, out, resume)
        options = CoordinatorOptions(job.plan, deliver, on_row)
        factories = agent_factories(spec, sites if workers == 1 else {}, out)
        factories[COORDINATOR] = partial(Coordinator, spec, options, store_of(out, COORDINATOR))
        url = broker or stack.enter_context(EmbeddedBroker()).url()
        stack.enter_context(blas.one_thread())
        transport = transport_for(url, spec.network.timeout, fallbacks=fallbacks)
        host, note = Host(spec, factories, transport, planned), StatusNote(out)
        note.begin()
        try:
            starters = _workers(job, spec, out, url, fallbacks, planned, workers)
            loop.run(_run_with_workers(host, starters, note))
            if summary.get("objective") is not None and (found := read_answer(out)):
                write_tables(out, kind.pooled_tables(found[1], job.agents))
        except (InputError, RunError) as error:
            note.fail(error)
            raise
        finally:
            if summary and page:
                from rcagents.report import write_report

                write_report(out)
            if summary:
                note.end()
    return summary


def _check_privacy(job: Job, sites: dict[int, Site[Any]]) -> None:
    """All sites are here, so a refusal can come before an earlier result is moved aside."""
    spec = job.spec("")
    decide(spec, {who: Declaration.by(site, spec, who) for who, site in sites.items()}, None)


def _about_data(summary: State, out: Path) -> list[str]:
    """The warnings that the agents have saved, which the coordinator is never told."""
    if not (counts := summary.get("warning_counts")):
        return []
    found = read_answer(out) if counts["shared"] else None
    folders = dict(zip(summary["agents"], folder_names(summary["agents"]), strict=True))
    own = (read_own_warnings(out / AGENTS / folders[name]) for name in counts["sites"])
    return [*(found[1].warnings if found else []), *chain(*own)]


def _count_workers(asked: int | None, broker: str | None, agents: int, cells: int) -> int:
    if asked is not None and asked < 1:
        raise InputError("--workers must be at least 1")
    if broker == MEMORY:
        if (asked or 1) > 1:
            log.warning("the memory network lives in one process, so --workers is ignored")
        return 1
    if asked is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        asked = (cores or 1) if cells >= _CELLS_FOR_WORKERS else 1
    return min(asked, agents)


def _prepare(job: Job, out: Path, resume: bool) -> RunSpec:
    """Make the folder ready, and check that what is resumed belongs to this job."""
    kind, also = job.settings.problem.kind, [TUNING] * job.searches
    if resume and folder.has_state(out):
        folder.require_room(out, kind, also)
    else:
        folder.begin_anew(out, also, inputs=job.files(), kind=kind)
        if resume:
            log.warning("%s holds nothing to resume; starting from round 0", out)
    spec = job.spec(folder.run_id(out))
    identity = dict(spec.fixed)
    for data in job.agents:
        identity |= fingerprints(data)
    store = store_of(out, COORDINATOR)
    store.bind(identity, "Undo the change, or leave out --resume to start anew")
    # A run that has ended makes its last step again, and so writes its results again.
    if store.ledger().get("ended"):
        store.record(store.ledger() | {"ended": None})
    return spec


def _workers(
    job: Job,
    spec: RunSpec,
    out: Path,
    url: str,
    fallbacks: Sequence[str],
    faults: Faults,
    count: int,
) -> list[Callable[[], "asyncio.Task[list[Stop]]"]]:
    if count == 1:
        return []
    from rcagents.launch.worker import supervise

    def start(number: int) -> "asyncio.Task[list[Stop]]":
        agents = len(job.agents)
        share = range(number * agents // count, (number + 1) * agents // count)
        hosted = {who: job.agents[who] for who in share}
        return asyncio.create_task(supervise(spec, hosted, out, url, faults, fallbacks))

    return [partial(start, number) for number in range(count)]


async def _run_with_workers(
    host: Host, starters: list[Callable[[], "asyncio.Task[list[Stop]]"]], note: StatusNote
) -> None:
    def tell_coordinator(event: Callable[[Coordinator], None]) -> None:
        if machine := host.machines.get(COORDINATOR):
            host.tell(machine, lambda now: event(cast(Coordinator, machine)))

    def interrupt(again: bool) -> None:
        abort = partial(tell_coordinator, lambda machine: machine.abort(130, "interrupted"))
        asyncio.get_running_loop().call_later(0 if again else _INTERRUPT_SECONDS, abort)
        tell_coordinator(Coordinator.interrupt)

    def worker_ended(worker: "asyncio.Task[list[Stop]]") -> None:
        if not worker.cancelled() and (worker.exception() or worker.result()):
            reason = str(worker.exception() or "a worker process failed")
            tell_coordinator(lambda machine: machine.abort(3, reason))

    workers = [start() for start in starters]
    for worker in workers:
        worker.add_done_callback(worker_ended)
    noting = asyncio.create_task(note.follow(lambda: host.machines.get(COORDINATOR)))
    try:
        with on_stop_signal(interrupt):
            stops = await host.run()
        if workers and stops[COORDINATOR].status in (2, 3):
            await asyncio.wait(workers, timeout=_WORKER_SECONDS)
    finally:
        noting.cancel()
        for worker in workers:
            worker.cancel()
        results = await asyncio.gather(*workers, return_exceptions=True)
    failures = [stop for result in results if isinstance(result, list) for stop in result]
    raise_failure(stops[COORDINATOR], [*stops.values(), *failures])
