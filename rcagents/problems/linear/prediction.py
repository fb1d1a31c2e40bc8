"""A saved model's values for the rows of a file."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.core.wording import counted, some
from rcagents.files.cells.columns import Expected
from rcagents.files.options import ReadOptions
from rcagents.files.readers.samples import read_features
from rcagents.problems.linear.facts import Columns
from rcagents.problems.linear.fit import LinearFit
from rcagents.problems.linear.records import as_records
from rcagents.problems.linear.references import spans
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
    samples = read_features(
        path,
        ReadOptions(**model["options"]),
        model["target"],
        expected,
        "percent_as_shown" in model,
    )
    if model.get("needs_header") and not samples.named:
        raise InputError(f"{path} has no header, and the model needs its columns' names; add them")
    records, columns = as_records(samples), _only(samples.features, columns)
    own = OwnColumns(records, columns)
    if why := own.misfit(columns, fitted=False):
        raise InputError(f"{path} {why}")
    for level, note in _about_levels(own, columns):
        log.log(level, "%s, %s", path, note)
    if model.get("site"):
        log.warning('used the intercept of the site "%s"', model["site"])
    elif "site" in model:
        log.warning("used the mean of the sites' intercepts; an agent's folder has its own")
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


def about_test_levels(test: State, columns: Columns) -> list[str]:
    notes = _about_levels(OwnColumns(test, columns), columns) if columns.get("texts") else ()
    return [
        f"Warning: in the test file's {note}. Write levels as the data has them."
        for level, note in notes
        if level == logging.WARNING
    ]


def _about_levels(own: OwnColumns, columns: Columns) -> Iterator[tuple[int, str]]:
    for text, _ in spans(columns):
        where = f'column "{columns["features"][text["column"]]}"'
        places, read = own.places(text["column"], text["levels"]), own.text(text["column"])
        seen = text["gaps"] + text["rare"]
        taken = "like the fitted rows that had no level" if seen else "as the average level"
        if (unknown := places == UNKNOWN).any():
            labels = [read["labels"][int(code)] for code in np.unique(read["values"][unknown])]
            rows = counted(int(unknown.sum()), "row")
            yield (
                logging.WARNING,
                f"{where}: the model has never seen {some(labels)}; took {rows} {taken}",
            )
        if gaps := int((places == GAP).sum()):
            yield logging.INFO, f"{where}: took {counted(gaps, 'gap')} {taken}"
