"""The user's own problem: a ready `Local`, or a factory that a run file names."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.atoms import is_finite
from rcagents.core.collectives import Collective, broadcast
from rcagents.core.errors import InputError
from rcagents.core.local import Domain, Local
from rcagents.core.modules import failure_of, import_named
from rcagents.core.site import AUTO, WARM_START, Epoch, Masking, Site
from rcagents.core.types import Array, State
from rcagents.files.options import ReadOptions
from rcagents.methods.dense import audit
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.dense.nearest import nearest_in_domain
from rcagents.methods.factored.problem import Factors
from rcagents.methods.prices.problem import Market, PricedLocal, SharedLimits
from rcagents.problems.base import AgentData, Kind
from rcagents.problems.custom import market
from rcagents.problems.custom.keys import CustomKeys
from rcagents.sets import Unbounded
from rcagents.sets.support.oracle import as_shape, own_key, returned

_NEEDS = {
    "loss": ("value_and_gradient",),
    "domain": ("shape", "diameter", "lmo"),
    "constraint": ("project",),
}


class _Shared:
    """A user's domain, with the key by which methods know that all agents have the same."""

    key = "shared"

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    def __getattr__(self, name: str) -> Any:
        return getattr(self._domain, name)


@dataclass
class Beginning:
    start: Array | None = None  # a warm start, moved into this agent's domain
    market: Market | None = None  # with shared limits, that of the same earlier plan


class Given(Site[Beginning]):
    facts_type = Beginning

    def __init__(
        self,
        name: str,
        local: Local,
        one_domain: bool = False,
        start: Any = None,
        auto: str = "rlc-block",
    ) -> None:
        """`one_domain` says that every agent has this very domain object.

        `start` is an earlier solution, which need not lie in today's domain, or an `Answer`.
        """
        self._name, self._start, self._auto = name, start, auto
        if not isinstance(local, Local):
            raise InputError(f'agent "{name}" needs a Local, not {type(local).__name__}')
        parts = {role: getattr(local, role) for role in _NEEDS}
        if local.constraint is None:
            del parts["constraint"]
        for role, part in parts.items():
            if lacking := [
                need
                for need in _NEEDS[role]
                if not isinstance(part, Unbounded) and not hasattr(part, need)
            ]:
                raise InputError(
                    f'the {role} of agent "{name}" ({type(part).__name__}) has no '
                    f"{' or '.join(lacking)}; a {role} needs {', '.join(_NEEDS[role])}"
                )
        unmarked = one_domain and own_key(local.domain) is None
        self._local = replace(local, domain=_Shared(local.domain)) if unmarked else local
        self._limits: SharedLimits | None = None
        if local.shares_limits:
            size = math.prod(as_shape(local.domain.shape))
            self._limits, self._auto = SharedLimits.of(local, size, f'agent "{name}"'), "prices"
            if isinstance(local.domain, Unbounded):
                raise InputError(f'with limits, agent "{name}" needs a bounded domain; use a Box')
        self.runs_user_code = not all(
            type(part).__module__.startswith("rcagents.") for part in parts.values()
        )

    def masking(self, method: str) -> Masking:
        if self._limits and method in (AUTO, "prices"):
            return Masking(by_default=True)
        return super().masking(method)

    def agree(self, epoch: Epoch[Beginning]) -> Collective[Beginning]:
        if epoch.last_facts is not None:
            return Beginning()
        yield from market.require_same(self._limits, self._name)
        if self._limits and (self._start is None or isinstance(self._start, Answer)):
            decision: Any = self._start and self._start.decision
            fits = np.shape(decision) == as_shape(self._local.domain.shape)
            beginning = self._beginning_at(decision if fits else None)
            return replace(beginning, market=market.market_in(self._start, self._limits))
        return self._beginning_at((yield from self._shared_start()))

    def _shared_start(self) -> Collective[Any]:
        yield from ()
        return self._start.solution if isinstance(self._start, Answer) else self._start

    def local(self, facts: Beginning) -> Local:
        local = self._local if facts.start is None else replace(self._local, start=facts.start)
        if facts.market is None:
            return local
        return PricedLocal(
            **{it.name: getattr(local, it.name) for it in fields(Local)}, warm_start=facts.market
        )

    def auto_method(self, facts: Beginning) -> str:
        return self._auto

    def in_own_units(self, x: Array | Factors, facts: Beginning) -> Array:
        return x.left @ x.right.T if isinstance(x, Factors) else x

    def conclude(self, facts: Beginning, solution: Any) -> Collective[Answer]:
        yield from ()
        if self._limits:
            return market.answer_of(solution, self._limits)
        return Answer(self.in_own_units(solution, facts))

    def review(self, facts: Beginning, answer: Answer, iterate: Any, summary: State) -> Answer:
        local = self._local
        if summary["status"] not in ("settled", "round_limit") or not summary["tolerance"]:
            return answer
        if audit.is_ours(local.loss) or not audit.has_kinks(GuardedLocal(local), iterate):
            return answer
        warning = (
            f'Warning: the loss of agent "{self._name}" has kinks, at which the method crawls and '
            "its bound stays open. Smooth it: write √(t² + ε²) for |t|, and (t + √(t² + ε²))/2 for "
            "max(t, 0), with ε about a hundredth of a typical t."
        )
        return replace(answer, own_warnings=[warning])

    def _beginning_at(self, start: Any) -> Beginning:
        if start is None:
            return Beginning()
        problem = GuardedLocal(self._local)
        start = returned(start, problem.shape, WARM_START)
        if not is_finite(start):
            raise InputError("start holds NaN or infinity; give an earlier result, or a point")
        start = nearest_in_domain(problem, start)
        # A plan's data has changed, and its loss may be infinite at the old decision.
        return Beginning(None if self._limits and problem.attempt(start) is None else start)


class Custom(Given, Kind[Beginning]):
    """`kind = "custom"`. Its factory loads its own data, so it has no records."""

    def __init__(self, data: AgentData) -> None:
        Kind.__init__(self, data)
        Given.__init__(self, data.name, _call_factory(data), start=data.warm_start)

    @property
    def record_count(self) -> None:
        return None

    def _shared_start(self) -> Collective[Any]:
        """Only some sites may have kept the last result."""
        return (yield from broadcast(self._start and np.array(self._start.solution), WARM_START))

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State | None:
        return market.picture(answer)

    @classmethod
    def read(cls, path: Path, problem: CustomKeys, options: ReadOptions) -> tuple[State, str]:
        raise InputError(f"{path}: a custom problem reads no files")

    @classmethod
    def count(cls, records: State) -> int:
        return 0

    @classmethod
    def deal(cls, records: State, problem: CustomKeys, agents: int) -> list[State]:
        return [{}] * agents

    @classmethod
    def cells(cls, method: str, agents: Sequence[AgentData]) -> int:
        return 0

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        raise InputError("a custom problem has no predictions; its answer is in solution.npy")


def _call_factory(data: AgentData) -> Local:
    function = import_named(data.problem.factory, "factory", "function", [data.folder])
    try:
        local: Local = function(data.name)
    except InputError:
        raise
    except Exception as error:
        raise failure_of(f'the factory failed for agent "{data.name}"', error) from error
    return local
