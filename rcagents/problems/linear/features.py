"""Tables of features as plain records, and how their columns are matched between sites."""

from typing import Any

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.talk import Talk, from_first, largest
from rcagents.core.types import State
from rcagents.core.wording import some
from rcagents.files.records import Samples
from rcagents.problems.labels import positions


def as_records(samples: Samples) -> State:
    """Everything but the targets, which each kind stores in its own way."""
    return {
        "features": samples.features,
        "named": samples.named,
        "target_name": samples.target_name,
        "matrix": as_plain(samples.matrix),
    }


def as_plain(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    return {
        "values": matrix.data.astype(np.float64),
        "columns": matrix.indices.astype(np.int64),
        "starts": matrix.indptr.astype(np.int64),
    }


def is_sparse(records: State) -> bool:
    return isinstance(records["matrix"], dict)


def matrix_of(records: State) -> Any:
    """The records' array, or their CSR array."""
    stored = records["matrix"]
    if not is_sparse(records):
        return stored
    from scipy.sparse import csr_array

    shape = len(stored["starts"]) - 1, len(records["features"])
    return csr_array((stored["values"], stored["columns"], stored["starts"]), shape)


def agree_on_columns(records: State | None) -> Talk[State]:
    """The network's features and target, as the first agent that names them has them.

    `records` is None for an agent without any.
    """
    table = None
    if records and not is_sparse(records):
        table = {key: records[key] for key in ("features", "named", "target_name")}
    columns: State | None = yield from from_first(table if table and table["named"] else None)
    columns = columns or (yield from from_first(table))
    if columns:
        return columns | {"first": 1}
    # A sparse file's features are numbered, from 0 or 1 up to the last that it happens to use.
    own = records["features"] if records else []
    ends = yield from largest(np.array([-int(own[0]), int(own[-1])] if own else [-1, -1]))
    first, last = -int(ends[0]), int(ends[1])
    if last < first:
        raise InputError("no agent has a record with features to fit; check the data files")
    names = [str(number) for number in range(first, last + 1)]
    return {"features": names, "named": False, "target_name": None, "first": first}


def mismatch(records: State, columns: State, *, spare_allowed: bool = False) -> str | None:
    """Why these records' columns cannot be matched with the network's, if they cannot."""
    own, features = records["features"], columns["features"]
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
    order = _order(own, features)
    if lacking := [name for name, place in zip(features, order, strict=True) if place < 0]:
        return f"lacks the column {some(lacking)}; add it, with blank cells if it was not measured"
    spare = [own[n] for n in sorted({*range(len(own))} - {*order})]
    if spare and not spare_allowed:
        return (
            f"has the column {some(spare)}, which another file lacks; remove it, add it there "
            "with blank cells, or list the columns to use in `columns` under [data]"
        )
    return None


def aligned(records: State, columns: State) -> Any:
    """The records' matrix with the network's columns. There must be no `mismatch`."""
    matrix = matrix_of(records)
    if is_sparse(records):
        from scipy.sparse import csr_array

        cells, width = matrix.tocoo(), len(columns["features"])
        places = cells.col + _shift(records, columns)
        kept = (places >= 0) & (places < width)
        entries = cells.data[kept], (cells.row[kept], places[kept])
        return csr_array(entries, (matrix.shape[0], width))
    if records["named"] and columns["named"] and records["features"] != columns["features"]:
        return matrix.take(_order(records["features"], columns["features"]), axis=1)
    return matrix


def _shift(records: State, columns: State) -> int:
    """Where a sparse file's first feature stands among the network's."""
    return int(records["features"][0]) - int(columns["first"]) if records["features"] else 0


def _order(own: list[str], features: list[str]) -> Any:
    """Where each feature is among `own`. Letter case counts only where it tells two apart."""
    folded_own, folded = ([name.casefold() for name in names] for names in (own, features))
    if len(set(folded_own)) < len(own) or len(set(folded)) < len(features):
        return positions(features, own)
    return positions(folded, folded_own)
