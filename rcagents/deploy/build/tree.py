"""A folder's content as a value, so that all of it is known to be sound before any is written."""

import shutil
from pathlib import Path
from typing import NamedTuple

from rcagents.runtime.storage.disk import atomically
from rcagents.runtime.storage.inventory import digest_of


class Private(NamedTuple):
    """A file that only its owner may read."""

    content: str | bytes


# Text, bytes, a file to copy, or None for an empty folder.
Entry = str | bytes | Path | Private | None
Tree = dict[str, Entry]  # by relative path


def under(folder: str, tree: Tree) -> Tree:
    return {f"{folder}/{name}": entry for name, entry in tree.items()}


def digests(tree: Tree) -> dict[str, str]:
    return {name: digest_of(_content(entry)) for name, entry in tree.items() if entry is not None}


def write_tree(folder: Path, tree: Tree) -> None:
    """Each file changes in one step, as a running service may be about to read it."""
    for name, entry in tree.items():
        if entry is None:
            (folder / name).mkdir(parents=True, exist_ok=True)
            continue
        with atomically(folder / name, private=isinstance(entry, Private), durable=False) as file:
            if isinstance(content := _content(entry), bytes):
                file.write(content)
            else:
                with content.open("rb") as source:
                    shutil.copyfileobj(source, file)


def _content(entry: str | bytes | Path | Private) -> bytes | Path:
    content = entry.content if isinstance(entry, Private) else entry
    return content.encode() if isinstance(content, str) else content
