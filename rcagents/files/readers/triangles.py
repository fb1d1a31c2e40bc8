"""One half of a symmetric matrix, with or without its diagonal and its labels.

An upper triangle is a lower one read backwards, and is handled as that.
"""

from dataclasses import dataclass
from itertools import pairwise, product

from rcagents.core.errors import InputError
from rcagents.files import limits
from rcagents.files.cells.grid import Grid, block_of
from rcagents.files.cells.numerals import Markers, either, is_number, is_whole
from rcagents.files.formats.delimited import dialect
from rcagents.files.table import Table, is_total
from rcagents.files.text.chunks import Text
from rcagents.files.text.splitting import COMMENT_MARKS, Split, split

_JUDGED_BY = 12  # lines
_Line = tuple[int, list[str]]  # its number and its cells


@dataclass
class _Triangle:
    """As a lower one: row k has k + 1 values."""

    step: int  # -1 if the file has it the other way round
    lines: list[int]
    values: list[list[str]]
    labels: list[str]  # none, or one for each row and perhaps one more for a line without values
    above: list[_Line]


def triangle_table(source: Text | Table, distances: bool) -> Table | None:
    """The matrix with each value in its place, if the file holds a triangle.

    Where labels do not tell, `distances` have a diagonal only if it is zero; others always do.
    """
    options, markers = source.options, Markers(source.options.missing_anywhere)
    if options.format == "triples" or options.columns or options.exclude:
        return None
    cells = _cells(source)
    lines = [
        (line, row)
        for line, row in zip(cells.lines, cells.rows, strict=True)
        if any(row) and not (row[0].startswith(COMMENT_MARKS) and not is_number(row[-1]))
    ]
    if len(lines) > 3 and is_total(lines[-1][1][0]):
        del lines[-1]
    ways = product(("none", "last", "both"), (False, True), (1, -1))
    triangle = next(filter(None, (_find(lines, *way, markers) for way in ways)), None)
    if triangle is None or (axes := _axes(triangle, source, distances, markers)) is None:
        if distances:
            _refuse_broken(lines, source, markers)
        return None

    rows, columns = axes
    limits.require_memory(len(rows) * len(columns), 8, f"{source.path}: this matrix")
    empty = len(rows) - len(triangle.values)
    step, values = triangle.step, [*([""] for _ in range(empty)), *triangle.values]
    padded = [(row + [""] * (len(columns) - len(row)))[::step] for row in values]
    body = [[label, *row] for label, row in zip(rows, padded, strict=True)][::step]
    numbers = (triangle.lines[:1] * empty + triangle.lines)[::step]
    grid = Grid([block_of([["", *columns[::step]], *body], [0, *numbers])])
    remarks = [*source.remarks, f"{'a lower' if step > 0 else 'an upper'} triangle"]
    options = options.model_copy(update={"header": True, "format": "matrix"})
    separator = cells.separator if isinstance(source, Text) else None
    table = Table(grid, source.path, options, remarks, separator)
    table.is_named = True
    return table


def _cells(source: Text | Table) -> Split:
    """All the lines, or none if the first ones are plainly no triangle."""
    if isinstance(source, Table):
        cells = Split(",")
        if source.height <= source.shape[1] + 2 and not source.is_named:
            cells.rows = list(map(source.row, range(min(source.height, _JUDGED_BY))))
        if not _are_ragged(cells):
            return Split(",")
        rows = list(map(source.row, range(source.height)))
        return Split(",", rows, source.grid.lines.tolist())
    separator, skip = dialect(source)
    start = "\n".join(source.start[skip:].split("\n", 4 * _JUDGED_BY)[: 4 * _JUDGED_BY])
    return split(source.content[skip:] if _are_ragged(split(start, separator)) else "", separator)


def _are_ragged(cells: Split) -> bool:
    """Whether many lines are one longer than the last, or shorter, with or without their blanks."""
    rows = [row for row in cells.rows if any(row)]
    filled = [[place for place, cell in enumerate(row) if cell] for row in rows]
    for counts in (list(map(len, rows)), [f[-1] for f in filled], list(map(len, filled))):
        steps = [later - count for count, later in pairwise(counts)]
        steady = 3 * max(steps.count(1), steps.count(-1)) >= len(steps) > 0
        if steady and 2 * len(set(counts)) >= len(counts):
            return True
    return False


