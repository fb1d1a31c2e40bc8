"""A folder's `earlier/1`, `earlier/2` and so on, where our files go instead of being lost."""

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from rcagents.runtime.storage import container
from rcagents.runtime.storage.disk import SCRATCH
from rcagents.runtime.storage.inventory import LIST, Inventory, digest_of, in_the_way

EARLIER = "earlier"


def archives(folder: Path) -> list[Path]:
    """The oldest first."""
    numbered = (path for path in (folder / EARLIER).glob("*") if path.name.isdecimal())
    return sorted(numbered, key=lambda path: int(path.name))


def ours_among(paths: Iterable[Path]) -> list[Path]:
    """Our results and our state, among these files and anywhere in these folders."""
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    inventories: dict[Path, Inventory] = {}
    ours = []
    for file in dict.fromkeys(files):
        if file.is_file():
            if file.parent not in inventories:
                inventories[file.parent] = Inventory(file.parent)
            if inventories[file.parent].owns(file.name) or container.is_state(file):
                ours.append(file)
    return ours


def require_archive(folder: Path) -> None:
    if os.path.lexists(folder / EARLIER) and not (folder / EARLIER).is_dir():
        raise in_the_way(folder / EARLIER)


def move_aside(folder: Path, files: Sequence[Path]) -> Path:
    """Move these files to a new archive of `folder`, and return that. All else stays in place."""
    archive = _next_archive(folder)
    _furnish(archive, folder, files)
    for file in files:
        shutil.move(file, archive / file.relative_to(folder))
    _prune(folder, files)
    return archive


def remove(folder: Path, files: Sequence[Path]) -> None:
    for file in files:
        file.unlink()
    _prune(folder, files)


def _prune(folder: Path, files: Sequence[Path]) -> None:
    """Remove the lists that name nothing any more, and the inner folders that are then empty."""
    parts = {part for file in files for part in file.relative_to(folder).parents}
    for inner in (folder / part for part in sorted(parts, reverse=True)):
        if not any(os.path.lexists(inner / name) for name in Inventory(inner).names()):
            (inner / LIST).unlink(missing_ok=True)
        if inner != folder:
            with suppress(OSError):
                inner.rmdir()


def copy_aside(folder: Path, files: Sequence[Path]) -> Path:
    """Copy these files to a new archive, which is whole or absent, unless the last has them."""
    for last in archives(folder)[-1:]:
        twins = ((file, last / file.relative_to(folder)) for file in files)
        if all(twin.is_file() and digest_of(twin) == digest_of(file) for file, twin in twins):
            return last
    archive = _next_archive(folder)
    scratch = archive.with_name(SCRATCH.format(archive.name))
    shutil.rmtree(scratch, ignore_errors=True)
    _furnish(scratch, folder, files)
    for file in files:
        shutil.copy2(file, scratch / file.relative_to(folder))
    return scratch.rename(archive)


def _next_archive(folder: Path) -> Path:
    require_archive(folder)
    last = max((int(path.name) for path in archives(folder)), default=0)
    return folder / EARLIER / str(last + 1)


def _furnish(archive: Path, folder: Path, files: Sequence[Path]) -> None:
    """Make the folders that the files need, as private as their own and with the same lists."""
    for part in sorted({part for file in files for part in file.relative_to(folder).parents}):
        (archive / part).mkdir(parents=True)
        shutil.copymode(folder / part, archive / part)
        if (folder / part / LIST).is_file():
            shutil.copyfile(folder / part / LIST, archive / part / LIST)
