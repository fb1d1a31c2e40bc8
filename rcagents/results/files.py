"""The files of a results folder: writing them, and reading them back. See docs/results.md."""

import csv
import json
import re
import unicodedata
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from rcagents.core.answer import Answer, RowBlocks, Rows, Stored
from rcagents.core.errors import InputError, from_later_release
from rcagents.core.site import Outcome
from rcagents.core.types import Array, State
from rcagents.files import write_rows
from rcagents.problems.radius_search import Trial, chosen
from rcagents.protocol.schedule import Row
from rcagents.protocol.summary import RESULTS_VERSION
from rcagents.protocol.work import Ending
from rcagents.runtime.storage.disk import replacing

SUMMARY = "summary.json"
FACTORS = "factors.npz"
TUNING = "tuning.csv"
OWN_WARNINGS = "warnings.json"  # in an agent's folder of `run`, if it has any
# A deployed agent's copy of the summary, without `timings` and `stages`, and with its `name`.
AGENT_SUMMARY = "outcome.json"

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%~]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST_FOLDER_BYTES = 120
_BLOCK_CELLS = 2**18


def folder_names(names: Sequence[str]) -> list[str]:
    """A folder name for each agent: its own where every file system allows that."""
    folders, taken = [], set()
    for number, name in enumerate(names):
        folder = _UNSAFE.sub(lambda unsafe: f"%{ord(unsafe[0]):02X}", name)
        if _DEVICE.match(folder):
            folder = f"%{ord(folder[0]):02X}{folder[1:]}"
        short = folder.encode()[:_LONGEST_FOLDER_BYTES].decode(errors="ignore")
        likeness = unicodedata.normalize("NFKC", short).casefold()
        folders.append(f"{short}~{number}" if likeness in taken or short != folder else short)
        taken.add(likeness)
    return folders


def write_summary(folder: Path, summary: State, rows: Sequence[Row]) -> None:
    cells = (["" if cell is None else cell for cell in row] for row in rows)
    with replacing(folder / "metrics.csv", "w") as file:
        csv.writer(file, lineterminator="\n").writerows([Row._fields, *cells])
    if curve := searched(summary):
        write_curve(folder, curve)
    write_json(folder / SUMMARY, summary)


def searched(summary: State) -> list[Trial]:
    """The radii that the run tried before it solved; none if it was given one."""
    done = [Outcome(stage["terms"], stage["scores"]) for stage in summary.get("stages", [])]
    has_chosen = (
        done and "hold_back" in done[0].parameters and "hold_back" not in done[-1].parameters
    )
    return chosen(done)[1] if has_chosen else []


def write_curve(folder: Path, curve: Sequence[Trial]) -> None:
    header = "radius", "held_out_loss", "objective", "within_bounds", "rounds"
    write_table(folder / TUNING, [header, *curve])


def write_answer(folder: Path, kind: str, answer: Answer) -> None:
    """What all agents share."""
    _write_array(folder / "solution.npy", answer.solution)
    if answer.factors:
        with replacing(folder / FACTORS) as file:
            np.savez(file, allow_pickle=False, **answer.factors)
    write_json(folder / "labels.json", answer.labels)
    model = {"version": RESULTS_VERSION, "kind": kind, "findings": answer.findings}
    if answer.solution is None:
        model["dense"] = False
    model |= {key: True for key in ("factors", "parts") if getattr(answer, key)}
    write_json(folder / "model.json", model | {"model": answer.model})
    write_tables(folder, answer.tables)


def write_own(folder: Path, ending: Ending) -> None:
    """What only this agent has."""
    _write_array(folder / "iterate.npy", ending.iterate)
    if ending.answer.own:
        with replacing(folder / "own.npz") as file:
            np.savez_compressed(file, allow_pickle=False, **ending.answer.own)
    for part in ending.answer.parts.values():
        write_answer(folder, ending.summary["kind"], part)
    write_tables(folder, ending.answer.own_tables)


def write_all(folder: Path, ending: Ending) -> None:
    """All that an agent knows, in a folder that is its alone."""
    write_own(folder, ending)
    if not ending.answer.parts:  # a part has what is shared too
        write_answer(folder, ending.summary["kind"], ending.answer)


def write_tables(folder: Path, tables: Mapping[str, Rows]) -> None:
    for name, rows in tables.items():
        write_table(folder / f"{name.removesuffix('.csv')}.csv", rows)


