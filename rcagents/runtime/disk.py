"""Files that are whole or absent, whenever the process dies."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Any


@contextmanager
def replacing(path: Path, mode: str = "wb", private: bool = False) -> Iterator[IO[Any]]:
    """Write to a scratch file, which takes the place of `path` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.partial")
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with open(os.open(scratch, flags, 0o600 if private else 0o666), mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def move_aside(folder: Path, paths: Iterable[Path]) -> Path:
    """Move these children of `folder` to a new `earlier/N` in it, and return that."""
    numbered = (folder / "earlier" / str(number) for number in count(1))
    archive = next(candidate for candidate in numbered if not candidate.exists())
    archive.mkdir(parents=True)
    for path in paths:
        path.rename(archive / path.name)
    return archive


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Whether this process alone holds `path`. The lock ends with the process, however it ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            held = False
        else:
            held = True
        yield held


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
