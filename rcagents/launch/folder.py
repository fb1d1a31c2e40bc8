"""A run's --out folder: one run at a time, and nothing in it is ever silently lost."""

import logging
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.results.files import SUMMARY, WRITTEN
from rcagents.runtime.disk import locked, move_aside
from rcagents.runtime.stores import FolderStore

log = logging.getLogger("rcagents")

_LOCK = ".lock"


@contextmanager
def holding_folder(out: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            held = stack.enter_context(locked(out / _LOCK))
        except OSError as error:
            raise InputError(
                f"cannot write to {out}: {error.strerror}; choose another --out"
            ) from None
        if not held:
            raise InputError(
                f"another run is writing to {out}; wait for it, or choose another --out"
            )
        yield


def begin_anew(out: Path, also: Iterable[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Move an earlier run's files, and those named in `also`, to a new folder under `earlier`."""
    paths = [out / name for name in (*WRITTEN, *also)]
    for source in inputs:
        if any(source.resolve().is_relative_to(path.resolve()) for path in paths):
            raise InputError(
                f"the results would overwrite the input {source}; choose another --out"
            )
    present = [path for path in paths if path.exists()]
    if present and not (out / SUMMARY).exists() and not (out / "state" / "ledger").exists():
        raise InputError(f"{present[0]} is in the way, and is not from a run; choose another --out")
    if present:
        log.warning("moved the earlier run in %s to %s", out, move_aside(out, present))
    run_id(out)  # marks the folder as a run's, whatever happens next


def has_state(out: Path) -> bool:
    return (out / "state").is_dir()


def run_id(out: Path) -> str:
    """The run's random id, drawn and stored on first use."""
    store = FolderStore(out / "state")
    if "run" not in store.ledger():
        store.record({"run": secrets.token_hex(8)})
    return str(store.ledger()["run"])
