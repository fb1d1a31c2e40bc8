"""A run's --out folder: one run at a time, nothing of ours lost, and nothing else touched."""

import logging
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.results import layout
from rcagents.results.layout import AGENTS, LOCK, STATE
from rcagents.runtime.storage import archive, container
from rcagents.runtime.storage.disk import locked
from rcagents.runtime.storage.inventory import in_the_way
from rcagents.runtime.storage.stores import FolderStore

log = logging.getLogger("rcagents")


@contextmanager
def holding_folder(out: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            held = stack.enter_context(locked(out / LOCK))
        except OSError as error:
            raise InputError(
                f"cannot write to {out}: {error.strerror}; choose another --out"
            ) from None
        if not held:
            raise InputError(
                f"another run is writing to {out}; wait for it, or choose another --out"
            )
        yield


def begin_anew(
    out: Path, also: Sequence[str] = (), inputs: Iterable[Path] = (), kind: str | None = None
) -> None:
    """Move an earlier run's files, and ours among those in `also`, to a new folder in `earlier`.

    Raises InputError, having moved nothing, if a run of this kind would meet a user's file.
    """
    folders = {AGENTS, STATE, *(name.partition("/")[0] for name in also if "/" in name)}
    named = [path for pattern in (*layout.runs_files(), *also) for path in out.glob(pattern)]
    ours = archive.ours_among([*filter(Path.is_file, named), out / STATE])
    wanted = {
        path
        for pattern in (*layout.runs_files(kind, searches=False), *also)
        for path in out.glob(pattern)
    }
    touched = {path.resolve() for path in (*ours, *wanted)}
    for source in inputs:
        if source.resolve() in touched:
            raise InputError(
                f"the results would overwrite the input {source}; choose another --out"
            )
    for name in sorted(folders):
        _require_ours_or_empty(out / name, ours)
    require_room(out, kind, also)
    for checkpoint in (out / STATE).rglob("*.checkpoint"):
        container.require_room(checkpoint)
    if ours:
        log.warning("moved the earlier run in %s to %s", out, archive.move_aside(out, ours))
    run_id(out)  # marks the folder as a run's, whatever happens next


def require_room(out: Path, kind: str | None, also: Sequence[str] = ()) -> None:
    layout.require_folder(out / AGENTS)
    for pattern in (f"{AGENTS}/[!.]*", f"{STATE}/[0-9]*", f"{STATE}/coordinator"):
        for inner in out.glob(pattern):
            layout.require_folder(inner)
    layout.require_room(out, [*layout.runs_files(kind, searches=False), *also])


def has_state(out: Path) -> bool:
    return container.is_state(out / STATE / "ledger")


def run_id(out: Path) -> str:
    """The run's random id, drawn and stored on first use."""
    store = FolderStore(out / STATE)
    if "run" not in store.ledger():
        store.record({"run": secrets.token_hex(8)})
    return str(store.ledger()["run"])


def _require_ours_or_empty(folder: Path, ours: Sequence[Path]) -> None:
    """A user may keep notes in a folder of ours, but a folder of theirs is not for us to fill."""
    layout.require_folder(folder)
    if any(folder.glob("[!.]*")) and not any(path.is_relative_to(folder) for path in ours):
        raise in_the_way(folder)
