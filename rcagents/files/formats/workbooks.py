"""Excel workbooks as tables."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells.numerals import spelled
from rcagents.files.formats.delimited import framed
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table, matching
from rcagents.files.text.encoding import shown
from rcagents.files.text.splitting import Split, cleaned

_MOST_ROWS = 2**20  # that a sheet can have


class _SheetNumber(str):
    """A cell that the sheet holds as a number."""


class _Percentage(_SheetNumber):
    """A number that the sheet shows a hundred times as large."""


@dataclass
class _Sheet:
    title: str
    rows: list[list[str]]  # without blank cells at their ends
    unsaved: list[tuple[int, int]] = field(default_factory=list)  # formulas without values, from 0

    def top(self) -> int:
        """The first row with several cells: the header, if there is one, and no title."""
        return next((i for i, row in enumerate(self.rows) if sum(map(bool, row)) > 1), 0)

    def put(self, row: int, column: int, text: str) -> None:
        self.rows += [[] for _ in range(row + 1 - len(self.rows))]
        self.rows[row] += [""] * (column + 1 - len(self.rows[row]))
        self.rows[row][column] = text


def sheet_table(data: bytes, path: Path, options: ReadOptions) -> Table:
    """The sheet that the options name, or else the fullest visible one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            sheets = _read_sheets(data, path, options.sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise InputError(
            f"{path} is not a readable .xlsx workbook; unpack it, or save it as .xlsx or CSV"
        ) from error
    if not sheets:
        raise InputError(f"{path} is empty; add records")
    sheet = max(sheets, key=lambda sheet: sum(map(len, sheet.rows)))
    remarks = [f"sheet {shown(sheet.title)}"]
    if len(sheets) > 1:
        remarks.append(f"{counted(len(sheets) - 1, 'smaller sheet')} ignored")
    rows = sheet.rows
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if row)
    width = max(map(len, rows))
    limits.require_memory(len(rows) * width, 6, f"{path}: a sheet of {len(rows):,} × {width:,}")
    cells = Split(",")
    for line, row in enumerate(rows, 1):
        if row or width > margin + 1:
            cells.rows.append([cleaned(str(c)) for c in row[margin:]])
            cells.rows[-1] += [""] * (width - margin - len(cells.rows[-1]))
            cells.lines.append(line)
            if not re.fullmatch('# [^,"]*', cells.rows[-1][0]):  # no other is a comment
                cells.quoted.add(line)
    # Numbers in a sheet have no decimal mark, and are written out here with a point.
    if any(isinstance(cell, _SheetNumber) and "." in cell for row in rows for cell in row):
        options = options.model_copy(update={"decimal": "."})
    table = framed(cells, path, options, remarks)
    table.percent = {
        column - margin
        for row in rows
        for column, cell in enumerate(row)
        if isinstance(cell, _Percentage)
    }
    for row_index, column in sheet.unsaved:
        table.unsaved.setdefault(column - margin, []).append(row_index + 1)
    if len(sheet.unsaved) * 2 > sum(bool(cell) for row in rows for cell in row):
        table.require_saved(list(table.unsaved))  # too few cells are left to tell the layout by
    return table


def _read_sheets(data: bytes, path: Path, wanted: str | None) -> list[_Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > limits.LARGEST_FILE:
        raise InputError(
            f"{path} unpacks to {limits.size_in_words(unpacked)}, past the limit of "
            f"{limits.size_in_words(limits.LARGEST_FILE)}; save the one sheet as CSV"
        )
    limits.require_memory(unpacked // 32, 16, f"{path}: this workbook")
    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    elif found := matching(wanted, titles):
        sheets = [sheets[found[0]]]
    else:
        listed = ", ".join(map(shown, titles))
        raise InputError(f"{path} has no sheet {shown(wanted)}; set sheet to one of {listed}")
    read = [_read_sheet(sheet, path) for sheet in sheets]
    return [sheet for sheet in read if sheet.rows]


def _read_sheet(source: Any, path: Path) -> _Sheet:
    source.reset_dimensions()  # some programs state them wrongly
    sheet, width = _Sheet(source.title, []), 0
    for cells in source.iter_rows():
        if len(sheet.rows) == _MOST_ROWS:
            raise ValueError("too many rows")
        row = list(map(_text, cells))
        while row and not row[-1]:
            row.pop()
        sheet.rows.append(row)
        width = max(width, len(row))
        if len(sheet.rows) % 1024 == 0:
            limits.require_memory(len(sheet.rows) * width, 6, f"{path}: this sheet")
    while sheet.rows and not sheet.rows[-1]:
        sheet.rows.pop()

    merges, unsaved = _merges_and_formulas(source)
    top = sheet.top()
    sheet.unsaved = [(row, column) for row, column in unsaved if row >= top]
    for row_index, column in sheet.unsaved:
        sheet.put(row_index, column, "#N/A")  # so that its row and its column still count
    for merge in merges:
        _spread(sheet, top, width, *merge)
    return sheet


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = spelled(value) if isinstance(value, float) else str(value)
        padded = text.isdigit() and re.fullmatch("0+", cell.number_format or "")
        if re.match(r'(?:"[^"]*"|\\.|[^"\\])*?%', cell.number_format or ""):
            return _Percentage(text)
        return _SheetNumber(text.zfill(len(cell.number_format)) if padded else text)
    lines = [] if value is None else re.split(r"[\r\n]", str(value))
    return " ".join(filter(None, map(str.strip, lines)))


def _merges_and_formulas(source: Any) -> tuple[list[tuple[int, ...]], list[tuple[int, int]]]:
    """The merged ranges, and the formulas that were never computed. All count from 0."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    with source._get_source() as stream:  # openpyxl shows neither while it reads values only
        xml = stream.read()
    merges: list[tuple[int, ...]] = []
    formulas: dict[tuple[int, int], str | None] = {}
    if not re.search(rb"[<:](?:f|mergeCell)[\s/>]", xml):
        return merges, []
    row = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}mergeCell"):
            merges.append(tuple(bound - 1 for bound in range_boundaries(element.attrib["ref"])))
        elif element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None:
                    value = cell.findtext("{*}v", cell.findtext(".//{*}t"))
                    may_be_empty = cell.get("t") == "str"
                    formulas[row - 1, column - 1] = value if may_be_empty else value or None
            element.clear()
    # Programs that cannot compute write no value, or 0 throughout and a request to compute.
    calculation = source.parent.calculation
    if calculation and calculation.fullCalcOnLoad and set(formulas.values()) == {"0"}:
        return merges, list(formulas)
    return merges, [place for place, value in formulas.items() if value is None]


def _spread(
    sheet: _Sheet, top: int, width: int, left: int, first: int, right: int, last: int
) -> None:
    """Give a merged cell's value to all its cells, unless it is a title, a name or a note."""
    cells = sheet.rows[first] if first < len(sheet.rows) else []
    value = cells[left] if left < len(cells) else ""
    is_record = first > top or (first == top and any(isinstance(c, _SheetNumber) for c in cells))
    if value and is_record and (left == right or isinstance(value, _SheetNumber)):
        for row in range(first, min(last + 1, len(sheet.rows))):
            for column in range(left, min(right + 1, width)):
                sheet.put(row, column, value)
