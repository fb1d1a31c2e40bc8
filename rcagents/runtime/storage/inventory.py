"""Which files of a folder are ours: those that still hold the very bytes that we wrote.

A hidden list in the folder has a line for each write. The line comes first, so that a process
that dies between the two leaves no file of ours unlisted.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from rcagents.core.errors import InputError, from_later_release
from rcagents.runtime.storage.first_release import released_files

LIST = ".rcagents"
VERSION = 1
_OPENING = b"The files that rcagents wrote here, with their SHA-256. Version "


def digest_of(content: Path | bytes) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way: rcagents did not write it, or it was changed since; "
        "move it away, or use another folder"
    )


class Inventory:
    """Names are relative to the folder, with forward slashes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digests: dict[str, list[str]] = {}
        self._is_listed = self._read()
        if not self._is_listed:
            for path in released_files(folder):
                self._digests[path.relative_to(folder).as_posix()] = [digest_of(path)]

    def owns(self, name: str) -> bool:
        path = self.folder / name
        if name not in self._digests or path.is_symlink() or not path.is_file():
            return False
        return digest_of(path) in self._digests[name]

    def names(self) -> list[str]:
        """All that we wrote, whatever has become of it."""
        return list(self._digests)

    def last_digest(self, name: str) -> str | None:
        return self._digests[name][-1] if name in self._digests else None

    def require_room(self, name: str) -> None:
        """Raise InputError unless we may write this file."""
        path = self.folder / name
        if os.path.lexists(path) and not self.owns(name):
            raise in_the_way(path)
        for parent in Path(name).parents:
            if os.path.lexists(self.folder / parent) and not (self.folder / parent).is_dir():
                raise in_the_way(self.folder / parent)

    def note(self, digests: Mapping[str, str]) -> None:
        """Call this before the files are put in place."""
        entries = list(digests.items())
        if not self._is_listed:
            entries[:0] = [(name, known[-1]) for name, known in self._digests.items()]
        # One write at the end of the file, as several processes may share the folder.
        text = "".join(f"\n{json.dumps([digest, name])}" for name, digest in entries).encode()
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / LIST).open("ab", buffering=0) as file:
            file.write(text if file.tell() else _OPENING + b"%d" % VERSION + text)
            os.fsync(file.fileno())
        self._is_listed = True
        for name, digest in digests.items():
            self._digests.setdefault(name, []).append(digest)

    def _read(self) -> bool:
        path = self.folder / LIST
        if not os.path.lexists(path):
            return False
        if path.is_symlink() or not path.is_file():
            raise in_the_way(path)
        if not (lines := path.read_bytes().splitlines()):
            return False
        version = lines[0].removeprefix(_OPENING)
        if not lines[0].startswith(_OPENING) or not version.isdigit():
            raise in_the_way(path)
        if int(version) > VERSION:
            raise from_later_release(path)
        for line in lines[1:]:
            with suppress(ValueError, TypeError):  # a line that a power cut tore
                digest, name = json.loads(line)
                if not Path(name).is_absolute() and ".." not in Path(name).parts:
                    self._digests.setdefault(name, []).append(digest)
        return True


def is_ours(path: Path) -> bool:
    return Inventory(path.parent).owns(path.name)


def require_room(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError unless we may write all these files of the folder."""
    inventory = Inventory(folder)
    for name in names:
        inventory.require_room(name)
