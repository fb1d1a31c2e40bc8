"""The paths that a run may write in its folder, and the check that no user's file is at one."""

import os
from collections.abc import Iterable
from pathlib import Path

from rcagents.problems import keys_by_kind
from rcagents.results.files import AGENT_SUMMARY, OWN_WARNINGS, SUMMARY, TUNING
from rcagents.runtime.storage import container
from rcagents.runtime.storage.inventory import Inventory, in_the_way

LOCK, STATE, AGENTS, PAGE, MODEL = ".lock", "state", "agents", "report.html", "model.json"

# The model comes first: without it, what is left of an answer is never read.
_ANSWER = (MODEL, "solution.npy", "labels.json")
_OWN = ("iterate.npy", "own.npz")


def coordinators_files(searches: bool = True) -> list[str]:
    return [SUMMARY, "metrics.csv", PAGE, *[TUNING] * searches]


def agents_files(kind: str | None = None) -> list[str]:
    """What a deployed agent may write for this kind, or for any."""
    return [*_ANSWER, AGENT_SUMMARY, PAGE, *_OWN, *_kinds_files(kind)]


def runs_files(kind: str | None = None, searches: bool = True) -> list[str]:
    """What `rcagents run` may write for this kind, or for any, as glob patterns."""
    own = (f"{AGENTS}/*/{name}" for name in (*_ANSWER, *_OWN, OWN_WARNINGS, *_kinds_files(kind)))
    return [*_ANSWER, *coordinators_files(searches), *_kinds_files(kind), *own]


def require_room(folder: Path, patterns: Iterable[str]) -> None:
    """Raise InputError if a user's file is where one of these results, or the state, would go."""
    inventories: dict[Path, Inventory] = {}
    for pattern in patterns:
        # A glob would not find a link to nothing.
        for path in folder.glob(pattern) if "*" in pattern else [folder / pattern]:
            if path.parent not in inventories:
                inventories[path.parent] = Inventory(path.parent)
            inventories[path.parent].require_room(path.name)
    require_folder(folder / STATE)
    # A checkpoint that is not ours is never read, and its number is not used again.
    for name in container.NAMES:
        for path in () if "*" in name else (folder / STATE).rglob(name):
            container.require_room(path)


def require_folder(path: Path) -> None:
    if os.path.lexists(path) and not path.is_dir():
        raise in_the_way(path)


def _kinds_files(kind: str | None) -> list[str]:
    kinds = [keys for name, keys in keys_by_kind().items() if kind in (None, name)]
    return list(
        dict.fromkeys(
            name
            for keys in kinds
            for name in (*keys.result_files, *keys.rare_files * (kind is None))
        )
    )
