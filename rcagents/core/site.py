"""What the protocol needs of a problem: an agent's `Site`, and the coordinator's `Plan`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from rcagents.core.answer import Answer, Stored
from rcagents.core.collectives import Collective
from rcagents.core.plain import as_plain, from_plain
from rcagents.core.types import Scalars, State

Facts = TypeVar("Facts")

AUTO = "auto"
WARM_START = "the earlier result that a run starts from"


@dataclass(frozen=True)
class Epoch(Generic[Facts]):
    """What every site is told before they agree."""

    parameters: Scalars = field(default_factory=dict)  # the stage's
    method: str = AUTO  # as the settings name it
    masked: bool = False  # whether secure aggregation is in force; the same for a whole run
    last_facts: Facts | None = None  # the last epoch's, whose labels must stay
    last_solution: Any = None  # its agreed solution; None if it ended because an agent was dropped


class Masking(NamedTuple):
    """What a site knows alone, before anything leaves it, about secure aggregation of its run."""

    obstacle: str | None = None  # why there can be none, in a clause that holds no data
    by_default: bool = False  # whether this site wants it where the settings are silent
    too_large: bool = False  # whether it would cost so much that it has to be asked for


class Site(ABC, Generic[Facts]):
    """One agent's data, and the way from it to a local problem and back.

    A site itself never changes. All it learns goes into its facts, a checkpointed dataclass.
    Iterates and agreed solutions come in the form of the method that solves its `local` problem.
    """

    facts_type: ClassVar[type[Any]] = dict
    # Whether the user's own code runs in rounds, so that any round may suddenly take long.
    runs_user_code = False

    @property
    def record_count(self) -> int | None:
        """None where the problem is not made of records that can be counted."""
        return None

    @property
    def file_warnings(self) -> list[str]:
        return []

    def masking(self, method: str) -> Masking:
        """`method` is the one that the settings name."""
        return Masking("its method sends each agent's iterate to its neighbours")

    @abstractmethod
    def agree(self, epoch: Epoch[Facts]) -> Collective[Facts]:
        """Work out an epoch's facts with the other agents: labels, means, scales, weights.

        The site poses the problem to suit `epoch.method`. For a published method on whole arrays,
        that is exactly as it was stated, without rescaling the unknowns.
        """

    def restored_facts(self, stored: State) -> Facts:
        """The facts of a checkpoint. A site that must migrate an earlier release's does it here."""
        facts: Facts = from_plain(self.facts_type, stored)
        return facts

    def stored_facts(self, facts: Facts) -> State:
        stored: State = as_plain(facts)
        return stored

    def auto_method(self, facts: Facts) -> str:
        """The method that "auto" stands for under these facts. It is the same at every site."""
        return "rlc-block"

    @abstractmethod
    def local(self, facts: Facts) -> Any:
        """The agent's problem under these facts: a `Local`, or the form of a method made for it."""

    def carry(self, x: Any, last_facts: Facts, facts: Facts) -> Any:
        """An iterate of the last epoch as a point of the new domain, or None to start afresh."""
        return x

    def in_own_units(self, x: Any, facts: Facts) -> Stored:
        """An iterate as it is saved: what the radius bounds is in the units of the radius."""
        return x

    def assess(self, facts: Facts, solution: Any) -> Collective[Scalars]:
        """Addends at an agreed solution, which the coordinator sums. May set fields of `facts`.

        test_count, and others that begin so   give the summary's scores; see `held_out_scores`
        moved                                  is compared with `Stage.settle`
        """
        yield from ()
        return {}

    def conclude(self, facts: Facts, solution: Any) -> Collective[Answer]:
        yield from ()
        return Answer(solution)

    def review(self, facts: Facts, answer: Answer, iterate: Stored, summary: State) -> Answer:
        """The answer, with whatever this site has to say about how the run went."""
        return answer


@dataclass(frozen=True)
class Stage:
    """What one epoch solves, and when it ends short of the run's own tolerance and limit."""

    parameters: Scalars = field(default_factory=dict)  # given to every site's `agree`
    tolerance: float | None = None
    rounds: int | None = None
    fresh: bool = False  # whether it takes nothing over from the stage before
    trial: bool = False  # whether it only informs later stages, and so uses the method "auto"
    settle: float = 0.0  # if positive: assess regularly, and end once `moved` is below this


class Outcome(NamedTuple):
    parameters: Scalars
    scores: Scalars  # the sums of `assess` at the stage's end, with objective, rounds and gap


class Plan:
    """The stages of a run, as a pure function of those before. By default there is one."""

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        """The next stage, or None when the run is over."""
        return None if done else Stage()

    def scores(self, done: Sequence[Outcome]) -> Scalars:
        """Fields for the summary, once all stages are over."""
        return {}

    def news(self, done: Sequence[Outcome]) -> str | None:
        """A line for the log, now that these stages are over."""
        return None
