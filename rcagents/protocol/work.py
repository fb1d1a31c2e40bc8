"""What an agent does for each command. The same commands always give the same bits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcagents import talk
from rcagents.errors import InputError
from rcagents.local import Local
from rcagents.methods import METHODS, choose
from rcagents.methods.base import Method, NotFiniteError, Options
from rcagents.methods.problem import Problem
from rcagents.plain import Array, Scalars, State
from rcagents.protocol.charter import Charter
from rcagents.protocol.messages import Agree, Evaluate, Finish, Grant, Join, Save
from rcagents.protocol.steps import Pause, Stepper, Steps
from rcagents.protocol.store import Store
from rcagents.settings import METHOD_NAMES
from rcagents.site import Answer, Site

# Iterates are averaged a slice at a time, so that no agent holds one from each child.
_SLICE = 2**16


class Ending(NamedTuple):
    """What an agent has at the end of a run."""

    agent: int
    is_root: bool
    answer: Answer
    iterate: Array
    summary: State


Deliver = Callable[[Ending], None]


class Work:
    """An agent's problem, method and solution during one term."""

    method: Method

    def __init__(
        self, charter: Charter, agent: int, site: Site, store: Store, deliver: Deliver, join: Join
    ) -> None:
        self._charter = charter
        self._agent = agent
        self._site = site
        self._store = store
        self._deliver = deliver
        self._topology = charter.topology.without(join.absent)
        self._carry = Stepper(agent, self._topology).carry
        settings = charter.method
        self._options = Options(settings.r0, settings.oracle, settings.kappa, settings.seed)
        self._facts: State | None = None
        # Set by an evaluation, which leaves the state alone until the run is known to go on.
        self._solution: Array | None = None
        self._assessed: State | None = None
        self.round = 0
        self.cells = 0

    def do(self, command: Join | Agree | Grant | Save | Evaluate | Finish) -> Steps[Scalars]:
        match command:
            case Grant():
                return self._rounds(command)
            case Join():
                return self._carry(self._join(command))
            case Agree():
                return self._carry(self._agree(command))
            case Save():
                return self._save(command)
            case Evaluate():
                return self._carry(self._evaluate())
            case Finish():
                return self._carry(self._finish(command))

    def _join(self, join: Join) -> talk.Talk[Scalars]:
        if join.checkpoint is not None:
            saved = self._store.load(join.checkpoint)
            self.round, self._facts = saved["round"], saved["facts"]
            # A method is restored on the graph that it was saved on; a new epoch then leaves it.
            topology = self._charter.topology.without(saved["absent"])
            local = self._site.local(saved["facts"])
            self.method = METHODS[saved["name"]](local, self._agent, topology, self._options)
            self.method.restore(saved["method"])
            self.cells = self.method.x.size
            # Data that a user's own code loads has no fingerprint but this.
            if not math.isclose(self.method.measure()["objective"], saved["loss"], rel_tol=1e-9):
                raise InputError(
                    f"cannot resume: the loss of {self._charter.title(self._agent)} changed; "
                    "restore its data, or start a new run"
                )
        yield talk.Exchange(None, lambda value: value)
        return {}

    def _agree(self, agree: Agree) -> talk.Talk[Scalars]:
        earlier = self._assessed or self._facts
        # The published methods run on the problem exactly as it is stated.
        terms = agree.terms | {"keep_units": self._charter.method.name not in ("auto", "rlc-block")}
        facts = yield from self._site.agree(terms, earlier, self._solution)
        self._solution = self._assessed = None
        local, state = self._site.local(facts), None
        if earlier is not None:
            start = self._site.carry(self.method.x, earlier, facts)
            if start is not None:
                local, state = replace(local, start=start), self.method.state()
        kind = yield from choose(self._charter.method.name, local)
        self._facts = facts
        self.method = kind(local, self._agent, self._topology, self._options)
        yield from self.method.begin(state, agree.same_graph)
        self.cells = self.method.x.size
        scalars, least = self.method.measure(), Problem(local).least_value()
        if kind.has_bound and least is not None:
            scalars["bound"] = least
        return _finite(scalars) | {
            "method": METHOD_NAMES.index(kind.name),
            "has_bound": float(kind.has_bound),
            "r0": self.method.r0,
            "shares_domain": float(self.method.shares_domain),
        }

    def _rounds(self, grant: Grant) -> Steps[Scalars]:
        self._facts = self._assessed or self._facts
        self._solution = self._assessed = None
        method, period, bound = self.method, self._charter.network.period, None
        if grant.totals is not None:
            method.adapt(grant.totals)
        while self.round < grant.until:
            if period:
                yield Pause(period)
            effort = grant.effort if self.round + 1 == grant.until else "none"
            bound = yield from self._carry(method.round(effort))
            self.round += 1
        scalars = method.measure() | (method.review() if grant.review else {})
        if bound is not None:
            scalars |= {"bound": bound.value, "unproven": float(not bound.proven)}
        return _finite(scalars)

    def _save(self, save: Save) -> Steps[Scalars]:
        state = {
            "round": self.round,
            "absent": sorted({*self._charter.topology.members} - {*self._topology.members}),
            "facts": self._facts,
            "loss": float(self.method.measure()["objective"]),
            "name": self.method.name,
            "method": self.method.state(),
        }
        self._store.save(save.checkpoint, state, save.keep)
        yield from ()
        return {}

    def _evaluate(self) -> talk.Talk[Scalars]:
        x, local = self.method.x, self.method.local
        bound = yield from self.method.pooled_bound()  # first, so that one array fewer is held
        solution = np.empty(x.shape)
        own, mean = x.reshape(-1), solution.reshape(-1)
        for start in range(0, x.size, _SLICE):
            part = slice(start, start + _SLICE)
            mean[part] = (yield from talk.total(own[part])) / len(self._topology.members)
        self._solution, self._assessed = solution, dict(self._facts or {})
        scalars = self._site.assess(self._assessed, solution) | _measure_at(local, solution)
        if bound is not None and self._agent == self._topology.root:
            scalars["bound"] = bound
        return _finite(scalars)

    def _finish(self, finish: Finish) -> talk.Talk[Scalars]:
        assert self._assessed is not None and self._solution is not None
        answer = yield from self._site.conclude(self._assessed, self._solution)
        is_root = self._agent == self._topology.root
        iterate = self._site.in_own_units(self.method.x, self._assessed)
        self._deliver(Ending(self._agent, is_root, answer, iterate, finish.summary))
        self._store.record({"finished": self._charter.limits})
        return {}


def _measure_at(local: Local, solution: Array) -> Scalars:
    problem, size = Problem(local), float(np.vdot(solution, solution))
    return {
        "objective": problem.value(solution),
        "outside": problem.outside(solution),
        "size": size,
    }


def _finite(scalars: Scalars) -> Scalars:
    for name, value in scalars.items():
        if not math.isfinite(value):
            raise NotFiniteError(f"its {name} is {value}")
    return {name: float(value) for name, value in scalars.items()}
