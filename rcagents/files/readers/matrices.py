"""Tables that are the matrix itself, with or without labels along its edges."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Indices
from rcagents.core.wording import counted
from rcagents.files.cells import roles
from rcagents.files.cells import warnings as cell_warnings
from rcagents.files.cells.numerals import either, is_number, is_whole
from rcagents.files.readers.triples import ids
from rcagents.files.records import Entries
from rcagents.files.table import Table, is_total, matching
from rcagents.files.text.encoding import shown


def read_matrix(table: Table, allow_infinite: bool) -> Entries:
    table.take_header(table.options.header is None and _has_header(table))
    label, others = _divide(table)
    if label is None and table.holds_text(0) and np.bincount(table.labels(0)[1])[-1] == 1:
        table.drop_total(0)
    row_labels = None if label is None else _row_labels(table, label)
    if table.names is None:
        others = _with_blank_columns(table, others, label)
    columns = _value_columns(table, others)
    if table.names is None:
        # Position is all that names a column here, and leaving one out renames no other.
        first = 0 if label is None else min({*others, *table.excluded} or columns)
        column_labels = [str(column - first) for column in columns]
    else:
        column_labels = [table.names[column] for column in columns]
        _require_labels(table, column_labels, "column")

    remedy = 'set format = "triples" if these are triples, exclude the column, '
    values = table.numbers(columns, remedy, allow_infinite)
    rows, places = np.nonzero(~np.isnan(values))
    known = values[rows, places]
    positions, height = np.arange(table.height), table.height
    if row_labels is None:
        positions, height = _row_positions(table, len(columns), len(known) < values.size)
    fitted = set(columns)
    whole = fitted.issuperset(others) and not table.excluded
    if whole and height == len(columns) and (row_labels is None) != (table.names is None):
        table.remarks.append("the same labels on both edges")
        row_labels = column_labels = row_labels or column_labels
    numbered = not row_labels or (
        label is not None and _only_numbers_rows(table, label, row_labels)
    )
    row_labels = row_labels or [str(number) for number in range(height)]

    listed = sorted({*table.used_columns(), *table.excluded, *others, *columns})
    label_of = dict(zip(columns, column_labels, strict=True))
    sheet = {
        "header": table.names and [table.names[column] for column in listed],
        "rows": row_labels,
        "columns": [label_of.get(column) for column in listed],
        "decimals": [_decimals(table, column, 4000 // len(columns)) for column in columns],
        "carried": [_texts(table, c, positions, height) for c in listed if c not in fitted],
    }
    found = f"a {height:,} × {len(columns):,} matrix with {counted(len(known), 'known value')}"
    if missing := height * len(columns) - len(known):
        found += f" and {missing:,} missing"
    warnings = tuple(cell_warnings.about_matrix(table, columns, values))
    labels = row_labels, list(column_labels)
    return Entries(
        *labels, positions[rows], places, known, table.note(found), warnings, sheet, numbered
    )


def _only_numbers_rows(table: Table, column: int, labels: list[str]) -> bool:
    """As pandas and R do, in a column without a name of its own."""
    is_index = table.names is not None and table.names[column].lower() in (
        *roles.INDEX_NAMES,
        "index",
    )
    return (
        is_index
        and labels[0] in ("0", "1")
        and labels == [str(n + int(labels[0])) for n in range(len(labels))]
    )


def _divide(table: Table) -> tuple[int | None, list[int]]:
    """The column of row labels if there is one, and the other columns."""
    columns = table.used_columns()
    candidate = columns[0]
    if len(columns) > 2 and table.holds_text(columns[-1]) and not table.holds_text(columns[0]):
        last_is_named = table.names and roles.role(table.names[columns[-1]])
        if last_is_named or not _has_row_labels(table, columns):
            candidate = columns[-1]
    others = [column for column in columns if column != candidate]
    if not _has_row_labels(table, [candidate, *others]) or _describes_rows(table, candidate):
        return None, columns
    if candidate in (_chosen(table) or []) and not table.holds_text(candidate):
        return None, columns
    return candidate, others


def _describes_rows(table: Table, column: int) -> bool:
    """Whether a column of words, such as a breed, is not meant to tell the rows apart."""
    labels = table.labels(column)[0]
    if (len(labels) == table.height and "" not in labels) or not table.holds_text(column):
        return False
    if table.names and (not table.names[column] or len(set(labels) & set(table.names)) > 1):
        return False
    others = [other for other in table.used_columns() if other != column]
    if _chosen(table) or any(map(table.holds_words, others[:50])):
        return True
    if table.names and roles.role(table.names[column]) == "row":
        return False
    named = bool(table.names) and (table.options.format == "matrix" or has_gaps(table, others[:50]))
    return named or (table.options.format == "matrix" and 2 * len(labels) <= table.height)


def has_gaps(table: Table, columns: list[int]) -> bool:
    """Whether a cell is missing among the numbers of these columns."""
    try:
        return bool(np.isnan(table.copy().numbers(columns, infinite=True)).any())
    except InputError:
        return False


def _row_labels(table: Table, column: int) -> list[str]:
    table.drop_total(column)
    labels, codes = ids(table, column)
    labels = [labels[code] for code in codes.tolist()]
    _require_labels(table, labels, "row")
    return labels


def _with_blank_columns(table: Table, columns: list[int], label: int | None) -> list[int]:
    """Without a header, blank columns count, but for trailing ones beyond a square."""
    first = columns[0] if label is not None and columns else 0
    last = columns[-1] + 1 if columns else first
    gaps = any("" in table.sample(column) for column in columns[:9])
    squares = [first + table.height + extra for extra in (len(table.empty_lines) * gaps, 0)]
    last = next((edge for edge in squares if last <= edge <= table.shape[1]), last)
    return [c for c in range(first, last) if c != label and c not in table.excluded]


def _chosen(table: Table) -> list[int] | None:
    wanted = table.options.columns
    return None if wanted is None else [table.find(name, "columns") for name in wanted]


def _value_columns(table: Table, columns: list[int]) -> list[int]:
    """Those that the columns key lists, or else all but words and a last one of totals."""
    if (chosen := _chosen(table)) is not None:
        kept = sorted(set(chosen) - table.excluded)
        kept = [column for column in kept if column in columns or not table.holds_text(column)]
    else:
        worded = table.worded_columns(columns) if table.height > 2 else []
        kept = [column for column in columns if column not in worded]
        while table.names and len(kept) > 2 < table.height and is_total(table.names[kept[-1]]):
            kept.pop()
    if not kept:
        raise InputError(f"{table.path} has no columns of numbers; check its separator")
    if left := sorted({*columns, *table.excluded} - set(kept)):
        titles = ", ".join(map(table.title, left[:8])) + ", …" * (len(left) > 8)
        table.remarks.append(f"column{'s' * (len(left) > 1)} {titles} ignored")
    return kept


def _row_positions(table: Table, width: int, gaps: bool) -> tuple[Indices, int]:
    """Where rows without labels stand, and the height, given that a blank row may be a row."""
    if 0 < table.height < width == table.height + len(table.empty_lines):  # a square
        return table.positions(), width
    if table.height != width and gaps:  # where blanks are gaps, so are these
        positions = table.positions() - table.positions()[0]
        return positions, int(positions[-1]) + 1
    return np.arange(table.height), table.height


def _decimals(table: Table, column: int, rows: int) -> int:
    """How many a column's first numbers all have, so that 4.0 and 4.50 can come back as such."""
    cells = (table.cell(row, column) for row in range(min(table.height, rows, 50)))
    numbers = [cell for cell in cells if is_number(cell)]
    found = [re.search(r"[.,](\d+)$", cell) for cell in numbers]
    return min((len(fraction[1]) if fraction else 0 for fraction in found), default=0)


def _texts(table: Table, column: int, positions: Indices, height: int) -> list[str]:
    labels, codes = table.grid.labels(column)
    texts = np.full(height, "", object)
    texts[positions] = np.array(labels, object)[codes]
    return list(texts)


def _has_header(table: Table) -> bool:
    if any(matching(name, table.row(0)) for name in _wanted_names(table)):
        return True
    columns = table.used_columns()
    if table.height > 3:  # a word above words says nothing
        worded = table.worded_columns(columns[1:], 1)
        columns = [column for column in columns if column not in worded]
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


def _wanted_names(table: Table) -> list[str]:
    names = [name for name in table.options.columns or [] if isinstance(name, str)]
    return list(filter(table.markers.is_text, names))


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
                f"both labelled {shown(label)}; rename one, exclude the column, or set "
                'format = "triples" under [data]'
            )
