"""The coordinator's state machine: it gives one command at a time, and opens a new term when
anyone has restarted or been dropped. In a new term all go back to the last common checkpoint.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from rcagents.core.errors import InputError
from rcagents.core.site import Plan
from rcagents.core.types import State
from rcagents.protocol.liveness import Attendance
from rcagents.protocol.machine import ONE_WAY_BEATS, Machine, Stop, error_for, other_version
from rcagents.protocol.privacy.guard import ABSENT, OFFER_BYTES
from rcagents.protocol.privacy.keys import KEY_BYTES, Keyring
from rcagents.protocol.privacy.policy import Declaration, decide, protection
from rcagents.protocol.schedule import Program, Row, RunState, Scheduler
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.stopping.measures import Reports
from rcagents.protocol.store import DamagedError, Store
from rcagents.protocol.summary import brief, summarize, warning_counts
from rcagents.protocol.tally import Tally
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import OVERHEAD
from rcagents.protocol.wire.topics import COORDINATOR

# A checkpoint is due once the last one took under this share of the time since.
_CHECKPOINT_SHARE = 1 / 30
_CHECKPOINT_GUESS = 0.001  # seconds for each agent, until one has been timed
_RELEASE_SECONDS, _RELEASE_EVERY = 3.0, 0.1
_BEATS_PER_NOTICE, _SLOW_BEATS = 30, 10


@dataclass(frozen=True)
class CoordinatorOptions:
    """What the program that hosts the coordinator wants of it."""

    plan: Plan
    deliver: Callable[[State, list[Row]], None]  # takes the summary and the metrics, once
    on_row: Callable[[Row, float | None], None] = lambda row, gap: None
    # The least time between checkpoints. 0: one after every window, whatever it costs. None: none.
    checkpoint_seconds: float | None = 1.0
    edition: int = 0  # which of a deployment's runs this is
    again: bool = False  # it starts from the result of the one before


class Coordinator(Machine):
    def __init__(
        self,
        spec: RunSpec,
        options: CoordinatorOptions,
        store: Store,
        now: float,
        keyring: Keyring | None = None,
    ) -> None:
        super().__init__(spec, COORDINATOR, store, now, keyring)
        ledger = store.ledger()
        self._options = options
        self.on_row: Callable[[Row, float | None], None] = self._on_row
        self.interrupted = False
        self._term: int = ledger.get("term", 0)
        self._absent: list[int] = ledger.get("absent", [])
        self._began: float = now - ledger.get("seconds", 0.0)
        self._tally = Tally(len(spec.names), ledger.get("tally"))
        self._scheduler = Scheduler(spec, options.plan, RunState(self._absent), self)
        members = spec.topology.without(self._absent).members
        self._attendance = Attendance(members, self.beat_seconds, spec.network.timeout)
        self._silence = self._attendance.silence
        self._barred: dict[int, str] = {}  # why, of those with another version or key
        self._sites: State = {"records": {}, "warnings": []}  # for the summary
        self._noticed: dict[int, int] = {}  # the quiet, and for how many beats they have been
        self._offline_beats = 0
        self._lives: dict[int, int] = {}
        self._deaf: dict[int, int] = {}  # signs of life in a row from one who has never heard us
        self._answers: dict[int, m.Report | m.Hello] = {}
        self._release: m.Release | None = None
        self._staying: set[int] = set()  # those who have not said goodbye yet
        self._next_checkpoint = 0.0
        self._stable: list[int] = []
        if ledger.get("ended") == spec.limits:
            self.log("this run has ended already; its results are saved")
            self._dismiss(0, "")
        else:
            self._tally.own["restarts"] += bool(ledger.get("running"))
            self._open_term()

    def interrupt(self) -> None:
        """End at the next chance, with a checkpoint and the results so far."""
        self.interrupted = True
        if self._scheduler.progress.judge is None:
            self.abort(130, "interrupted")

    def abort(self, status: int, reason: str) -> None:
        """End at once, without a solution."""
        if self._release:
            return
        if status == 2:  # refused input leaves any earlier results as they are
            self._record()
            self._dismiss(status, reason)
            return
        if self._scheduler.progress.judge is None and (saved := self.store.checkpoints()):
            with suppress(DamagedError):  # the summary still tells how far the run had come
                self._scheduler.progress = RunState.restore(self.store.load(saved[-1]))
        ending = {"status": "interrupted" if status == 130 else "failed", "reason": reason}
        self._end(self._scheduler.so_far() | ending, status, reason)

    def awaited(self) -> dict[int, float]:
        """For how many seconds the run has waited for whom. One silent agent stalls them all."""
        if self._release:
            return {}
        silent = {it: self._silence[it] * self.beat_seconds for it in self._attendance.quiet()}
        owing = [agent for agent in self._silence if agent not in self._answers]
        # Those who are not at work only wait for those who are.
        working = [agent for agent in owing if agent in self._attendance.at_work]
        return silent or dict.fromkeys(working or owing, self.now - self._given_at)

    # Events

    def on_connected(self) -> None:
        self._offline_beats = 0
        self.send(self.spec.topics.commands, self._release or self._command)

    def on_message(self, sender: int, message: m.Message) -> None:
        direct = self.spec.topics.command(sender)
        if isinstance(message, m.Bye):
            self._staying.discard(sender)
            if self._release and not self._staying:
                self._leave()
        elif not isinstance(message, m.Status | m.Report | m.Hello | m.Failure):
            self.counts["malformed"] += 1
        elif self._release:
            self.send(direct, self._release.model_copy(update={"term": message.term}))
        elif sender in self._absent:
            reason = f"{self.spec.title(sender)} was dropped, and the run goes on without it"
            self.send(direct, m.Release(term=message.term, index=0, status=3, reason=reason))
        elif message.term > self._term:  # our ledger was lost
            self._term = message.term
            self._open_term()
        elif isinstance(message, m.Failure):
            self.abort(message.status, f"{self.spec.title(sender)} {message.reason}")
        else:
            self._silence[sender] = 0
            self._barred.pop(sender, None)
            self._on_sign_of_life(sender, message)

    def hear_other_version(self, sender: int, version: int, now: float) -> None:
        """Send it away in its own version. The run waits, so that it can come back upgraded."""
        self.now = now
        if sender == COORDINATOR:
            return
        reason = other_version(self.spec.title(sender), version, "the coordinator")
        release = m.Release(term=2**62 - 1, index=0, status=2, reason=reason)  # past any term
        self.send(self.spec.topics.command(sender), release, version)
        self.on_changed_key(sender, reason)

    def on_changed_key(self, other: int, reason: str) -> None:
        """The run waits, so that the agent can come back once that is mended."""
        if self._barred.get(other) != reason:
            self._barred[other] = reason
            self.log(reason, logging.WARNING)

    def on_greeting(self, other: int, keyed: bool) -> None:
        self._note_deafness(other, is_deaf=True)
        if keyed and not self._release:
            self._open_term()

    def on_alarm(self) -> None:
        if self._release and self.now < self._leave_at:
            self.send(self.spec.topics.commands, self._release)
            self.alarm = self.now + _RELEASE_EVERY
        else:
            self._leave()

    def on_beat(self) -> None:
        if self._release:
            return
        if not self.online:
            self._offline_beats += 1
            if self._offline_beats > self.timeout_beats:
                self.abort(3, self.silence_of("the broker"))
            return
        if not self.line.behind:
            self._attendance.count_a_beat()
        quiet = self._attendance.quiet()
        if self.heartbeat_due:
            self._send_heartbeat(quiet)
        self._noticed = {agent: self._noticed.get(agent, 0) + 1 for agent in quiet}
        if lost := [agent for agent in quiet if self._silence[agent] > self.timeout_beats]:
            self._on_lost(lost, quiet)
        elif any(beats % _BEATS_PER_NOTICE == 1 for beats in self._noticed.values()):
            self.log(f"waiting for {self.spec.titles(quiet)}")
        elif not quiet:
            self._notice_the_slow()

    def _notice_the_slow(self) -> None:
        self._slow_beats += 1
        holding = self.awaited()
        if self._slow_beats % _BEATS_PER_NOTICE == _SLOW_BEATS and 0 < len(holding) < len(
            self._silence
        ):
            seconds = max(holding.values())
            self.log(f"waiting for {self.spec.titles(holding)}, at work for {seconds:.0f} s")

    def _send_heartbeat(self, quiet: list[int]) -> None:
        self._attendance.slow |= self.line.slow
        busy = self._attendance.busy
        self.pause = self._attendance.next_pause(self.pause)
        beat = m.Beat(
            term=self._term,
            index=self._command.index,
            quiet=quiet[: m.MOST_NAMED],
            pause=self.pause if self.pause > self.beat_seconds else 0.0,
            busy=busy,
            edition=self._options.edition,
            round=self.round,
            gap=self.gap,
        )
        self.send(self.spec.topics.commands, beat)

    def _on_sign_of_life(self, agent: int, message: m.Status | m.Report | m.Hello) -> None:
        command = self._command
        if isinstance(message, m.Status):
            self._attendance.vouch(agent, message)
            if message.slow:  # a heartbeat; our command may well be on its way
                return
        self._note_deafness(agent, is_deaf=message.term == 0)
        if message.term == self._term and command.index > 0 and message.life != self._lives[agent]:
            self.log(f"{self.spec.title(agent)} has restarted")
            self._tally.own["restarts"] += 1
            self._open_term()
        elif (message.term, message.index) < (self._term, command.index):
            self.send(self.spec.topics.command(agent), command)
        elif isinstance(message, m.Status) or message.index > command.index:
            return
        elif isinstance(message, m.Hello) and message.digest != self.spec.digest:
            self.abort(
                2,
                f"{self.spec.title(agent)} has other settings than the coordinator; only "
                "rounds, tolerance and [network] may differ, so copy its bundle.toml from the "
                "deployment again",
            )
        else:
            self._lives[agent], self._answers[agent] = message.life, message
            if isinstance(message, m.Report):
                self._tally.update(agent, message.counts)
            else:
                self._attendance.keep_within(message.timeout)
            if len(self._answers) == len(self._silence):
                self._go_on()

    def _note_deafness(self, agent: int, is_deaf: bool) -> None:
        self._deaf[agent] = self._deaf.get(agent, 0) + 1 if is_deaf else 0
        if self._deaf[agent] == ONE_WAY_BEATS:
            text = f"{self.spec.title(agent)} is heard but does not hear the coordinator"
            self.log(f"{text}; check the broker's ACL and bridges", logging.WARNING)

    def _on_lost(self, lost: list[int], quiet: list[int]) -> None:
        reason = self.silence_of(self.spec.titles(lost))
        for agent in [agent for agent in lost if agent in self._barred][:1]:
            reason += f" ({self._barred[agent]})"
        if self.spec.network.on_loss == "wait" or len(quiet) == len(self._silence):
            self.abort(3, reason)
        elif len(self.spec.topology.without([*self._absent, *lost]).parts()) > 1:
            self.abort(3, f"{reason}, and the others are not connected without it")
        else:
            self.log(f"{reason}; going on without its data", logging.WARNING)
            self._absent = sorted([*self._absent, *lost])
            for agent in lost:
                del self._silence[agent]
            self._open_term()

    # Commands

    def _open_term(self) -> None:
        self._term += 1
        self._tally.close_term()
        self._record(running=True)  # before it is sent, so that no term is ever opened twice
        self._program = self._term_program()
        edition, again = self._options.edition, self._options.again
        self._give(m.RollCall(term=self._term, index=0, edition=edition, again=again))

    def _give(self, command: m.Order) -> None:
        self._command, self._answers, self._given_at = command, {}, self.now
        self._slow_beats = 0
        self.send(self.spec.topics.commands, command)

    def _go_on(self) -> None:
        reports: Any = None
        if self._command.index > 0:
            reports = {
                agent: cast(m.Report, self._answers[agent]).scalars for agent in self._silence
            }
        try:
            kind, fields = self._program.send(reports)
        except StopIteration as stop:
            interrupted = stop.value["status"] == "interrupted"
            self._end(stop.value, 130 if interrupted else 0, "interrupted" * interrupted)
        except InputError as error:
            self.abort(2, str(error))
        else:
            self.round = self._scheduler.progress.round
            self._give(kind(term=self._term, index=self._command.index + 1, **fields))

    def _term_program(self) -> Program[State]:
        hellos = {agent: cast(m.Hello, hello) for agent, hello in self._answers.items()}
        limit = min(self.spec.network.packet_limit, *(it.packet_limit for it in hellos.values()))
        checkpoint, progress = self._go_back(list(hellos.values()))
        self._scheduler = Scheduler(self.spec, self._options.plan, progress, self)
        self._plan_checkpoint(_CHECKPOINT_GUESS * len(self._silence))
        encrypted = self.channel.encrypts
        if encrypted:
            yield from self._roster(hellos, limit)
        self._settle_privacy((yield m.Declare, {}), progress, resumes=checkpoint is not None)
        if progress.masked and not encrypted:
            yield from self._roster(hellos, limit)
        place = {"absent": self._absent, "checkpoint": checkpoint}
        yield m.Join, place | {"packet_limit": limit, "masked": progress.masked}
        if encrypted:
            yield m.Greet, {}
        measured = yield from self._scheduler.run(self._absent)
        reports = yield m.Finish, {"summary": brief(self._summary(measured))}
        return measured | warning_counts(self.spec, reports)

    def _roster(self, hellos: dict[int, m.Hello], packet_limit: int) -> Program[None]:
        offers = {agent: hello.offer for agent, hello in hellos.items()}
        known = self.channel.keyring.pinned()
        self.channel.keyring.pin({n: it[:KEY_BYTES] for n, it in offers.items() if n not in known})
        whole = b"".join(offers.get(agent) or ABSENT for agent in range(len(self.spec.names)))
        page = (packet_limit - OVERHEAD) // OFFER_BYTES * OFFER_BYTES
        for start in range(0, len(whole), page):
            yield m.Roster, {"offers": whole[start : start + page]}

    def _settle_privacy(self, reports: Reports, progress: RunState, resumes: bool) -> None:
        declared = {agent: Declaration.of(scalars) for agent, scalars in reports.items()}
        decision = decide(self.spec, declared, progress.masked if resumes else None)
        progress.masked, encrypts = decision.masked, self.channel.encrypts
        progress.encrypted = encrypts and (progress.encrypted or not resumes)
        privacy = {"encrypted": progress.encrypted, "secure_aggregation": decision.protects}
        if privacy != self._sites.get("privacy") and (encrypts or decision.masked):
            self.log(f"the run goes {protection(encrypts, decision.protects)}")
        for warning in decision.warnings:
            if warning not in self._sites["warnings"]:
                self.log(warning, logging.WARNING)
        records = {self.spec.names[n]: it.records for n, it in declared.items()}
        self._sites = {
            "privacy": privacy,
            "records": {name: None if count < 0 else count for name, count in records.items()},
            "warnings": decision.warnings,
        }

    def _go_back(self, hellos: list[m.Hello]) -> tuple[int | None, RunState]:
        """The newest checkpoint that everyone holds and we can read."""
        own = self.store.checkpoints()
        self._stable = [n for n in own if all(n in hello.checkpoints for hello in hellos)]
        while self._stable:
            try:
                progress = RunState.restore(self.store.load(self._stable[-1]))
            except DamagedError as error:
                self.log(f"{error}; going back to an earlier state", logging.WARNING)
                self._stable.pop()
            else:
                self.log(f"going on from round {progress.round}")
                self._tally.own["rollbacks"] += 1
                return self._stable[-1], progress
        if own:
            self.log("no checkpoint is held by all; starting from round 0", logging.WARNING)
        self._tally.own["rollbacks"] += bool(own or self.round)
        return None, RunState(self._absent)

    # Services to the scheduler

    def _on_row(self, row: Row, gap: float | None) -> None:
        self.gap = gap
        self._options.on_row(row, gap)

    def seconds(self) -> float:
        return self.now - self._began

    def bytes_sent(self) -> int:
        return self._tally.bytes_sent()

    def checkpoint_due(self) -> bool:
        return self.now >= self._next_checkpoint

    def checkpoint(self, progress: RunState) -> Program[None]:
        if self._options.checkpoint_seconds is None:
            return
        number, began, keep = self._term << 32 | self._command.index, self.now, self._stable[-2:]
        yield m.Save, {"checkpoint": number, "keep": keep}
        self.store.save(number, progress.state(), keep)
        self._stable = [*keep, number]
        self._record(running=True)
        self._plan_checkpoint(self.now - began)

    def _plan_checkpoint(self, cost: float) -> None:
        least = self._options.checkpoint_seconds
        self._next_checkpoint = self.now + (max(least, cost / _CHECKPOINT_SHARE) if least else 0)

    # The end

    def _summary(self, measured: State) -> State:
        unsettled = {"privacy": {"encrypted": self.channel.encrypts, "secure_aggregation": False}}
        return summarize(
            self.spec,
            measured | unsettled | self._sites,
            self.seconds(),
            self._tally,
            self.counts,
            self._absent,
        )

    def _record(self, **marks: Any) -> None:
        ledger = {"term": self._term, "absent": self._absent, "seconds": self.seconds()}
        self.store.record(ledger | {"tally": self._tally.state()} | marks)

    def _end(self, measured: State, status: int, reason: str) -> None:
        self._options.deliver(self._summary(measured), self._scheduler.progress.rows)
        self._record(ended=self.spec.limits if status == 0 else None)
        self._dismiss(status, reason)

    def _dismiss(self, status: Any, reason: str) -> None:
        self._release = m.Release(term=self._term, index=0, status=status, reason=reason)
        self._staying = self._silence.keys() - self._attendance.quiet()
        self._leave_at = self.now + _RELEASE_SECONDS
        self.on_alarm()

    def _leave(self) -> None:
        assert self._release is not None
        status = self._release.status
        self.actions.append(Stop(status, error_for(status, self._release.reason)))
