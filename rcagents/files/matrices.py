"""Tables that are the matrix itself, with or without labels along its edges."""

from collections import Counter
from itertools import pairwise

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import roles
from rcagents.files.numerals import either, is_number, is_whole
from rcagents.files.records import Entries
from rcagents.files.table import Table, is_total
from rcagents.files.text import shown
from rcagents.files.triples import ids


def read_matrix(table: Table, allow_infinite: bool) -> Entries:
    table.take_header(table.options.header is None and _has_header(table))
    row_labels, columns = _take_row_labels(table)
    column_labels = [table.names[column] for column in columns] if table.names else None
    if column_labels is None:
        # Position is all that names a column here, so blank ones count, but for trailing ones.
        first = columns[0] if row_labels and columns else 0
        last = columns[-1] + 1 if columns else first
        gaps = any("" in table.sample(column) for column in columns[:9])
        squares = [first + table.height + extra for extra in (table.empty_rows * gaps, 0)]
        last = next((edge for edge in squares if last <= edge <= table.shape[1]), last)
        columns = list(range(first, last))
    else:
        _require_labels(table, column_labels, "column")
    if not columns:
        raise InputError(f"{table.path} has no columns of values; check its separator")

    values = table.numbers(columns, 'set format = "triples" if these are triples, ', allow_infinite)
    rows, places = np.nonzero(~np.isnan(values))
    known = values[rows, places]
    height, width = values.shape
    if row_labels is None:
        if 0 < height < width == height + table.empty_rows:  # blank rows complete the square
            rows, height = table.positions()[rows], width
        elif height != width and len(known) < values.size:  # where blanks are gaps, so are these
            positions = table.positions() - table.positions()[0]
            rows, height = positions[rows], int(positions[-1]) + 1
    if height == width and (row_labels is None) != (column_labels is None):
        table.remarks.append("the same labels on both edges")
        row_labels, column_labels = row_labels or column_labels, column_labels or row_labels
    row_labels = row_labels or [str(number) for number in range(height)]
    column_labels = column_labels or [str(number) for number in range(width)]
    found = f"a {height:,} × {width:,} matrix with {counted(len(known), 'known value')}"
    if missing := height * width - len(known):
        found += f" and {missing:,} missing"
    return Entries(row_labels, list(column_labels), rows, places, known, table.note(found))


def _take_row_labels(table: Table) -> tuple[list[str] | None, list[int]]:
    """The labels if the rows have any, and the columns of values."""
    columns = table.used_columns()
    if len(columns) > 2 and table.holds_text(columns[-1]) and not table.holds_text(columns[0]):
        last_is_named = table.names and roles.role(table.names[columns[-1]])
        if last_is_named or not _has_row_labels(table, columns):
            columns.insert(0, columns.pop())
    if not columns or not _has_row_labels(table, columns):
        return None, columns
    label, *columns = columns
    table.drop_total(label)
    while table.names and len(columns) > 2 and table.height > 2:
        words = table.holds_text(columns[-1]) and not any(map(is_number, table.sample(columns[-1])))
        if not (words or is_total(table.names[columns[-1]])):
            break
        table.remarks.append(f"column {table.title(columns.pop())} ignored")
    labels, codes = ids(table, label)
    labels = [labels[code] for code in codes]
    _require_labels(table, labels, "row")
    return labels, columns


def _has_header(table: Table) -> bool:
    columns = table.used_columns()
    corner, *top = (table.cell(0, column) for column in columns)
    is_text = table.markers.is_text
    words = sum(map(is_text, top))
    if words > sum(map(is_number, top)) or (words and not is_number(corner) and all(top)):
        # One word in a row that is otherwise like the rest is a slip, and is reported as one.
        return words > 1 or len(top) < 3 or not corner
    distinct = all(top) and len(set(top)) == len(top)
    down = table.sample(columns[0], 1)
    if table.holds_text(columns[0], 1):
        if not corner or (distinct and roles.role(corner) and not roles.role(down[0])):
            return True
        if not (distinct and len(top) > 2 and _ascending(top)):
            return False
        if len(top) < 6:
            raise _unsure(table)
        return True
    if is_text(corner):  # over numeric labels, or else a slip
        return distinct and (_ascending(top) or all(map(is_whole, down)))
    if corner:
        return table.starts_with_count() and (len(top) > 3 or table.height == len(top) + 2)
    if not (distinct and all(map(is_whole, top + down)) and len(set(down)) == len(down)):
        return False
    inner = [either(cell) or 0.0 for column in columns[1:9] for cell in table.sample(column, 1)]
    small = 10 * max(map(abs, inner), default=0) < max(
        (either(cell) or 0 for cell in top), default=0
    )
    if (_ascending(top) and _ascending(down)) or small or not all(map(float.is_integer, inner)):
        return True
    raise _unsure(table)


def _unsure(table: Table) -> InputError:
    return InputError(
        f"{table.path}, {table.place(0)} could hold the labels of the columns, or values; "
        "set header = true or header = false under [data]"
    )


def _ascending(cells: list[str]) -> bool:
    whole = all(map(is_whole, cells))
    return whole and all(a < b for a, b in pairwise(either(cell) or 0 for cell in cells))


def _has_row_labels(table: Table, columns: list[int]) -> bool:
    if table.holds_text(columns[0]):
        return True
    if table.names is None:
        return False
    corner, *top = (table.names[column] for column in columns)
    down = table.sample(columns[0])
    if not corner or not down or (table.markers.is_text(corner) and all(map(is_number, top))):
        return True
    if not all(map(is_whole, down)) or len(table.labels(columns[0])[0]) < table.height:
        return False
    if roles.role(corner) and not any(map(str.isdigit, corner)):
        return True
    if table.height == len(columns):
        return False
    return table.height == len(top) or (_ascending(down) and table.markers.is_text(corner))


def _require_labels(table: Table, labels: list[str], axis: str) -> None:
    def where(index: int) -> str:
        return table.place(index) if axis == "row" else f"column {index + 1} of the values"

    if "" in labels:
        raise InputError(f"{table.path}, {where(labels.index(''))} has no label; add one")
    for label, count in Counter(labels).most_common(1):
        if count > 1:
            first = labels.index(label)
            raise InputError(
                f"{table.path}: {where(first)} and {where(labels.index(label, first + 1))} are "
                f'both labelled {shown(label)}; rename one, or set format = "triples" under [data]'
            )
