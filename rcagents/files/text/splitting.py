"""Finding a text's separator and its cells.

The csv module cannot do this: people leave spaces round quotes, write 5" disk without any, and
separate by "::" or by runs of spaces.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from rcagents.files.cells.numerals import is_number
from rcagents.files.text.encoding import composed
from rcagents.files.writing import unescaped

SPACES, WIDE_SPACES, NO_SEPARATOR = " ", "  ", "\n"
# Of two that fit equally well the earlier is taken: commas also occur inside numbers.
SEPARATORS = {
    "\t": "tabs",
    "::": '"::"',
    ";": "semicolons",
    "|": '"|"',
    SPACES: "spaces",
    WIDE_SPACES: "runs of spaces",
    ",": "commas",
}
COMMENT_MARKS = ("#", "%", "//", "```")
_SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 60, 2000
_HELD = "\0"  # stands in for a quoted stretch; no text has one of its own


@dataclass
class Split:
    """The lines that are not empty, as cells without the spaces and quotes round them."""

    separator: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # each row's number, from 1
    quoted: set[int] = field(default_factory=set)  # the lines whose first cell was in quotes

    def is_quoted(self, row: int) -> bool:
        return self.lines[row] in self.quoted

    def add(self, text: str, line: int = 1) -> None:
        """Split a further piece of text, which starts in this line."""
        held: list[str] = []
        if '"' in text:
            quoted = _quoted(self.separator, closed=True)
            held = quoted.findall(text)[::-1]
            text = quoted.sub(_HELD, text)
        odd = "\"'\0 \t\v\f\x1c\x1d\x1e\x1f".replace(self.separator, "")
        clean = None if text.isascii() and not any(c in text for c in odd) else cache(_unquoted)
        for content in text.split("\n"):
            cells, first = self._cells(content), line
            line += 1
            if held and _HELD in content:
                cells = [_restored(cell, held) if _HELD in cell else cell for cell in cells]
                line += sum(cell.count("\n") for cell in cells)
            if clean and cells:
                if '"' in cells[0] and _is_quoted(cells[0].strip(" \t")):
                    self.quoted.add(first)
                cells = list(map(clean, cells))
            if len(cells) > 1 or any(cells):
                self.rows.append(cells)
                self.lines.append(first)

    def _cells(self, line: str) -> list[str]:
        if self.separator == SPACES:
            return list(filter(None, line.replace("\t", " ").split(" ")))
        if self.separator == WIDE_SPACES:
            return list(filter(None, re.split(r" {2,}|\t", line)))
        return line.split(self.separator)


def split(text: str, separator: str) -> Split:
    cells = Split(separator)
    cells.add(text)
    return cells


def ends_inside_quotes(text: str, separator: str) -> bool:
    """Whether the last cell may go on in the lines that follow."""
    stretches = _quoted(separator, closed=False).findall(text) if '"' in text else []
    return bool(stretches) and stretches[-1].endswith("\n")


@cache
def _quoted(separator: str, closed: bool) -> re.Pattern[str]:
    """Quotes that stand round a cell, so that the one in 5" disk swallows nothing."""
    edge = re.escape(separator[0]) + (r"\t" if separator[0] == " " else "")
    end = rf'"(?=[ \t]*(?:[{edge}\n]|\Z))' + ("" if closed else r"|\Z")
    return re.compile(rf'"(?<![^{edge}\n \t]")[^"]*+(?:""[^"]*+)*+(?:{end})')


def _restored(cell: str, held: list[str]) -> str:
    first, *rest = cell.split(_HELD)
    return first + "".join(held.pop() + part for part in rest)


def _is_quoted(cell: str) -> bool:
    return len(cell) > 1 and cell[0] == cell[-1] == '"'


def _unquoted(cell: str) -> str:
    cell = cell.strip(" \t")
    return cleaned(cell[1:-1].replace('""', '"') if _is_quoted(cell) else cell)


def cleaned(text: str) -> str:
    """A cell's text as readers see it, whatever kind of file held it."""
    if text.startswith('="') and re.fullmatch(r'="[0-9]+"', text):
        text = text[2:-1]  # how spreadsheets are made to keep leading zeros
    return unescaped(composed(text).strip())


def guess_separator(text: str) -> str:
    """The separator that divides the first lines most evenly."""
    lines = [match[0].strip(" ") for match in islice(re.finditer(r"[^\n]+", text), 2000)]
    lines = [line for line in lines if line.strip(" \t,;|")] or lines
    lines = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
    sample = "\n".join(lines[:_SAMPLE_LINES])
    if len(sample) > _SAMPLE_LINES * _SAMPLE_LINE_LENGTH:
        sample = "\n".join(lines[:8])
    splits = {
        separator: split(sample, separator)
        for separator in SEPARATORS
        if separator in sample or (separator == SPACES and "\t" in sample)
    }
    fits = {separator: _fit(cells, sample) for separator, cells in splits.items()}
    best = max(fits, key=fits.__getitem__, default=NO_SEPARATOR)
    if not fits.get(best):
        return NO_SEPARATOR
    plausible = (separator for separator in splits if fits[separator] > 1)
    return next((s for s in plausible if s == best or _outvoted(splits[s], splits[best])), best)


def _outvoted(cells: Split, winner: Split) -> bool:
    """Whether a separator lost only because a title holds the winner's spaces or commas."""
    counts = list(map(len, cells.rows))
    later = counts[len(counts) // 2 :]
    if len(later) < 2 or later[0] < 2 or len(set(later)) > 1:
        return False
    if winner.separator == SPACES:
        return cells.separator != "\t" or len(set(counts) - {1}) == 1
    ours, theirs = (sum(map(is_number, s.rows[-1][:50])) for s in (cells, winner))
    return ours > theirs or (ours == theirs > 0 and cells.separator != SPACES)


def _fit(cells: Split, text: str) -> float:
    counts = list(map(len, cells.rows)) or [0]
    # Later lines weigh more, because titles come first.
    weights = [1 + row / len(counts) for row in range(len(counts))]
    votes: Counter[int] = Counter()
    for count, weight in zip(counts, weights, strict=True):
        votes[count] += round(1000 * weight) * (count > 1)
    width, agreeing = votes.most_common(1)[0]
    if not agreeing or sum(votes.values()) < 300 * sum(weights):
        return 0.0
    rows = [row[:50] for row in cells.rows[-10:] if len(row) == width]
    if cells.separator in (SPACES, WIDE_SPACES):
        last = cells.rows[-1][:50]
        tokens = [cell for row in [*rows[-3:], last] for cell in row if "," in cell]
        bare = [cell for cell in tokens if f'"{cell}"' not in text]
        # A comma belongs to a number (2,5) or, between runs of spaces, to a name (Reno, NV).
        if any(cell[-1] == "," or not (is_number(cell) or ", " in cell) for cell in bare):
            return 0.5
    elif rows and all(any(map(_several_numbers, row)) for row in rows):
        return 1.0
    return float(agreeing + 2 * sum(votes.values()))


def _several_numbers(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))
