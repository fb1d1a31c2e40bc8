"""What a deployed agent and a deployed coordinator have in common: one machine on a connection."""

import asyncio
import gc
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rcagents.core.errors import InputError, RunError
from rcagents.core.types import State
from rcagents.deploy.bundle import Bundle
from rcagents.deploy.serve.workspace import Workspace
from rcagents.protocol.machine import Stop
from rcagents.protocol.privacy.keys import public_of
from rcagents.runtime import blas, loop
from rcagents.runtime.host import Factory, Host
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.transport import Mqtt
from rcagents.runtime.session import warn_if_exposed
from rcagents.runtime.signals import on_stop_signal
from rcagents.runtime.storage.stores import FolderStore

log = logging.getLogger("rcagents")

# What a run can fail with through no fault of our code.
FAILURES = (InputError, RunError, OSError, MemoryError)


@dataclass(frozen=True)
class BrokerOptions:
    """What the command line says about the way to the broker."""

    url: str | None = None
    fallbacks: Sequence[str] = ()
    health_file: Path | None = None


class Service:
    """A signal raises KeyboardInterrupt, and stops only this participant, so that a machine can
    be restarted during a run.
    """

    def __init__(self, bundle: Bundle, workspace: Workspace, options: BrokerOptions) -> None:
        self.workspace = workspace
        self._options = options
        self._adopt(bundle)

    def reload(self) -> None:
        """Take up a bundle that has been updated. Raises InputError, and then changes nothing."""
        bundle = Bundle.read(self.bundle.folder)
        if bundle.run.agent != self.bundle.run.agent:
            raise InputError(f"{bundle.folder} now holds another's bundle; copy the right one")
        self.workspace.require_deployment(bundle)
        if (bundle, self._broker_of(bundle)) != (self.bundle, self._broker):
            self._adopt(bundle)

    def bind(self, store: FolderStore, identity: State) -> None:
        remedy = (
            "Undo the change, or begin a new run: start every agent with --stay, "
            "and the coordinator with --again"
        )
        store.bind(identity, remedy)

    def serve(self, factory: Factory, leave: Callable[[], bool] = lambda: False) -> Stop:
        """Run the machine until it stops, or until `leave`, which is asked every second."""
        transport = Mqtt(self._broker, self.spec.network.timeout, patient=True)
        host = Host(self.spec, {self.bundle.who: factory}, transport)
        gc.freeze()  # or a round would pause while the collector walks all modules and data
        try:
            with blas.one_thread():
                stop = loop.run(self._watch(host, transport, leave))
        finally:
            gc.unfreeze()
        if stop is None:
            raise KeyboardInterrupt
        return stop

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Keeps `rcagents status` informed of one attempt at a run."""
        self.workspace.note.begin()
        try:
            yield
        except FAILURES as error:
            self.workspace.note.fail(error)
            raise
        self.workspace.note.end()

    def write_page(self) -> None:
        from rcagents.report import write_report

        write_report(self.workspace.out)

    def _adopt(self, bundle: Bundle) -> None:
        broker = self._broker_of(bundle)
        keyring = bundle.keyring()
        keyring.pin({bundle.who: public_of(keyring.private)})
        self.bundle, self.spec, self.keyring = bundle, bundle.spec(), keyring
        self._broker = broker
        title = self.spec.title(bundle.who)
        log.info("%s of run %s, through %s", title, self.spec.run, self._broker.address)
        warn_if_exposed(self._broker, bool(self.spec.privacy.encrypt))

    def _broker_of(self, bundle: Bundle) -> Broker:
        return bundle.broker(self._options.url, self._options.fallbacks)

    async def _watch(self, host: Host, transport: Mqtt, leave: Callable[[], bool]) -> Stop | None:
        who, health_file, signalled = self.bundle.who, self._options.health_file, []
        running = asyncio.create_task(host.run())
        noting = asyncio.create_task(
            self.workspace.note.follow(lambda: host.machines.get(who), transport)
        )

        def stop(again: bool) -> None:
            signalled.append(again)
            running.cancel()

        with on_stop_signal(stop):
            while not running.done() and not signalled:
                if health_file and not transport.describe_outage():
                    health_file.touch()
                await asyncio.wait([running], timeout=1.0)
                if not running.done() and leave():
                    running.cancel()
                    break
            noting.cancel()
            self.workspace.note.certificate_ends = transport.certificate_ends
            self.workspace.note.note_certificate()
            await asyncio.wait([running, noting])
        if signalled:
            return None
        return Stop(0) if running.cancelled() else running.result()[who]
