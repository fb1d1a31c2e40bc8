"""Telling a matrix from triples."""

from rcagents.core.errors import InputError
from rcagents.files.cells import roles
from rcagents.files.cells.numerals import either, is_number, is_whole
from rcagents.files.readers.matrices import has_gaps
from rcagents.files.readers.triples import has_header, holds_times, triple_columns
from rcagents.files.table import Table

# A whole number this large, beside values a hundred times smaller, is an id or a time.
_LARGE = 10_000
_WIDEST_TRIPLES = 12


def layout_of(table: Table, nodes: bool) -> tuple[str, list[str]]:
    """Whether the table is a "matrix" or "triples", and a warning if that is in doubt."""
    if table.options.format:
        return table.options.format, []
    if (wanted := table.options.columns) is not None:
        return "matrix" if len(wanted) > 3 and not nodes else "triples", []
    layout = _layout(table, nodes)
    if layout is None:
        raise InputError(
            f"{table.path}: this table of {table.height:,} × {len(table.used_columns())} could be "
            'a matrix, or triples of row, column and value; set format = "matrix" or '
            'format = "triples" under [data]'
            + ". For clicks or purchases, set implicit = true under [problem]"
            * (table.shape[1] == 2)
        )
    if layout == "triples" and not nodes and len(table.used_columns()) > 3:
        return _triples_or_measurements(table.copy())
    return layout, []


def _triples_or_measurements(table: Table) -> tuple[str, list[str]]:
    """A table of things and their measurements also starts with columns that could be ids.

    It has several columns of numbers, and its would-be ids do not span a grid: one of them is
    different on each line, or the same pairs recur.
    """
    table.take_header(has_header(table))
    *ends, _ = triple_columns(table)
    names = table.names or table.commented_names or [""] * table.shape[1]
    measured = [
        column
        for column in table.used_columns()[:50]
        if column not in ends and _holds_measurements(table, column, names[column])
    ]
    named = [roles.role(names[column]) for column in ends] == ["row", "column"]
    if not named and any(_has_word_for_gaps(table, column) for column in ends):
        return "matrix", []
    if named or len(measured) < 2:
        return "triples", []
    (firsts, rows), (seconds, columns) = map(table.labels, ends)
    if len(set(firsts) & set(seconds)) > max(2, len({*firsts, *seconds}) / 2):
        return "triples", []  # links between nodes
    gaps = has_gaps(table, measured)
    once_each = max(len(firsts), len(seconds)) == table.height
    if once_each and (gaps or (table.height >= 20 and table.names)):
        return "matrix", []
    recurring = len(set((rows * len(seconds) + columns).tolist())) < 0.98 * table.height
    numeric = len(measured) > 3 and not any(map(table.holds_text, ends))
    sales = any(_names_a_party(names[column]) for column in ends)  # whose pairs may well recur
    if not sales and ((recurring and (gaps or numeric)) or (gaps and "" in firsts + seconds)):
        return "matrix", []
    if not (gaps or recurring or (once_each and table.names and table.height > 3)):
        return "triples", []
    return "triples", [
        f"{table.path.name} was read as triples, with ids in columns {table.title(ends[0])} and "
        f"{table.title(ends[1])}, and only one of its {len(measured)} other columns of numbers is "
        'fitted. Under [data], set format = "matrix" to fill in the table, or format = "triples"'
    ]


def _names_a_party(name: str) -> bool:
    return roles.role(name) == "column" or not {"user", "customer"}.isdisjoint(roles.words(name))


def _has_word_for_gaps(table: Table, column: int) -> bool:
    cells = set(table.sample(column))
    fractions = [cell for cell in cells if is_number(cell) and not is_whole(cell)]
    return len(fractions) > 1 == sum(map(table.markers.is_text, cells))


def _holds_measurements(table: Table, column: int, name: str) -> bool:
    sizes = _sizes(table, column, 0)
    stamps = roles.role(name) == "time" or min(sizes, default=0) > 6e8
    index = table.names is not None and name.lower() in roles.INDEX_NAMES
    return bool(sizes) and not (stamps or index or table.holds_words(column))


def _layout(table: Table, nodes: bool) -> str | None:
    """What the table is, or None if only its author can tell."""
    columns = table.used_columns()
    top = [table.cell(0, column) for column in columns]
    down = table.sample(columns[0], 1)
    if len(columns) < 3:
        return _narrow_layout(table, columns, top)
    if edges_match(table, top, down) and not table.holds_text(columns[1], 1):
        return "matrix"
    if _names_a_record(top, down) or roles.count(table.commented_names or []) >= 2:
        return "triples"
    header = has_header(table)
    numbered = table.markers.is_text(top[0]) and len(top) > 3 and all(map(is_whole, top[1:] + down))
    if numbered and len(set(top)) == len(top) and len(set(down)) == len(down) > 1:
        return "matrix"  # a named corner between numeric labels
    if any(table.holds_text(column, header) for column in columns[1:3]):
        return "triples"
    if nodes and len(columns) == 3 and top[0] and table.holds_text(columns[0], header):
        return "triples"
    ids_follow = len(columns) > 3 and all(table.holds_ids(c, 1) for c in columns[1:3])
    if not top[0]:
        counting = down[:3] in (["0", "1", "2"], ["1", "2", "3"])
        indexed = len(top) == 4 and counting and all(map(table.markers.is_text, top[1:]))
        return None if indexed and ids_follow else "matrix"
    if ids_follow and len(columns) < 6 and holds_times(table, columns[0], header):
        return None if len(set(down)) == len(down) else "triples"
    if not all(table.holds_ids(column, header) for column in columns[:2]):
        return "matrix"
    if header or table.holds_text(columns[0]):
        return _labelled_layout(table, columns, header)
    return _bare_layout(table, columns, nodes)


