"""Finding the table among a text's lines: past comments, titles, blank rows and footnotes."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells import roles
from rcagents.files.cells.numerals import Markers, is_number
from rcagents.files.text.splitting import COMMENT_MARKS, SPACES, WIDE_SPACES, Split

_MOST_TITLE_LINES = 40


@dataclass(frozen=True)
class Frame:
    rows: list[list[str]]  # all of one length; a short row is filled up with empty cells
    lines: list[int]
    commented_names: list[str] | None  # a comment just above the table that may be its header
    empty_lines: list[int]  # of separators alone
    remarks: list[str]


def frame(cells: Split, path: Path, markers: Markers) -> Frame:
    rows = [row for row, line in enumerate(cells.rows) if any(line)]
    empty = [line for line, row in zip(cells.lines, cells.rows, strict=True) if not any(row)]
    if comments := _comments(cells, rows, markers):
        rows = sorted(set(rows) - set(comments))
    if not rows:
        raise InputError(f"{path} is empty{' but for comments' * bool(comments)}; add records")

    width = _usual_width(cells, rows)
    titles, cornerless = _titles(cells, rows, width, markers)
    footnotes = _footnotes(cells, rows[titles:], width, markers)
    rows = rows[titles : len(rows) - footnotes]
    width = max(width, len(cells.rows[rows[0]]))
    limits.require_memory(len(rows) * width, 6, f"{path}: a table of {len(rows):,} × {width:,}")
    table, short = _rectangle(cells, rows, width, cornerless, path)

    skipped = {"title line": titles, "comment line": len(comments), "footnote": footnotes}
    remarks = [f"{counted(count, what)} skipped" for what, count in skipped.items() if count]
    remarks += [f"{counted(short, 'short line')} filled with blanks"] * bool(short)
    above = [row for row in comments if row < rows[0]]
    names = _uncommented(cells.rows[above[-1]]) if above else []
    usable = len(names) == width and all(map(markers.is_text, names))
    lines = [cells.lines[row] for row in rows]
    return Frame(table, lines, names if usable else None, empty, remarks)


def _usual_width(cells: Split, rows: list[int]) -> int:
    counts = [len(cells.rows[row]) for row in rows[:500]]
    if _is_triangle(counts) and counts[0] in (1, 2, counts[-1]):
        return max(len(cells.rows[row]) for row in rows)
    # Of two equally common widths, the later is the table's and the earlier a title's.
    widths = Counter(count for count in reversed(counts) if count > 1).most_common(1)
    return widths[0][0] if widths else 1


def _is_triangle(counts: list[int]) -> bool:
    """Whether rows of these lengths are the lower half of a matrix, perhaps under a header."""
    return len(counts) > 2 and all(later == count + 1 for count, later in pairwise(counts[1:]))


def _uncommented(row: list[str]) -> list[str]:
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first else row[1:]


def _comments(cells: Split, rows: list[int], markers: Markers) -> list[int]:
    """Lines that start with a comment mark, unless it is part of a label, as in #general."""
    leads = tuple(mark[0] for mark in COMMENT_MARKS)
    marked = [row for row in rows if cells.rows[row][0].startswith(leads)]
    if not marked:
        return []
    all_marked = len(marked) == len(rows)
    others = rows if all_marked else sorted(set(rows) - set(marked))
    width = _usual_width(cells, others)
    sample = [cells.rows[row][:50] for row in others[:200]]
    labels = {cell for row in sample for cell in row[:2]}
    numeric = any(is_number(cell) for row in sample[-3:] for cell in row)

    def is_comment(row: int) -> bool:
        first, *rest = line = cells.rows[row]
        if not first.startswith(COMMENT_MARKS) or markers.no_value(first) or first in labels - own:
            return False
        bare = first.lstrip("#%/`")
        if cells.is_quoted(row) and any(rest):
            return False
        if len(line) != width or bare.startswith(" ") or not any(rest):
            return not (cells.is_quoted(row) and width == 1)
        if not bare or (numeric and not any(map(is_number, rest))):
            return row > others[0] or cells.separator == SPACES  # or else the header
        if all_marked or any(cell.startswith(first[0]) for cell in rest):
            return False
        return bare in labels or is_number(bare)  # a record that was commented out

    own = labels if all_marked else set()
    return [row for row in marked if is_comment(row)]


