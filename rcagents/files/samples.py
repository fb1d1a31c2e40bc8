"""Feature tables: a row for each sample, and one column that is its target."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import counted
from rcagents.files.columns import REMEDY, Amounts, Column, Expected, read_column
from rcagents.files.libsvm import is_libsvm, read_libsvm
from rcagents.files.numerals import either, is_number, spelled
from rcagents.files.options import ReadOptions
from rcagents.files.records import Samples
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table, is_total, loosely
from rcagents.files.text import shown

_INDEX_NAMES = ("", "#", "unnamed: 0")
_CELLS_AT_ONCE = 2**18
_OTHER_TARGET = 'choose another column with target = "…" under [problem]'


def read_samples(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    *,
    categorical: Sequence[str | int] = (),
    quantity: bool = False,
) -> Samples:
    """Rows to fit. A table's targets come as an array if they are a `quantity`."""
    source = load(path, options)
    if isinstance(source, Text) and is_libsvm(source):
        if categorical:
            raise InputError(
                f"{path} is a LIBSVM file, whose features are all numbers; remove categorical"
            )
        return read_libsvm(source, None)
    table = as_table(source)
    _take_header(table, [target, *(options.columns or []), *categorical])
    columns, aim = _columns_to_fit(table, target)
    _drop_total(table)
    classes = _drop_rows_without_target(table, aim, quantity)
    listed = table.coded | {table.find(name, "categorical") for name in categorical}
    expected: list[Expected] = ["levels" if column in listed else "any" for column in columns]

    # A numeric target is read along with the features, since they share one decimal mark.
    spellings = {name.lower() for name in set(classes or [])}
    numeric = all(map(is_number, spellings)) and not spellings & {"true", "false"}
    matrix, others, values = _features(table, columns, expected, [aim] * numeric)
    targets = values[:, 0] + 0.0 if quantity else _spelled(values[:, 0]) if numeric else classes

    found = f"{_size(table, columns)}, with the target in column {table.title(aim)}"
    names = [_name(table, column) for column in columns]
    target_name = table.names[aim] if table.names else None
    named = table.names is not None
    return Samples(names, named, matrix, target_name, targets, table.note(found), others)


def read_features(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    features: Mapping[str, Expected | None],
) -> Samples:
    """Rows to predict for, none skipped. `features` has None for a column that was left out."""
    source, names = load(path, options), list(features)
    if isinstance(source, Text) and is_libsvm(source):
        if set(features.values()) != {"numbers"}:
            raise InputError(f"{path} is a LIBSVM file, but the model needs text or dates too")
        return read_libsvm(source, names)
    table = as_table(source)
    _take_header(table, [target, *names])
    wanted = {name: expected for name, expected in features.items() if expected}
    found = _columns_to_predict(table, target, names, list(wanted))
    columns = [found[name] for name in wanted]
    matrix, others, _ = _features(table, columns, list(wanted.values()), [])
    note = table.note(_size(table, columns))
    return Samples(list(wanted), table.names is not None, matrix, None, None, note, others)


def _size(table: Table, columns: list[int]) -> str:
    return f"{counted(table.height, 'row')} of {counted(len(columns), 'feature')}"


def _features(
    table: Table, columns: list[int], expected: list[Expected], beside: list[int]
) -> tuple[Array, dict[int, Column], Array]:
    """The matrix, those of its columns that are levels or dates, and the numbers `beside` it."""
    read: dict[int, Column] = {}

    def take(places: list[int]) -> list[int]:
        """Look at these cell by cell, which is slow. Return the columns left as numbers."""
        for place in places:
            if column := read_column(table, columns[place], expected[place]):
                read[place] = column
        return [column for place, column in enumerate(columns) if place not in read]

    declared = [place for place, kind in enumerate(expected) if kind in ("levels", "dates")]
    plain = take(declared)
    if (values := _numbers_if_all_are(table, [*plain, *beside])) is None:
        plain = take(
            [p for p in range(len(columns)) if p not in read and _has_text(table, columns[p])]
        )
        values = _numbers_if_all_are(table, [*plain, *beside])
    if values is None:
        # Words are too few to show in a sample.
        places = [place for place in range(len(columns)) if place not in read]
        plain = take([p for p in places if not _are_numbers(table, columns[p])])
        values = table.numbers([*plain, *beside], REMEDY if "any" in expected else "")

    extra = values[:, len(plain) :].copy()
    if read:
        matrix = np.empty((table.height, len(columns)))
        matrix[:, [place not in read for place in range(len(columns))]] = values[:, : len(plain)]
        for place, column in read.items():
            matrix[:, place] = column.values
    else:
        matrix = _narrowed(values, len(plain))
    if missing := np.count_nonzero(np.isnan(matrix)):
        table.remarks.append(counted(int(missing), "missing value"))
    others = {place: read[place] for place in sorted(read) if not isinstance(read[place], Amounts)}
    return matrix, others, extra


