"""What a kind of problem provides: the way in from files, and the way out to predictions."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from rcagents.core.answer import Answer, Rows
from rcagents.core.site import Facts, Plan, Site
from rcagents.core.types import Array, State
from rcagents.files.options import ReadOptions
from rcagents.problems import keys_by_kind

# A kind's own subclass of ProblemTable, by which its code annotates it.
Keys: TypeAlias = Any
# The key under which records may carry what has no say in the fit, and so none in a resume.
ASIDE = "aside"


@dataclass(frozen=True)
class AgentData:
    """All that one agent has. Records are plain data, so that they can be hashed and bundled."""

    name: str
    problem: Keys  # with this agent's own lower and upper, where it has them
    options: ReadOptions  # for files that `problem` names: bounds, anchors
    records: State | None  # None for an agent without a file
    test: State | None = None  # its part of the test file
    seed: int = 0
    folder: Path = Path()  # of the run file or bundle, where a custom problem's module lies
    warm_start: Answer | None = None  # a result to start from; other agents may lack it
    own_file: bool = False  # whether the records are this site's own, and not dealt from one file
    kept_apart: bool = False  # dealt by a release under which no neighbour could learn them
    is_cut_off: bool = False  # whether its file ends in mid-line

    @property
    def guards_records(self) -> bool:
        return self.own_file or self.kept_apart

    def state(self) -> State:
        return vars(self) | {
            "problem": self.problem.model_dump(mode="json", exclude_unset=True),
            "options": self.options.model_dump(mode="json", exclude_unset=True),
            "folder": str(self.folder),
            "warm_start": self.warm_start and self.warm_start.state(),
        }

    @classmethod
    def restore(cls, state: State) -> "AgentData":
        return replace(
            cls(**state),
            problem=keys_by_kind()[state["problem"]["kind"]](**state["problem"]),
            options=ReadOptions(**state["options"]),
            folder=Path(state["folder"]),
            warm_start=state["warm_start"] and Answer(**state["warm_start"]),
        )


class Kind(Site[Facts]):
    """A site that comes from a run file.

    Construction reads the files that `data.problem` names and raises InputError for whatever
    one agent can see to be wrong; `agree` raises it, at every agent alike, for the rest.
    """

    def __init__(self, data: AgentData) -> None:
        self.data = data
        self.problem = data.problem

    @property
    def record_count(self) -> int | None:
        return self.count(self.data.records) if self.data.records else 0

    @property
    def file_warnings(self) -> list[str]:
        cut_off = (
            f'Warning: at the site "{self.data.name}", the file ends in mid-line, so its export '
            "may have been cut short. Export it again, and begin a new run."
        )
        return [cut_off] * self.data.is_cut_off

    @classmethod
    @abstractmethod
    def read(cls, path: Path, problem: Keys, options: ReadOptions) -> tuple[State, str]:
        """A file's records, and a line on how it was read. A header alone gives no records."""

    @classmethod
    @abstractmethod
    def count(cls, records: State) -> int:
        """The number of records."""

    @classmethod
    @abstractmethod
    def deal(cls, records: State, problem: Keys, agents: int) -> list[State]:
        """One file's records shared out. No label is lost, and no share has another's values."""

    @classmethod
    def share_test(
        cls, test: State, problem: Keys, shares: Sequence[State | None]
    ) -> list[State | None]:
        """Each agent's part of the test file. By default the first agent scores all of it."""
        return [test, *[None] * (len(shares) - 1)]

    @classmethod
    def own_network(cls, records: State) -> tuple[dict[str, State], list[tuple[str, str]]] | None:
        """The agents, their records and their links, for a kind whose data implies them."""
        return None

    @classmethod
    @abstractmethod
    def cells(cls, method: str, agents: Sequence[AgentData]) -> int:
        """About how many numbers this method's iterate has, to plan memory and processes."""

    @classmethod
    def plan(cls, problem: Keys) -> Plan:
        return Plan()

    @classmethod
    @abstractmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        """A header, then a row for each of the file's, with the prediction last."""

    @classmethod
    def pooled_tables(cls, answer: Answer, agents: Sequence[AgentData]) -> dict[str, Rows]:
        """Result files, by name, that need all agents' records: for a run on one machine."""
        return {}

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State | None:
        """The kind's part of the page: its `template` under problems/, and what that shows.

        `owns` has the `Answer.own` of each agent whose results are at hand.
        """
        return None
