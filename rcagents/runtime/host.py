"""The driver: runs any number of state machines on one connection and one event loop."""

import asyncio
import gc
import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from rcagents.core.errors import RunError
from rcagents.protocol.liveness import Line, beat_seconds
from rcagents.protocol.machine import Compute, Log, Machine, Send, Stop, Stream
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.codec import RejectedError
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults, Mischief
from rcagents.runtime.outbox import Outbox
from rcagents.runtime.thread import ComputeThread
from rcagents.runtime.transport import Subscriptions, Transport

log = logging.getLogger("rcagents")

_OBJECTS_PER_AGENT = 50

Factory = Callable[[float], Machine]  # from the time, a participant as its store last left it


class Host:
    """A message that several of its participants read crosses the connection only once."""

    def __init__(
        self,
        spec: RunSpec,
        factories: Mapping[int, Factory],
        transport: Transport,
        faults: Faults | None = None,
        threaded: bool = True,
    ) -> None:
        self._spec = spec
        self._factories = factories
        self._transport = transport
        self._faults = faults = faults or Faults()
        self._thread = ComputeThread() if threaded else None
        self._online = self._was_online = False
        self._line = Line()
        self._timers: dict[int, tuple[float, asyncio.TimerHandle]] = {}
        self._mischief = {who: Mischief(faults, who) for who in factories if faults.touch_messages}
        self._crashes = {
            who: sorted(
                [(round_, True) for name, round_ in faults.crash if name == who]
                + [(round_, False) for name, round_ in faults.lose if name == who]
            )
            for who in factories
        }
        self._readers: dict[str, list[tuple[int, int]]] = {}  # topic → (reader, sender)
        for who in factories:
            for topic, sender in spec.topics.read_by(who, spec.peers(who)).items():
                self._readers.setdefault(topic, []).append((who, sender))
        self.machines: dict[int, Machine] = {}
        self.stops: dict[int, Stop] = {}

    async def run(self) -> dict[int, Stop]:
        """Run until the coordinator has stopped, if it is here, or else until all have."""
        self._loop = asyncio.get_running_loop()
        self._done: asyncio.Future[None] = self._loop.create_future()
        timeout = self._spec.network.timeout
        self._outbox = Outbox(self._transport, self._line, timeout, self._loop.time)
        self._beating = self._loop.call_soon(self._beat, beat_seconds(timeout))
        self._choose_speakers()
        # Each agent's objects live for a round, and the collector would walk them many times in it.
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_PER_AGENT * len(self._factories)))
        serving = None
        try:
            for who in self._factories:
                self.start(who)
            if not self._done.done():
                echo = self._spec.topics.claim(next(iter(self._factories)))
                filters = self._spec.topics.filters(self._readers, len(self._spec.names))
                wanted = Subscriptions(self._readers, filters, echo)
                serving = asyncio.create_task(self._transport.serve(wanted, self))
                await asyncio.wait([self._done, serving], return_when=asyncio.FIRST_COMPLETED)
            await (self._done if self._done.done() or serving is None else serving)
        finally:
            gc.set_threshold(usual[0])
            self._beating.cancel()
            self._outbox.last_words()
            for who in list(self.machines):
                self.kill(who)
            if self._thread:
                self._thread.close()
            if serving:
                serving.cancel()
                await asyncio.wait([serving])
        return self.stops

    def start(self, who: int) -> None:
        machine = self.machines[who] = self._factories[who](self._loop.time())
        machine.line = self._line
        if self._online:
            machine.connection(True, self._loop.time())
        self._act(machine)

    def kill(self, who: int) -> None:
        """Forget a participant, as `kill -9` would."""
        del self.machines[who]
        if timer := self._timers.pop(who, None):
            timer[1].cancel()

    def _choose_speakers(self) -> None:
        """The first of each unbroken run of numbers, among those who have not stopped."""
        here, first = self._factories.keys() - self.stops.keys(), COORDINATOR
        speakers = self._line.speakers = {}
        for who in sorted(here):
            if who <= 0 or who - 1 not in here:
                first = who
            speakers[first] = who - first

    def _beat(self, seconds: float) -> None:
        if self.stops:
            self._choose_speakers()
        self._outbox.beat(seconds)
        self._beating = self._loop.call_later(seconds, self._beat, seconds)

    # The transport's listener

    def on_connection(self, online: bool) -> None:
        again = online and self._was_online
        self._online, self._was_online = online, online or self._was_online
        self._outbox.connection(online)
        for machine in list(self.machines.values()):
            machine.counts["reconnections"] += again
            self.tell(machine, machine.connection, online)

    def on_payload(self, topic: str, payload: bytes) -> None:
        readers = self._readers.get(topic)
        if readers is None:  # a bridge or a broker's own rules may send what we never asked for
            if hosted := next(iter(self.machines.values()), None):
                hosted.counts["stranger"] += 1
            return
        if not self._mischief:
            self._deliver(readers, topic, payload)
            return
        for reader in readers:
            if machine := self.machines.get(reader[0]):
                receive = partial(self._deliver, [reader], topic)
                self._mischief[reader[0]].deliver(payload, machine.counts, receive)

    def _deliver(self, readers: list[tuple[int, int]], topic: str, payload: bytes) -> None:
        try:
            packet = self._spec.wire.decode(topic, payload)
        except RejectedError as rejected:
            for who, sender in readers:
                if machine := self.machines.get(who):
                    machine.counts[rejected.reason] += 1
                    if rejected.version is not None:
                        self.tell(machine, machine.hear_other_version, sender, rejected.version)
            return
        for who, sender in readers:
            if machine := self.machines.get(who):
                self.tell(machine, machine.hear, sender, topic, packet)

    # Events in, actions out

    def tell(self, machine: Machine, event: Callable[..., None], *arguments: Any) -> None:
        """Call one of a living machine's event methods, and carry out its actions."""
        if self.machines.get(machine.who) is not machine:
            return
        try:
            event(*arguments, self._loop.time())
            self._act(machine)
        except Exception as error:  # a callback's exception would only be logged
            if not self._done.done():
                self._done.set_exception(error)

    def _act(self, machine: Machine) -> None:
        who = machine.who
        if (crashes := self._crashes[who]) and machine.round >= crashes[0][0]:
            self._crash(who, comes_back=crashes.pop(0)[1])
            return
        if machine.actions:
            actions, machine.actions = machine.actions, []
            for action in actions:
                if isinstance(action, (Send, Stream)):
                    self._outbox.put(action)
                elif isinstance(action, Compute):
                    self._line.computing += 1
                    self._compute(machine, action)
                elif isinstance(action, Log):
                    self._log(who, action)
                else:
                    self._stop(who, action)
                    return
        deadline, timer = machine.deadline, self._timers.get(who)
        if timer is None or deadline < timer[0]:
            if timer:
                timer[1].cancel()
            # Loops round to milliseconds, and would wake us again and again just too early.
            delay = math.ceil(max(deadline - self._loop.time(), 0) * 1000) / 1000
            self._timers[who] = deadline, self._loop.call_later(delay, self._tick, machine)

    def _tick(self, machine: Machine) -> None:
        del self._timers[machine.who]
        self.tell(machine, machine.tick)

    def _compute(self, machine: Machine, compute: Compute) -> None:
        if compute.quick or self._thread is None:
            self._loop.call_soon(self._time, machine, compute, self._computed)
        else:
            report = partial(self._from_thread, self._computed)
            self._thread.submit(partial(self._time, machine, compute, report))

    def _time(self, machine: Machine, compute: Compute, report: Callable[..., object]) -> None:
        began = time.perf_counter()
        result = compute.task() if self.machines.get(machine.who) is machine else None
        report(machine, result, time.perf_counter() - began)

    def _computed(self, machine: Machine, result: Any, seconds: float) -> None:
        self._line.computing -= 1
        self._line.note_work(self._loop.time())
        self.tell(machine, machine.computed, result, seconds)

    def _from_thread(self, *call: Any) -> None:
        with suppress(RuntimeError):  # the run ended, and its loop with it
            self._loop.call_soon_threadsafe(*call)

    def _log(self, who: int, entry: Log) -> None:
        if who == COORDINATOR or len(self._spec.names) == 1 or len(self._factories) == 1:
            log.log(entry.level, "%s", entry.text)
        elif entry.level >= logging.WARNING:
            log.log(entry.level, "%s: %s", self._spec.title(who), entry.text)

    def _stop(self, who: int, stop: Stop) -> None:
        if stop.status == 3 and not stop.own_fault and (why := self._transport.describe_outage()):
            stop = stop._replace(error=RunError(f"{stop.error}: {why}"))
        self.stops[who] = stop
        self.kill(who)
        over = who == COORDINATOR or len(self.stops) == len(self._factories)
        if over and not self._done.done():
            self._done.set_result(None)

    def _crash(self, who: int, comes_back: bool) -> None:
        log.info("%s %s, as asked", self._spec.title(who), "crashes" if comes_back else "leaves")
        if comes_back:
            self.kill(who)
            self.start(who)
        else:
            self._stop(who, Stop(0))
