"""What the protocol needs of a problem: an agent's `Site`, and the coordinator's `Plan`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rcagents.core.answer import Answer, Stored
from rcagents.core.talk import Talk
from rcagents.core.types import Scalars, State


class Site(ABC):
    """One agent's data, and the way from it to a local problem and back.

    A site itself never changes. All it learns goes into `facts`, plain data that is checkpointed.
    Iterates and agreed solutions come in the form of the method that solves its `local` problem.
    """

    # Whether the user's own code runs in rounds, so that any round may suddenly take long.
    runs_user_code = False

    @abstractmethod
    def agree(self, terms: Scalars, earlier: State | None, solution: Any) -> Talk[State]:
        """Work out an epoch's facts with the other agents: labels, means, scales, weights.

        After the first epoch, `earlier` holds the last one's facts, whose labels must stay.
        `solution` is its agreed solution, or None if it ended because an agent was dropped.
        `terms` are the stage's and the method's. With `auto` the site poses the problem in the form
        that suits it best; unless they say `keep_units`, it may rescale the unknowns.
        """

    @abstractmethod
    def local(self, facts: State) -> Any:
        """The agent's problem under these facts: a `Local`, or the form of a method made for it."""

    def carry(self, x: Any, earlier: State, facts: State) -> Any:
        """An iterate of the last epoch as a point of the new domain, or None to start afresh."""
        return x

    def in_own_units(self, x: Any, facts: State) -> Stored:
        """An iterate as it is saved: what the radius bounds is in the units of the radius."""
        return x

    def assess(self, facts: State, solution: Any) -> Talk[Scalars]:
        """Terms at an agreed solution that the coordinator adds up. May note things in `facts`.

        test_count with test_squared_error or test_correct   give the summary's test score
        moved                                                is compared with `Stage.settle`
        """
        yield from ()
        return {}

    def conclude(self, facts: State, solution: Any) -> Talk[Answer]:
        yield from ()
        return Answer(solution)


@dataclass(frozen=True)
class Stage:
    """What one epoch solves, and when it ends short of the run's own tolerance and limit."""

    terms: Scalars = field(default_factory=dict)  # given to every site's `agree`
    tolerance: float | None = None
    rounds: int | None = None
    settle: float = 0.0  # if positive: assess regularly, and end once `moved` is below this


class Outcome(NamedTuple):
    terms: Scalars
    scores: Scalars  # the sums of `assess` at the stage's end, with objective, rounds and gap


class Plan:
    """The stages of a run, as a pure function of those before. By default there is one."""

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        """The next stage, or None when the run is over."""
        return None if done else Stage()
