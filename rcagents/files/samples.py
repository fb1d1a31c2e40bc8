"""Feature tables: a row for each sample, and one column that is its target."""

from collections import Counter
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files.libsvm import is_libsvm, read_libsvm
from rcagents.files.numerals import either, is_number, spelled
from rcagents.files.options import ReadOptions
from rcagents.files.records import Samples
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table, loosely, matching
from rcagents.files.text import shown

_INDEX_NAMES = ("", "#", "unnamed: 0")


def read_samples(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    *,
    features: list[str] | None = None,
) -> Samples:
    """Read rows to fit, or with `features` rows to predict for.

    Then the columns come back in the order of `features`, no row is skipped, a row without a
    target has "" for it, and `targets` is None if the file has no such column.
    """
    source = load(path, options)
    if isinstance(source, Text) and is_libsvm(source):
        return read_libsvm(source, features)
    table = as_table(source)
    wanted = [target, *(options.columns or []), *(features or [])]
    _take_header(table, [name for name in wanted if isinstance(name, str)])
    if features is None:
        columns, aim = _columns_to_fit(table, target)
    else:
        columns, aim = _columns_to_predict(table, target, features)

    if features is None and table.height and not table.holds_text(0):
        table.drop_total(0)
    targets = None if aim is None else _targets(table, aim)
    if targets and features is None and "" in targets:
        table.remarks.append(f"{counted(targets.count(''), 'row')} without a target skipped")
        table.keep(np.array([bool(text) for text in targets]))
        targets = [text for text in targets if text]
    # A numeric target is read along with the features, since they share one decimal mark.
    numeric = aim is not None and all(map(is_number, set(targets or []) - {""}))
    numeric = numeric and not {text.lower() for text in targets or []} & {"true", "false"}
    both = [*columns, aim] if numeric and aim is not None else columns
    values = table.numbers(both, "leave the column out by listing the others in columns, ")
    if numeric:
        targets = ["" if np.isnan(value) else spelled(value) for value in values[:, -1].tolist()]
    matrix = np.ascontiguousarray(values[:, : len(columns)])

    if missing := int(np.isnan(matrix).sum()):
        table.remarks.append(counted(missing, "missing value"))
    found = f"{counted(table.height, 'row')} of {counted(len(columns), 'feature')}"
    if aim is not None:
        found += f", with the target in column {table.title(aim)}"
    names = features or [_name(table, column) for column in columns]
    target_name = table.names[aim] if table.names and aim is not None else None
    return Samples(names, table.names is not None, matrix, target_name, targets, table.note(found))


def _name(table: Table, column: int) -> str:
    return (table.names and table.names[column]) or str(column + 1)


def _take_header(table: Table, wanted: list[str]) -> None:
    top, is_text = table.row(0), table.markers.is_text
    known = {loosely(name) for name in wanted if not is_number(name)}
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
    commented = table.commented_names
    if not header and commented and table.options.header is None:
        spaced = "separated by spaces" in table.remarks
        if not spaced or known & set(map(loosely, commented)):
            table.names = commented
            return
    table.take_header(header)


def _candidates(table: Table) -> list[int]:
    """Every column but an index, and blank ones that only separators made."""
    used = table.used_columns()
    if table.names is None:
        return list(range(used[-1] + 1))
    if len(used) > 1 and table.names[used[0]].lower() in _INDEX_NAMES:
        table.remarks.append("index column ignored")
        return used[1:]
    return used


def _columns_to_fit(table: Table, target: str | int | None) -> tuple[list[int], int | None]:
    if table.options.columns is None:
        columns = _candidates(table)
    else:
        columns = [table.find(name, "columns") for name in table.options.columns]
    aim = table.find(target, "target") if target is not None else next(reversed(columns), None)
    columns = [column for column in columns if column != aim]
    if not columns:
        raise InputError(
            f"{table.path} has no feature beside the target; check its separator, and the "
            "columns key if there is one"
        )
    for name, count in Counter(_name(table, column) for column in columns).most_common(1):
        if count > 1:
            raise InputError(
                f"{table.path} has {count} columns called {shown(name)}; rename one, or leave "
                "one out by listing the others in columns under [data]"
            )
    return columns, aim


def _columns_to_predict(
    table: Table, target: str | int | None, features: list[str]
) -> tuple[list[int], int | None]:
    candidates = _candidates(table)
    names = table.names or []
    numbered = all(name.isdecimal() for name in features)
    exact = {name: column for column, name in enumerate(names) if name}
    if names and (not numbered or set(features) <= set(exact)):
        unique = len(exact) == sum(map(bool, names))
        columns = [
            exact[name] if unique and name in exact else table.find(name, "the model")
            for name in features
        ]
    elif len(candidates) == len(features):
        columns = candidates
    elif numbered and all(1 <= int(name) <= table.shape[1] for name in features):
        columns = [int(name) - 1 for name in features]
    elif len(candidates) == len(features) + 1 and not numbered:
        aim = table.find(target, "target") if isinstance(target, int) else candidates[-1]
        return [column for column in candidates if column != aim], aim
    elif len(candidates) < len(features) == table.shape[1]:
        columns = list(range(len(features)))
    else:
        raise InputError(
            f"{table.path} has {counted(len(candidates), 'column')} and the model has "
            f"{counted(len(features), 'feature')}; give one column for each, named in a header"
        )
    taken = set(columns)
    others = [column for column in candidates if column not in taken]
    if isinstance(target, str) and names:
        others = [column for column in others if column in matching(target, names)]
    elif isinstance(target, int):
        others = [column for column in others if column == target - 1]
    return columns, others[-1] if others else None


def _targets(table: Table, column: int) -> list[str]:
    """The column's texts, with "" where one is missing."""
    labels, codes = table.labels(column)
    markers = table.markers
    numeric = any(map(is_number, labels)) and not any(map(markers.is_text, labels))

    def cleaned(label: str) -> str:
        value = either(label)
        if (markers.no_number if numeric else markers.no_value)(label) or value in markers.numbers:
            return ""
        # Among words, numbers get their one spelling here; a column of numbers gets it later.
        return (
            spelled(value) if value is not None and not numeric and label[-1].isdigit() else label
        )

    labels = [cleaned(label) for label in labels]
    return [labels[code] for code in codes.tolist()]