def _titles(cells: Split, rows: list[int], width: int, markers: Markers) -> tuple[int, bool]:
    """How many rows stand above the table, and whether its header lacks the corner cell."""
    top = [cells.rows[row] for row in rows[: 4 if width > 500 else _MOST_TITLE_LINES]]
    used = max(sum(map(bool, row)) for row in top[len(top) // 2 :])
    judge = _Judge(markers, width, used, spaced=cells.separator in (SPACES, WIDE_SPACES))
    for index, row in enumerate(top[:-1]):
        below = top[index + 1 :]
        apart = cells.lines[rows[index + 1]] > cells.lines[rows[index]] + 1
        if judge.is_title(row, below, apart):
            continue
        if len(row) == width - 1 and _lacks_corner(cells, rows[index], top[index:], markers):
            return index, True
        if not judge.is_short_title(row, below, first=index == 0):
            return index, False
    return len(top) - 1, False


@dataclass(frozen=True)
class _Judge:
    """Tells a title from the first row of a table."""

    markers: Markers
    width: int  # cells in a row of the table
    used: int  # filled cells in a full one
    spaced: bool  # then a title has as many cells as words

    def is_title(self, row: list[str], below: list[list[str]], apart: bool) -> bool:
        words = [cell for cell in row if cell]
        if len(words) == 1 and self.width > 1 and self.used > 1 and self.markers.is_text(words[0]):
            return bool(row[0]) or self.used > 2
        wordy = not _is_record(row, self.markers)
        header_below = any(map(self._is_header, below[:5])) and not self._is_header(below[-1])
        if len(row) != self.width:
            return header_below or (self.spaced and wordy and (apart or len(row) > self.width))
        if header_below and not self._is_full(row):
            return True
        if header_below and self._is_header(below[0]):
            better_names = roles.count(below[0]) > max(roles.count(row), not self.spaced)
            return better_names or (apart and wordy and roles.count(row) < 2)
        # Such as "Ratings of 2024", whose words would be the only ones in the table.
        alone = len(below) > 2 and not any(self.markers.is_text(c) for r in below for c in r[:3])
        return self.spaced and alone and list(map(is_number, row)) == [False, False, True]

    def is_short_title(self, row: list[str], below: list[list[str]], first: bool) -> bool:
        if len(row) >= self.width:
            return False
        wordy = not _is_record(row, self.markers)
        triangle = len(below[0]) == len(row) + 1
        counts_of_edges = (len(row), self.width) == (2, 3)
        if self.spaced and (counts_of_edges or ((first or wordy) and not triangle)):
            return True
        return wordy and any(" " in cell for cell in row)

    def _is_full(self, row: list[str]) -> bool:
        """Whether no cell is blank, except perhaps the corner."""
        return sum(map(bool, row)) + (not row[0]) >= self.used

    def _is_header(self, row: list[str]) -> bool:
        words = [cell for cell in row if cell]
        full = self._is_full(row) or len(words) == len(row) == self.width - 1 > 2
        return len(words) > 1 and full and all(map(self.markers.is_text, words))


def _is_record(row: list[str], markers: Markers) -> bool:
    return 2 * sum(map(markers.is_text, row)) < len(row)


def _lacks_corner(cells: Split, row: int, top: list[list[str]], markers: Markers) -> bool:
    """Whether these are names over a column of row names, as R and printed data frames give."""
    names, *below = top
    labels = [line[0] for line in below]
    if len(set(labels)) < len(labels) or len(set(names)) < len(names):
        return False
    values = not any(markers.is_text(cell) for line in below for cell in line[1:2])
    if cells.is_quoted(row) or (values and set(names) >= set(labels)):
        return True
    counting = labels in ([str(n + start) for n in range(len(labels))] for start in (0, 1))
    named = all(map(markers.is_text, labels)) and values
    return cells.separator != "," and (counting or named) and all(map(markers.is_text, names))


def _footnotes(cells: Split, rows: list[int], width: int, markers: Markers) -> int:
    count = 0
    for row in rows[:1:-1][:_MOST_TITLE_LINES] if width > 1 else ():
        line = cells.rows[row]
        sentence = " " in line[0] and not any(line[1:]) and (len(line) == 1 or ":" in line[0])
        spaced = cells.separator == SPACES and len(line) != width and line[0].endswith(":")
        if not (sentence or spaced) or not markers.is_text(line[0]):
            break
        count += 1
    return count


def _rectangle(
    cells: Split, rows: list[int], width: int, cornerless: bool, path: Path
) -> tuple[list[list[str]], int]:
    """The rows at one width, and how many were short."""
    table = [cells.rows[row] for row in rows]
    counts = list(map(len, table))
    odd = [row for row, count in enumerate(counts) if count != width]

    def refuse(row: int, other: int) -> InputError:
        return InputError(
            f"{path}, line {cells.lines[rows[row]]} has {counted(counts[row], 'cell')} where line "
            f"{cells.lines[rows[other]]} has {counts[other]}; put quotes round a cell that "
            "holds the separator, write NA for a missing value, or set separator under [data]"
        )

    usual = counts.index(width) if width in counts else 0
    for row in odd:
        if any(table[row][width:]):
            raise refuse(row, usual)
    short = [row for row in odd if counts[row] < width and (row or not cornerless)]
    if short and not _is_triangle(counts):
        # Between spaces, nothing shows which cell was left out.
        if cells.separator in (SPACES, WIDE_SPACES) and width > 3:
            raise refuse(short[0], usual)
        if short[0] == 0 and not any(map(is_number, table[0])):
            for row in [row for row, count in enumerate(counts) if count >= width][:500]:
                if any(table[row][counts[0] :]) and any(map(is_number, table[row])):
                    raise refuse(row, 0)
            del short[0]

    for row in odd:
        table[row] = (table[row] + [""] * width)[:width]
    if cornerless:
        table[0] = ["", *table[0][:-1]]
    return table, len(short)
