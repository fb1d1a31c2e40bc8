"""Puts a deployment's files into its folder, past whatever is there already."""

import logging
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rcagents.core.errors import InputError
from rcagents.deploy.build.tree import Tree, digests, write_tree
from rcagents.deploy.bundle import OUT, SETTINGS, Bundle
from rcagents.results.layout import LOCK, require_folder
from rcagents.runtime.storage import archive
from rcagents.runtime.storage.disk import is_locked
from rcagents.runtime.storage.inventory import Inventory, digest_of, in_the_way

log = logging.getLogger("rcagents")


class Planned(NamedTuple):
    tree: Tree
    private: list[str]  # the folders that go to one machine each
    awaited: list[str]  # files that sites put into their bundles themselves


def place_anew(out: Path, planned: Planned, inputs: Iterable[Path]) -> None:
    """An earlier deployment goes to a new folder in `earlier`, with its results and secrets."""
    inventory = Inventory(out)
    ours = _ours(inventory, planned.tree)
    for folder in _bundles_in(out):
        if is_locked(folder / OUT / LOCK):
            raise InputError(f"{folder} is running; stop it, or choose another --out")
    leaving = [*(out / name for name in ours), *_results_of(_bundles_in(out))]
    _spare(inputs, leaving)
    for name, entry in planned.tree.items():
        if name not in ours:
            inventory.require_room(name if entry is not None else f"{name}/{SETTINGS}")
    for top in {name.partition("/")[0] for name in planned.tree}:
        if any((out / top).glob("[!.]*")) and not any(it.startswith(f"{top}/") for it in ours):
            raise in_the_way(out / top)
    if leaving:
        log.warning(
            "moved the earlier deployment in %s to %s; its bundles do not work with the new ones",
            out,
            archive.move_aside(out, leaving),
        )
    _write(inventory, planned.tree, planned.private)


def place_update(out: Path, planned: Planned, inputs: Iterable[Path]) -> list[str]:
    """Write what has changed, and return its names. What it replaces is kept in `earlier`."""
    if is_locked(out / "coordinator" / OUT / LOCK):
        raise InputError(f"{out / 'coordinator'} is running; update it between runs")
    inventory, changed = Inventory(out), []
    ours = _ours(inventory, planned.tree)
    folders: Tree = {name: None for name, entry in planned.tree.items() if entry is None}
    for name in folders:
        require_folder(out / name)
    for name, digest in digests(planned.tree).items():
        path = out / name
        if path.is_file() and digest_of(path) == digest:
            continue
        if path.is_file() and not inventory.owns(name):
            if inventory.last_digest(name) == digest:
                continue  # the user's edit, of a file that we have no news for
            if name.split("/")[2:3] == ["data"] and not name.endswith("/share.json"):
                log.warning("%s is the site's own, and stays as it is", path)
                continue
        if name not in ours:
            inventory.require_room(name)
        elif not inventory.owns(name):
            log.warning("%s had been edited; make the edits again that are still wanted", path)
        changed.append(name)
    stale = [
        out / name for name in ours if name not in planned.tree and name not in planned.awaited
    ]
    gone = [path.parent for path in stale if path.name == SETTINGS]
    stale += _results_of(folder for folder in gone if not is_locked(folder / OUT / LOCK))
    replaced = [out / name for name in changed if name in ours]
    _spare(inputs, [*stale, *replaced])
    if replaced or stale:
        kept = archive.copy_aside(out, [*replaced, *stale])
        log.info("the files that were replaced or removed are kept in %s", kept)
    _write(inventory, folders | {name: planned.tree[name] for name in changed}, planned.private)
    archive.remove(out, stale)
    return changed


def _ours(inventory: Inventory, tree: Tree) -> Collection[str]:
    """The files of a deployment here. A bundle's settings may be edited, and are still that."""
    ours: dict[str, None] = {}
    for name in inventory.names():
        if "/" in name or name in tree:  # the rest are results of other commands
            if inventory.owns(name):
                ours[name] = None
            elif name.endswith(f"/{SETTINGS}") and not (inventory.folder / name).is_symlink():
                with suppress(InputError):
                    Bundle.read((inventory.folder / name).parent)
                    ours[name] = None
    return ours.keys()


def _bundles_in(out: Path) -> list[Path]:
    return [out / "coordinator", *out.glob("agents/*")]


def _results_of(bundles: Iterable[Path]) -> list[Path]:
    outs = [folder / OUT for folder in bundles]
    locks = [out / LOCK for out in outs if (out / LOCK).is_file()]
    return [*archive.ours_among(outs), *(lock for lock in locks if not lock.stat().st_size)]


def _spare(inputs: Iterable[Path], leaving: Iterable[Path]) -> None:
    moved = {path.resolve() for path in leaving}
    for source in inputs:
        if source.resolve() in moved:
            raise InputError(f"the deployment would move the input {source}; choose another --out")


def _write(inventory: Inventory, tree: Tree, private: Iterable[str]) -> None:
    inventory.note(digests(tree))
    for folder in private:
        (path := inventory.folder / folder).mkdir(parents=True, exist_ok=True)
        if not any(path.iterdir()):
            path.chmod(0o700)
    write_tree(inventory.folder, tree)
