"""What the state machines need of lasting storage."""

from collections.abc import Collection
from typing import Protocol

from rcagents.core.types import State


class DamagedError(Exception):
    """A checkpoint could not be read. It is no longer among the store's `checkpoints`."""


class Store(Protocol):
    """Writes are atomic, and last once the call returns."""

    def checkpoints(self) -> list[int]:
        """Their numbers, oldest first."""

    def save(self, checkpoint: int, state: State, keep: Collection[int]) -> None:
        """Write a checkpoint, then delete the older ones that are not in `keep`."""

    def load(self, checkpoint: int) -> State:
        """The state, with writable arrays. Raises DamagedError."""

    def ledger(self) -> State:
        """The one small record that is never rolled back; empty if there is none."""

    def record(self, ledger: State) -> None: ...
