"""Telling a file's format by its content, since names and endings often say nothing."""

import re
from dataclasses import dataclass
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.files.arrays import array_table
from rcagents.files.delimited import TextTable
from rcagents.files.options import ReadOptions
from rcagents.files.sheets import sheet_table
from rcagents.files.table import Table
from rcagents.files.text import decode, read_bytes


@dataclass(frozen=True)
class Text:
    """A decoded file, whose format is still open."""

    content: str
    path: Path
    options: ReadOptions
    remarks: list[str]


def load(path: Path | str, options: ReadOptions) -> Text | Table:
    path = Path(path)
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return array_table(data, path, options)
    if data.startswith(b"PK\x03\x04"):
        return sheet_table(data, path, options)
    content, remarks = decode(data, path, options.encoding)
    return Text(content, path, options, remarks)


def as_table(source: Text | Table, separator: str | None = None) -> Table:
    if isinstance(source, Table):
        return source
    if re.match(r'\s*(<\?xml|<!doctype|<html|\{\s*"|\[\s*[\[{])', source.content, re.IGNORECASE):
        raise InputError(f"{source.path} is JSON, XML or a web page, not a table; save it as CSV")
    return TextTable(source.content, source.path, source.options, source.remarks, separator)
