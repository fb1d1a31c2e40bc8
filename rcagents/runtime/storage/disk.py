"""Files that are whole or absent, whenever the process dies, and that never displace a user's."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any

from rcagents.runtime.storage.inventory import Inventory, digest_of, is_ours

SCRATCH = ".rcagents-{}.partial"
# `is_locked` holds a lock for a moment, and must not make a run believe that it has a twin.
_LOCK_TRIES, _LOCK_PAUSE = 10, 0.02


def replacing(path: Path, mode: str = "wb") -> AbstractContextManager[IO[Any]]:
    """Write a file, and list it as ours. Raises InputError if another's is in its place."""

    def claim(scratch: Path) -> None:
        inventory = Inventory(path.parent)
        inventory.require_room(path.name)
        inventory.note({path.name: digest_of(scratch)})

    return atomically(path, mode, before_swap=claim)


def discard(path: Path) -> None:
    """Remove the file if it is ours."""
    if is_ours(path):
        path.unlink()


@contextmanager
def atomically(
    path: Path,
    mode: str = "wb",
    private: bool = False,
    durable: bool = True,
    before_swap: Callable[[Path], None] = lambda scratch: None,
) -> Iterator[IO[Any]]:
    """Write to a scratch file, which takes the place of `path` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(SCRATCH.format(path.name))
    scratch.unlink(missing_ok=True)
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with open(os.open(scratch, flags, 0o600 if private else 0o666), mode, **text) as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        before_swap(scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    if durable and os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Whether this process alone holds `path`. The lock ends with the process, however it ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        for _ in range(_LOCK_TRIES):
            if held := _lock(file.fileno()):
                break
            time.sleep(_LOCK_PAUSE)
        yield held


def is_locked(path: Path) -> bool:
    """Whether a process holds `path`. This writes nothing, and so needs no right to."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return not _lock(file.fileno(), shared=True)


def _lock(descriptor: int, shared: bool = False) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
