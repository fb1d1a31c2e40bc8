"""Tables with one record a line: two ids and a value."""

import re
from dataclasses import replace

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted
from rcagents.files.cells import roles
from rcagents.files.cells import warnings as cell_warnings
from rcagents.files.cells.grid import merged, still_used
from rcagents.files.cells.numerals import either, is_number, is_whole, spelled
from rcagents.files.records import Entries
from rcagents.files.table import Table, matching

_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([T ].*)?|\d\d?:\d\d(:\d\d([.,]\d+)?)?")
_EPOCH = re.compile(r"(1[3-9]|2[01])\d{8}(\d{3}|[.,]\d+)?")  # Unix time from 2011 on, s or ms
_AMOUNT = re.compile(r"[$€£¥₹<>~]? ?[-+]?[.,]?\d")
_WHOLE_FLOAT = re.compile(r"(0|[1-9]\d*)[.,]0+|\d[.,]\d+[eE]\+\d\d")


def read_triples(table: Table, allow_infinite: bool) -> Entries:
    table.take_header(has_header(table))
    chosen = triple_columns(table)
    values = table.numbers(chosen[2:], "pick other columns with columns, ", allow_infinite)[:, 0]
    warnings = tuple(cell_warnings.about_value(table, chosen[2], values[~np.isnan(values)]))
    return replace(records_in(table, chosen, values), warnings=warnings)


def records_in(table: Table, chosen: list[int], values: Array) -> Entries:
    """`chosen` has the columns of the two ids, and that of the values if they have one."""
    row_labels, rows = ids(table, chosen[0])
    column_labels, columns = ids(table, chosen[1])

    kept = ~np.isnan(values)
    skipped = {"without a value": len(kept) - int(kept.sum())}
    for labels, codes in ((row_labels, rows), (column_labels, columns)):
        if "" in labels:
            kept &= codes != labels.index("")
    skipped["without an id"] = len(kept) - int(kept.sum()) - skipped["without a value"]
    if not kept.all():
        values = values[kept]
        row_labels, rows = still_used(row_labels, rows[kept])
        column_labels, columns = still_used(column_labels, columns[kept])

    if table.names or chosen != [0, 1, 2]:
        table.remarks.insert(0, "columns " + ", ".join(map(table.title, chosen)))
    if (ignored := len({*table.used_columns(), *table.excluded}) - len(chosen)) > 0:
        table.remarks.append(f"{counted(ignored, 'other column')} ignored")
    table.remarks += [f"{counted(n, 'record')} {why} skipped" for why, n in skipped.items() if n]
    form = "triples" if len(chosen) > 2 else "pairs"
    found = (
        f"{counted(len(values), 'record')} as {form}, with {len(row_labels):,} row and "
        f"{counted(len(column_labels), 'column label')}"
    )
    return Entries(row_labels, column_labels, rows, columns, values, table.note(found))


def ids(table: Table, column: int) -> tuple[list[str], Indices]:
    """A column of labels. One that was saved as floats throughout (7.0, 7e+00) gives 7."""
    labels, codes = table.labels(column)
    if all(_WHOLE_FLOAT.fullmatch(label) and is_whole(label) for label in labels if label):
        return merged([label and spelled(either(label) or 0.0) for label in labels], codes)
    return labels, codes


def holds_times(table: Table, column: int, start: int = 0) -> bool:
    cells = table.sample(column, start)
    epoch = len(cells) > 1 and all(map(_EPOCH.fullmatch, cells)) and sorted(cells) == cells
    return epoch or (bool(cells) and all(map(_TIME.fullmatch, cells)))


def has_header(table: Table) -> bool:
    """Whether the first row has words where the others have numbers, and is not a faulty record."""
    if table.options.header is not None:
        return table.options.header
    if table.names_in_first_row():
        return True
    columns = table.used_columns()[:50]
    top = [table.cell(0, column) for column in columns]
    wanted = [name for name in table.options.columns or [] if isinstance(name, str)]
    if wanted and all(matching(name, table.row(0)) for name in wanted):
        return True
    is_text = table.markers.is_text
    if table.height == 1:
        return not any(map(is_number, top)) and sum(map(is_text, top)) >= min(3, len(top))
    if table.starts_with_count():
        return table.holds_text(columns[0], 1)
    if roles.count(top) >= 2 and not any(map(is_number, top)):
        return True
    numeric = [i for i, column in enumerate(columns) if not table.holds_text(column, 1)]
    over_numbers = [index for index in numeric if is_text(top[index])]
    if not over_numbers or (is_number(top[min(2, len(top) - 1)]) and max(over_numbers) < 2):
        return False
    below = {cell for column in columns[:2] for cell in table.sample(column, 1)}
    if len(over_numbers) == 1 and len(top) > 2:
        return not any(cell in below or is_number(cell) for cell in top[:2] if cell)
    return True