def _find(
    lines: list[_Line], padding: str, labelled: bool, step: int, markers: Markers
) -> _Triangle | None:
    """The last lines, if their values grow or shrink by one from each to the next.

    `padding` says at which ends of a line blank cells only fill it up, and are not gaps.
    """
    values, indents = [], []
    for _, row in lines:
        cells = row[labelled:]
        end, start = len(cells), 0
        while padding != "none" and end and not cells[end - 1]:
            end -= 1
        while padding == "both" and start < end and not cells[start]:
            start += 1
        values.append(cells[start:end])
        indents.append(start)
    if not lines:
        return None
    start = len(lines) - 1
    while start and len(values[start]) - len(values[start - 1]) == step:
        wordy = any(map(markers.is_text, values[start - 1][:1]))
        if wordy or (labelled and not lines[start - 1][1][0]):
            break
        start -= 1
    rows = list(range(start, len(lines)))[::step]
    labels = [lines[row][1][0] for row in rows] if labelled else []
    rows = [row for row in rows if values[row]]
    # Two rows could be the end of anything.
    enough = len(labels) > 2 if labelled else len(rows) > 1 + bool(start)
    if not enough or len(values[rows[0]]) != 1:
        return None
    # An upper one may stand in its columns, after blank cells.
    ends = {indents[row] + len(values[row]) for row in rows}
    if any(indents[row] for row in rows) and (step > 0 or len(ends) > 1):
        return None
    firsts = [lines[row][1][0] for row in sorted(rows)]
    if labelled:
        numbers = list(filter(is_number, labels))
        if len(set(labels) - {""}) < len(labels) or not all(map(is_whole, numbers)):
            return None
    elif any(map(markers.is_text, firsts)) or _counts_from_one(firsts) or indents[min(rows)]:
        return None
    kept = [values[row][::step] for row in rows]
    return _Triangle(step, [lines[row][0] for row in rows], kept, labels, lines[:start])


def _refuse_broken(lines: list[_Line], source: Text | Table, markers: Markers) -> None:
    """Read as a matrix, the values of a triangle with a slip would go to the wrong nodes."""
    lengths = [len(row) for _, row in lines]
    if len(set(lengths)) == 1:  # filled up with blanks, and then only an upper one can be misplaced
        lengths = [max(place for place, cell in enumerate(row) if cell) for _, row in lines]
        lengths = lengths if lengths[0] > lengths[-1] else []
    steps = [later - length for length, later in pairwise(lengths)]
    step = max(1, -1, key=steps.count)
    if steps.count(step) < max(2, len(steps) / 2):
        return
    # Under a header, or with a diagonal, the values of a lower one are where they belong.
    headed = any(sum(map(markers.is_text, row)) > 2 for _, row in lines[:3])
    if step > 0 and (headed or 2 * sum(either(row[-1]) == 0 for _, row in lines) > len(lines)):
        return
    faults = (line for (line, _), own in zip(lines[1:], steps, strict=True) if own != step)
    raise InputError(
        f"{source.path}, line {next(faults, lines[0][0])}: this looks like a triangle of "
        f"distances, each line with one {'more' if step > 0 else 'fewer'} than the last, but "
        "this line does not fit; correct it, and write NA for a missing distance"
    )


def _counts_from_one(cells: list[str]) -> bool:
    return len(cells) > 3 and cells == [str(number + 1) for number in range(len(cells))]


def _axes(
    triangle: _Triangle, source: Text | Table, distances: bool, markers: Markers
) -> tuple[list[str], list[str]] | None:
    """The labels of the rows and of the columns, or None if the lines above cannot be explained."""
    size, labels, step = len(triangle.values), triangle.labels, triangle.step
    above = [[cell for cell in row if cell] for _, row in triangle.above]
    counts = [[str(size)], [str(size + 1)]]  # as PHYLIP starts
    if any(row not in counts and not any(map(markers.is_text, row)) for row in above[:-1]):
        return None
    header = above[-1] if above and source.options.header is not False else []
    for names in (header[1:][::step], header[::step]) if labels else ():
        every = labels if labels[:1] == names[:1] else [*names[:1], *labels]
        if size <= len(names) <= len(every) <= size + 1 and names == every[: len(names)]:
            return labels, names

    diagonal = [row[-1] for row in triangle.values]
    hollow = all(either(cell) == 0 or markers.no_number(cell) for cell in diagonal)
    nodes = size if hollow or not distances else size + 1
    if header in counts:
        nodes = int(header[0])
    elif size <= len(header) <= size + 2 and triangle.above[-1][0] + 1 >= min(triangle.lines) - 1:
        if labels:
            return None
        alike = all(map(markers.is_text, header)) or all(map(is_whole, header))
        if alike and len(header) in (nodes, size + 1) and len(set(header)) == len(header):
            return header[::step], header[::step]
    if header not in counts and 2 * sum(map(is_number, header)) > len(header):
        return None
    labels = labels[-nodes:]  # a line without values may be a title
    if not labels:
        labels = [str(number) for number in range(nodes)][::step]
    if len(labels) < nodes:
        raise InputError(
            f"{source.path} is a triangle of distances without its diagonal, so one node has no "
            f"name; put it on a line of its own {'above' if step > 0 else 'below'} the others"
        )
    return labels, labels
