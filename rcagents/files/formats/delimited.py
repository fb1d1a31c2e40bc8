"""Tables in text, with a separator between the cells."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path

from rcagents.files import limits
from rcagents.files.cells.grid import Block, Grid, block_of
from rcagents.files.cells.numerals import Markers
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text import chunks
from rcagents.files.text.chunks import Text
from rcagents.files.text.framing import frame
from rcagents.files.text.splitting import SEPARATORS, Split, ends_inside_quotes, guess_separator

_DECLARED = re.compile(r'"?sep=([,;\t| ])"?[,;]*(?=\n)', re.IGNORECASE)  # Excel's first line


def dialect(source: Text) -> tuple[str, int]:
    """The separator, and how many characters at the start only declare it."""
    declared = _DECLARED.match(source.start)
    separator = source.options.separator or (declared and declared[1])
    if not separator:
        separator = guess_separator(next(source.chunks()).data.decode())
    return separator, declared.end() if declared else 0


def text_table(source: Text) -> Table:
    separator, skip = dialect(source)
    remarks = list(source.remarks)
    if separator in SEPARATORS and separator != ",":
        remarks.append(f"separated by {SEPARATORS[separator]}")
    require_room(source, source.start.count(separator) + source.start.count("\n"))
    cells, blocks = _split(source, separator, skip)
    return framed(cells, source.path, source.options, remarks, separator, blocks)


def require_room(source: Text, cells: int) -> None:
    """Judge a table by the cells in its start."""
    words = 7 if source.size <= chunks.SMALL else 3  # for a cell as a string, and as a number
    total = cells * source.size // max(len(source.start), 1)
    limits.require_memory(total, words, f"{source.path}: this table")


def _split(source: Text, separator: str, skip: int) -> tuple[Split, list[Block]]:
    """The lines that were split here, and the blocks of regular ones that pyarrow split."""
    cells, blocks, bulk = Split(separator), [], None
    line, pending, length = 1, "", 0
    for chunk in source.chunks():
        if chunk.in_body and cells.rows and not pending:
            from rcagents.files.text.bulk import BulkSplitter

            bulk = bulk or BulkSplitter(cells.rows, separator, source.options)
            if block := bulk.split(chunk, line):
                blocks.append(block)
                line += len(block.lines)
                continue
        pending += chunk.data.decode()[skip:]
        length, skip = length + len(chunk.data), 0
        limits.require_memory(length // 4, 7, f"{source.path}: splitting its irregular lines")
        if not ends_inside_quotes(pending, separator):
            cells.add(pending, line)
            line, pending = line + pending.count("\n"), ""
    cells.add(pending, line)
    return cells, blocks


def framed(
    cells: Split,
    path: Path,
    options: ReadOptions,
    remarks: list[str],
    separator: str | None = None,
    blocks: Sequence[Block] = (),
) -> Table:
    """The table among these lines, with the blocks in their places."""
    found = frame(cells, path, Markers(options.missing_anywhere))
    ordered, start = [], 0
    for block in blocks:
        end = bisect_left(found.lines, block.lines[0])
        ordered += [block_of(found.rows[start:end], found.lines[start:end]), block]
        start = end
    ordered.append(block_of(found.rows[start:], found.lines[start:]))
    table = Table(Grid(ordered), path, options, remarks + found.remarks, separator)
    table.commented_names, table.empty_lines = found.commented_names, found.empty_lines
    return table
