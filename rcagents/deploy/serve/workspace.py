"""A bundle's out/: the state of its present run, its last results, and those before."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.deploy.bundle import Bundle
from rcagents.results import layout, series
from rcagents.results.files import read_earlier, read_summary
from rcagents.results.layout import LOCK, STATE
from rcagents.results.status import StatusNote
from rcagents.runtime.storage import archive
from rcagents.runtime.storage.disk import locked
from rcagents.runtime.storage.stores import FolderStore

log = logging.getLogger("rcagents")

_EDITION = "edition-"


class Workspace:
    """The first run, edition 0, has its state in state/, and each later one in a folder there."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.note = StatusNote(out)

    @classmethod
    @contextmanager
    def of(cls, bundle: Bundle) -> Iterator["Workspace"]:
        out, workspace = bundle.out, cls(bundle.out)
        layout.require_folder(out)
        layout.require_folder(out / STATE)
        try:
            (out / STATE).mkdir(parents=True, exist_ok=True)
            (out / LOCK).open("ab").close()
        except OSError as error:
            there = out if out.exists() else bundle.folder
            is_ours = not hasattr(os, "geteuid") or there.stat().st_uid == os.geteuid()
            remedy = "make it writable" if is_ours else "run this as the bundle's owner"
            raise InputError(f"cannot write to {out}: {error.strerror}; {remedy}") from None
        with locked(out / LOCK) as held:
            if not held:
                raise InputError(
                    f"another process is already running as {bundle.spec().title(bundle.who)} "
                    f"from {bundle.folder}; stop one of them"
                )
            workspace.require_deployment(bundle)
            yield workspace

    def require_deployment(self, bundle: Bundle) -> None:
        """A new bundle copied over an old one must neither resume nor overwrite the old run."""
        mark = self.out / STATE / f"{bundle.run.id}.run"
        if any(other != mark for other in mark.parent.glob("*.run")):
            raise InputError(f"{self.out} belongs to an earlier deployment; move it out of the way")
        if not mark.exists():
            mark.touch()

    def require_room(self, bundle: Bundle) -> None:
        kind, is_agent = bundle.settings.problem.kind, bundle.run.agent is not None
        searches = bundle.job().searches
        files = layout.agents_files(kind) if is_agent else layout.coordinators_files(searches)
        layout.require_room(self.out, files)

    @property
    def edition(self) -> int:
        numbers = (path.name.removeprefix(_EDITION) for path in self._edition_folders())
        return max((int(number) for number in numbers if number.isdecimal()), default=0)

    def last_summary(self) -> State:
        """Empty if there is none."""
        with suppress(InputError):
            return read_summary(self.out)
        return {}

    def store(self) -> FolderStore:
        return FolderStore(self._state_of(self.edition))

    def is_under_way(self) -> bool:
        """At the coordinator: whether the present run was cut short, and can go on."""
        store = self.store()
        return bool(store.checkpoints()) and not store.ledger().get("ended")

    def next_edition(self) -> int:
        """From the clock, so that it still grows if this folder is ever lost."""
        return max(self.edition + 1, time.time_ns() // 1_000_000)

    def begin(self, edition: int) -> None:
        """Keep the results and leave the run before. One step, the new folder, makes the change."""
        if kept := series.keep_results(self.out):
            log.info("the last results are kept in %s", kept)
        earlier = self._edition_folders()
        self._state_of(edition).mkdir()
        first = [path for path in (self.out / STATE).glob("*") if path.suffix == ".checkpoint"]
        first += [self.out / STATE / name for name in ("ledger", "identity")]
        for path in archive.ours_among([*first, *earlier]):
            path.unlink()
        for folder in earlier:
            with suppress(OSError):
                folder.rmdir()

    def start(self, bundle: Bundle) -> Answer | None:
        """The result that the present run begins at, if this site has one of its kind."""
        folder = series.last_archived_answer(self.out) if self.edition else None
        try:
            found = folder and read_earlier(folder, bundle.run.agent or "")
        except InputError:
            log.warning("the result in %s is damaged; this site starts without it", folder)
            return None
        return found[1] if found and found[0] == bundle.settings.problem.kind else None

    def _state_of(self, edition: int) -> Path:
        return self.out / STATE / (f"{_EDITION}{edition}" if edition else "")

    def _edition_folders(self) -> list[Path]:
        return [path for path in (self.out / STATE).glob(f"{_EDITION}*") if path.is_dir()]