def write_json(path: Path, value: Any) -> None:
    with replacing(path, "w") as file:
        json.dump(value, file, indent=1, ensure_ascii=False, default=lambda array: array.tolist())
        file.write("\n")


def write_table(path: Path, rows: Iterable[Sequence[str | float]]) -> None:
    with replacing(path, "w") as file:
        write_rows(file, rows)


def read_summary(folder: Path) -> State:
    """The summary of a run, of a deployed coordinator, or a deployed agent's copy."""
    for name in (SUMMARY, AGENT_SUMMARY):
        if (folder / name).is_file():
            return _read_versioned(folder / name)
    raise InputError(f"{folder} holds no results ({SUMMARY} is missing); give a run's --out folder")


def read_own_warnings(folder: Path) -> list[str]:
    return list(_read_versioned(folder / OWN_WARNINGS)["warnings"])


def read_metrics(folder: Path) -> list[dict[str, float | None]]:
    """The rows of metrics.csv, or none where there is no such file."""
    path = folder / "metrics.csv"
    if not path.is_file():
        return []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        return [{key: float(row[key]) if row[key] else None for key in Row._fields} for row in rows]
    except (ValueError, KeyError, csv.Error):
        raise _damaged(path) from None


def read_answer(folder: Path, with_parts: bool = False) -> tuple[str, Answer] | None:
    """The kind and the answer (without its tables and `own`), or None where there is none.

    The agents' private `parts` may be far larger than the rest.
    """
    if not (folder / "model.json").is_file():
        return None
    model = _read_versioned(folder / "model.json")
    labels = _read_json(folder / "labels.json")
    solution = _read_array(folder / "solution.npy") if model.get("dense", True) else None
    factors = _read_arrays(folder / FACTORS) if model.get("factors") else {}
    agents = sorted(folder.glob("agents/*")) if with_parts and model.get("parts") else []
    parts = {path.name: found[1] for path in agents if (found := read_answer(path))}
    answer = Answer(solution, labels, model["model"], findings=model["findings"])
    return model["kind"], replace(answer, factors=factors, parts=parts)


def read_earlier(folder: Path, name: str) -> tuple[str, Answer] | None:
    """What the agent `name` may start from, in a run's folder or in its own: no other's part."""
    if (found := read_answer(folder, with_parts=True)) is None:
        return None
    kind, answer = found
    if answer.parts or "prices" in answer.model:
        summary = read_summary(folder)
        own = dict(zip(summary["agents"], folder_names(summary["agents"]), strict=True)).get(
            name, ""
        )
        answer = answer.parts.get(own, answer)
        path = (folder if summary.get("name") == name else folder / "agents" / own) / "iterate.npy"
        if "prices" in answer.model and path.is_file():
            answer = replace(answer, decision=_read_array(path))
    return kind, replace(answer, solution=None if answer.factors else answer.solution, parts={})


def read_own(folder: Path) -> list[dict[str, Array]]:
    """The `Answer.own` of each agent whose results are in this folder."""
    paths = sorted([*folder.glob("own.npz"), *folder.glob("agents/*/own.npz")])
    return [_read_arrays(path) for path in paths]


def _read_array(path: Path) -> Array:
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError):
        raise _damaged(path) from None
    return array


def _read_arrays(path: Path) -> dict[str, Array]:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, BadZipFile, zlib.error):
        raise _damaged(path) from None


def _write_array(path: Path, array: Stored) -> None:
    if array is None:
        return
    with replacing(path) as file:
        if not isinstance(array, RowBlocks):
            np.save(file, array, allow_pickle=False)
            return
        header = {"descr": "<f8", "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(file, header)
        height = max(1, _BLOCK_CELLS // max(1, array.shape[1]))
        for top in range(0, array.shape[0], height):
            file.write(array.rows(slice(top, top + height)).astype("<f8", order="C", copy=False))


def _read_json(path: Path) -> State:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise _damaged(path) from None
    if not isinstance(content, dict):
        raise _damaged(path)
    return content


def _read_versioned(path: Path) -> State:
    content = _read_json(path)
    if not isinstance(content.get("version"), int):
        raise _damaged(path)
    if content["version"] > RESULTS_VERSION:
        raise from_later_release(path)
    return content


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing or damaged; `rcagents run --resume` writes it again")
