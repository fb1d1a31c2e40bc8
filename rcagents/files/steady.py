"""Reading a file that someone else may be writing."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from rcagents.core.errors import InputError

T = TypeVar("T")
_TRIES, _TAIL_BYTES = 3, 2**16


def read_steadily(path: Path, read: Callable[[], T]) -> T:
    """What `read` gives, from a try during which the file did not change."""
    for _ in range(_TRIES):
        before = _stamps(path)
        try:
            found = read()
        except Exception:
            if _stamps(path) == before:
                raise
        else:
            if _stamps(path) == before:
                return found
    raise InputError(
        f"{path} keeps changing while it is read; start again once it is written. An export is "
        "safest under another name, and renamed when it is whole"
    )


def ends_in_mid_line(path: Path) -> bool:
    """Whether a text's last line has no end, and is evidently shorter than those before."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        *lines, last = file.read().split(b"\n")
    if len(lines) < 3 or not last.strip() or b"\0" in last + lines[-1]:
        return False
    mark = max(b",;\t|", key=lines[-1].count)
    before = [line.rstrip(b"\r").split(bytes([mark])) for line in lines[1:][-20:]]
    cells = last.split(bytes([mark]))
    is_short = len(cells) < min(map(len, before))
    return (
        is_short
        or len(cells[-1]) < min(len(line[-1]) for line in before) - 1
        or (not cells[-1] and all(line[-1] for line in before))
    )


def _stamps(path: Path) -> list[tuple[int, int, int]]:
    """Nothing for a pipe, which is read once."""
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path] * path.is_file()
        return [(it.st_ino, it.st_size, it.st_mtime_ns) for it in map(Path.stat, files)]
    except OSError:
        return []
