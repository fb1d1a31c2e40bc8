"""The agent's state machine: it follows the coordinator's commands and keeps its links alive."""

import logging
import math
import secrets
from typing import Any

from rcagents.core.errors import InputError, RunError
from rcagents.core.site import Site
from rcagents.methods import is_users
from rcagents.protocol.failures import explain
from rcagents.protocol.liveness import QUIET_PAUSES, NeighbourWatch, Patience
from rcagents.protocol.machine import (
    ONE_WAY_BEATS,
    Compute,
    Machine,
    Send,
    Stop,
    error_for,
    other_version,
)
from rcagents.protocol.privacy.guard import Guard
from rcagents.protocol.privacy.keys import Keyring
from rcagents.protocol.privacy.policy import Refusal, own_warnings, protection
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.steps import Pause, Step, Steps
from rcagents.protocol.store import DamagedError, Store
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.links import Links
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.protocol.work import Deliver, Work

# Shorter computations are not worth a thread; longer ones must not hold up heartbeats.
_QUICK_SECONDS = 0.005
# How long an agent goes on announcing its failure.
_LAST_WORDS_SECONDS = 3.0


class Agent(Machine):
    def __init__(
        self,
        spec: RunSpec,
        who: int,
        site: Site[Any],
        store: Store,
        deliver: Deliver,
        now: float,
        keyring: Keyring | None = None,
    ) -> None:
        super().__init__(spec, who, store, now, keyring)
        self._site = site
        self._runs_user_code = site.runs_user_code or is_users(spec.method.name)
        self._deliver = deliver
        self._patience = Patience(len(spec.names))
        self._watch = NeighbourWatch()
        self._computing = False
        self._quick = False
        self._silence = 0
        self._told_missing = False
        self._unheard = 0  # beats in a row at which the coordinator missed us
        self._quiet_since: dict[int, float] = {}  # those whom the coordinator misses
        self._failure: tuple[m.Failure, Stop] | None = None
        self._paused_until = -math.inf
        self._enter(term=0)
        for warning in own_warnings(site, spec, who):
            self.log(warning)
        if store.ledger().get("released") and self._finished():
            self.log("this run has ended already; its results are saved")
            self.actions.append(Stop(0))

    def _enter(self, term: int) -> None:
        """Drop everything that belongs to the term before."""
        self._term, self._index = term, -1
        self._links: Links = Links(self, term, self._patience, self._heartbeat)
        self._guard = Guard(self.spec, self.who, self._site, self.channel)
        self._work: Work | None = None
        self._program: Steps[Any] | None = None
        self._abandoned = self._computing  # a computation cannot be stopped, only ignored
        self._in_rounds = False
        self._waiting: Step | Pause | None = None
        self._waiting_since = self.now
        self._answer: m.Report | m.Hello | None = None
        self._reminded = False  # during this wait

    def awaited(self) -> dict[int, float]:
        """For how many seconds this agent has waited for whom, the coordinator included."""
        if self._misses_coordinator:
            return {COORDINATOR: self._silence * self.beat_seconds}
        if self._quiet_since:
            return {other: self.now - since for other, since in self._quiet_since.items()}
        peers = self._links.missing if self._program else {COORDINATOR}
        return dict.fromkeys(sorted(peers), self.now - self._waiting_since)

    @property
    def _misses_coordinator(self) -> bool:
        return self._silence * self.beat_seconds > QUIET_PAUSES * self.pause

    # Events

    def on_connected(self) -> None:
        self._patience.reconnected()
        self._speak_up()
        if self._work is not None:
            self._links.reconnected()

    def on_message(self, sender: int, message: m.Message) -> None:
        if sender == COORDINATOR:
            self._on_order(message)
            return
        self._watch.heard(sender)
        if isinstance(message, m.Part):
            if not self._failure:  # the coordinator's heartbeats may be queued behind such parts
                self._silence = 0
            if self._links.on_part(sender, message):
                self._proceed()
        elif isinstance(message, m.Mark):
            self._links.on_mark(sender, message)
        elif isinstance(message, m.Want):
            self._links.on_want(sender, message)
        else:
            self.counts["malformed"] += 1

    def on_greeting(self, other: int, keyed: bool) -> None:
        self._check_own_voice([] if keyed else [self.who])
        if keyed:
            self._speak_up()

    def hear_other_version(self, sender: int, version: int, now: float) -> None:
        self.now = now
        # A stray message must not end a run that has its coordinator.
        if sender == COORDINATOR and (self._term == 0 or self._misses_coordinator):
            reason = f"has another release: {other_version('the coordinator', version, 'it')}"
            failure = m.Failure(term=0, status=2, reason=reason)
            self.send(self.spec.topics.report(self.who), failure, version)
            error = InputError(other_version("the coordinator", version, "this agent"))
            self.actions.append(Stop(2, error, own_fault=True))

    def on_alarm(self) -> None:
        if self._failure:
            self._speak_up()
        elif isinstance(self._waiting, Pause):
            self._proceed()
            return
        elif not (self._answer or self._waiting):
            return
        elif not self.line.busy_since(self.now - self._patience.seconds):
            self._remind()
        self.alarm = self.now + self._patience.after(self.now - self._waiting_since, self.pause)

    def on_beat(self) -> None:
        if self._failure:
            self._silence += 1
            if self._silence * self.beat_seconds > _LAST_WORDS_SECONDS:
                self.actions.append(self._failure[1])
            return
        if self.heartbeat_due and self.speaks:
            self.actions.append(self._heartbeat()._replace(urgent=True))
        if self.line.behind:
            return
        self._silence += 1
        if self._silence > self.timeout_beats:
            error = RunError(self.silence_of("the coordinator"))
            self.actions.append(Stop(0) if self._finished() else Stop(3, error))
        elif self.online and self._misses_coordinator != self._told_missing:
            self._told_missing = self._misses_coordinator
            if self._told_missing:
                self.log("waiting for the coordinator")

    def computed(self, result: Any, seconds: float, now: float) -> None:
        self.now, self._computing = now, False
        self.counts["compute_seconds"] += seconds
        if self._abandoned:
            self._abandoned = False
            if self._program is not None:
                self._advance(None)
            return
        assert self._work is not None
        self.round = self._work.round
        if self._in_rounds:
            self._quick = seconds < _QUICK_SECONDS and not self._runs_user_code
        if isinstance(result, Step | Pause):
            self._wait_for(result)
        elif isinstance(result, StopIteration):
            self._links.largest = max(self._links.largest, 64 * self._work.cells)
            self._report(result.value)
        elif isinstance(result, DamagedError):
            self.log(f"{result}; going back to an earlier state", logging.WARNING)
            # To the coordinator this is a restart, after which it asks what we hold.
            self.life = secrets.randbits(62)
            self._enter(self._term)
            self._speak_up()
        else:
            began = self._in_rounds or self.round > 0
            title, own_code = self.spec.title(self.who), self._runs_user_code
            self._fail(*explain(result, title, self.round + 1 if began else None, own_code))

    # The coordinator's messages

    def _on_order(self, order: m.Message) -> None:
        if not isinstance(order, m.Order):
            self.counts["malformed"] += 1
        elif order.term < self._term:
            self.counts["stale"] += 1
        elif isinstance(order, m.Release):
            self._on_release(order)
        elif not self._failure:
            self._silence = 0
            if order.term > self._term:
                self._links.closed = True
                self._enter(order.term)
                self.counts.clear()
            if isinstance(order, m.Beat):
                self.gap = order.gap
                self._quiet_since = {it: self._quiet_since.get(it, self.now) for it in order.quiet}
                self.pause = max(order.pause, self.beat_seconds)
                self._check_own_voice(order.quiet)
                self._check_neighbours(order)
                if order.index > self._index:
                    self._speak_up()
            elif order.index == self._index + 1 and self._program is None:
                self._obey(order)
            elif order.index > self._index:
                self._speak_up()

    def _obey(self, command: m.Order) -> None:
        self._index, self._answer, self.alarm = command.index, None, math.inf
        if isinstance(command, m.RollCall):
            self._answer_with(
                m.Hello(
                    term=self._term,
                    life=self.life,
                    digest=self.spec.digest,
                    checkpoints=self.store.checkpoints()[-8:],
                    packet_limit=self.spec.network.packet_limit,
                    timeout=self.spec.network.timeout,
                    offer=self._guard.offer(),
                )
            )
            return
        try:
            if isinstance(command, m.Roster):
                self._guard.take(command)
                self._report({})
            elif isinstance(command, m.Declare):
                self._report(self._guard.declare())
            elif isinstance(command, m.Join):
                self._join(command)
            else:
                self._links.unkeyed = ()
        except Refusal as refusal:
            self._fail(*explain(refusal, self.spec.title(self.who), None, False))
            return
        if self._work is not None and not isinstance(command, m.Roster | m.Declare):
            self._in_rounds = isinstance(command, m.Grant)
            self._program = self._work.do(command)
            if not self._computing:
                self._advance(None)

    def _join(self, join: m.Join) -> None:
        spec, guard = self.spec, self._guard
        self._work = Work(spec, self.who, self._site, self.store, self._deliver, join, guard)
        if self.store.ledger():
            self.store.record({})
        self._links.packet_limit = join.packet_limit
        self._links.unkeyed = self._work.neighbours if guard.encrypts else ()
        self.log(f"joined the run, {protection(guard.encrypts, join.masked)}")
        if guard.fingerprint:
            self.log(f"the agents' fingerprint is {guard.fingerprint}")

    def _on_release(self, release: m.Release) -> None:
        self.send(self.spec.topics.report(self.who), m.Bye())
        if self._failure:
            self.actions.append(self._failure[1])
        elif release.status != 0:
            self.actions.append(Stop(release.status, error_for(release.status, release.reason)))
        elif self._finished():
            self.store.record(self.store.ledger() | {"released": True})
            self.actions.append(Stop(0))
        else:
            late = "the run has ended, and this agent holds no results of it; deploy it anew"
            self.actions.append(Stop(3, RunError(late)))

    def _check_own_voice(self, quiet: list[int]) -> None:
        self._unheard = self._unheard + 1 if self.who in quiet else 0
        if self._unheard == ONE_WAY_BEATS:
            text = "the coordinator is heard but does not hear this agent"
            self.log(f"{text}; check the broker's ACL and bridges", logging.WARNING)

    def _check_neighbours(self, beat: m.Beat) -> None:
        other = self._watch.cut_off(
            self._links.missing, beat, self.spec.network.timeout / self.pause
        )
        if other is not None:
            reason = (
                f"gets no message from its neighbour, agent number {other}, though both reach "
                "the coordinator; check the broker's ACL, packet limit and bridges"
            )
            named = reason.replace(f"agent number {other}", self.spec.title(other))
            self._fail(3, reason, RunError(f"{self.spec.title(self.who)} {named}"))

    # Running a command's program

    def _advance(self, values: list[bytes] | None) -> None:
        program = self._program
        assert program is not None

        def task() -> Any:
            try:
                return program.send(values)
            except (Exception, SystemExit) as stop:
                return stop

        self._computing, self._waiting, self.alarm = True, None, math.inf
        self.actions.append(Compute(task, self._quick and self._in_rounds))

    def _wait_for(self, step: Step | Pause) -> None:
        self._waiting, self._waiting_since, self._reminded = step, self.now, False
        if isinstance(step, Step):
            if step.malformed:
                self.counts["malformed"] += step.malformed
            if step.outgoing:
                self._links.publish(*step.outgoing)
            self._links.expect(step.number, step.sources)
        self._proceed()

    def _proceed(self) -> None:
        """Go on if nothing more is awaited, and otherwise set the alarm."""
        waiting = self._waiting
        if waiting is None or self._failure:
            return
        if isinstance(waiting, Pause):
            if self.now < self._paused_until:
                self.alarm = self._paused_until
                self.line.note_work(self._paused_until)
            else:
                self._paused_until = self.now + waiting.seconds
                self._advance(None)
        elif self._links.missing:
            self.alarm = self.now + self._patience.seconds
        else:
            self.counts["wait_seconds"] += self.now - self._waiting_since
            self._advance(self._links.take(waiting.sources))

    # Speaking to the coordinator

    def _report(self, scalars: dict[str, float]) -> None:
        self._program = None
        self._answer_with(
            m.Report(
                term=self._term,
                index=self._index,
                life=self.life,
                scalars=scalars,
                counts=dict(self.counts),
            )
        )

    def _answer_with(self, answer: m.Report | m.Hello) -> None:
        """Send the answer, and again until the next command shows that it arrived."""
        self._answer, self._waiting_since, self._reminded = answer, self.now, False
        self.alarm = self.now + self._patience.seconds
        self._speak_up()

    def _speak_up(self) -> None:
        message: m.Message | None = self._failure[0] if self._failure else self._answer
        message = message or m.Status(term=self._term, index=self._index, life=self.life)
        self.send(self.spec.topics.report(self.who), message)

    def _heartbeat(self) -> Send:
        line = self.line
        status = m.Status(
            term=self._term,
            index=self._index,
            life=self.life,
            beside=line.speakers.get(self.who, 0),
            slow=line.slow,
            busy=line.busy_since(self.now - self.pause),
        )
        return self.packed(self.spec.topics.report(self.who), status)

    def _remind(self) -> None:
        """Give the others the means to find whatever of ours has been lost."""
        if self._work is not None:
            self._links.mark()
        if self._answer:
            self._speak_up()
        if not self._reminded:
            self._reminded = True
            self._patience.ran_out(self.pause)

    def _finished(self) -> bool:
        return bool(self.store.ledger().get("finished") == self.spec.limits)

    def _fail(self, status: int, reason: str, error: BaseException) -> None:
        failure = m.Failure(term=self._term, status=2 if status == 2 else 3, reason=reason)
        self._failure = failure, Stop(status, error, own_fault=True)
        self._silence, self._waiting_since = 0, self.now
        self.on_alarm()
