"""Warnings about columns that were read as values, and look like something else."""

import re

import numpy as np

from rcagents.core.types import Array
from rcagents.core.wording import counted
from rcagents.files.cells import roles
from rcagents.files.table import Table

_COUNT_WORDS = {"count", "counts", "plays", "clicks", "views", "visits", "purchases"}
_UNIX_TIME = (6e8, 2.2e9)  # 1989 to 2039, in seconds
_CODE = re.compile(r"0|-[1-9]|-?9*\.?9+[78]?|-?(77+|88+)")
_HEAP, _LEVELS, _SAMPLE = 3, 12, 2000
_LEAST_ROWS = 8  # in fewer, any pattern may be chance


def about_value(table: Table, column: int, values: Array) -> list[str]:
    """Of the value column of triples, unless the user chose it."""
    if table.options.columns is not None:
        return []
    name = _name(table, column)
    if _is_time(name, values):
        what = "timestamps, and a fit to them says nothing of what goes with what"
    elif _numbers_the_rows(values):
        what = "the number of each line"
    elif _COUNT_WORDS & set(roles.words(name)):
        what = "counts, which are fitted like ratings: a pair without a record is unknown, not 0"
    else:
        return []
    return [
        f"{table.path.name}: column {table.title(column)} was taken as the value, but seems to "
        f"hold {what}. Name the row, column and value with columns under [data]"
    ]


def about_matrix(table: Table, columns: list[int], values: Array) -> list[str]:
    """Of the first and last columns of a matrix, where such things are kept."""
    if len(values) < _LEAST_ROWS or len(columns) < 3 or table.options.columns is not None:
        return []
    warnings = []
    for place in dict.fromkeys([0, 1, len(columns) - 1]):
        column = columns[place]
        if _is_time(_name(table, column), values[:, place]) and not _is_time("", values[:, 2]):
            what = "timestamps"
        elif _numbers_the_rows(values[:, place]):
            what = "the number of each row"
        elif _counts_the_others(values[:200], place):
            what = "a count of each row's known values"
        else:
            continue
        warnings.append(
            f"{table.path.name}: column {table.title(column)} was fitted like the others, but "
            f"seems to hold {what}. Leave it out with exclude = [{table.title(column)}] "
            "under [data]"
        )
    return warnings


def about_codes(values: Array, name: str) -> list[str]:
    if (found := far_code(values)) is None:
        return []
    code = f"{found[0] + 0.0:.7g}"
    return [
        f'column "{name}" has {code} in {counted(found[1], "row")}, apart from its other values. '
        f'If that stands for "not known", set missing = {{ "{name}" = [{code}] }} under [data].'
    ]


def far_code(values: Array) -> tuple[float, int] | None:
    """A highest or lowest value that seems to mark gaps, and how often it occurs.

    It is written like a code and lies apart from the others, or it recurs and lies far from them.
    """
    values = values[~np.isnan(values)]
    if len(values) <= _LEAST_ROWS:
        return None
    for end in values.min().item(), values.max().item():
        count = int(np.count_nonzero(values == end))
        is_code = _CODE.fullmatch(f"{end + 0.0:.7g}")
        if not is_code and count < _HEAP:
            continue
        others = values[values != end]
        sample = others[:: 1 + len(others) // _SAMPLE]
        # A few values are levels, which may lie anywhere.
        if len(others) < _LEAST_ROWS or len(np.unique(sample)) < _HEAP:
            continue
        gap, span = np.abs(others - end).min(), np.ptp(others)
        quartiles = np.ptp(np.percentile(sample, [25, 75]))
        is_heap = is_code and count >= _HEAP and len(np.unique(sample)) > _LEVELS
        far = 5 * others.std() if 20 * count >= len(values) else 3 * span
        if gap > (max(quartiles, span / 4) if is_heap else span if is_code else far):
            return end, count
    return None


def _name(table: Table, column: int) -> str:
    names = table.names or table.commented_names
    return names[column] if names else ""


def _is_time(name: str, values: Array) -> bool:
    """By its name, or as Unix time in seconds or thousandths of them. "time" may be a duration."""
    known = values[~np.isnan(values)]
    if not len(known):
        return False
    low, high = known.min(), known.max()
    if roles.role(name) == "time" and ("time" not in roles.words(name) or low > 1e7):
        return True
    scales = (1, 1e3, 1e6, 1e9)
    return any(_UNIX_TIME[0] * scale < low < high < _UNIX_TIME[1] * scale for scale in scales)


def _numbers_the_rows(values: Array) -> bool:
    counting = len(values) >= _LEAST_ROWS and values[0] in (0, 1)
    return counting and bool((np.diff(values) == 1).all())


def _counts_the_others(values: Array, place: int) -> bool:
    """Also where a number such as 99 marks the gaps, and the missing key does not say so."""
    counts, others = values[:, place], np.delete(values, place, axis=1)
    if len(np.unique(counts)) < 3:
        return False
    known = ~np.isnan(others)
    distinct, uses = np.unique(others[known], return_counts=True)
    unmarked = known & (others != distinct[uses.argmax()]) if len(uses) else known
    return any(np.array_equal(counts, cells.sum(axis=1)) for cells in (known, unmarked))
