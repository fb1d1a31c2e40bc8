"""How the columns of different sites' tables are matched."""

from typing import Any

import numpy as np

from rcagents.core.collectives import Collective, maximum, merge
from rcagents.core.errors import InputError
from rcagents.core.types import Indices, State
from rcagents.core.wording import some
from rcagents.problems.base import ASIDE
from rcagents.problems.labels import positions
from rcagents.problems.linear.facts import Columns
from rcagents.problems.linear.records import is_sparse, matrix_of
from rcagents.problems.refusal import refuse_together

_REVEALS = "the names of the columns"


def agree_on_columns(records: State | None, test: State | None, agent: str) -> Collective[Columns]:
    """The network's features and target, as the first agent that names them has them.

    `records` is None for an agent without any.
    """
    own = _merged(_survey(records), _survey(test) | {"table": None, "absent": None})
    survey = yield from merge(own, _merged, _REVEALS, public=True)
    if survey["absent"]:
        names = some(survey["table"]["features"], 12)
        raise InputError(f"no file has the column {survey['absent'][0]}; the features are {names}")
    columns: Columns
    if survey["table"]:
        columns = survey["table"] | {"first": 1}
    else:
        columns = yield from _numbered_columns(records)
    if len(survey["layouts"]) > 1:
        fault = None
        if records and (why := _mismatch(records, columns, survey["worded"])):
            fault = f'the file of agent "{agent}" {why}'
        elif test and (why := _mismatch(test, columns, survey["worded"], spare_allowed=True)):
            fault = f"the test file {why}"
        yield from refuse_together(fault)
    columns["worded"] = survey["worded"]
    return columns


def _survey(records: State | None) -> State:
    if not records:
        return {"table": None, "layouts": [], "worded": False, "absent": None}
    table = {key: records[key] for key in ("features", "named", "target_name")}
    return {
        "table": None if is_sparse(records) else table,
        "layouts": [None if is_sparse(records) else table],
        "worded": "texts" in records or "dates" in records,
        "absent": records.get(ASIDE, {}).get("absent", []),
    }


def _merged(left: State, right: State) -> State:
    """Two different layouts are enough to show that the files have to be compared."""
    tables = [survey["table"] for survey in (left, right) if survey["table"]]
    others = [layout for layout in right["layouts"] if layout not in left["layouts"]]
    absent = [survey["absent"] for survey in (left, right) if survey["absent"] is not None]
    return {
        "absent": [name for name in absent[0] if name in absent[-1]] if absent else None,
        "table": max(tables, key=lambda table: table["named"], default=None),
        "layouts": [*left["layouts"], *others][:2],
        "worded": left["worded"] or right["worded"],
    }


def _numbered_columns(records: State | None) -> Collective[Columns]:
    """A sparse file's features are numbered, from 0 or 1 up to the last that it happens to use."""
    own = records["features"] if records else []
    span = np.array([-int(own[0]), int(own[-1])] if own else [-1, -1])
    ends = yield from maximum(span, _REVEALS, public=True)
    first, last = -int(ends[0]), int(ends[1])
    if last < first:
        raise InputError("no agent has a record with features to fit; check the data files")
    names = [str(number) for number in range(first, last + 1)]
    return {"features": names, "named": False, "target_name": None, "first": first}


def _mismatch(
    records: State, columns: Columns, worded: bool, *, spare_allowed: bool = False
) -> str | None:
    """Why these records' columns cannot be matched with the network's, if they cannot."""
    own, features = records["features"], columns["features"]
    if worded and is_sparse(records):
        return "is a LIBSVM file, while another has text or dates; save all files as tables"
    if not (records["named"] and columns["named"]):
        fits = len(own) == len(features)
        if is_sparse(records):
            shift = _shift(records, columns)
            fits = spare_allowed or 0 <= shift <= len(features) - len(own)
        if fits:
            return None
        return (
            f"has {len(own)} features where the model has {len(features)}. Without a header, "
            "columns are matched by position; give every file the same columns"
        )
    own_target, target = records["target_name"], columns["target_name"]
    if own_target and target and own_target.casefold() != target.casefold():
        return (
            f'has the target "{own_target}" where another file has "{target}"; '
            'name the column to predict with target = "…" under [problem]'
        )
    order = places_among(own, features)
    if lacking := [name for name, place in zip(features, order, strict=True) if place < 0]:
        return f"lacks the column {some(lacking)}; add it, with blank cells if it was not measured"
    spare = [own[n] for n in sorted({*range(len(own))} - {*order})]
    if spare and not spare_allowed:
        return (
            f"has the column {some(spare)}, which another file lacks; remove it, add it there "
            "with blank cells, or list it in exclude under [data]"
        )
    return None


def aligned(records: State, columns: Columns) -> Any:
    """The records' matrix with the network's columns. They must have been agreed on."""
    matrix = matrix_of(records)
    if records["features"] == columns["features"]:
        return matrix
    if is_sparse(records):
        from scipy.sparse import csr_array

        cells, width = matrix.tocoo(), len(columns["features"])
        places = cells.col + _shift(records, columns)
        kept = (places >= 0) & (places < width)
        entries = cells.data[kept], (cells.row[kept], places[kept])
        return csr_array(entries, (matrix.shape[0], width))
    return matrix.take(own_places(records, columns), axis=1)


def own_places(records: State, columns: Columns) -> Indices:
    """Where each of the network's columns is in this table."""
    if records["named"] and columns["named"]:
        return places_among(records["features"], columns["features"])
    return np.arange(len(columns["features"]))


def _shift(records: State, columns: Columns) -> int:
    """Where a sparse file's first feature stands among the network's."""
    return int(records["features"][0]) - int(columns["first"]) if records["features"] else 0


def places_among(own: list[str], features: list[str]) -> Indices:
    """Where each feature is among `own`. Letter case counts only where it tells two apart."""
    folded_own, folded = ([name.casefold() for name in names] for names in (own, features))
    if len(set(folded_own)) < len(own) or len(set(folded)) < len(features):
        return positions(features, own)
    return positions(folded, folded_own)
