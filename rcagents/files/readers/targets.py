"""The column of a table that a model is to predict."""

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files.cells.columns import numbers_if_all_are, read_column
from rcagents.files.cells.numerals import either, is_number, spelled
from rcagents.files.table import Table
from rcagents.files.text.encoding import shown

_OTHER_TARGET = 'choose another column with target = "…" under [problem]'


def drop_rows_without_target(table: Table, aim: int, quantity: bool) -> list[str] | None:
    """Returns the targets that are left, unless they are a quantity."""
    values = numbers_if_all_are(table.copy(), [aim]) if quantity else None
    if quantity and values is None:
        read_column(table, aim, "numbers")  # takes off any sign of a currency
        values = numbers_if_all_are(table.copy(), [aim])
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