def chosen_columns(table: Table, count: int) -> list[int] | None:
    """The first columns of those that the columns key names."""
    wanted = table.options.columns
    if wanted is None:
        return None
    chosen = [table.find(name, "columns") for name in wanted[:count]]
    if len(wanted) > 3 or len(set(chosen)) < count:
        raise InputError(
            f"{table.path}: columns must name three different columns, in the order row, column, "
            "value"
        )
    return chosen


def triple_columns(table: Table) -> list[int]:
    """The columns of row ids, column ids and values."""
    if chosen := chosen_columns(table, 3):
        return chosen
    free = table.used_columns()
    if len(free) < 3:
        free = [column for column in range(table.shape[1]) if column not in table.excluded]
    if len(free) < 3:
        raise InputError(
            f"{table.path} has {counted(len(free), 'column')}, and triples need three: row, column "
            'and value; add the values, check its separator, or set format = "matrix" under '
            "[data]. For clicks or purchases, set implicit = true under [problem]"
        )
    found, free = by_name(table, free, ("row", "column", "value"))
    if "value" in found and _holds_no_amounts(table, found["value"]) and len(free) + len(found) > 3:
        free = sorted([*free, found.pop("value")])
    texts = [column for column in free if table.holds_text(column)]
    numeric = [column for column in free if column not in texts]
    if "value" not in found and len(numeric) == 1 and table.height > 2:
        between_words = len(texts) > 1 and texts[0] < numeric[0] < texts[-1]
        if not (between_words and table.holds_ids(numeric[0])):
            found["value"] = numeric[0]
            free.remove(numeric[0])
    ends = two_ends(table, found, free)
    free = [column for column in free if column not in ends]
    if "value" not in found:
        later = [column for column in free if column > max(ends)]
        found["value"] = next((c for c in later + free if c not in texts), free[0])
    return [*ends, found["value"]]


def _holds_no_amounts(table: Table, column: int) -> bool:
    """A "rating" of PG-13 is not the value. One of "4 stars" is, and no other may stand in."""
    cells = [cell for cell in table.sample(column) if cell]
    with_units = sum(bool(_AMOUNT.match(cell)) for cell in cells)
    return table.holds_text(column) and 2 * with_units <= len(cells)


def two_ends(table: Table, found: dict[str, int], free: list[int]) -> list[int]:
    """The columns of ids: in the order that their names give if both do, else as in the file."""
    named = [found[role] for role in ("row", "column") if role in found]
    if len(named) == 2:
        return named
    unbroken = [column for column in free if not _holds_fractions(table, column)]
    return sorted([*named, *(unbroken if len(named) + len(unbroken) > 1 else free)][:2])


def _holds_fractions(table: Table, column: int) -> bool:
    return not table.holds_ids(column) and any(map(is_number, table.sample(column)))


def by_name(
    table: Table, columns: list[int], wanted: tuple[str, ...]
) -> tuple[dict[str, int], list[int]]:
    """The columns whose names give them one of these roles, and the others that could serve."""
    names = table.names or table.commented_names or [""] * table.shape[1]
    role_of = {column: roles.role(names[column]) for column in columns}
    found = {}
    for role in wanted:
        if fitting := [column for column in columns if role_of[column] == role]:
            # The plainest name wins: "distance" over "distance_error".
            found[role] = min(fitting, key=lambda c: len(set(roles.words(names[c])) - {"id"}))
    free = [column for column in columns if column not in found.values()]
    for column in free[::-1]:
        if len(free) + len(found) > len(wanted) and (
            role_of[column] == "time" or holds_times(table, column) or _counts_rows(table, column)
        ):
            free.remove(column)
    return found, free


def _counts_rows(table: Table, column: int) -> bool:
    if not table.names or column > 0:
        return False
    name = table.names[0].lower()
    if name in roles.INDEX_NAMES:
        return True
    return name in ("id", "index", "no", "n", "seq") and len(table.labels(0)[0]) == table.height
