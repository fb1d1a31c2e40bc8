"""Telling a file's format by its content, since names and endings often say nothing."""

import re
from contextlib import suppress
from itertools import chain
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.files.formats.arff import arff_table, is_arff
from rcagents.files.formats.delimited import text_table
from rcagents.files.formats.jsonlines import is_json_lines, json_table
from rcagents.files.formats.npy import array_table
from rcagents.files.formats.workbooks import sheet_table
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text import chunks
from rcagents.files.text.chunks import Text as Text
from rcagents.files.text.encoding import decode, read_bytes


def load(path: Path | str, options: ReadOptions) -> Text | Table:
    """A table, or text that may also be in a format of some one reader's own."""
    return recognized(unpacked(Path(path), options))


def recognized(source: Text | Table) -> Text | Table:
    if isinstance(source, Text) and is_arff(source):
        return arff_table(source)
    if isinstance(source, Text) and is_json_lines(source):
        return json_table(source)
    return source


def unpacked(path: Path, options: ReadOptions) -> Text | Table:
    if not options.encoding and chunks.can_stay_on_disk(path):
        return Text(path, options, [], None)
    if _is_parquet_on_disk(path):
        return _columnar_table(None, path, options)
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return array_table(data, path, options)
    if data.startswith(b"PK\x03\x04"):
        return sheet_table(data, path, options)
    if data.startswith((b"PAR1\x15", b"ARROW1\0")) or data[:4] == data[-4:] in (b"PAR1", b"PARE"):
        return _columnar_table(data, path, options)
    content, remarks = decode(data, path, options.encoding)
    return Text(path, options, remarks, content.encode(errors="replace"))


def _is_parquet_on_disk(path: Path) -> bool:
    with suppress(OSError):
        if path.is_dir():  # its parts, perhaps in folders such as year=2024
            parts = chain(path.glob("*.parquet"), path.glob("*=*/**/*.parquet"))
            return next(parts, None) is not None
        if path.is_file():  # a pipe can be read only once
            with open(path, "rb") as file:
                return file.read(5) == b"PAR1\x15"
    return False


def _columnar_table(data: bytes | None, path: Path, options: ReadOptions) -> Table:
    from rcagents.files.formats.parquet import columnar_table

    return columnar_table(data, path, options)


def as_table(source: Text | Table) -> Table:
    table = source if isinstance(source, Table) else _text_table(source)
    table.blank_marked_cells()
    return table


def _text_table(source: Text) -> Table:
    if re.match(r'\s*(<\?xml|<!doctype|<html|\{\s*"|\[\s*[\[{])', source.start, re.IGNORECASE):
        raise InputError(
            f"{source.path} is XML, a web page or one JSON document, not a table; "
            "save it as CSV, or as JSON lines with one record on each"
        )
    return text_table(source)
