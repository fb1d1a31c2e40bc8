"""A completion's records: how a file is dealt out, and how it is written back with no gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from rcagents import files
from rcagents.core.answer import Answer, Rows
from rcagents.core.types import Array, Indices, State
from rcagents.files.cells.dates import clock_seconds, seconds
from rcagents.files.records import Entries
from rcagents.problems.base import ASIDE
from rcagents.problems.completion.predictions import Predictor
from rcagents.problems.entries import Cells, as_records, dealt, placed
from rcagents.problems.labels import positions

FILLED = "filled.csv"


def records_of(entries: Entries) -> State:
    aside = {"warnings": list(entries.warnings), "numbered": entries.numbered_rows}
    # A sheet is `whole` where the same agent has all the values of its rows.
    return as_records(entries) | {ASIDE: aside | {"sheet": entries.sheet, "whole": True}}


def aside_of(records: State | None) -> State:
    aside: State = (records or {}).get(ASIDE, {})
    return aside


def without_zeros(entries: Entries, liked: float | None) -> Entries:
    """A count of zero is no record, nor is a matrix's zero. A rating of zero in a list is one."""
    kept = entries.values != 0
    if kept.all() or (liked is not None and not entries.sheet):
        return entries
    rows, columns, values = (part[kept] for part in (entries.rows, entries.columns, entries.values))
    return replace(entries, rows=rows, columns=columns, values=values)


def is_choice(values: Array, liked: float | None) -> NDArray[np.bool_]:
    return values > 0 if liked is None else values >= liked


def choices_in(records: State, liked: float | None) -> State:
    kept = is_choice(records["values"], liked)
    return records if kept.all() else records | {key: records[key][kept] for key in Cells._fields}


def is_own_table(records: State) -> bool:
    """Whether rows are only numbered, under named columns, and too full to be a part of others."""
    aside, shape = aside_of(records), (len(records["row_labels"]), len(records["column_labels"]))
    if not (aside.get("numbered") and aside["whole"] and aside["sheet"]["header"]):
        return False
    return shape[0] != shape[1] and len(records["values"]) > 0.6 * shape[0] * shape[1]


def kept_apart(records: State, agent: str) -> State:
    """With the agent's name before each row's number."""
    if not (aside := aside_of(records)).get("numbered"):
        return records
    rows = [f"{agent}:{label}" for label in records["row_labels"]]
    return records | {"row_labels": rows, ASIDE: aside | {"sheet": aside["sheet"] | {"rows": rows}}}


def dealt_by_record(records: State, agents: int) -> list[State]:
    first, *others = dealt(records, agents)
    return [first | {ASIDE: aside_of(records) | {"whole": agents == 1}}, *others]


def dealt_by_row(records: State, agents: int) -> list[State]:
    """Rows dealt like cards, each with all its records."""
    owners = np.arange(len(records["row_labels"])) % agents
    shares = [_rows_of(records, owners == agent) for agent in range(agents)]
    aside = aside_of(records)
    for share in shares:
        if sheet := aside.get("sheet"):
            own = np.flatnonzero(positions(sheet["rows"], share["row_labels"]) >= 0)
            sheet = files.sheet_of(sheet, own.tolist())
        share[ASIDE] = aside | {"sheet": sheet}
    return shares


def shared_by_holder(test: State, shares: Sequence[State | None]) -> list[State | None]:
    """Each record goes to the first agent that has its row, or else to the first of all."""
    holders = np.zeros(len(test["row_labels"]), np.int64)
    for agent, share in reversed(list(enumerate(shares))):
        holders[positions(test["row_labels"], share["row_labels"] if share else []) >= 0] = agent
    return [_rows_of(test, holders == agent) for agent in range(len(shares))]


def _rows_of(records: State, chosen: NDArray[np.bool_]) -> State:
    kept = chosen[records["rows"]]
    return {
        "row_labels": [records["row_labels"][row] for row in np.flatnonzero(chosen)],
        "column_labels": records["column_labels"],
        "rows": (np.cumsum(chosen) - 1)[records["rows"][kept]],
        "columns": records["columns"][kept],
        "values": records["values"][kept],
    }


def filled(answer: Answer, sheet: State, shares: Sequence[State]) -> Iterator[Sequence[str]]:
    """The sheet, with the values of `shares` where they have one, and predictions elsewhere."""
    predictor = Predictor.of(answer)
    layout = {"rows": sheet["rows"], "columns": [c for c in sheet["columns"] if c is not None]}
    known = Cells(*map(np.concatenate, zip(*(placed(s, layout) for s in shares), strict=True)))
    known = known.where(np.argsort(known.rows, kind="stable"))
    rows, columns = (positions(layout[axis], answer.labels[axis]) for axis in layout)
    twins, top = positions(layout["rows"], layout["columns"]), 0
    floors = np.where(np.isin(columns, answer.model.get("never_negative", [])), 0.0, -np.inf)
    heard = np.unique(known.rows)
    times = row_times(sheet) if 0 < len(heard) < len(rows) else None

    def values_in(chosen: Indices) -> Array:
        """Of rows in rising order."""
        down = np.repeat(chosen, len(columns))
        across = np.tile(np.arange(len(columns)), len(chosen))
        values, _ = predictor.at(rows[down], columns[across], twins[down] == across)
        block = predictor.clipped(np.maximum(values.reshape(len(chosen), len(columns)), floors))
        own = known.where(slice(*np.searchsorted(known.rows, [chosen[0], chosen[-1] + 1])))
        own = own.where(np.isin(own.rows, chosen))
        block[np.searchsorted(chosen, own.rows), own.columns] = own.values
        return block

    def fill(row_labels: list[str], column_labels: list[str]) -> Array:
        nonlocal top
        chosen, top = np.arange(top, top + len(row_labels)), top + len(row_labels)
        block, blank = values_in(chosen), ~np.isin(chosen, heard)
        if times is not None and blank.any():
            later = np.searchsorted(heard, chosen[blank])
            near = heard[np.union1d(later - 1, later).clip(0, len(heard) - 1)]
            for column, values in enumerate(values_in(near := np.unique(near)).T):
                block[blank, column] = np.interp(times[chosen[blank]], times[near], values)
        return block

    yield from files.filled_rows(sheet, fill)


def row_times(sheet: State) -> Array | None:
    """Rising numbers for the rows, if their labels or a carried column are times in order."""
    for texts in sheet["rows"], *sheet["carried"]:
        if np.isnan([*seconds(texts[0]), clock_seconds(texts[0])]).all():
            continue
        for times in np.array([[*seconds(text), clock_seconds(text)] for text in texts]).T:
            for rising in times, -times:
                if (np.diff(rising) > 0).all():
                    return np.asarray(rising)
    return None


def pooled_filling(answer: Answer, shares: Sequence[State | None]) -> dict[str, Rows]:
    """The one file that was dealt out, or the agents' own in turn if they are laid out alike."""
    present = [share for share in shares if share]
    laid_out = [(sheet, share) for share in present if (sheet := aside_of(share).get("sheet"))]
    layouts = [(sheet["header"], sheet["columns"]) for sheet, _ in laid_out]
    if not layouts or layouts.count(layouts[0]) < len(layouts):
        return {}
    tables = (
        islice(
            filled(answer, sheet, [share] if aside_of(share)["whole"] else present),
            int(place > 0 and sheet["header"] is not None),
            None,
        )
        for place, (sheet, share) in enumerate(laid_out)
    )
    return {FILLED: chain.from_iterable(tables)}
