"""A saved model's values for the rows of a file."""

import logging
from pathlib import Path

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import counted, some
from rcagents.files.cells.columns import Expected
from rcagents.files.options import ReadOptions
from rcagents.files.readers.samples import read_features
from rcagents.problems.linear.facts import Columns, TextColumn
from rcagents.problems.linear.fit import LinearFit
from rcagents.problems.linear.records import as_records
from rcagents.problems.linear.texts import GAP, UNKNOWN, OwnColumns

log = logging.getLogger("rcagents")


def values_for(answer: Answer, path: Path) -> Array:
    """a·w + b for each row, and each column of coefficients."""
    model, fit = answer.model, LinearFit.of(answer)
    columns = model.get("columns", {"features": fit.names, "texts": [], "dates": []})
    names = columns["features"]
    expected: dict[str, Expected | None] = dict.fromkeys(names, "numbers")
    expected |= {names[date["column"]]: "dates" for date in columns["dates"]}
    expected |= {names[t["column"]]: "levels" if t["levels"] else None for t in columns["texts"]}
    samples = read_features(path, ReadOptions(**model["options"]), model["target"], expected)
    if model.get("needs_header") and not samples.named:
        raise InputError(f"{path} has no header, and the model excludes columns; add their names")
    records, columns = as_records(samples), _only(samples.features, columns)
    own = OwnColumns(records, columns)
    if why := own.misfit(columns, fitted=False):
        raise InputError(f"{path} {why}")
    for text in columns["texts"]:
        _note_unknown_levels(own, text, f'{path}, column "{columns["features"][text["column"]]}"')
    return fit.values(records, columns)


def _only(names: list[str], columns: Columns) -> Columns:
    """The columns without those that were left out."""
    new = {name: place for place, name in enumerate(names)}
    places = {old: new[name] for old, name in enumerate(columns["features"]) if name in new}
    return Columns(
        features=names,
        named=False,
        texts=[
            t | {"column": places[t["column"]]} for t in columns["texts"] if t["column"] in places
        ],
        dates=[
            d | {"column": places[d["column"]]} for d in columns["dates"] if d["column"] in places
        ],
    )


def _note_unknown_levels(own: OwnColumns, text: TextColumn, where: str) -> None:
    places, read = own.places(text["column"], text["levels"]), own.text(text["column"])
    seen = text["gaps"] + text["rare"]
    taken = "like the fitted rows that had no level" if seen else "as the average level"
    if (unknown := places == UNKNOWN).any():
        labels = [read["labels"][int(code)] for code in np.unique(read["values"][unknown])]
        rows = counted(int(unknown.sum()), "row")
        log.warning("%s: the model has never seen %s; took %s %s", where, some(labels), rows, taken)
    if gaps := int((places == GAP).sum()):
        log.info("%s: took %s %s", where, counted(gaps, "gap"), taken)
