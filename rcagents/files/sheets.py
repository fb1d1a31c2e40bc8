"""Excel workbooks as tables."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.delimited import TextTable
from rcagents.files.numerals import spelled
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table, matching
from rcagents.files.text import shown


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
    title = max(sheets, key=lambda title: sum(map(len, sheets[title])))
    remarks = [f"sheet {shown(title)}"]
    if len(sheets) > 1:
        remarks.append(f"{counted(len(sheets) - 1, 'smaller sheet')} ignored")
    rows = sheets[title]
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if row)
    width = max(map(len, rows))
    limits.require_memory(len(rows) * width, 6, f"{path}: a sheet of {len(rows):,} × {width:,}")
    lines = (",".join(row[margin:]) + "," * (width - max(len(row), margin + 1)) for row in rows)
    # Numbers in a sheet have no decimal mark, and are written out here with a point.
    if any(cell[:1] != '"' and "." in cell for row in rows for cell in row):
        options = options.model_copy(update={"decimal": "."})
    return TextTable("\n".join(lines), path, options, remarks, ",")


def _read_sheets(data: bytes, path: Path, wanted: str | None) -> dict[str, list[list[str]]]:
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
    read = {sheet.title: _rows(sheet) for sheet in sheets}
    return {title: rows for title, rows in read.items() if rows}


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    for cells in sheet.iter_rows():
        row = [_as_csv(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _as_csv(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = spelled(value) if isinstance(value, float) else str(value)
        padded = text.isdigit() and re.fullmatch("0+", cell.number_format or "")
        return text.zfill(len(cell.number_format)) if padded else text
    text = "" if value is None else re.sub(r"\s*[\r\n]\s*", " ", str(value)).strip()
    if text.startswith("# ") and not re.search('[,"]', text):
        return text  # unquoted, so that it can be a comment
    return '"' + text.replace('"', '""') + '"' if text else ""
