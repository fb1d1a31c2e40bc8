"""Columns of cells as numbers, under the one decimal mark that fits them all."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.files.cells.grid import Grid, NumberColumn
from rcagents.files.cells.numerals import Markers, is_number, parse
from rcagents.files.text.encoding import shown

_SET_DECIMAL = 'set decimal = "," or decimal = "." under [data]'
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}\n]*") for mark in ".,"}
_THREE_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


class BadCell(Exception):
    def __init__(self, row: int, column: int, complaint: str) -> None:
        self.row, self.column, self.complaint = row, column, complaint


@dataclass(frozen=True)
class Notation:
    """What is known of how one file writes its numbers."""

    markers: Markers
    separator: str | None  # None in a workbook
    decimal: str | None  # given by the user or by the format
    seen: str | None = None  # the mark that columns read earlier have shown


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that some of these cells need, unless others need the other."""
    readings = {tuple(mark for mark in ".," if parse(cell, mark) is not None) for cell in cells}
    marks = [reading[0] for reading in readings if len(reading) == 1]
    return marks[0] if len(marks) == 1 else None


def as_numbers(
    grid: Grid, columns: Sequence[int], notation: Notation, remedy: str, reread: bool = False
) -> tuple[Array, Notation]:
    """The values, with NaN for gaps, and the notation with the mark that they have shown."""
    values = np.empty((grid.height, len(columns)))
    texts: list[str] = []
    starts: list[int] = []  # in `texts`, of each part
    parts: list[tuple[slice, int, Indices]] = []
    assumed = set()
    for cells, rows, place in grid.stretches:
        for index, column in enumerate(columns):
            part = cells[column]
            if isinstance(part, NumberColumn) and not (reread and part.decimal):
                values[place, index] = part.floats(rows)
                assumed.add(part.decimal)
            else:
                labels, codes = part.labels_in(rows)
                starts.append(len(texts))
                parts.append((place, index, codes))
                texts += labels

    def where(text: int) -> tuple[int, int]:
        part = bisect_right(starts, text) - 1
        place, index, codes = parts[part]
        return place.start + int(np.argmax(codes == text - starts[part])), columns[index]

    def elsewhere() -> str | None:
        rows, others = range(min(grid.height, 100)), range(min(grid.width, 50))
        return mark_shown(grid.cell(row, column) for row in rows for column in others)

    present = [index for index, text in enumerate(texts) if not notation.markers.no_number(text)]
    spellings = [texts[index] for index in present]
    found = _plain(spellings, notation) or _grouped(
        spellings, notation, remedy, lambda index: where(present[index]), elsewhere
    )
    numbers = np.full(len(texts), np.nan)
    numbers[present], mark = found
    if assumed - {None, mark}:
        return as_numbers(grid, columns, notation, remedy, reread=True)
    for start, (place, index, codes) in zip(starts, parts, strict=True):
        values[place, index] = numbers[start:][codes]
    telling = (text for text in spellings if mark in text)
    other = "," if mark == "." else "."
    shows = mark == "," or any(parse(text, other) is None for text in telling)
    return values, replace(notation, seen=mark) if shows else notation


def _plain(texts: list[str], notation: Notation) -> tuple[Array, str] | None:
    """The usual case, which needs no pattern for each cell: no grouping, and no doubt."""
    joined = "\n".join(texts)
    mark = notation.decimal or ("," if "," in joined else ".")
    if not _PLAIN[mark].fullmatch(joined):
        return None
    if not notation.decimal and mark in joined:
        if mark == ",":
            doubtful = not re.search(r"(?m),(?!\d{3}$)", joined)
        else:
            doubtful = notation.seen == "," or _points_may_group(texts, notation)
        if doubtful:
            return None
    with suppress(ValueError):
        cells = [text.replace(",", ".") for text in texts] if mark == "," else texts
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        # Checkpoints are tied to the records' bits, in which "-0" among JSON's numbers is 0.0.
        if "-0" in texts and not re.search(r"(?m)^(?:\+|-?[.,]|-?0\d)|[.,](?!\d)", joined):
            values[[text == "-0" for text in texts]] = 0.0
        return values, mark
    return None


def _points_may_group(texts: list[str], notation: Notation) -> bool:
    """Whether 1.234 may be 1234: where semicolons or 966 beside it suggest so."""
    pointed = (text for text in texts if "." in text)
    if notation.separator == "," or not all(map(_THREE_DECIMALS.fullmatch, pointed)):
        return False
    return notation.separator == ";" or any(re.fullmatch(r"-?\d{3}", text) for text in texts)


def _grouped(
    texts: list[str],
    notation: Notation,
    remedy: str,
    where: Callable[[int], tuple[int, int]],
    elsewhere: Callable[[], str | None],
) -> tuple[Array, str]:
    """Numbers in any spelling. `elsewhere` gives the mark that the file's other columns show."""
    marks = [notation.decimal] if notation.decimal else [".", ","]
    readings = {mark: [parse(text, mark) for text in texts] for mark in marks}
    bad = [i for i, row in enumerate(zip(*readings.values(), strict=True)) if set(row) == {None}]
    if bad:
        first = min(bad[:1000], key=where)
        complaint = f"is not a number; correct it, {remedy}or add it to missing under [data]"
        if is_number(texts[first]):
            complaint = f'does not have "{marks[0]}" as its decimal mark; correct it'
        elif others := [*dict.fromkeys(texts[i] for i in bad[:1000] if texts[i] != texts[first])]:
            complaint += f". Other such words: {', '.join(map(shown, others[:12]))}"
        raise BadCell(*where(first), complaint)
    fitting = [mark for mark in marks if None not in readings[mark]]
    if not fitting:
        one, other = sorted((readings[mark].index(None) for mark in marks), key=where)
        raise BadCell(*where(other), f"has another decimal mark than {shown(texts[one])}; use one")
    mark = fitting[0]
    if len(fitting) == 2 and readings["."] != readings[","]:
        doubtful = any("," in text for text in texts) or _points_may_group(texts, notation)
        mark = notation.seen or (elsewhere() if doubtful else ".") or ""
        for index, (point, comma) in enumerate(zip(*readings.values(), strict=True)):
            if not mark and point != comma:
                raise BadCell(*where(index), f"may be {point:g} or {comma:g}; {_SET_DECIMAL}")
    return np.array(readings[mark], np.float64), mark
