"""Parquet files, folders of them, and Feather files as tables."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet, types

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells.grid import Block
from rcagents.files.cells.numerals import is_number
from rcagents.files.formats.arrow import as_column
from rcagents.files.formats.named import named_table
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text.encoding import shown

_CELLS_AT_ONCE = 2**19
_TICKS_A_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# In nanoseconds, old writers' timestamps wrap round after the year 2262.
_FAITHFUL = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}


def columnar_table(data: bytes | None, path: Path, options: ReadOptions) -> Table:
    """`data` is the file's content, unless it can be read from `path` as it is."""
    kind = "Feather" if data and data.startswith(b"ARROW1") else "Parquet"
    try:
        with ExitStack() as files:
            table = _table(*_opened(data, path, kind, files), path, options, kind)
        pa.default_memory_pool().release_unused()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path} is not a readable {kind} file: it is damaged, cut short or encrypted; "
            "copy or export it again"
        ) from error
    return table


def _opened(data: bytes | None, path: Path, kind: str, files: ExitStack) -> tuple[Any, int, Any]:
    """The schema, the number of rows, and batches of them."""
    if kind == "Feather":
        whole = pa.ipc.open_file(data).read_all()
    elif data is None and path.is_dir():
        whole = parquet.read_table(path, **_FAITHFUL)
    else:
        stream = files.enter_context(open(path, "rb") if data is None else pa.BufferReader(data))  # noqa: SIM115
        file = parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False, **_FAITHFUL)
        rows = max(2**12, _CELLS_AT_ONCE // max(1, file.metadata.num_columns))
        return file.schema_arrow, file.metadata.num_rows, file.iter_batches(rows, use_threads=False)
    return whole.schema, whole.num_rows, whole.to_batches()


def _table(
    schema: Any, height: int, batches: Any, path: Path, options: ReadOptions, kind: str
) -> Table:
    flat = _flat(pa.Table.from_batches([], schema))
    names, width = flat.column_names, max(1, flat.num_columns)
    limits.require_memory(height * width, 3, f"{path}: a table of {height:,} × {width:,}")
    kept = [index for index, field in enumerate(flat.schema) if _holds_cells(field.type)]
    # pandas keeps its index last, and would write it first in a CSV file.
    of_pandas = dict(json.loads((schema.metadata or {}).get(b"pandas", "{}")))
    indexes = [name for name in of_pandas.get("index_columns", []) if isinstance(name, str)]
    kept.sort(key=lambda index: names[index] not in indexes)

    blocks, row = [], 1
    for batch in batches:
        batch.validate(full=True)
        columns = _flat(pa.Table.from_batches([batch])).columns
        lines = np.arange(row, row + batch.num_rows)
        blocks.append(Block(lines, [as_column(_plain(columns[index])) for index in kept]))
        row += batch.num_rows
    header = ["" if names[index].startswith("__index_level_") else names[index] for index in kept]
    remarks = [kind] + ["durations in seconds"] * any(map(types.is_duration, flat.schema.types))
    if skipped := [names[index] for index in sorted({*range(len(names))} - {*kept})]:
        listed = ", ".join(map(shown, skipped[:5]))
        remarks.append(f"{counted(len(skipped), 'column')} of lists skipped: {listed}")
    table = named_table(header, blocks, path, options, remarks)
    # As in ARFF, two numbers are the same feature whether they are codes or not.
    coded = {
        column["field_name"]
        for column in of_pandas.get("columns", [])
        if dict(dict(column).get("metadata") or {}).get("num_categories", 0) > 2
    }
    table.coded = {
        place
        for place, index in enumerate(kept)
        if names[index] in coded and is_number(next(filter(None, table.sample(place, 1)), ""))
    }
    return table


def _flat(table: Any) -> Any:
    """The fields of a structure become columns such as address.city."""
    while any(types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _holds_cells(kind: Any) -> bool:
    return not types.is_nested(getattr(kind, "storage_type", kind))


def _plain(column: Any) -> Any:
    """As float64, int64, booleans, or strings that are spelled as in a CSV file."""
    kind = column.type
    if types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if isinstance(kind, pa.BaseExtensionType):
        return _plain(pa.chunked_array([part.storage for part in column.chunks], kind.storage_type))
    if types.is_floating(kind):
        return column.cast(pa.float64())
    if types.is_integer(kind) and not types.is_uint64(kind):
        return column.cast(pa.int64())
    if types.is_decimal(kind) and kind.scale > 0:  # through text, to round as a CSV file's do
        return column.cast(pa.string()).cast(pa.float64())
    if types.is_duration(kind):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return compute.divide(ticks, _TICKS_A_SECOND[kind.unit])
    if types.is_boolean(kind):
        return column
    if types.is_timestamp(kind):  # without a fraction of zeros, and with a colon in the offset
        text = compute.replace_substring_regex(column.cast(pa.string()), r"\.0+($|[Z+-])", r"\1")
        return compute.replace_substring_regex(text, r"(:.*[+-]\d\d)(\d\d)$", r"\1:\2")
    if "binary" in str(kind):  # old writers keep text so
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.large_string())
        cells = [None if cell is None else cell[:32].hex() for cell in column.to_pylist()]
        return pa.chunked_array([cells], pa.string())
    return column.cast(pa.large_string())
