"""A table of text cells, and their conversion to labels and numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rcagents.errors import InputError
from rcagents.files.framing import frame
from rcagents.files.numerals import is_number, parse
from rcagents.files.options import ReadOptions
from rcagents.files.splitting import SEPARATORS, cell_text, guess_separator, split
from rcagents.files.table import Table, in_order_of_appearance, merged
from rcagents.files.text import counted, shown
from rcagents.plain import Array, Indices

_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], "<u8")
_LONGEST_PACKED = 64
_SET_DECIMAL = 'set decimal = "," or decimal = "." under [data]'


class TextTable(Table):
    def __init__(
        self,
        text: str,
        path: Path,
        options: ReadOptions,
        remarks: list[str],
        separator: str | None = None,
    ) -> None:
        super().__init__(path, options, remarks)
        if not text or text.isspace():
            raise InputError(f"{path} is empty; add records")
        self._is_sheet = separator == ","  # a text file's commas are found, not given
        if separator is None:
            if declared := re.match(r'"?sep=([,;\t| ])"?[,;]*(?=\n)', text, re.IGNORECASE):
                text, separator = text[declared.end() :], declared[1]
            separator = options.separator or separator or guess_separator(text)
            if separator in SEPARATORS and separator != ",":
                remarks.append(f"separated by {SEPARATORS[separator]}")
        cells = split(text, separator)
        found = frame(cells, path, self.markers)
        self.separator = separator
        self.remarks += found.remarks
        self.commented_names = found.commented_names
        self._data, self._starts, self._ends = cells.data, found.starts, found.ends
        self._empty_starts, self.empty_rows = found.empty_rows, len(found.empty_rows)
        self._decimal: str | None = options.decimal

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._starts), self._starts.shape[1]

    def cell(self, row: int, column: int) -> str:
        return cell_text(self._data, self._starts[row, column], self._ends[row, column])

    def place(self, row: int) -> str:
        line = self._data.count(b"\n", 0, self._starts[row, 0]) + 1
        return f"{'row' if self._is_sheet else 'line'} {line}"

    def keep(self, rows: slice | np.ndarray) -> None:
        self._starts, self._ends = self._starts[rows], self._ends[rows]

    def is_blank(self, column: int) -> bool:
        starts, ends = self._starts[:, column], self._ends[:, column]
        return bool((starts[:9] == ends[:9]).all() and (starts == ends).all())

    def positions(self) -> Indices:
        return np.arange(self.height) + np.searchsorted(self._empty_starts, self._starts[:, 0])

    def drop_repeated_headers(self) -> None:
        names = self.names or []
        if not any(map(self.markers.is_text, names)):
            return
        column = max(range(len(names)), key=lambda column: len(names[column]))
        lengths = self._ends[:, column] - self._starts[:, column]
        rows = np.flatnonzero(lengths == len(name := names[column].encode()))
        rows = rows[self._packed(self._starts[rows, column], lengths[rows]) == name]
        if repeats := [row for row in rows if self.row(row) == names]:
            self.keep(np.delete(np.arange(self.height), repeats))
            self.remarks.append(f"{counted(len(repeats), 'repeated header')} skipped")

    def labels(self, column: int) -> tuple[list[str], Indices]:
        texts, _, codes = self._distinct(self._starts[:, column], self._ends[:, column])
        return merged(texts, codes)

    def _packed(self, starts: Indices, lengths: Indices) -> np.ndarray:
        """The cells as byte strings of one length, cut off at _LONGEST_PACKED."""
        words = max(1, -(-min(int(lengths.max(initial=0)), _LONGEST_PACKED) // 8))
        at_offset = np.ndarray((len(self._data) - 7,), "<u8", self._data, strides=(1,))
        packed = np.empty((len(starts), words), "<u8")
        for word in range(words):
            mask = _LOW_BYTES.take(lengths - 8 * word if word else lengths, mode="clip")
            np.bitwise_and(at_offset[8 * word :][starts], mask, out=packed[:, word])
        return packed.view(f"S{8 * words}")[:, 0]

    def _distinct(self, starts: Indices, ends: Indices) -> tuple[list[str], Indices, Indices]:
        """The cells' distinct spellings, where each first appears, and each cell's index."""
        lengths = ends - starts
        packed = self._packed(starts, lengths)
        if packed.itemsize == 8:
            firsts, codes = in_order_of_appearance(packed.view("<u8"))
        else:
            keys = packed.tolist()
            for cell in np.flatnonzero(lengths > _LONGEST_PACKED):
                keys[cell] = self._data[starts[cell] : ends[cell]]
            first_of: dict[bytes, int] = {}
            seen = np.fromiter(map(first_of.setdefault, keys, range(len(keys))), np.int64)
            is_first = seen == np.arange(len(keys))
            firsts, codes = np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[seen]
        spans = zip(starts[firsts].tolist(), ends[firsts].tolist(), strict=True)
        return [cell_text(self._data, start, end) for start, end in spans], firsts, codes

    def _values(self, columns: Sequence[int], remedy: str) -> Array:
        starts, ends = self._starts[:, columns].ravel(), self._ends[:, columns].ravel()
        values = self._plain_values(starts, ends)
        if values is None:
            texts, firsts, codes = self._distinct(starts, ends)
            places = [
                (cell // len(columns), columns[cell % len(columns)]) for cell in firsts.tolist()
            ]
            values = self._parsed(texts, places, remedy)[codes]
        return values.reshape(self.height, len(columns))

    def _plain_values(self, starts: Indices, ends: Indices) -> Array | None:
        """The values if numpy can read all that are not missing, which is the usual case."""
        lengths = ends - starts
        if self._decimal == "," or lengths.max(initial=0) > _LONGEST_PACKED:
            return None
        packed = self._packed(starts, lengths)
        if (packed.view(np.uint8) == ord("_")).any():  # numpy would take 1_2 for 12
            return None
        last = np.frombuffer(self._data, np.uint8)[ends - 1]
        odd = np.flatnonzero((last < ord("0")) | (last > ord("9")) | (lengths == 0))
        if not all(map(self.markers.no_number, self._distinct(starts[odd], ends[odd])[0])):
            return None
        packed[odd] = b"nan"
        if self._decimal is None and self._points_may_group(packed[:1000].astype("S12").tolist()):
            return None
        with suppress(ValueError), np.errstate(over="ignore"):
            return packed.astype(np.float64)
        return None

    def _points_may_group(self, cells: list[bytes]) -> bool:
        """Whether 1.234 may be 1234: where semicolons or 966 beside it suggest so."""
        pointed = [cell for cell in cells if b"." in cell]
        if (self.separator == "," and not self._is_sheet) or not pointed:
            return False
        if not all(re.fullmatch(rb"[+-]?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed):
            return False
        return self.separator == ";" or any(re.fullmatch(rb"-?\d{3}", cell) for cell in cells)

    def _parsed(self, texts: list[str], places: list[tuple[int, int]], remedy: str) -> Array:
        present = [index for index, text in enumerate(texts) if not self.markers.no_number(text)]
        marks = [self._decimal] if self._decimal else [".", ","]
        readings = {mark: [parse(texts[index], mark) for index in present] for mark in marks}
        for index, *values in zip(present, *readings.values(), strict=True):
            if all(value is None for value in values):
                complaint = (
                    f"is not a number; correct it, {remedy}or add it to missing under [data]"
                )
                if is_number(texts[index]):
                    complaint = f'does not have "{self._decimal}" as its decimal mark; correct it'
                raise self.fault(*places[index], complaint)
        fitting = [mark for mark in marks if None not in readings[mark]]
        if not fitting:
            one, other = sorted(present[readings[mark].index(None)] for mark in marks)
            raise self.fault(
                *places[other],
                f"has another decimal mark than {shown(texts[one])} in "
                f"{self.place(places[one][0])}; use one mark throughout",
            )
        if len(fitting) == 2 and readings["."] != readings[","]:
            spellings = [texts[index].encode() for index in present]
            if any(b"," in cell for cell in spellings) or self._points_may_group(spellings):
                for index, point, comma in zip(present, *readings.values(), strict=True):
                    if point != comma:
                        raise self.fault(
                            *places[index], f"may be {point:g} or {comma:g}; {_SET_DECIMAL}"
                        )
        if fitting == [","] and "decimal commas" not in self.remarks:
            self.remarks.append("decimal commas")
        numbers = np.full(len(texts), np.nan)
        numbers[present] = readings[fitting[0]]
        return numbers
