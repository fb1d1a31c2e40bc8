"""Where a table's cells are kept: in blocks of rows, each with its columns as text or numbers."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count, filterfalse, pairwise
from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.files.cells.numerals import spelled

Labels = tuple[list[str], Indices]  # distinct texts in order of appearance, and each row's index
Rows = slice | Indices


class Column(ABC):
    @abstractmethod
    def cell(self, row: int) -> str: ...

    @abstractmethod
    def labels(self) -> Labels: ...

    def labels_in(self, rows: Rows) -> Labels:
        texts, codes = self.labels()
        chosen = codes[rows]
        return (texts, codes) if len(chosen) == len(codes) else still_used(texts, chosen)

    def is_blank(self, rows: Rows) -> bool:
        return not any(self.labels_in(rows)[0])


@dataclass(frozen=True)
class TextColumn(Column):
    cells: Sequence[str]

    def cell(self, row: int) -> str:
        return self.cells[row]

    def labels(self) -> Labels:
        return numbered(self.cells)


@dataclass(frozen=True)
class NumberColumn(Column):
    """Numbers that need no parsing. If they came from text, `written` reads that again."""

    values: np.ndarray  # floats with NaN for gaps, or whole numbers
    gaps: np.ndarray | None = None  # which of the whole numbers are missing
    decimal: str | None = None  # the mark by which fractions were parsed
    written: Callable[[], Column] | None = None

    def cell(self, row: int) -> str:
        value = self.values[row].item()
        if value != value or (self.gaps is not None and self.gaps[row]):
            return ""
        return spelled(float(value)) if self.values.dtype.kind == "f" else str(int(value))

    def labels(self) -> Labels:
        if self.written:
            return self.written().labels()
        keys = np.unique(self.values, return_inverse=True)[1]
        firsts, codes = _in_order(keys if self.gaps is None else (keys + 1) * ~self.gaps)
        return merged([self.cell(row) for row in firsts.tolist()], codes)

    def is_blank(self, rows: Rows) -> bool:
        return False

    def floats(self, rows: Rows) -> Array:
        values = self.values[rows]
        return values if self.gaps is None else np.where(self.gaps[rows], np.nan, values)


@dataclass(frozen=True)
class Respelled(Column):
    column: Column
    respell: Callable[[str], str]

    def cell(self, row: int) -> str:
        return self.respell(self.column.cell(row))

    def labels(self) -> Labels:
        texts, codes = self.column.labels()
        return merged(list(map(self.respell, texts)), codes)


class Block(NamedTuple):
    lines: Indices  # where each row stands in its file, from 1
    columns: list[Column]

    def widened(self, width: int) -> "Block":
        lacking = width - len(self.columns)
        blanks: list[Column] = [TextColumn([""] * len(self.lines))] * lacking if lacking else []
        return Block(self.lines, self.columns + blanks)


def block_of(rows: Sequence[Sequence[str]], lines: Sequence[int] | Indices) -> Block:
    """Rows of equal length."""
    return Block(np.array(lines, np.int64), list(map(TextColumn, zip(*rows, strict=True))))


class Stretch(NamedTuple):
    """The rows of one block that are still in a grid."""

    columns: list[Column]
    rows: Rows  # in the block
    place: slice  # in the grid


class Grid:
    """Never changes, so that a table can be copied at no cost."""

    def __init__(self, blocks: Sequence[Block], rows: Indices | None = None) -> None:
        self.width = max(len(block.columns) for block in blocks)
        self._blocks = [block.widened(self.width) for block in blocks]
        self._starts = list(accumulate((len(block.lines) for block in blocks), initial=0))
        self._rows = np.arange(self._starts[-1]) if rows is None else rows
        self.height = len(self._rows)

    def keeping(self, rows: slice | np.ndarray) -> "Grid":
        """These rows, in the file's order."""
        return Grid(self._blocks, np.sort(self._rows[rows], kind="stable"))

    def changing(self, column: int, change: Callable[[Column], Column]) -> "Grid":
        blocks = [
            Block(lines, [*cells[:column], change(cells[column]), *cells[column + 1 :]])
            for lines, cells in self._blocks
        ]
        return Grid(blocks, self._rows)

    def cell(self, row: int, column: int) -> str:
        index = self._rows.item(row)
        block = bisect_right(self._starts, index) - 1
        return self._blocks[block].columns[column].cell(index - self._starts[block])

    @cached_property
    def lines(self) -> Indices:
        return np.concatenate([block.lines for block in self._blocks])[self._rows]

    @cached_property
    def stretches(self) -> list[Stretch]:
        bounds = pairwise(np.searchsorted(self._rows, self._starts).tolist())
        return [
            Stretch(
                block.columns,
                slice(None) if end - first == len(block.lines) else self._rows[first:end] - start,
                slice(first, end),
            )
            for block, start, (first, end) in zip(self._blocks, self._starts, bounds, strict=False)
            if first < end
        ]

    def labels(self, column: int) -> Labels:
        index: dict[str, int] = {}
        codes = np.empty(self.height, np.int64)
        for columns, rows, place in self.stretches:
            texts, own = columns[column].labels_in(rows)
            index.update(zip(filterfalse(index.__contains__, texts), count(len(index))))
            codes[place] = np.fromiter(map(index.__getitem__, texts), np.int64, len(texts))[own]
        return list(index), codes

    def is_blank(self, column: int) -> bool:
        if self.height and self.cell(0, column):
            return False
        return all(columns[column].is_blank(rows) for columns, rows, _ in self.stretches)

    def rows_with(self, word: str, column: int) -> list[int]:
        found: list[int] = []
        for columns, rows, place in self.stretches:
            if not isinstance(columns[column], NumberColumn):
                texts, codes = columns[column].labels()
                if word in texts:
                    at = np.flatnonzero(codes[rows] == texts.index(word))
                    found += (at + place.start).tolist()
        return found


def numbered(cells: Sequence[str]) -> Labels:
    index = {text: number for number, text in enumerate(dict.fromkeys(cells))}
    return list(index), np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


def merged(texts: list[str], codes: Indices) -> Labels:
    """The same column, with texts that have become equal listed once."""
    if len(set(texts)) == len(texts):
        return texts, codes
    distinct, renumbered = numbered(texts)
    return distinct, renumbered[codes]


def still_used(texts: list[str], codes: Indices) -> Labels:
    """The labels of what is left of a column."""
    firsts, renumbered = _in_order(codes)
    return [texts[code] for code in codes[firsts].tolist()], renumbered


def _in_order(codes: Indices) -> tuple[Indices, Indices]:
    """The row in which each distinct code first appears, and each row's index into those."""
    first = np.full(codes.max(initial=0) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    firsts = np.sort(first[first < len(codes)])
    return firsts, np.searchsorted(firsts, first)[codes]
