"""One agent, or the coordinator, running from its bundle until the run ends."""

import asyncio
import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.deploy.bundle import LOCK, STATE, Bundle
from rcagents.jobs.job import fingerprints
from rcagents.problems import kind_named
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator, Duties
from rcagents.protocol.machine import Stop
from rcagents.protocol.schedule import Row
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.summary import shared_fields
from rcagents.protocol.work import Ending
from rcagents.results import files as results
from rcagents.runtime import blas, loop
from rcagents.runtime.broker import Broker
from rcagents.runtime.disk import locked
from rcagents.runtime.host import Factory, Host
from rcagents.runtime.mqtt import Mqtt
from rcagents.runtime.session import warn_if_exposed
from rcagents.runtime.signals import on_stop_signal
from rcagents.runtime.stores import FolderStore

log = logging.getLogger("rcagents")

INTERRUPTED = 130


@dataclass(frozen=True)
class Service:
    """Its methods return the run's summary, or None if a signal stopped this process first.

    A signal stops only this participant, so that a machine can be restarted during a run.
    """

    bundle: Bundle
    broker: Broker
    health_file: Path | None = None

    def run_agent(self) -> State | None:
        bundle, spec, out = self.bundle, self.bundle.spec(), self.bundle.out

        def deliver(ending: Ending) -> None:
            results.write_own(out, ending)
            results.write_answer(out, spec.problem["kind"], ending.answer)
            summary = ending.summary | shared_fields(spec) | {"name": bundle.run.agent}
            results.write_json(out / results.AGENT_SUMMARY, summary)

        with self._own_store(spec) as store:
            holding = bundle.holding()
            site = kind_named(holding.problem.kind)(holding)
            self._bind(store, spec.fixed | fingerprints(holding))
            stop = self._serve(spec, partial(Agent, spec, bundle.who, site, store, deliver))
            return self._conclude(stop, has_results=stop.status == 0)

    def run_coordinator(self, on_row: Callable[[Row, float | None], None]) -> State | None:
        spec, delivered = self.bundle.spec(), []

        def deliver(summary: State, rows: list[Row]) -> None:
            results.write_summary(self.bundle.out, summary, rows)
            delivered.append(summary)

        with self._own_store(spec) as store:
            self._bind(store, spec.fixed)
            duties = Duties(self.bundle.job().plan, deliver, on_row)
            stop = self._serve(spec, partial(Coordinator, spec, duties, store))
            return self._conclude(stop, has_results=stop.status == 0 or bool(delivered))

    @contextmanager
    def _own_store(self, spec: RunSpec) -> Iterator[FolderStore]:
        out = self.bundle.out
        try:
            (out / STATE).mkdir(parents=True, exist_ok=True)
            (out / LOCK).touch()
        except OSError as error:
            raise InputError(
                f"cannot write to {out}: {error.strerror}; run this as the bundle's owner"
            ) from None
        with locked(out / LOCK) as held:
            if not held:
                raise InputError(
                    f"another process is already running as {spec.title(self.bundle.who)} "
                    f"from {self.bundle.folder}; stop one of them"
                )
            # A new bundle copied over an old one must neither resume nor overwrite the old run.
            mark = out / STATE / f"{spec.run}.run"
            if any(other != mark for other in mark.parent.glob("*.run")):
                raise InputError(f"{out} belongs to an earlier deployment; move it out of the way")
            mark.touch()
            yield FolderStore(out / STATE)

    def _bind(self, store: FolderStore, identity: State) -> None:
        remedy = f"Undo the change, or start anew: move {self.bundle.out} away on every machine"
        store.bind(identity, remedy)

    def _serve(self, spec: RunSpec, factory: Factory) -> Stop:
        who = self.bundle.who
        log.info("%s of run %s, through %s", spec.title(who), spec.run, self.broker.address)
        warn_if_exposed(self.broker)
        transport = Mqtt(self.broker, spec.network.timeout, patient=True)
        gc.freeze()  # or a round would pause while the collector walks all modules and data
        with blas.one_thread():
            return loop.run(self._watch(Host(spec, {who: factory}, transport), transport))

    async def _watch(self, host: Host, transport: Mqtt) -> Stop:
        running = asyncio.create_task(host.run())

        def stop(again: bool) -> None:
            running.cancel()

        with on_stop_signal(stop):
            while not running.done():
                if self.health_file and not transport.describe_outage():
                    self.health_file.touch()
                await asyncio.wait([running], timeout=1.0)
        return Stop(INTERRUPTED) if running.cancelled() else running.result()[self.bundle.who]

    def _conclude(self, stop: Stop, has_results: bool) -> State | None:
        if has_results:
            from rcagents.report import write_report

            write_report(self.bundle.out)
        if stop.error is not None:
            raise stop.error
        return None if stop.status == INTERRUPTED else results.read_summary(self.bundle.out)
