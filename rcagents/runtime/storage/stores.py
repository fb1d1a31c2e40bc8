"""Where a participant keeps its checkpoints and ledger."""

import logging
from collections.abc import Collection
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.protocol.store import DamagedError
from rcagents.runtime.storage import container
from rcagents.runtime.storage.disk import SCRATCH

log = logging.getLogger("rcagents")


class FolderStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._ledger: State | None = None
        self._unreadable: set[int] = set()
        for unfinished in folder.glob(SCRATCH.format("*")):
            unfinished.unlink()

    def checkpoints(self) -> list[int]:
        numbers = (path.stem for path in self.folder.glob("*.checkpoint"))
        return sorted({int(number) for number in numbers if number.isdecimal()} - self._unreadable)

    def save(self, checkpoint: int, state: State, keep: Collection[int]) -> None:
        container.write(self._path(checkpoint), state)
        for number in self.checkpoints():
            if number < checkpoint and number not in keep:
                self._drop(number)

    def load(self, checkpoint: int) -> State:
        try:
            state: State = container.read(self._path(checkpoint))
        except DamagedError:
            self._drop(checkpoint)
            raise
        return state

    def ledger(self) -> State:
        if self._ledger is None:
            self._ledger = self._read_small("ledger")
        return self._ledger

    def record(self, ledger: State) -> None:
        container.write(self.folder / "ledger", ledger)
        self._ledger = ledger

    def bind(self, identity: State, remedy: str) -> None:
        """Tie the checkpoints to the settings and data that they came from."""
        earlier = self._read_small("identity")
        if earlier == identity:
            return
        if earlier and self.checkpoints():
            changes = [
                _change(key, earlier.get(key), identity.get(key))
                for key in earlier | identity
                if earlier.get(key) != identity.get(key)
            ]
            raise InputError(f"cannot resume: {'; '.join(changes)}. {remedy}")
        # Checkpoints of unknown origin could give a wrong answer; the run can do without them.
        for number in self.checkpoints():
            self._drop(number)
        container.write(self.folder / "identity", identity)

    def _drop(self, checkpoint: int) -> None:
        """A file that is nothing like a checkpoint may be the user's, and so stays."""
        if container.is_state(path := self._path(checkpoint)):
            path.unlink(missing_ok=True)
        else:
            self._unreadable.add(checkpoint)

    def _path(self, checkpoint: int) -> Path:
        return self.folder / f"{checkpoint}.checkpoint"

    def _read_small(self, name: str) -> State:
        container.require_room(self.folder / name)
        if not (self.folder / name).exists():
            return {}
        try:
            state: State = container.read(self.folder / name)
        except DamagedError as error:
            log.warning("%s; going on without it", error)
            return {}
        return state


class CheckpointStore(FolderStore):
    """For an agent that starts and ends with its coordinator, and so needs no ledger on disk."""

    def ledger(self) -> State:
        return self._ledger or {}

    def record(self, ledger: State) -> None:
        self._ledger = ledger


def _change(key: str, before: object, now: object) -> str:
    if key.startswith("the "):
        return f"{key} changed"
    return f"{key} was {'not set' if before is None else before} and is now {now}"


class NoStore:
    """For a run that ends with its process."""

    def __init__(self) -> None:
        self._ledger: State = {}

    def checkpoints(self) -> list[int]:
        return []

    def save(self, checkpoint: int, state: State, keep: Collection[int]) -> None:
        """Keeps nothing."""

    def load(self, checkpoint: int) -> State:
        raise DamagedError("no checkpoints are kept")

    def ledger(self) -> State:
        return self._ledger

    def record(self, ledger: State) -> None:
        self._ledger = ledger
