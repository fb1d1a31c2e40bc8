"""Whether a table of features has a header, and which of its columns are the features."""

import math
from collections import Counter

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files.cells.dates import days
from rcagents.files.cells.numerals import is_number
from rcagents.files.cells.roles import INDEX_NAMES
from rcagents.files.table import Table, loosely
from rcagents.files.text.encoding import shown


def take_header(table: Table, wanted: list[str | int | None]) -> None:
    top, is_text = table.row(0), table.markers.is_text
    known = {loosely(name) for name in wanted if isinstance(name, str) and not is_number(name)}
    words = [column for column, cell in enumerate(top) if is_text(cell)]
    if any(loosely(top[column]) in known for column in words):
        header = True
    elif table.height == 1:
        header = bool(words) and not any(map(is_number, top))
    elif not words:
        counting = [str(number) for number in range(len(top) - 1)]
        header = table.starts_with_count() and len(top) > 3
        header = header or (top == ["", *counting] and len(top) > 2)
    else:
        over_numbers = [column for column in words[:20] if not table.holds_text(column, 1)]
        # One word among numbers is a slip in a record, unless those numbers read as names.
        numbers = [cell for cell in top if is_number(cell)]
        names = len(set(numbers)) == len(numbers) > 4 and all(map(str.isdigit, numbers))
        names = names and sorted(numbers, key=int) == numbers
        names = names or (len(top) > 2 and top[:-1] == [str(n) for n in range(len(top) - 1)])
        odd_one = any(top[column] not in table.sample(column, 1) for column in words[:20])
        header = (names and odd_one) or len(over_numbers) > min(1, len(numbers))
        if not header:
            over_text = [column for column in words[:20] if column not in over_numbers]
            header = len(over_numbers) + _standing_apart(table, over_text) > min(1, len(numbers))
    commented = table.commented_names
    if not header and commented and table.options.header is None:
        spaced = "separated by spaces" in table.remarks
        if not spaced or known & set(map(loosely, commented)):
            table.names = commented
            return
    table.take_header(header)


def _standing_apart(table: Table, columns: list[int]) -> int:
    """How many first words are unlike the levels or the dates below them; 0 if any recurs."""
    count = 0
    for column in columns:
        labels, codes = table.labels(column)
        if np.count_nonzero(codes == 0) > 1:
            return 0
        top, below = (not all(map(math.isnan, days(label))) for label in (labels[0], labels[-1]))
        count += 2 * len(labels) <= table.height + 1 or (below and not top)
    return count


def column_name(table: Table, column: int) -> str:
    return (table.names and table.names[column]) or str(column + 1)


def _candidates(table: Table) -> list[int]:
    """Every column but an index, and blank ones that only separators made."""
    used = table.used_columns()
    if table.names is None:
        return [column for column in range(used[-1] + 1) if column not in table.excluded]
    if len(used) > 1 and table.names[used[0]].lower() in INDEX_NAMES:
        table.remarks.append("index column ignored")
        return used[1:]
    return used


def columns_to_fit(table: Table, target: str | int | None) -> tuple[list[int], int]:
    if table.options.columns is None:
        columns = _candidates(table)
    else:
        columns = [table.find(name, "columns") for name in table.options.columns]
        columns = [column for column in columns if column not in table.excluded]
    aim = table.find(target, "target") if target is not None else next(reversed(columns), None)
    if aim in table.excluded:
        raise InputError(f"{table.path}: exclude lists the target, {target}; take it off that list")
    columns = [column for column in columns if column != aim]
    if aim is None or not columns:
        raise InputError(
            f"{table.path} has no feature beside the target; check its separator, and the "
            "columns key if there is one"
        )
    for name, count in Counter(column_name(table, column) for column in columns).most_common(1):
        if count > 1:
            raise InputError(
                f"{table.path} has {count} columns called {shown(name)}; rename one, or leave "
                "one out by its number in exclude under [data]"
            )
    return columns, aim


def columns_to_predict(
    table: Table, target: str | int | None, features: list[str], wanted: list[str]
) -> dict[str, int]:
    """Where the model's features are: at least those that are `wanted`."""
    candidates = _candidates(table)
    names = table.names or []
    numbered = all(name.isdecimal() for name in features)
    exact = {name: column for column, name in enumerate(names) if name}
    if names and (not numbered or set(wanted) <= set(exact)):
        unique = len(exact) == sum(map(bool, names))
        return {
            name: exact[name] if unique and name in exact else table.find(name, "the model")
            for name in wanted
        }
    if len(candidates) == len(features):
        columns = candidates
    elif numbered and all(1 <= int(name) <= table.shape[1] for name in features):
        columns = [int(name) - 1 for name in features]
    elif len(candidates) == len(features) + 1 and not numbered:
        aim = table.find(target, "target") if isinstance(target, int) else candidates[-1]
        columns = [column for column in candidates if column != aim]
    elif len(candidates) < len(features) == table.shape[1]:
        columns = list(range(len(features)))
    else:
        raise InputError(
            f"{table.path} has {counted(len(candidates), 'column')} and the model has "
            f"{counted(len(features), 'feature')}; give one column for each, named in a header"
        )
    return dict(zip(features, columns, strict=False))
