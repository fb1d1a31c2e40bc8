"""What an agent does for each command. The same commands always give the same bits."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from rcagents.core.answer import Answer, Stored
from rcagents.core.collectives import Collective, Exchange, total, union
from rcagents.core.errors import InputError
from rcagents.core.site import AUTO, Epoch, Site
from rcagents.core.types import Scalars, State
from rcagents.methods import for_trials, method_named, name_of, number_of, require_of_all
from rcagents.methods.base import BaseMethod, NotFiniteError, Options, Traits
from rcagents.protocol.privacy.guard import Guard
from rcagents.protocol.privacy.policy import own_warnings
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.steps import Pause, Stepper, Steps
from rcagents.protocol.stopping.contradictions import FAULTS
from rcagents.protocol.store import Store
from rcagents.protocol.wire.messages import Agree, Evaluate, Finish, Grant, Greet, Join, Order, Save

T = TypeVar("T")


class Ending(NamedTuple):
    """What an agent has at the end of a run."""

    agent: int
    is_root: bool
    answer: Answer
    iterate: Stored
    summary: State


Deliver = Callable[[Ending], None]


class Work:
    """An agent's problem, method and solution during one term."""

    method: BaseMethod

    def __init__(
        self,
        spec: RunSpec,
        agent: int,
        site: Site[Any],
        store: Store,
        deliver: Deliver,
        join: Join,
        guard: Guard,
    ) -> None:
        self._spec = spec
        self._agent = agent
        self._site = site
        self._store = store
        self._deliver = deliver
        self._absent = sorted(join.absent)
        self._topology = spec.topology.without(join.absent)
        self.neighbours = self._topology.neighbours[agent]
        self._stepper = Stepper(agent, self._topology)
        self._guard, self._masks = guard, guard.masks_for(join)
        self._trial = False  # whether the present stage is one
        self._facts: Any = None
        # Set by an evaluation, which leaves the state alone until the run is known to go on.
        self._solution: Any = None
        self._assessed: Any = None
        self.round = 0
        self.cells = 0

    def do(self, command: Order) -> Steps[Scalars]:
        match command:
            case Grant():
                return self._rounds(command)
            case Join():
                return self._join(command)
            case Greet():
                return self._carry(self._greet())
            case Agree():
                return self._carry(self._agree(command))
            case Save():
                return self._save(command)
            case Evaluate():
                return self._carry(self._evaluate())
            case _:
                assert isinstance(command, Finish)
                return self._carry(self._finish(command))

    def _carry(self, collective: Collective[T]) -> Steps[T]:
        return self._stepper.carry(self._masks.cover(collective) if self._masks else collective)

    @property
    def _asked(self) -> str:
        return for_trials(self._spec.method.name) if self._trial else self._spec.method.name

    @property
    def _options(self) -> Options:
        settings, masked = self._spec.method, self._masks is not None
        r0 = None if self._trial else settings.r0
        return Options(r0, settings.oracle, settings.kappa, settings.seed, masked)

    def _join(self, join: Join) -> Steps[Scalars]:
        if join.checkpoint is not None:
            saved = self._store.load(join.checkpoint)
            self.round, self._facts = saved["round"], self._site.restored_facts(saved["facts"])
            # A method is restored on the graph that it was saved on; a new epoch then leaves it.
            topology = self._spec.topology.without(saved["absent"])
            local = self._site.local(self._facts)
            self._trial = saved.get("trial", False)
            name = name_of(self._asked, number_of(saved["name"]))
            self.method = method_named(name)(local, self._agent, topology, self._options)
            self.method.restore(saved["method"])
            self.cells = self.method.cells
            # Data that a user's own code loads has no fingerprint but this.
            if not math.isclose(self.method.measure().objective, saved["loss"], rel_tol=1e-9):
                raise InputError(
                    f"cannot resume: the loss of {self._spec.title(self._agent)} changed; "
                    "restore its data, or start a new run"
                )
        if not self._guard.encrypts:
            return (yield from self._carry(self._greet()))
        self._guard.take_round_keys((yield from self._stepper.tell_each(self._guard.round_key)))
        return {}

    def _greet(self) -> Collective[Scalars]:
        yield Exchange(None, lambda value: value, "that the agent is there", public=True)
        if self._masks:
            yield from self._guard.count_sites()
        return {}

    def _addends(self, scalars: Scalars) -> Collective[Scalars]:
        """For the coordinator to sum. Under masks the root reports the totals, and others zeros."""
        scalars = _finite(scalars)
        if not self._masks:
            return scalars
        names = yield from union(
            scalars.keys() - FAULTS, "which scores a site can give", public=True
        )
        own = {name: scalars.get(name, 0.0) for name in names}
        sums = yield from total(own, "the losses and scores for the coordinator", to_all=False)
        faults = {name: value for name, value in scalars.items() if name in FAULTS}
        return (sums or dict.fromkeys(names, 0.0)) | faults

    def _agree(self, agree: Agree) -> Collective[Scalars]:
        if agree.fresh:
            self._facts = self._solution = self._assessed = None
        self._trial = agree.trial
        last_facts, name = self._latest_facts, self._asked
        epoch = Epoch(agree.terms, name, self._options.masked, last_facts, self._solution)
        self._solution = self._assessed = None
        self._facts = facts = yield from self._site.agree(epoch)
        del epoch
        local, start = self._site.local(facts), None
        if last_facts is not None:
            start = self._site.carry(self.method.iterate, last_facts, facts)
        last_state = None if start is None else self.method.state()
        if name == AUTO:
            name = self._site.auto_method(facts)
        else:
            yield from require_of_all(name, local)
        self.method = method = method_named(name)(local, self._agent, self._topology, self._options)
        yield from method.begin(last_state, agree.same_graph, start)
        self.cells = method.cells
        scalars = method.measure().scalars() | method.first_audit()
        if (least := method.first_bound()) is not None:
            scalars["bound"] = least
        traits = Traits(
            number_of(method.name),
            method.has_bound,
            method.r0 or 0.0,
            method.shares_domain,
            method.pools_bound,
            method.bound_moves,
            method.check_every,
            method.bounds_in_rounds,
        )
        return (yield from self._addends(scalars)) | traits.scalars()

    @property
    def _latest_facts(self) -> Any:
        return self._facts if self._assessed is None else self._assessed

    def _rounds(self, grant: Grant) -> Steps[Scalars]:
        self._facts = self._latest_facts
        self._solution = self._assessed = None
        method, period, bound = self.method, self._spec.network.period, None
        if grant.totals is not None:
            method.adapt(grant.totals)
        while self.round < grant.until:
            if period:
                yield Pause(period)
            effort = grant.effort if self.round + 1 == grant.until else "none"
            bound = yield from self._carry(method.round(effort))
            self.round += 1
        yield from self._carry(method.end_window())
        scalars = method.measure().scalars() | (method.review() if grant.review else {})
        if bound is not None:
            scalars |= {"bound": bound.value, "unproven": float(not bound.proven)}
        return (yield from self._carry(self._addends(scalars)))

    def _save(self, save: Save) -> Steps[Scalars]:
        state = {
            "round": self.round,
            "absent": self._absent,
            "facts": self._site.stored_facts(self._facts),
            "loss": float(self.method.measure().objective),
            "name": self.method.name,
            "trial": self._trial,
            "method": self.method.state(),
        }
        self._store.save(save.checkpoint, state, save.keep)
        yield from ()
        return {}

    def _evaluate(self) -> Collective[Scalars]:
        found = yield from self.method.evaluate()
        self._solution, self._assessed = found.solution, copy.copy(self._facts)
        scores = yield from self._site.assess(self._assessed, self._solution)
        return (yield from self._addends(scores | found.scalars()))

    def _finish(self, finish: Finish) -> Collective[Scalars]:
        assert self._assessed is not None and self._solution is not None
        answer = yield from self._site.conclude(self._assessed, self._solution)
        is_root = self._agent == self._topology.root
        iterate = self._site.in_own_units(self.method.iterate, self._assessed)
        answer = self._site.review(self._assessed, answer, iterate, finish.summary)
        own = [
            *own_warnings(self._site, self._spec, self._agent),
            *self._site.file_warnings,
            *answer.own_warnings,
        ]
        answer = replace(answer, own_warnings=own)
        self._deliver(Ending(self._agent, is_root, answer, iterate, finish.summary))
        self._store.record({"finished": self._spec.limits})
        return {"own_warnings": float(len(own)), "warnings": float(len(answer.warnings))}


def _finite(scalars: Scalars) -> Scalars:
    for name, value in scalars.items():
        if not math.isfinite(value):
            raise NotFiniteError(f"its {name} is {value}")
    return {name: float(value) for name, value in scalars.items()}