def _has_text(table: Table, column: int) -> bool:
    return any(map(table.markers.is_text, table.sample(column)))


def _numbers_if_all_are(table: Table, columns: list[int]) -> Array | None:
    if not columns:
        return np.empty((table.height, 0))
    rows = range(min(table.height, 3))  # spares a large table of text a try that must fail
    if any(table.markers.is_text(table.cell(row, column)) for row in rows for column in columns):
        return None
    try:
        return table.numbers(columns)
    except InputError:
        return None


def _are_numbers(table: Table, column: int) -> bool:
    return _numbers_if_all_are(table.copy(), [column]) is not None


def _narrowed(values: Array, width: int) -> Array:
    """The first columns as a contiguous array, in the memory that `values` had."""
    height, flat = len(values), values.reshape(-1)
    step = 1 + _CELLS_AT_ONCE // values.shape[1]
    for start in range(0, height, step):
        block = values[start : start + step, :width].flatten()
        flat[start * width : start * width + block.size] = block
    return flat[: height * width].reshape(height, width)


def _spelled(values: Array) -> list[str]:
    distinct, codes = np.unique(values, return_inverse=True)
    names = [spelled(value) for value in distinct.tolist()]
    return [names[code] for code in codes.tolist()]


def _drop_total(table: Table) -> None:
    """Among text, "Total" may be a level like any other, and then it is not alone."""
    if not table.height or not is_total(table.cell(table.height - 1, 0)):
        return
    if not table.holds_text(0) or np.bincount(codes := table.labels(0)[1])[codes[-1]] == 1:
        table.drop_total(0)


def _drop_rows_without_target(table: Table, aim: int, quantity: bool) -> list[str] | None:
    """Returns the targets that are left, as texts, unless they are a quantity."""
    values = _numbers_if_all_are(table.copy(), [aim]) if quantity else None
    texts = _targets(table, aim) if values is None else []
    absent = (
        np.array([not text for text in texts], bool) if values is None else np.isnan(values[:, 0])
    )
    count = int(absent.sum())
    if count and count == table.height:
        raise InputError(
            f"{table.path}: column {table.title(aim)} is the target, and has no value in any row; "
            f"fill it in, or {_OTHER_TARGET}"
        )
    if words := {text for text in set(texts) if text and not is_number(text)}:
        _check_worded_target(table, aim, texts, words, quantity)
    if count:
        table.remarks.append(f"{counted(count, 'row')} without a target skipped")
        table.keep(~absent)
    return None if quantity else [text for text in texts if text]


def _check_worded_target(
    table: Table, aim: int, texts: list[str], words: set[str], quantity: bool
) -> None:
    row = next(row for row, text in enumerate(texts) if text in words)
    filled = len(texts) - texts.count("")
    varied = 2 * len(words) > filled and len(texts) >= 10
    if varied or (quantity and 2 * filled < len(texts)):
        raise InputError(
            f"{table.path}: column {table.title(aim)} is the target, but holds names or notes, "
            f"such as {shown(texts[row])} in {table.place(row)}; {_OTHER_TARGET}"
        )
    if quantity:
        raise table.fault(
            row,
            aim,
            f"is the target, but not a number; correct it, {_OTHER_TARGET}, or for classes use "
            'kind = "classification"',
        )


def _name(table: Table, column: int) -> str:
    return (table.names and table.names[column]) or str(column + 1)


def _take_header(table: Table, wanted: list[str | int | None]) -> None:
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
        header = header or (not numbers and _stands_apart(table, words[:20]))
    commented = table.commented_names
    if not header and commented and table.options.header is None:
        spaced = "separated by spaces" in table.remarks
        if not spaced or known & set(map(loosely, commented)):
            table.names = commented
            return
    table.take_header(header)


def _stands_apart(table: Table, columns: list[int]) -> bool:
    """Whether no word of the first row recurs below it, although other words do."""
    repeating = False
    for column in columns:
        counts = np.bincount(table.labels(column)[1])
        if counts[0] > 1:
            return False
        repeating = repeating or 2 * len(counts) <= table.height + 1
    return repeating


def _candidates(table: Table) -> list[int]:
    """Every column but an index, and blank ones that only separators made."""
    used = table.used_columns()
    if table.names is None:
        return [column for column in range(used[-1] + 1) if column not in table.excluded]
    if len(used) > 1 and table.names[used[0]].lower() in _INDEX_NAMES:
        table.remarks.append("index column ignored")
        return used[1:]
    return used


def _columns_to_fit(table: Table, target: str | int | None) -> tuple[list[int], int]:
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
    for name, count in Counter(_name(table, column) for column in columns).most_common(1):
        if count > 1:
            raise InputError(
                f"{table.path} has {count} columns called {shown(name)}; rename one, or leave "
                "one out by its number in exclude under [data]"
            )
    return columns, aim


def _columns_to_predict(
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
