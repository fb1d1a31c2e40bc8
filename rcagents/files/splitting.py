"""Finding a text's separator and its cells.

Cells are offsets into the text, found with array operations: making a Python string of each
would take several times as long as all the rest of reading.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rcagents.core.types import Indices
from rcagents.files import packed
from rcagents.files.numerals import is_number
from rcagents.files.text import composed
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
_LINE_FEED, _SPACE, _TAB, _QUOTE = b'\n \t"'
_SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 60, 2000


@dataclass(frozen=True)
class Split:
    """Cell k is data[starts[k]:ends[k]], and row r has counts[r] cells from number firsts[r] on."""

    data: bytes
    separator: str
    starts: Indices
    ends: Indices
    firsts: Indices
    counts: Indices

    def row(self, row: int) -> list[str]:
        cells = slice(self.firsts[row], self.firsts[row] + self.counts[row])
        spans = zip(self.starts[cells].tolist(), self.ends[cells].tolist(), strict=True)
        return [cell_text(self.data, start, end) for start, end in spans]

    def line(self, row: int) -> int:
        return self.data.count(b"\n", 0, self.starts[self.firsts[row]]) + 1

    def is_quoted(self, row: int) -> bool:
        return self.data[int(self.starts[self.firsts[row]]) - 1] == _QUOTE


def cell_text(data: bytes, start: int, end: int) -> str:
    text = data[start:end].decode()
    if '"' in text:
        if data[start - 1] == _QUOTE:
            text = text.replace('""', '"')
        if re.fullmatch(r'="[0-9]+"', text):  # how spreadsheets are made to keep leading zeros
            text = text[2:-1]
    return unescaped(composed(text).strip())


def split(text: str, separator: str) -> Split:
    """The cells of every line, without the spaces and quotes round them."""
    # The padding lets any cell be fetched in words of eight bytes.
    body = text.encode(errors="replace")
    data = b"".join([body, b"" if body.endswith(b"\n") else b"\n", bytes(packed.LONGEST + 8)])
    codes = np.frombuffer(data, np.uint8)
    ends = _breaks(data, separator)
    starts = np.empty_like(ends)
    starts[0] = 0
    np.add(ends[:-1], 1, out=starts[1:])
    last = codes[ends] == _LINE_FEED
    if separator == "::":
        starts[1:] += ~last[:-1]
    if separator in (SPACES, WIDE_SPACES):
        starts, ends, last = _without_empty_cells(starts, ends, last)
    if separator != SPACES and (b" " in data or (separator != "\t" and b"\t" in data)):
        _trim(codes, starts, ends)
    if b'"' in data:
        quoted = (codes[starts] == _QUOTE) & (codes[ends - 1] == _QUOTE) & (ends - starts > 1)
        starts += quoted
        ends -= quoted
    bounds = np.concatenate([[0], np.flatnonzero(last) + 1])
    return Split(data, separator, starts, ends, bounds[:-1], np.diff(bounds))


def _breaks(data: bytes, separator: str) -> Indices:
    codes = np.frombuffer(data, np.uint8)
    if separator == "::":
        marks = np.frombuffer(data.replace(b"::", b"\n:"), np.uint8) == _LINE_FEED
    else:
        marks = codes == ord(separator[0])
        if separator == WIDE_SPACES:
            marks &= np.roll(marks, 1) | np.roll(marks, -1)
        if separator in (SPACES, WIDE_SPACES):
            marks |= codes == _TAB
        marks |= codes == _LINE_FEED
    if b'"' in data:
        marks &= ~np.logical_xor.accumulate(_enclosing_quotes(data, separator, marks))
    return np.flatnonzero(marks)


def _enclosing_quotes(data: bytes, separator: str, breaks: np.ndarray) -> np.ndarray:
    """The quotes that stand round whole cells, so that the one in 5" disk swallows nothing."""
    quotes: np.ndarray = np.frombuffer(data, np.uint8) == _QUOTE
    places = np.flatnonzero(quotes)
    before, after = places[::2] - 1, places[1::2] + 1
    outside = np.concatenate([before[before >= 0], after])
    if len(before) == len(after) and (breaks[outside] | quotes[outside]).all():
        return quotes
    edge = re.escape(separator[0]).encode() + (rb"\t" if separator[0] == " " else b"")
    quoted = rb'"(?<![^%b\n \t]")[^"]*+(?:""[^"]*+)*+"(?=[ \t]*[%b\n])' % (edge, edge)
    quotes[places] = False
    for match in re.finditer(quoted, data):
        quotes[match.start()] = quotes[match.end() - 1] = True
    return quotes