def _narrow_layout(table: Table, columns: list[int], top: list[str]) -> str | None:
    """Of one or two columns: more often triples that lack a column than a matrix."""
    if len(columns) == 1 or table.holds_text(columns[1], 1) or roles.count(top) == 2:
        return "triples"
    if table.height > 2 and all(table.holds_ids(column, 1) for column in columns):
        return "triples" if table.shape[1] > 2 else None
    return "matrix"


def edges_match(table: Table, top: list[str], down: list[str]) -> bool:
    """Whether the first row and the first column list the same labels."""
    if (top[0] and not table.markers.is_text(top[0])) or len(set(down)) < len(down):
        return False
    return len(set(top[1:]) & set(down)) >= max(2, min(len(top) - 1, len(down)) / 2)


def _names_a_record(top: list[str], down: list[str]) -> bool:
    """Whether the first row is like user,item,rating, and not like user,film 1,film 2,film 3."""
    kinds = [roles.role(name) for name in top if not any(map(str.isdigit, name))]
    plain = [name for name in top if roles.is_plain(name)]
    named = roles.count(top if len(top) == len(kinds) == 3 else plain)
    named -= kinds.count("column") > 1
    if len(top) > 2 * _WIDEST_TRIPLES or not (named >= 2 or roles.name_two_ends(*top[:2])):
        return False
    return named == 3 or len(top) <= 4 or len(set(down)) < len(down)


def _labelled_layout(table: Table, columns: list[int], header: bool) -> str | None:
    """Of a table with some text, whose first two columns could be ids."""
    labels, _ = table.labels(columns[0])
    height, width = table.height - header, len(columns)
    kinds = [roles.role(table.cell(0, column)) for column in columns]
    if width == 3 and not any(kinds) and table.is_hollow(header):
        return None
    if len(labels) == table.height:  # a matrix has each row once
        if width == 3:
            return None if header and height > 1 and kinds == ["id", None, None] else "triples"
        return "triples" if _has_large_column(table, columns, header) else "matrix"
    if table.holds_text(columns[0], header):
        return "triples" if width <= _WIDEST_TRIPLES else "matrix"
    if width > 3 and _columns_look_alike(table, columns, header):
        return "matrix" if height <= width or width > _WIDEST_TRIPLES else None
    return "triples"


def _bare_layout(table: Table, columns: list[int], nodes: bool) -> str | None:
    """Of a table of numbers alone, whose first two columns could be ids."""
    height, width = table.height, len(columns)
    if _has_large_column(table, columns, False):
        return "triples"
    if height == width:
        return None if width == 3 else "matrix"
    if width > _WIDEST_TRIPLES or (table.starts_with_count() and height == width + 1 > 4):
        return "matrix"
    if nodes:
        return "triples"
    if height < width:
        return None if width == 3 else "matrix"
    repeating = any(len(table.labels(column)[0]) < height for column in columns[:2])
    alike = _columns_look_alike(table, columns, False)
    if width == 3:
        return "triples" if repeating or not alike else None
    if alike:
        return None if repeating else "matrix"
    return "triples" if repeating else None


def _sizes(table: Table, column: int, start: int) -> list[float]:
    return [abs(either(cell) or 0.0) for cell in table.sample(column, start) if is_number(cell)]


def _has_large_column(table: Table, columns: list[int], start: int) -> bool:
    """Whether the ids, or a last column of times, dwarf the third column."""
    if len(columns) > 5:
        return False
    bar = max(_LARGE, 100 * max(_sizes(table, columns[2], start), default=0))
    if len(columns) > 3:
        return min(_sizes(table, columns[-1], start), default=0) >= max(bar, 1e8)
    return any(max(_sizes(table, column, start), default=0) >= bar for column in columns[:2])


def _columns_look_alike(table: Table, columns: list[int], start: int) -> bool:
    """Whether all columns hold whole numbers of one size, as those of a matrix would."""
    sizes = [_sizes(table, column, start) for column in columns[:_WIDEST_TRIPLES]]
    if not all(size.is_integer() for column in sizes for size in column):
        return False
    largest = [max(column) for column in sizes if column]
    return max(largest) <= 3 * max(1, min(largest))
