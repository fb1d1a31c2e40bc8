"""Feature tables: a row for each sample, and one column that is its target."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import counted
from rcagents.files.cells.columns import (
    REMEDY,
    Column,
    Expected,
    numbers_if_all_are,
    read_column,
)
from rcagents.files.cells.numerals import is_number, parse, spelled
from rcagents.files.cells.warnings import about_codes
from rcagents.files.formats.libsvm import is_libsvm, read_libsvm
from rcagents.files.options import ReadOptions
from rcagents.files.readers.headers import (
    column_name,
    columns_to_fit,
    columns_to_predict,
    take_header,
)
from rcagents.files.readers.targets import drop_rows_without_target
from rcagents.files.records import Samples
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table, is_total

_CELLS_AT_ONCE = 2**18
_MOST_WARNINGS = 5


def read_samples(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    *,
    categorical: Sequence[str | int] = (),
    quantity: bool = False,
    one_of_several: bool = False,
) -> Samples:
    """Rows to fit. A table's targets come as an array if they are a `quantity`.

    `one_of_several` files may lack a column that `exclude` or `missing` names.
    """
    samples = _samples(path, options, target, categorical, quantity, one_of_several)
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()  # it would keep a large table's memory
    return samples


def _samples(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    categorical: Sequence[str | int],
    quantity: bool,
    one_of_several: bool,
) -> Samples:
    source = load(path, options.lenient() if one_of_several else options)
    if isinstance(source, Text) and is_libsvm(source):
        if categorical:
            raise InputError(
                f"{path} is a LIBSVM file, whose features are all numbers; remove categorical"
            )
        return read_libsvm(replace(source, options=options), None)
    table = as_table(source)
    take_header(table, [target, *(options.columns or []), *categorical])
    _read_percentages(table)
    columns, aim = columns_to_fit(table, target)
    _drop_total(table)
    targets: Any = drop_rows_without_target(table, aim, quantity)
    listed = table.coded | {table.find(name, "categorical") for name in categorical}
    expected: list[Expected] = ["levels" if column in listed else "any" for column in columns]

    # A numeric target is read along with the features, since they share one decimal mark.
    numeric = targets is None or (isinstance(targets, list) and _are_numbered(targets))
    matrix, others, values = _features(table, columns, expected, [aim] * numeric)
    if numeric:
        targets = values[:, 0] + 0.0 if quantity else _spelled(values[:, 0])

    found = f"{_size(table, columns)}, with the target in column {table.title(aim)}"
    names = [column_name(table, column) for column in columns]
    target_name = table.names[aim] if table.names else None
    named = table.names is not None
    for place in (place for place in range(len(columns)) if place not in others):
        table.warnings += about_codes(matrix[:, place], names[place])
    if quantity and isinstance(targets, np.ndarray):
        table.warnings[:0] = about_codes(targets, column_name(table, aim))
    note, aside = table.note(found), (table.warnings[:_MOST_WARNINGS], table.absent)
    return Samples(names, named, matrix, target_name, targets, note, others, *aside)


def read_features(
    path: Path | str,
    options: ReadOptions,
    target: str | int | None,
    features: Mapping[str, Expected | None],
    percent_as_shown: bool = True,
) -> Samples:
    """Rows to predict for, none skipped. `features` has None for a column that was left out."""
    source, names = load(path, options.lenient()), list(features)
    if isinstance(source, Text) and is_libsvm(source):
        if set(features.values()) != {"numbers"}:
            raise InputError(f"{path} is a LIBSVM file, but the model needs text or dates too")
        return read_libsvm(source, names)
    table = as_table(source)
    take_header(table, [target, *names])
    if percent_as_shown:
        _read_percentages(table)
    wanted = {name: expected for name, expected in features.items() if expected}
    found = columns_to_predict(table, target, names, list(wanted))
    columns = [found[name] for name in wanted]
    matrix, others, _ = _features(table, columns, list(wanted.values()), [])
    note = table.note(_size(table, columns))
    return Samples(list(wanted), table.names is not None, matrix, None, None, note, others)


def _read_percentages(table: Table) -> None:
    """As the workbook shows them, and as its CSV file would have them."""

    def as_shown(text: str) -> str:
        if parse(text, ".") is None or not text[-1].isdigit() or table.markers.lists(text):
            return text
        return f"{Decimal(repr(parse(text, '.'))).scaleb(2):f}%"

    for column in table.percent:
        table.respell(column, as_shown)


def _are_numbered(classes: list[str]) -> bool:
    spellings = {name.lower() for name in set(classes)}
    return all(map(is_number, spellings)) and not spellings & {"true", "false"}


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
    if (values := numbers_if_all_are(table, [*plain, *beside])) is None:
        plain = take(
            [p for p in range(len(columns)) if p not in read and _has_text(table, columns[p])]
        )
        values = numbers_if_all_are(table, [*plain, *beside])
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
    blocks = np.array_split(matrix, 1 + matrix.size // _CELLS_AT_ONCE)
    if missing := sum(int(np.isnan(block).sum()) for block in blocks):
        table.remarks.append(counted(missing, "missing value"))
    others = {place: read[place] for place in sorted(read)}
    return matrix, others, extra


def _has_text(table: Table, column: int) -> bool:
    return any(map(table.markers.is_text, table.sample(column)))


def _are_numbers(table: Table, column: int) -> bool:
    return numbers_if_all_are(table.copy(), [column]) is not None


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
