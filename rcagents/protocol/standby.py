"""An agent of a deployment whose runs repeat: between them, and when the next one is called.

The runs are told apart by their `edition`, which only grows. They share all topics.
"""

import logging
from typing import NamedTuple

from rcagents.protocol.agent import Agent
from rcagents.protocol.machine import Machine, Stop, error_for
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.topics import COORDINATOR

# A coordinator that we left may still want us, as after an outage, so it is tried now and then.
_RETRY_SHARE, _MOST_RETRY_SECONDS = 0.25, 30.0
LATER_RUN = "has taken part in a later run ({}) than the coordinator; begin a new one with --again"


class Call(NamedTuple):
    """One attempt of the coordinator at a run."""

    edition: int
    term: int


class Caller:
    """What a host shares with the machines that follow one another in it."""

    def __init__(self) -> None:
        self.last: Call | None = None
        self.is_pending = False  # the last call is still to be answered
        self.refusal: str | None = None  # why it cannot be; never the text of a user's data
        self.dismissal: Exception | None = None  # the bad input that ended the last call's run
        self.has_twin = False
        self.key_trouble: str | None = None  # the last that was logged

    def calls(self, call: Call) -> Stop:
        self.last, self.is_pending, self.refusal, self.dismissal = call, True, None, None
        return Stop(0)


class Standby(Machine):
    """Listens for a call. It claims no name, so that a removed site cannot evict its successor."""

    caller: Caller

    def _claim(self, evicts: int | None = None) -> None:
        """Says nothing."""

    def on_message(self, sender: int, message: m.Message) -> None:
        if sender != COORDINATOR:
            return
        caller, report = self.caller, self.spec.topics.report(self.who)
        if isinstance(message, m.Release):
            self.send(report, m.Bye())
            if message.status == 2:
                caller.dismissal = error_for(2, message.reason)
        elif isinstance(message, m.RollCall | m.Beat):
            call = Call(message.edition, message.term)
            pause = min(_RETRY_SHARE * self.spec.network.timeout, _MOST_RETRY_SECONDS)
            if call == caller.last and caller.refusal:
                self.send(report, m.Failure(term=call.term, status=2, reason=caller.refusal))
            elif call != caller.last or self.now - self._born > pause:
                self.actions.append(caller.calls(call))

    def on_changed_key(self, other: int, reason: str) -> None:
        """It stays, since the user may accept the key at any time."""
        if reason != self.caller.key_trouble:
            self.caller.key_trouble = reason
            self.log(reason, logging.ERROR)

    def on_connected(self) -> None:
        """The coordinator's beats come unasked."""

    def on_alarm(self) -> None:
        """None is set."""

    def on_beat(self) -> None:
        """There is nobody to time out."""


class Serving(Agent):
    """An agent that steps out when a roll call wants another run, or its data read anew."""

    caller: Caller
    edition: int

    def receive(self, sender: int, message: m.Message, now: float) -> None:
        if sender == COORDINATOR and isinstance(message, m.RollCall):
            call = Call(message.edition, message.term)
            is_late = self.caller.last is not None and call < self.caller.last
            if call.edition != self.edition or (message.again and call != self.caller.last):
                if not (is_late and call.edition == self.edition):
                    self.actions.append(self.caller.calls(call))
                return
            self.caller.last = call
        elif isinstance(message, m.Claim) and message.evicts == self.life:
            self.caller.has_twin = True
        super().receive(sender, message, now)
