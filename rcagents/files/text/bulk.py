"""The body of a large table in text, split and converted by pyarrow a chunk at a time.

A chunk is taken only if pyarrow is sure to find the cells that `splitting` would find in it.
Any other is left to that, so a comment or a short line costs time and changes nothing.
"""

import os
import re
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rcagents.files.cells.conversion import mark_shown
from rcagents.files.cells.grid import Block, Column, NumberColumn
from rcagents.files.cells.numerals import NO_NUMBER, Markers
from rcagents.files.formats.arrow import as_column, has_negative_zero
from rcagents.files.options import ReadOptions
from rcagents.files.text.chunks import Chunk
from rcagents.files.text.splitting import NO_SEPARATOR, SPACES, WIDE_SPACES

_UNIT = "\x1f"  # takes the place of a separator that is not one character
_ID_COLUMNS = 3  # whole numbers in the first few are likely to be wanted as labels
_MOST_THREADS = 4
_WHOLE = re.compile(r"-?[0-9]{1,15}")
_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")


class BulkSplitter:
    """Takes the width, the decimal mark and the columns' types from the rows of the file's head."""

    def __init__(self, head: list[list[str]], separator: str, options: ReadOptions) -> None:
        # pyarrow takes the limit that is meant for BLAS, though its threads change no bit.
        pa.set_cpu_count(max(pa.cpu_count(), min(os.cpu_count() or 1, _MOST_THREADS)))
        rows = head[len(head) // 2 :][-200:]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        markers = Markers(options.missing_anywhere)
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
        # Each further word for a gap slows every cell down, so the others come in when needed.
        self._gaps = ["", "nan", "NaN"]
        words = NO_NUMBER | markers.words
        self._more_gaps = [case(word) for word in words for case in (str, str.upper, str.title)]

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
        hexadecimal = cache(lambda: any(x in data and b"0" + x in data for x in (b"x", b"X")))
        columns = []
        for index, array in enumerate(table.columns):
            written = partial(self._written, chunk.again, index)
            column = as_column(array, self._decimal, written)
            if isinstance(column, NumberColumn):
                # pyarrow also takes 0x1F, nan(1) and inf, which have other meanings here.
                odd = np.count_nonzero(~np.isfinite(column.values)) > array.null_count
                if odd or (array.type == pa.int64() and hexadecimal()):
                    column = written()
            columns.append(column)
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
                return self._with_plain_zeros(self._parse(data, dict(enumerate(self._types))), data)
            except pa.ArrowInvalid as error:
                failed = re.match(r"In CSV column #(\d+)", str(error))
                if not failed or self._types[int(failed[1])] == pa.string():
                    return None
                if self._more_gaps:
                    self._gaps, self._more_gaps = self._gaps + self._more_gaps, []
                else:
                    self._types[int(failed[1])] = pa.string()

    def _with_plain_zeros(self, table: Any, data: bytes) -> Any:
        """-0 is 0.0, as in `conversion`, and only -0.0 has a sign."""
        floats = {c: kind for c, kind in enumerate(self._types) if kind == pa.float64()}
        signed = {c: floats[c] for c in floats if has_negative_zero(table.column(c))}
        if not signed:
            return table
        codes = np.frombuffer(data + b"\n\n", np.uint8).copy()
        signs = np.flatnonzero((codes[:-2] == ord("-")) & (codes[1:-1] == ord("0")))
        signs = signs[np.isin(codes[signs + 2], list(self._delimiter.encode() + b'\n "'))]
        if len(signs):
            codes[signs] = ord("+")
            again = self._parse(codes[:-2].tobytes(), signed)
            for column, array in zip(signed, again.columns, strict=True):
                table = table.set_column(column, str(column), array)
        return table

    def _written(self, again: Callable[[], bytes], column: int) -> Column:
        data = self._regular(again()) or b""
        return as_column(self._parse(data, {column: pa.string()}).column(0))

    def _parse(self, data: bytes, types: dict[int, Any]) -> Any:
        names = list(map(str, range(len(self._types))))
        quote = b'"' in data and '"'
        block = max(2**18, 2**12 * len(names))  # that stays in the cache, and holds a line
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, block_size=block),
            csv.ParseOptions(delimiter=self._delimiter, quote_char=quote, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={names[column]: kind for column, kind in types.items()},
                include_columns=[names[column] for column in types],
                null_values=self._gaps,
                decimal_point=self._decimal,
                check_utf8=False,
            ),
        )
        return table.combine_chunks()


def _squeezed(data: bytes, gap: bytes) -> bytes:
    """Without empty cells."""
    while gap + gap in data:
        data = data.replace(gap + gap, gap)
    return data.replace(b"\n" + gap, b"\n").replace(gap + b"\n", b"\n").removeprefix(gap)