def _without_empty_cells(
    starts: Indices, ends: Indices, last: np.ndarray
) -> tuple[Indices, Indices, np.ndarray]:
    kept = ends > starts
    if kept.all():
        return starts, ends, last
    rows = (np.cumsum(last) - last)[kept]
    return starts[kept], ends[kept], np.diff(rows, append=-1) != 0


def _trim(codes: np.ndarray, starts: Indices, ends: Indices) -> None:
    blank = (codes == _SPACE) | (codes == _TAB)
    leading, trailing = blank[starts] & (starts < ends), blank[ends - 1] & (starts < ends)
    if not (leading.any() or trailing.any()):
        return
    changes = np.flatnonzero(np.diff(blank, prepend=False))  # where each run starts and ends
    run_ends = changes[np.searchsorted(changes, starts[leading], "right")]
    starts[leading] = np.minimum(run_ends, ends[leading])
    run_starts = changes[np.searchsorted(changes, ends[trailing] - 1, "right") - 1]
    ends[trailing] = np.maximum(run_starts, starts[trailing])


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
    fits = {separator: _fit(cells) for separator, cells in splits.items()}
    best = max(fits, key=fits.__getitem__, default=NO_SEPARATOR)
    if not fits.get(best):
        return NO_SEPARATOR
    plausible = (separator for separator in splits if fits[separator] > 1)
    return next((s for s in plausible if s == best or _outvoted(splits[s], splits[best])), best)


def _outvoted(cells: Split, winner: Split) -> bool:
    """Whether a separator lost only because a title holds the winner's spaces or commas."""
    counts = cells.counts[len(cells.counts) // 2 :]
    if len(counts) < 2 or counts[0] < 2 or (counts != counts[0]).any():
        return False
    if winner.separator == SPACES:
        return cells.separator != "\t" or len(set(cells.counts[cells.counts > 1])) == 1
    ours, theirs = (sum(map(is_number, s.row(len(s.counts) - 1)[:50])) for s in (cells, winner))
    return ours > theirs or (ours == theirs > 0 and cells.separator != SPACES)


def _fit(cells: Split) -> float:
    counts = cells.counts.tolist()
    # Later lines weigh more, because titles come first.
    weights = [1 + row / len(counts) for row in range(len(counts))]
    votes: Counter[int] = Counter()
    for count, weight in zip(counts, weights, strict=True):
        votes[count] += round(1000 * weight) * (count > 1)
    width, agreeing = votes.most_common(1)[0]
    if not agreeing or sum(votes.values()) < 300 * sum(weights):
        return 0.0
    rows = [cells.row(row)[:50] for row in range(len(counts))[-10:] if counts[row] == width]
    if cells.separator in (SPACES, WIDE_SPACES):
        last = cells.row(len(counts) - 1)[:50]
        tokens = [cell for row in [*rows[-3:], last] for cell in row if "," in cell]
        bare = [cell for cell in tokens if f'"{cell}"'.encode() not in cells.data]
        # A comma belongs to a number (2,5) or, between runs of spaces, to a name (Reno, NV).
        if any(cell[-1] == "," or not (is_number(cell) or ", " in cell) for cell in bare):
            return 0.5
    elif rows and all(any(map(_several_numbers, row)) for row in rows):
        return 1.0
    return float(agreeing + 2 * sum(votes.values()))


def _several_numbers(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))
