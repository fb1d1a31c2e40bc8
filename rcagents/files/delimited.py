"""A table of text cells, and their conversion to labels and numbers."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.framing import frame
from rcagents.files.numerals import is_number, parse
from rcagents.files.options import ReadOptions
from rcagents.files.packed import LONGEST, as_floats, as_strings, in_order_of_appearance, pack
from rcagents.files.splitting import SEPARATORS, cell_text, guess_separator, split
from rcagents.files.table import Table, merged
from rcagents.files.text import shown

_JUDGED_BY = 2**18  # characters
_CELLS_AT_ONCE = 2**18  # so that the copies made on the way stay small
_SET_DECIMAL = 'set decimal = "," or decimal = "." under [data]'

_Cells = tuple[slice | Indices, Indices]  # rows and columns, as an index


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
        _require_memory(text, separator, path)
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
        rows = rows[as_strings(pack(self._data, self._starts[rows, column], lengths[rows])) == name]
        if repeats := [row for row in rows if self.row(row) == names]:
            self.keep(np.delete(np.arange(self.height), repeats))
            self.remarks.append(f"{counted(len(repeats), 'repeated header')} skipped")

    def labels(self, column: int) -> tuple[list[str], Indices]:
        texts, _, codes = self._distinct(self._starts[:, column], self._ends[:, column])
        return merged(texts, codes)

    def _distinct(self, starts: Indices, ends: Indices) -> tuple[list[str], Indices, Indices]:
        """The cells' distinct spellings, where each first appears, and each cell's index."""
        lengths = ends - starts
        words = pack(self._data, starts, lengths)
        long = np.flatnonzero(lengths >= LONGEST)
        numbered: dict[bytes, int] = {}
        for cell in long:  # its last word gives way to a number that stands for the whole cell
            words[cell, -1] = numbered.setdefault(
                self._data[starts[cell] : ends[cell]], 2**63 + cell.item()
            )
        firsts, codes = in_order_of_appearance(words)
        joined = b"\0".join(as_strings(words[firsts]).tolist())
        if len(firsts) and not numbered and joined.isascii() and not re.search(b"[\"']", joined):
            return list(map(str.strip, joined.decode().split("\0"))), firsts, codes
        spans = zip(starts[firsts].tolist(), ends[firsts].tolist(), strict=True)
        return [cell_text(self._data, start, end) for start, end in spans], firsts, codes

    def _values(self, columns: Sequence[int], remedy: str) -> Array:
        values = self._plain_values(np.asarray(columns, dtype=np.int64))
        if values is None:
            starts, ends = self._starts[:, columns].ravel(), self._ends[:, columns].ravel()
            texts, firsts, codes = self._distinct(starts, ends)

            def fault(index: int, complaint: str) -> InputError:
                row, column = divmod(int(firsts[index]), len(columns))
                return self.fault(row, columns[column], complaint)

            values = self._parsed(texts, fault, remedy)[codes]
        return values.reshape(self.height, len(columns))

    def _plain_values(self, columns: Indices) -> Array | None:
        """The values, in the usual case that each is missing or a number without grouping."""
        values = np.empty((self.height, len(columns)))
        if not values.size:
            return values
        rows, places = np.divmod(np.arange(0, values.size, 1 + values.size // 1000), len(columns))
        sample = self._plain_words((rows, columns[places]))
        if sample is None:
            return None
        some = as_strings(sample[0]).tolist()
        commas = self._decimal == "," or (
            self._decimal is None and any(re.search(rb",(?!\d{3}$)", cell) for cell in some)
        )
        if not commas and self._decimal is None and self._points_may_group(some):
            return None
        step = max(1, _CELLS_AT_ONCE // len(columns))
        for start in range(0, self.height, step):
            block = self._plain_block((slice(start, start + step), columns), commas)
            if block is None:
                return None
            values[start : start + step] = block.reshape(-1, len(columns))
        self.remarks += ["decimal commas"] * commas
        return values

    def _plain_block(self, cells: _Cells, commas: bool) -> Array | None:
        packed = self._plain_words(cells)
        if packed is None:
            return None
        words, missing = packed
        if commas:
            codes = words.view(np.uint8)
            if (codes == ord(".")).any():
                return None
            codes[codes == ord(",")] = ord(".")
        values = as_floats(words)
        if values is not None:
            values[missing] = np.nan
        return values

    def _plain_words(self, cells: _Cells) -> tuple[np.ndarray, Indices] | None:
        """The packed cells, with 0 for missing ones, and their places. None if any is text."""
        starts, ends = self._starts[cells].ravel(), self._ends[cells].ravel()
        lengths = ends - starts
        if lengths.max() > LONGEST:
            return None
        last = np.frombuffer(self._data, np.uint8)[ends - 1]
        odd = np.flatnonzero((last < ord("0")) | (last > ord("9")) | (lengths == 0))
        if not all(map(self.markers.no_number, self._distinct(starts[odd], ends[odd])[0])):
            return None
        words = pack(self._data, starts, lengths)
        as_strings(words)[odd] = b"0"
        return words, odd

    def _points_may_group(self, cells: list[bytes]) -> bool:
        """Whether 1.234 may be 1234: where semicolons or 966 beside it suggest so."""
        pointed = [cell for cell in cells if b"." in cell]
        if (self.separator == "," and not self._is_sheet) or not pointed:
            return False
        if not all(re.fullmatch(rb"[+-]?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed):
            return False
        return self.separator == ";" or any(re.fullmatch(rb"-?\d{3}", cell) for cell in cells)

    def _parsed(
        self, texts: list[str], fault: Callable[[int, str], InputError], remedy: str
    ) -> Array:
        """The values of distinct cells, under the one decimal mark that fits them all."""
        present = [index for index, text in enumerate(texts) if not self.markers.no_number(text)]
        marks = [self._decimal] if self._decimal else [".", ","]
        readings = {mark: [parse(texts[index], mark) for index in present] for mark in marks}
        for index, *values in zip(present, *readings.values(), strict=True):
            if any(value is not None for value in values):
                continue
            if is_number(texts[index]):
                raise fault(index, f'does not have "{marks[0]}" as its decimal mark; correct it')
            raise fault(
                index, f"is not a number; correct it, {remedy}or add it to missing under [data]"
            )
        fitting = [mark for mark in marks if None not in readings[mark]]
        if not fitting:
            one, other = sorted(present[readings[mark].index(None)] for mark in marks)
            raise fault(other, f"has another decimal mark than {shown(texts[one])} above; use one")
        spellings = [texts[index].encode() for index in present]
        if len(fitting) == 2 and (b"," in b"".join(spellings) or self._points_may_group(spellings)):
            for index, point, comma in zip(present, *readings.values(), strict=True):
                if point != comma:
                    raise fault(index, f"may be {point:g} or {comma:g}; {_SET_DECIMAL}")
        self.remarks += ["decimal commas"] * (fitting == [","])
        numbers = np.full(len(texts), np.nan)
        numbers[present] = readings[fitting[0]]
        return numbers


def _require_memory(text: str, separator: str, path: Path) -> None:
    """Judge a large table by its start. A cell takes six words, and four copies of its text."""
    start = text[:_JUDGED_BY]
    if len(start) < len(text):
        length = len(start) / (start.count(separator) + start.count("\n") + 1)
        limits.require_memory(int(len(text) / length), 6 + length / 2, f"{path}: this table")
