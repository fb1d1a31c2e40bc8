"""A folder whose results stay in use until those of the next run take their place."""

from pathlib import Path

from rcagents.results import layout
from rcagents.runtime.storage import archive
from rcagents.runtime.storage.inventory import Inventory


def keep_results(out: Path) -> Path | None:
    """Copy the results, if there are any, to a folder in `earlier`, and return that."""
    files = _results_in(out)
    return archive.copy_aside(out, files) if files else None


def clear_results(out: Path) -> None:
    """Remove the results, so that the new ones are never read mixed with the old."""
    archive.remove(out, _results_in(out))


def last_archived_answer(out: Path) -> Path | None:
    answers = [folder for folder in archive.archives(out) if (folder / layout.MODEL).is_file()]
    return answers[-1] if answers else None


def _results_in(out: Path) -> list[Path]:
    inventory = Inventory(out)
    names = dict.fromkeys([*layout.agents_files(), *layout.coordinators_files()])
    return [out / name for name in names if inventory.owns(name)]
