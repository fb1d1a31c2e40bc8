"""What a run found, in the user's terms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from rcagents.core.types import Array, State


@dataclass(frozen=True)
class RowBlocks:
    """A matrix that is never whole in memory: it is computed as it is written."""

    shape: tuple[int, int]
    rows: Callable[[slice], Array]


# What goes into a .npy file: an Array, RowBlocks, or None for no file.
Stored: TypeAlias = Any
Rows: TypeAlias = Iterable[Sequence[str | float]]


@dataclass(frozen=True)
class Answer:
    """The agreed solution as the user wants it.

    The same at every agent, except for `parts` and the fields named `own`, which are never sent.
    """

    solution: Stored  # solution.npy
    labels: dict[str, list[str]] = field(default_factory=dict)  # labels.json
    model: State = field(default_factory=dict)  # model.json: what predict and the page need
    tables: dict[str, list[Sequence[str | float]]] = field(default_factory=dict)  # CSV, by name
    findings: list[str] = field(default_factory=list)  # sentences shown at the end and on the page
    own: dict[str, Array] = field(default_factory=dict)  # own.npz: for the page and for queries
    factors: dict[str, Any] = field(default_factory=dict)  # factors.npz
    own_tables: dict[str, Rows] = field(default_factory=dict)  # CSV in the agent's own folder
    own_warnings: list[str] = field(default_factory=list)  # about this site, and for it alone
    decision: Array | None = None  # with shared limits, read back from the agent's iterate.npy
    # Answers that add what one agent alone knows, by the name of its folder. An agent gives its
    # own, under any name; a folder that is read has those of all the agents in it.
    parts: dict[str, "Answer"] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """Those among the findings."""
        return [finding for finding in self.findings if finding.startswith("Warning: ")]

    def state(self) -> State:
        """What a later run may start from, as plain data. For an answer that was read back."""
        return {
            key: getattr(self, key)
            for key in ("solution", "labels", "model", "factors", "decision")
        }
