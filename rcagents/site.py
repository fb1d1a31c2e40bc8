"""What the protocol needs of a problem: an agent's `Site`, and the coordinator's `Plan`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rcagents.local import Local
from rcagents.plain import Array, Scalars, State
from rcagents.talk import Talk


@dataclass(frozen=True)
class Answer:
    """The agreed solution as the user wants it. The same at every agent, except for `own`."""

    solution: Array  # solution.npy
    labels: dict[str, list[str]] = field(default_factory=dict)  # labels.json
    model: State = field(default_factory=dict)  # model.json: what predict and the page need
    tables: dict[str, list[Sequence[str | float]]] = field(default_factory=dict)  # CSV, by name
    findings: list[str] = field(default_factory=list)  # sentences shown at the end and on the page
    own: dict[str, Array] = field(default_factory=dict)  # own.npz: for the page; never sent


class Site(ABC):
    """One agent's data, and the way from it to a local problem and back.

    A site itself never changes. All it learns goes into `facts`, plain data that is checkpointed.
    """

    # Whether the user's own code runs in rounds, so that any round may suddenly take long.
    runs_user_code = False

    @abstractmethod
    def agree(self, terms: Scalars, earlier: State | None, solution: Array | None) -> Talk[State]:
        """Work out an epoch's facts with the other agents: labels, means, scales, weights.

        After the first epoch, `earlier` holds the last one's facts, whose labels must stay.
        `solution` is its agreed solution, or None if it ended because an agent was dropped.
        Unless `terms` say `keep_units`, the site may rescale the unknowns to save rounds.
        """

    @abstractmethod
    def local(self, facts: State) -> Local:
        """The agent's problem under these facts."""

    def carry(self, x: Array, earlier: State, facts: State) -> Array | None:
        """An iterate of the last epoch as a point of the new domain, or None to start afresh."""
        return x

    def in_own_units(self, x: Array, facts: State) -> Array:
        """An iterate as it is saved: what the radius bounds is in the units of the radius."""
        return x

    def assess(self, facts: State, solution: Array) -> Scalars:
        """Terms at an agreed solution that the coordinator adds up. May note things in `facts`.

        test_count with test_squared_error or test_correct   give the summary's test score
        moved                                                is compared with `Stage.settle`
        """
        return {}

    def conclude(self, facts: State, solution: Array) -> Talk[Answer]:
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
