"""A rectangle of cells, whatever file it came from."""

import copy
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted
from rcagents.files.cells.conversion import BadCell, Notation, as_numbers
from rcagents.files.cells.grid import Column, Grid, Labels, NumberColumn, Respelled
from rcagents.files.cells.numerals import Markers, is_number, is_whole
from rcagents.files.options import ReadOptions
from rcagents.files.text.encoding import composed, note, shown

_SAMPLE_ROWS = 200
_GROUPED = r"[1-9]\d{0,2}([.,]\d{3})+"
_TOTALS = ("total", "totals", "grand total", "sum")


class Table:
    """Rows and columns count from 0. Readers take the header off and drop rows as they go."""

    def __init__(
        self,
        grid: Grid,
        path: Path,
        options: ReadOptions,
        remarks: list[str],
        separator: str | None = None,  # None where the file has rows, and not lines of text
    ) -> None:
        self.grid = grid
        self.path = path
        self.options = options
        self.markers = Markers(options.missing_anywhere)
        self.remarks = remarks
        self.names: list[str] | None = None
        self.commented_names: list[str] | None = None
        self.empty_lines: Sequence[int] = ()  # of nothing but separators; not among the rows
        self.coded: set[int] = set()  # columns whose numbers the file declares to be categories
        self.percent: set[int] = set()  # columns of a workbook that show 0.261 as 26.1%
        self.absent: list[str] = []  # the columns that keys name and a lenient reading lacks
        self.warnings: list[str] = []
        self.is_named = False  # whether the format itself names the columns, and all else is data
        self.unsaved: dict[int, list[int]] = {}  # by column, the lines of formulas without values
        self._notation = Notation(self.markers, separator, options.decimal)

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.height, self.grid.width

    @property
    def has_semicolons(self) -> bool:
        return self._notation.separator == ";"

    def cell(self, row: int, column: int) -> str:
        return self.grid.cell(row, column)

    def place(self, row: int) -> str:
        """The row as the user finds it, such as "line 7"."""
        return f"{'line' if self._notation.separator else 'row'} {self.grid.lines[row]}"

    def keep(self, rows: slice | np.ndarray) -> None:
        """Drop all other rows."""
        self.grid = self.grid.keeping(rows)

    def respell(self, column: int, respell: Callable[[str], str]) -> None:
        self.grid = self.grid.changing(column, lambda cells: Respelled(cells, respell))

    def blank_marked_cells(self) -> None:
        """Apply the markers that `missing` has for single columns."""
        for name, listed in self.options.missing_by_column.items():
            for column in self._named(name, "missing"):
                self.grid = self.grid.changing(column, partial(_blanked, Markers(listed)))

    def labels(self, column: int) -> Labels:
        """A column's distinct texts in order of appearance, and each row's index into them."""
        self.require_saved([column])
        return self.grid.labels(column)

    def is_blank(self, column: int) -> bool:
        return self.grid.is_blank(column)

    def positions(self) -> Indices:
        """Each row's position, were rows of nothing but separators counted too."""
        return np.arange(self.height) + np.searchsorted(self.empty_lines, self.grid.lines)

    def _drop_repeated_headers(self, names: list[str]) -> None:
        worded = [column for column, name in enumerate(names) if self.markers.is_text(name)]
        if not worded or not self.height:
            return
        # A column of numbers is the quickest to search.
        column = max(worded[::-1], key=lambda c: is_number(self.cell(self.height - 1, c)))
        rows = self.grid.rows_with(names[column], column)
        if repeats := [row for row in rows if self.row(row) == names]:
            self.keep(np.delete(np.arange(self.height), repeats))
            self.remarks.append(f"{counted(len(repeats), 'repeated header')} skipped")

    def require_saved(self, columns: Sequence[int]) -> None:
        for column in columns if self.unsaved else ():
            unsaved = np.isin(self.grid.lines, self.unsaved.get(column, []))
            rows = np.flatnonzero(unsaved).tolist()
            for row in (row for row in rows if not is_total(self.cell(row, 0))):
                raise InputError(
                    f"{self.path}, {self.place(row)}, column {self.title(column)}: the workbook's "
                    "formulas have no saved values; open it in a spreadsheet program and save it"
                )

    @property
    def height(self) -> int:
        return self.grid.height

    def copy(self) -> Self:
        """A table on which a reading can be tried, leaving this one as it is."""
        other = copy.copy(self)
        other.remarks = list(self.remarks)
        return other

    @cached_property
    def excluded(self) -> set[int]:
        """The columns that the exclude key names, whether or not the header is taken yet."""
        found = {column for name in self.options.exclude for column in self._named(name, "exclude")}
        if len(found) == self.shape[1]:
            raise InputError(f"{self.path}: exclude leaves no column; list fewer")
        return found

    def _named(self, wanted: str | int, key: str) -> list[int]:
        names = self._names_for(wanted)
        try:
            return matching(str(wanted), names) or [self._find(wanted, key, names)]
        except InputError:
            if self.options.refuses_absent_columns:
                raise
        self.absent.append(f"{shown(str(wanted))} for {key}")
        return []

    def _names_for(self, wanted: str | int) -> list[str]:
        if isinstance(wanted, int):
            return []
        if self.names or matching(wanted, self.commented_names or []):
            return self.names or self.commented_names or []
        top = self.row(0) if self.height and self.options.header is not False else []
        # In a row of numbers alone, "3" is the third column and not a cell that holds 3.
        named = self.options.header or not all(map(is_number, top))
        return top if named else []

    def row(self, row: int) -> list[str]:
        return [self.cell(row, column) for column in range(self.shape[1])]

    def sample(self, column: int, start: int = 0) -> list[str]:
        """Cells from the top of a column and from all along it, to judge it by."""
        rows = range(start, self.height)
        rest = rows[_SAMPLE_ROWS // 2 :]
        chosen = [*rows[: _SAMPLE_ROWS // 2], *rest[:: 1 + 2 * len(rest) // _SAMPLE_ROWS]]
        return [self.cell(row, column) for row in chosen]

    def holds_text(self, column: int, start: int = 0) -> bool:
        """Whether a column is mostly text, so that a slip among numbers does not count."""
        cells = self.sample(column, start)
        return sum(map(self.markers.is_text, cells)) > sum(map(is_number, cells))

    def holds_words(self, column: int, start: int = 0) -> bool:
        """Whether a column is not one of numbers at all, as against one with a word for a gap."""
        cells = self.sample(column, start)
        words = list(filter(self.markers.is_text, cells))
        if not any(map(is_number, cells)):
            return bool(words)
        return len(set(words)) >= 5 and 10 * len(words) >= len(cells)

    def worded_columns(self, columns: Sequence[int], start: int = 0) -> list[int]:
        """Those that hold words. Of thousands, only those with one in the first rows are tried."""
        rows = range(start, min(self.height, start + (3 if len(columns) > 100 else 0)))
        is_text = self.markers.is_text
        tried = [c for c in columns if not rows or any(is_text(self.cell(r, c)) for r in rows)]
        return [column for column in tried if self.holds_words(column, start)]

    def holds_ids(self, column: int, start: int = 0) -> bool:
        cells = self.sample(column, start)
        if self.holds_text(column, start):
            return True
        numbers = [cell for cell in cells if is_number(cell)]
        if any(re.fullmatch(r"\d{2,3}", cell) for cell in numbers):  # then 1.012 may be one too
            numbers = [cell for cell in numbers if not re.fullmatch(_GROUPED, cell)]
        whole = all(map(is_whole, numbers))
        return whole and 4 * sum(map(self.markers.no_number, cells)) <= len(cells)

    def is_hollow(self, start: int = 0) -> bool:
        """Whether the rows from `start` on make a square with nothing but 0 on its diagonal."""
        size = self.height - start
        diagonal = (self.cell(start + index, index) for index in range(size))
        return size == self.shape[1] and all(cell in ("", "0", "0.0") for cell in diagonal)

    def used_columns(self) -> list[int]:
        """The columns that have a name or a cell, and are not excluded."""
        names = self.names or [""] * self.shape[1]
        kept = [column for column in range(len(names)) if column not in self.excluded]
        return [column for column in kept if names[column] or not self.is_blank(column)] or kept

    def take_header(self, guess: bool) -> None:
        """Make the first row the names, if the header key or else the guess says so."""
        guess = self.names_in_first_row() or guess
        if guess if self.options.header is None else self.options.header:
            self.names = self.row(0)
            if all(map(is_number, self.names)):
                self.remarks.append("a header of numbers")
            self.keep(slice(1, None))
            if self.is_named:
                return
            self._drop_repeated_headers(self.names)
            if self._starts_with_units():
                self.keep(slice(1, None))
                self.remarks.append("row of units skipped")
        else:
            self.remarks.append("no header")

    def names_in_first_row(self) -> bool:
        """Whether exclude names a cell of the first row, which must then be the header."""
        names = [name for name in self.options.exclude if isinstance(name, str)]
        top = [self.cell(0, column) for column in self.excluded]
        return any(matching(name, top) for name in names if not is_number(name))

    def _starts_with_units(self) -> bool:
        if self.height < 2:
            return False
        cells, below = ([self.cell(row, c) for c in self.used_columns()[:50]] for row in (0, 1))
        words = [cell for cell in cells if cell == "-" or self.markers.is_text(cell)]
        if not words or any(map(is_number, cells)) or not any(map(is_number, below)):
            return False
        bracketed = all(word[0] in "([" for word in words)
        return bracketed or not cells[0] or (len(words) > 3 and all(map(is_number, below)))

    def drop_total(self, column: int) -> None:
        """Drop the last row if its label, in this column, says that it sums up the others."""
        if self.height > 2 and is_total(self.cell(self.height - 1, column)):
            self.keep(slice(-1))
            self.remarks.append("row of totals skipped")

    def starts_with_count(self) -> bool:
        """Whether the first row is 0, 1, 2, …, as pandas names columns that have no names."""
        cells = [self.cell(0, column) for column in self.used_columns()]
        return len(cells) > 2 and cells == [str(number) for number in range(len(cells))]

    def find(self, wanted: str | int, key: str) -> int:
        """The column with this name, or this number from 1."""
        return self._find(wanted, key, self.names or self.commented_names or [])

    def _find(self, wanted: str | int, key: str, names: list[str]) -> int:
        width = self.shape[1]
        if isinstance(wanted, str):
            found = matching(wanted, names)
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has {len(found)} columns called {shown(wanted)}; "
                    f"rename one, or give {key} a column's number"
                )
            if found:
                return found[0]
            if not re.fullmatch(r"[0-9]{1,9}", wanted):
                close = get_close_matches(wanted, names, 1)
                listed = ", ".join(map(shown, names[:12])) + ", …" * (len(names) > 12)
                remedy = (
                    f"its columns are {listed}" if names else "it has no header, so use numbers"
                )
                remedy = f"did you mean {shown(close[0])}?" if close else remedy
                raise InputError(f"{self.path} has no column {shown(wanted)} for {key}; {remedy}")
        if not 1 <= int(wanted) <= width:
            raise InputError(
                f"{self.path} has no column {wanted} for {key}; its columns count from 1 to {width}"
            )
        return int(wanted) - 1

    def title(self, column: int) -> str:
        return shown(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def fault(self, row: int, column: int, complaint: str) -> InputError:
        return InputError(
            f"{self.path}, {self.place(row)}, column {self.title(column)}: "
            f"{shown(self.cell(row, column))} {complaint}"
        )

    def numbers(self, columns: Sequence[int], remedy: str = "", infinite: bool = False) -> Array:
        """These columns as numbers, with NaN where one is missing."""
        self.require_saved(columns)
        try:
            values, self._notation = as_numbers(self.grid, columns, self._notation, remedy)
        except BadCell as bad:
            raise self.fault(bad.row, bad.column, bad.complaint) from None
        if self._notation.seen == "," and "decimal commas" not in self.remarks:
            self.remarks.append("decimal commas")
        if self.markers.numbers:
            values[np.isin(values, self.markers.numbers)] = np.nan
        if not infinite and np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise self.fault(
                row,
                columns[column],
                'is not finite; correct it, or skip such cells with missing = ["inf"] under [data]',
            )
        return values

    def note(self, found: str) -> str:
        return note(self.path, found, self.remarks)


def _blanked(markers: Markers, cells: Column) -> Column:
    if not isinstance(cells, NumberColumn) or cells.written:
        return Respelled(cells, lambda text: "" if markers.lists(text) else text)
    values = cells.floats(slice(None))
    return NumberColumn(np.where(np.isin(values, markers.numbers), np.nan, values))


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a name occurs: exactly, or else regardless of case, spaces and underscores."""
    exact = [index for index, name in enumerate(names) if name == wanted]
    key = loosely(wanted)
    return exact or [index for index, name in enumerate(names) if key and loosely(name) == key]


def is_total(label: str) -> bool:
    return label.lower().rstrip(":") in _TOTALS


def loosely(name: str) -> str:
    return re.sub(r"[\s_]+", "", composed(name).casefold())
