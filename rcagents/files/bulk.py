"""The body of a large table in text, split and converted by pyarrow a chunk at a time.

A chunk is taken only if pyarrow is sure to find the cells that `splitting` would find in it.
Any other is left to that, so a comment or a short line costs time and changes nothing.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rcagents.files.arrow import as_column
from rcagents.files.chunks import Chunk
from rcagents.files.conversion import mark_shown
from rcagents.files.grid import Block, Column, NumberColumn
from rcagents.files.numerals import NO_NUMBER, Markers
from rcagents.files.options import ReadOptions
from rcagents.files.splitting import NO_SEPARATOR, SPACES, WIDE_SPACES

_UNIT = "\x1f"  # takes the place of a separator that is not one character
_ID_COLUMNS = 3  # whole numbers in the first few are likely to be wanted as labels
_WHOLE = re.compile(r"-?[0-9]{1,15}")
_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")


class BulkSplitter:
    """Takes the width, the decimal mark and the columns' types from the rows of the file's head."""

    def __init__(self, head: list[list[str]], separator: str, options: ReadOptions) -> None:
        rows = head[len(head) // 2 :][-200:]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        markers = Markers(options.missing)
        columns = [
            [cell for cell in set(cells) if not markers.no_number(cell)]
            for cells in zip(*(row for row in rows if len(row) == width), strict=True)
        ]
        numeric = [cells if all(map(_NUMBER.fullmatch, cells)) else [] for cells in columns]
        shown = mark_shown(cell for cells in numeric[:200] for cell in cells)
        self._decimal = options.decimal or shown or "."
        self._separator = separator
        self._delimiter = _UNIT if separator in ("::", WIDE_SPACES, NO_SEPARATOR) else separator
        self._types = [self._type(column, cells) for column, cells in enumerate(numeric)]
        words = NO_NUMBER | markers.words
        self._gaps = [case(w) for w in words for case in (str, str.upper, str.title)] + ["NaN"]

        edge = re.escape(self._delimiter).encode()
        self._sound_quotes = re.compile(
            rb'(?:[^"]*+(?<![^%b\n])"[^"\n]*+(?:""[^"\n]*+)*+"(?=[%b\n]))*+[^"]*+' % (edge, edge)
        )
        self._no_record = re.compile(rb'\n(?:[%b \t"]*+\n|[ \t"]*+(?:[#%%]|//|```))' % edge)
        self._odd_leads = np.zeros(256, bool)
        self._odd_leads[list(self._delimiter.encode() + b' \t"\n#%/`')] = True

    def _type(self, column: int, cells: list[str]) -> Any:
        if cells and all(map(_WHOLE.fullmatch, cells)):
            return pa.string() if column < _ID_COLUMNS else pa.int64()
        # Where 1.234 may be 1234, the text has to be seen.
        sure = self._separator == "," or mark_shown(cells) == self._decimal
        other = "," if self._decimal == "." else "."
        return pa.float64() if cells and sure and other not in "".join(cells) else pa.string()

    def split(self, chunk: Chunk, line: int) -> Block | None:
        data = self._regular(chunk.data)
        table = None if data is None else self._typed(data)
        if data is None or table is None:
            return None
        number = b"0-9" + self._decimal.encode()
        patterns = {b"x": b"0x", b"X": b"0X", b"-0": b"-0[^eE%b]" % number}
        has = cache(lambda sign: sign in data and bool(re.search(patterns[sign], data)))
        columns = []
        for index, array in enumerate(table.columns):
            written = partial(self._written, chunk.again, index)
            column = as_column(array, self._decimal, written)
            columns.append(written() if _is_unusual(column, array.null_count, has) else column)
        return Block(np.arange(line, line + table.num_rows), columns)

    def _regular(self, data: bytes) -> bytes | None:
        """The chunk with one delimiter between cells, if each of its lines is a record."""
        quotes = b'"' in data
        if self._delimiter == _UNIT:
            if quotes or _UNIT.encode() in data:
                return None
            if self._separator == "::":
                data = data.replace(b"::", b"\x1f")
            elif self._separator == WIDE_SPACES:
                data = _squeezed(re.sub(rb" {2,}|\t", b"\x1f", data), b"\x1f")
        elif self._separator == SPACES:
            squeezed = _squeezed(data.replace(b"\t", b" "), b" ")
            if quotes and squeezed != data:
                return None
            data = squeezed
        if quotes and not self._sound_quotes.fullmatch(data):
            return None
        codes = np.frombuffer(data, np.uint8)
        leads = codes[1:][np.flatnonzero(codes[:-1] == ord("\n"))]
        odd = self._odd_leads[codes[0]] or self._odd_leads[leads].any()
        return None if odd and self._no_record.search(b"\n" + data) else data

    def _typed(self, data: bytes) -> Any:
        """A column in which some cell turns out to be no plain number is text from then on."""
        while True:
            try:
                return self._parse(data, dict(enumerate(self._types)))
            except pa.ArrowInvalid as error:
                failed = re.match(r"In CSV column #(\d+)", str(error))
                if not failed or self._types[int(failed[1])] == pa.string():
                    return None
                self._types[int(failed[1])] = pa.string()

    def _written(self, again: Callable[[], bytes], column: int) -> Column:
        return as_column(self._parse(self._regular(again()), {column: pa.string()}).column(0))

    def _parse(self, data: bytes | None, types: dict[int, Any]) -> Any:
        names = list(map(str, range(len(self._types))))
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data or b"") + 1),
            csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={names[column]: kind for column, kind in types.items()},
                include_columns=[names[column] for column in types],
                null_values=self._gaps,
                decimal_point=self._decimal,
                check_utf8=False,
            ),
        )


def _squeezed(data: bytes, gap: bytes) -> bytes:
    """Without empty cells."""
    while gap + gap in data:
        data = data.replace(gap + gap, gap)
    return data.replace(b"\n" + gap, b"\n").replace(gap + b"\n", b"\n").removeprefix(gap)


def _is_unusual(column: Column, gaps: int, has: Callable[[bytes], bool]) -> bool:
    """Whether pyarrow may have taken what is read otherwise here: 0x1F, nan(1), inf or -0."""
    if not isinstance(column, NumberColumn):
        return False
    values = column.values
    if values.dtype.kind != "f":
        return has(b"x") or has(b"X")
    if len(values) - np.count_nonzero(np.isfinite(values)) > gaps:
        return True
    return bool(np.signbit(values[values == 0]).any()) and has(b"-0")
