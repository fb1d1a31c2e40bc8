"""A folder's content as a value, so that all of it is known to be sound before any is written."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple


class Private(NamedTuple):
    """A file that only its owner may read."""

    content: str | bytes


# By relative path: text, bytes, a file to copy, or None for an empty folder.
Tree = dict[str, str | bytes | Path | Private | None]


def write_tree(folder: Path, tree: Tree, private: bool = True) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if private:
        folder.chmod(0o700)
    for name, entry in tree.items():
        path = folder / name
        (path if entry is None else path.parent).mkdir(parents=True, exist_ok=True)
        if isinstance(entry, Path):
            shutil.copyfile(entry, path)
        elif isinstance(entry, Private):
            _write(path, entry.content, 0o600)
        elif entry is not None:
            _write(path, entry, 0o666)


def _write(path: Path, content: str | bytes, mode: int) -> None:
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content.encode() if isinstance(content, str) else content)
