"""JSON lines as tables: an object on each line, whose keys name the columns."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Indices
from rcagents.files import limits
from rcagents.files.cells.grid import Block, Column, TextColumn
from rcagents.files.formats.delimited import require_room
from rcagents.files.formats.named import named_table
from rcagents.files.table import Table
from rcagents.files.text.chunks import Chunk, Text
from rcagents.files.text.encoding import shown
from rcagents.files.text.splitting import COMMENT_MARKS, cleaned

_MOST_ORDERS = 100  # of keys, that are merged; keys of any further lines go last
_REMEDY = "correct it, or save one record on each line, as pandas does with lines=True"


class _Number(str):
    """A number, spelled as the file spells it."""


class _Fields(list[tuple[str, Any]]):
    """An object's keys and values, repeats included."""


_decode = json.JSONDecoder(
    object_pairs_hook=_Fields, parse_float=_Number, parse_int=_Number, parse_constant=str
).decode


def is_json_lines(source: Text) -> bool:
    return bool(re.match(r'(?:\s|(?:#|//|```).*)*+\{[ \t]*(?:"|\}\s*\{)', source.start))


def json_table(source: Text) -> Table:
    """A key that a line lacks is a gap, and a nested object gives columns such as site.name."""
    require_room(source, source.start.count('":'))
    names: list[str] = []
    parts: list[tuple[Indices, dict[str, Column]]] = []
    kinds, line = None, 1
    for chunk in source.chunks():
        columns = _in_bulk(source, chunk, kinds) if kinds and chunk.in_body else None
        lines = np.arange(line, line + chunk.data.count(b"\n"))
        first, line = line, line + len(lines)
        if columns is None:
            records = dict(_records(source, chunk.data, first))
            for keys in islice(dict.fromkeys(map(tuple, records.values())), _MOST_ORDERS):
                names = _with_new(names, keys)
            names = list(dict.fromkeys(chain(names, *records.values())))
            limits.require_memory(line * len(names), 3, f"{source.path}: this table")
            values = {name: [record.get(name) for record in records.values()] for name in names}
            kinds = {name: _kind(values[name]) for name in names}
            lines = np.array(list(records), np.int64)
            columns = {name: _texts(values[name]) for name in names}
        parts.append((lines, columns))
    blocks = [
        Block(lines, [columns.get(name) or TextColumn([""] * len(lines)) for name in names])
        for lines, columns in parts
    ]
    remarks = ["JSON lines", *source.remarks]
    return named_table(names, blocks, source.path, source.options, remarks, ",")


def _with_new(names: list[str], keys: tuple[str, ...]) -> list[str]:
    """Each new key goes before the next known one, so that a target that is last stays last."""
    before: dict[str, list[str]] = {name: [] for name in names}
    new: list[str] = []
    for key in keys:
        if key in before:
            before[key], new = new, []
        else:
            new.append(key)
    return [name for known in names for name in (*before[known], known)] + new


def _records(source: Text, data: bytes, first: int) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(data.decode().split("\n"), first):
        line = line.strip().removesuffix(",")
        if not line or line.startswith(COMMENT_MARKS):
            continue
        try:
            fields = _decode(line)
            if not isinstance(fields, _Fields):
                raise ValueError("it is no object")
            # A whole table in one object, such as {"x": [1, 2]} or {"x": {"0": 1, "1": 2}}.
            nested = fields and all(isinstance(value, list) for _, value in fields)
            if nested and source.size < 2 * len(data) and b"\n" not in data.strip():
                raise ValueError("it holds whole columns, and not one record")
            yield number, _flattened(fields, "", {})
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", error) if isinstance(error, ValueError) else "too deep"
            raise InputError(
                f"{source.path}, line {number} is not a record in JSON ({reason}); {_REMEDY}"
            ) from None


def _flattened(fields: _Fields, prefix: str, record: dict[str, Any]) -> dict[str, Any]:
    for key, value in fields:
        if isinstance(value, _Fields):
            _flattened(value, f"{prefix}{key}.", record)
        elif isinstance(value, list):
            items = _Fields((str(index), item) for index, item in enumerate(value))
            _flattened(items, f"{prefix}{key}.", record)
        elif (name := _whole(prefix + key)) in record:
            raise ValueError(f"it has {shown(name)} twice")
        else:
            record[name] = value
    return record


def _whole(text: str) -> str:
    """Without the halves of characters that JSON's escapes allow."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _texts(values: list[Any]) -> Column:
    return TextColumn(
        [
            "" if value is None else cleaned(_whole(value)) if type(value) is str else str(value)
            for value in values
        ]
    )


def _kind(values: list[Any]) -> str:
    """The name of pyarrow's type for the like of these."""
    kinds = set(map(type, values))
    if _Number in kinds:
        whole = all(value.lstrip("-").isdigit() for value in values if type(value) is _Number)
        return "int64" if whole else "float64"
    return "bool" if bool in kinds else "string"


def _in_bulk(source: Text, chunk: Chunk, kinds: dict[str, str]) -> dict[str, Column] | None:
    """The chunk by pyarrow, if its lines have the keys and types of those before."""
    import pyarrow as pa
    from pyarrow.json import ParseOptions, ReadOptions, read_json

    from rcagents.files.formats.arrow import as_column

    reading = ReadOptions(use_threads=False, block_size=len(chunk.data) + 1)
    schema = pa.schema([(name, pa.type_for_alias(kind)) for name, kind in kinds.items()])
    parsing = ParseOptions(explicit_schema=schema, unexpected_field_behavior="error")
    with suppress(pa.ArrowException):
        table = read_json(pa.BufferReader(chunk.data), reading, parsing)
        table.validate(full=True)
        if table.num_rows == chunk.data.count(b"\n"):
            # Only fractions can be spelled in several ways.
            fractions = (name for name, kind in kinds.items() if kind == "float64")
            written = {name: partial(_written, source, chunk.again, name) for name in fractions}
            return {name: as_column(table[name], ".", written.get(name)) for name in kinds}
    return None


def _written(source: Text, again: Callable[[], bytes], name: str) -> Column:
    return _texts([record.get(name) for _, record in _records(source, again(), 1)])
