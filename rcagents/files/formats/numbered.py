"""Files whose columns have numbers from 1 and no names: Matrix Market, TSPLIB and LIBSVM."""

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted
from rcagents.files.cells.numerals import Markers
from rcagents.files.records import Entries
from rcagents.files.source import Text
from rcagents.files.text.encoding import note, shown


def excluded_numbers(source: Text, numbers: range) -> set[int]:
    """Those of the columns' numbers that the exclude key lists."""
    found = set()
    for wanted in map(str, source.options.exclude):
        if wanted.isascii() and wanted.isdigit() and len(wanted) < 10 and int(wanted) in numbers:
            found.add(int(wanted))
        elif source.options.refuses_absent_columns:
            raise InputError(
                f"{source.path} has no column {shown(wanted)} for exclude; its columns have no "
                f"names, and count from {numbers.start} to {numbers.stop - 1}"
            )
    return found


def numbered_entries(
    source: Text,
    kind: str,
    shape: tuple[int, int],
    cells: tuple[Indices, Indices, Array],
    allow_infinite: bool = False,
) -> Entries:
    """Rows, columns (both from 0) and values as entries, but for missing and excluded ones."""
    (height, width), (rows, columns, values) = shape, cells
    remarks = [kind, *source.remarks]
    require_no_markers_by_column(source)
    known = ~np.isnan(values) & ~np.isin(values, Markers(source.options.missing_anywhere).numbers)
    if not known.all():
        remarks.append(f"{counted(int((~known).sum()), 'missing value')} skipped")
    kept = np.ones(width, bool)
    if excluded := excluded_numbers(source, range(1, width + 1)):
        remarks.append(f"{counted(len(excluded), 'column')} excluded")
        kept[[number - 1 for number in excluded]] = False
        known &= kept[columns]
    rows, columns, values = rows[known], columns[known], values[known]
    if not allow_infinite and np.isinf(values).any():
        entry = np.argmax(np.isinf(values))
        raise InputError(
            f"{source.path}: entry ({rows[entry] + 1}, {columns[entry] + 1}) is not finite; "
            'correct it, or skip such entries with missing = ["inf"] under [data]'
        )
    row_labels = [str(number + 1) for number in range(height)]
    column_labels = [str(number + 1) for number in np.flatnonzero(kept).tolist()]
    found = f"a {height:,} × {kept.sum():,} matrix with {counted(len(values), 'known value')}"
    columns = (np.cumsum(kept) - 1)[columns]
    return Entries(
        row_labels, column_labels, rows, columns, values, note(source.path, found, remarks)
    )


def require_no_markers_by_column(source: Text) -> None:
    if source.options.missing_by_column:
        raise InputError(f"{source.path} is no table, so give missing as one list for all columns")
