"""Parquet files as tables."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet, types

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells.grid import Block
from rcagents.files.formats.arrow import as_column
from rcagents.files.formats.named import named_table
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text.encoding import shown

_CELLS_AT_ONCE = 2**19


def parquet_table(data: bytes | None, path: Path, options: ReadOptions) -> Table:
    """`data` is the file's content, unless it can be read from `path` as it is."""
    try:
        with open(path, "rb") if data is None else pa.BufferReader(data) as stream:
            names, blocks, skipped = _read(stream, path)
        pa.default_memory_pool().release_unused()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path} is not a readable Parquet file: it is damaged, cut short or encrypted; "
            "copy or export it again"
        ) from error
    remarks = ["Parquet"]
    if skipped:
        listed = ", ".join(map(shown, skipped[:5]))
        remarks.append(f"{counted(len(skipped), 'column')} of lists skipped: {listed}")
    return named_table(names, blocks, path, options, remarks)


def _read(stream: Any, path: Path) -> tuple[list[str], list[Block], list[str]]:
    file = parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
    height, width = file.metadata.num_rows, max(1, file.metadata.num_columns)
    limits.require_memory(height * width, 3, f"{path}: a table of {height:,} × {width:,}")
    flat = _flat(pa.Table.from_batches([], file.schema_arrow))
    names = flat.column_names
    kept = [index for index, field in enumerate(flat.schema) if _holds_cells(field.type)]
    # pandas keeps its index last, and would write it first in a CSV file.
    indexes = json.loads((file.schema_arrow.metadata or {}).get(b"pandas", "{}"))
    indexes = [name for name in dict(indexes).get("index_columns", []) if isinstance(name, str)]
    kept.sort(key=lambda index: names[index] not in indexes)

    blocks, row = [], 1
    for batch in file.iter_batches(max(2**12, _CELLS_AT_ONCE // width), use_threads=False):
        batch.validate(full=True)
        columns = _flat(pa.Table.from_batches([batch])).columns
        lines = np.arange(row, row + batch.num_rows)
        blocks.append(Block(lines, [as_column(_plain(columns[index])) for index in kept]))
        row += batch.num_rows
    header = ["" if names[index].startswith("__index_level_") else names[index] for index in kept]
    return header, blocks, [names[index] for index in sorted({*range(len(names))} - {*kept})]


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
