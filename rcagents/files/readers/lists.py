"""Short tables of ids: named positions, and the pairs or single ids to predict for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files.cells import roles
from rcagents.files.cells.numerals import is_number
from rcagents.files.options import ReadOptions
from rcagents.files.readers.triples import by_name, chosen_columns, has_header, ids, two_ends
from rcagents.files.records import Points
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table, matching
from rcagents.files.text.encoding import shown
from rcagents.files.text.splitting import NO_SEPARATOR

_DEGREES = (
    {"lat", "latitude"},
    {"lon", "lng", "long", "longitude"},
    {"alt", "altitude", "elevation", "height", "z"},
)
_NO_LAYOUT: dict[str, object] = {"header": None, "columns": None, "exclude": []}


def read_points(path: Path | str, options: ReadOptions) -> Points:
    """Read node,x,y[,z]. The keys that describe the layout of a run's records do not apply."""
    table = as_table(load(path, options.model_copy(update=_NO_LAYOUT)))
    top = [cell for cell in table.row(0) if cell]
    table.take_header(not any(map(is_number, top)) and sum(map(table.markers.is_text, top)) > 1)
    geographic = _named_axes(table, _DEGREES)
    label, axes = _point_columns(table, geographic)
    table.drop_total(label)
    coordinates = table.numbers(axes)
    placed = ~np.isnan(coordinates).all(axis=1)
    if not placed.all():
        table.remarks.append(f"{counted(int((~placed).sum()), 'node')} without a position skipped")
        table.keep(np.flatnonzero(placed))
        coordinates = coordinates[placed]
    for row, axis in np.argwhere(np.isnan(coordinates))[:1]:
        raise table.fault(row, axes[axis], "is no coordinate; fill it in, or remove the line")
    rows: dict[str, int] = {}
    for row, name in enumerate(_column(table, label)):
        if not name:
            raise InputError(f"{path}, {table.place(row)} names no node; add its name")
        if (coordinates[rows.setdefault(name, row)] != coordinates[row]).any():
            raise table.fault(
                row, label, f"has another position in {table.place(rows[name])}; keep one"
            )
    found = f"{counted(len(rows), 'position')} in {len(axes)} dimensions"
    return Points(
        list(rows),
        coordinates[list(rows.values())],
        table.note(found),
        bool(geographic) and axes == geographic,
    )


def _named_axes(table: Table, words: Sequence[set[str]]) -> list[int]:
    names, used = table.names or [""] * table.shape[1], table.used_columns()
    named = [[c for c in used if axis & set(roles.words(names[c]))] for axis in words]
    axes = [columns[0] for columns in named if columns]
    if len(axes) < 2 or (words is _DEGREES and not all(named[:2])):
        return []
    return axes[:2] + [c for c in axes[2:] if not table.is_blank(c) or not table.height]


def _point_columns(table: Table, geographic: list[int]) -> tuple[int, list[int]]:
    used = table.used_columns()
    names = table.names or [""] * table.shape[1]
    axes = _named_axes(table, [{"x"}, {"y"}, {"z"}]) or geographic
    others = [column for column in used if column not in axes]
    ranked = sorted(others, key=lambda c: (not roles.role(names[c]), not table.holds_text(c)))
    if ranked and not axes:
        axes = [c for c in others if c != ranked[0] and not table.is_blank(c)]
        axes = [c for c in axes if len(axes) < 3 or not table.holds_text(c)]
    if not ranked or len(axes) not in (2, 3):
        raise InputError(
            f"{table.path} must have a name and two or three coordinates on each line; "
            "give it the header node,x,y or node,x,y,z"
        )
    return ranked[0], axes


def _column(table: Table, column: int) -> list[str]:
    labels, codes = ids(table, column)
    return [labels[code] for code in codes.tolist()]


def read_pairs(
    path: Path | str, options: ReadOptions, known: Collection[str]
) -> list[tuple[str, str]]:
    """Read two ids a line. The `known` labels help to tell a header from a first pair."""
    table = as_table(load(path, options.model_copy(update={"header": None, "exclude": []})))
    take_pair_header(table, known)
    wanted = options.columns or []
    described = table.shape[1] > 2 and all(
        isinstance(name, int) or matching(name, table.names or []) for name in wanted[:2]
    )
    return pairs_of(table, chosen_columns(table, 2) if described else None)


def read_ids(path: Path | str, options: ReadOptions, known: Collection[str]) -> list[str]:
    """Read one id a line. The `known` labels help to tell a header from a first id."""
    source = load(path, options.model_copy(update=_NO_LAYOUT))
    table = as_table(source)
    if isinstance(source, Text) and not any(cell in known for cell in table.sample(0)):
        lines = [line.strip() for line in source.start.split("\n")[:50]]
        if any(line in known for line in lines):  # ids with spaces or commas in them
            whole = source.options.model_copy(update={"separator": NO_SEPARATOR})
            table = as_table(replace(source, options=whole))
    for row in range(1, min(table.height, 5)):  # a title above the header of a single column
        names = [table.cell(above, 0) for above in range(row + 1)]
        if (
            roles.role(names[-1]) == "row"
            and roles.is_plain(names[-1])
            and {*names}.isdisjoint(known)
        ):
            table.keep(slice(row, None))
            break
    columns, top = table.used_columns(), table.row(0)
    named = [column for column in columns if roles.role(top[column]) == "row"]
    column = next(iter(named or [c for c in columns if top[c]] or columns))
    over_numbers = table.height > 1 and not table.holds_text(column, 1)
    plain = roles.is_plain(top[column]) and roles.role(top[column])
    like_a_name = table.markers.is_text(top[column]) and (plain or over_numbers)
    table.take_header(bool(like_a_name) and top[column] not in known)
    return [label for label in _column(table, column) if label]


def take_pair_header(table: Table, known: Collection[str]) -> None:
    columns = table.used_columns()
    if len(columns) < 2:
        raise InputError(
            f"{table.path}, {table.place(0)}: {shown(table.cell(0, columns[0]))} stands alone; "
            "put two names on each line, with a comma between them"
        )
    top = [table.cell(0, column) for column in columns]
    filled = [cell for cell in top if cell]
    if any(cell in known for cell in filled[:2]) or any(map(is_number, filled[:3])):
        header = top == ["0", "1"] and all(table.holds_text(column, 1) for column in columns)
    elif len(filled) > 1 and roles.name_two_ends(*filled[:2]):
        below = {cell for column in columns[:2] for cell in table.sample(column, 1)}
        later_rows = map(table.row, range(1, min(table.height, 200)))
        header = not below & set(filled[:2]) or top in later_rows
    elif len(columns) > 2:
        header = has_header(table) and (table.height > 1 or roles.count(top) > 1)
    else:
        # Words over numbers, or where every known label is a number.
        numbered = table.height > 1 and not any(table.holds_text(column, 1) for column in columns)
        header = numbered and (not known or all(map(is_number, known)))
    table.take_header(header)


def pairs_of(table: Table, columns: list[int] | None = None) -> list[tuple[str, str]]:
    if columns is None:
        found, free = by_name(table, table.used_columns(), ("row", "column"))
        names = table.names or [""] * table.shape[1]
        unvalued = [column for column in free if roles.role(names[column]) != "value"]
        columns = two_ends(table, found, unvalued if len(unvalued) + len(found) > 1 else free)
    pairs = list(zip(_column(table, columns[0]), _column(table, columns[1]), strict=True))
    for row, pair in enumerate(pairs):
        if "" in pair:
            raise InputError(f"{table.path}, {table.place(row)} lacks a name; give it two")
    return pairs
