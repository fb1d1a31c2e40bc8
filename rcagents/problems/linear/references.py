"""The level of each column that the others are compared with, and the columns left unpenalized."""

import copy
from collections.abc import Iterator

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import some
from rcagents.files.cells.columns import level_key
from rcagents.files.table import matching
from rcagents.problems.linear.facts import Columns, LevelColumn
from rcagents.problems.linear.keys import LinearKeys
from rcagents.problems.linear.texts import feature_names, number_columns

NO_LEVEL = "(no level)"
_FEWEST_GAPS = 10  # that get an effect of their own


def spans(columns: Columns) -> Iterator[tuple[LevelColumn, slice]]:
    """Each column that has levels, with their places among the features."""
    first = len(number_columns(columns))
    for text in columns.get("texts", []):
        if text["levels"]:
            yield text, slice(first, first := first + len(text["levels"]))


def with_gaps_apart(columns: Columns) -> Columns:
    """Once a level is the reference, rows without one would count as having it."""
    columns = copy.deepcopy(columns)
    for text in columns.get("texts", []):
        if text["levels"] and text["gaps"] + text["rare"] >= _FEWEST_GAPS:
            text["levels"].append(NO_LEVEL)
            text["pooled"] = True
        elif text["gaps"] + text["rare"]:
            text["filled"] = True
    return columns


def with_references(columns: Columns, shares: Array, keys: LinearKeys) -> Columns:
    """`shares` has each level's share of the records. By default the commonest is taken."""
    columns = copy.deepcopy(columns)
    wanted = {_column(name, columns, "reference"): level for name, level in keys.reference.items()}
    for place, (text, span) in enumerate(spans(columns)):
        levels = text["levels"][: len(text["levels"]) - text.get("pooled", False)]
        if (level := wanted.pop(text["column"], None)) is not None:
            known = list(map(level_key, levels))
            if level_key(str(level)) not in known:
                name = columns["features"][text["column"]]
                raise InputError(
                    f'the column "{name}" has no level "{level}" for reference; choose one of '
                    f"{some(levels, 12)}"
                )
            text["reference"] = known.index(level_key(str(level)))
        elif place or keys.intercept:  # otherwise the first column's levels are the intercepts
            text["reference"] = int(shares[span][: len(levels)].round(12).argmax())
    for column in wanted:
        raise InputError(
            f'reference names "{columns["features"][column]}", which has no levels; list it in '
            "categorical under [problem]"
        )
    return columns


def reference_places(columns: Columns) -> list[int]:
    return [span.start + text["reference"] for text, span in spans(columns) if "reference" in text]


def unpenalized_places(columns: Columns, keys: LinearKeys) -> Array:
    """Whether each feature belongs to a column that the key lists."""
    listed = {_column(name, columns, "unpenalized") for name in keys.unpenalized}
    free = np.zeros(len(feature_names(columns)))
    for place, column in enumerate(number_columns(columns)):
        free[place] = column in listed
    for text, span in spans(columns):
        free[span] = text["column"] in listed
    return free


def _column(name: str, columns: Columns, key: str) -> int:
    if not (found := matching(name, columns["features"])):
        raise InputError(
            f'no feature is called "{name}" for {key}; choose from {some(columns["features"], 12)}'
        )
    return found[0]
