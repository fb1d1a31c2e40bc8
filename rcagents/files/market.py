"""Matrix Market files."""

import io
import re

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.numerals import Markers
from rcagents.files.records import Entries
from rcagents.files.source import Text
from rcagents.files.text import note, shown


def is_market(source: Text) -> bool:
    return source.content[:200].lstrip().lower().startswith("%%matrixmarket")


def read_market(source: Text, allow_infinite: bool) -> Entries:
    """The stored entries, and their mirror images where the file stores only a triangle."""
    from scipy.io import mminfo, mmread

    path, data = source.path, source.content.strip().encode() + b"\n"
    try:
        height, width, stored, layout, field, symmetry = mminfo(io.BytesIO(data))
        limits.require_memory(height + width, 10, f"{path}: labelling {height:,} × {width:,}")
        limits.require_memory(stored, 6, f"{path}: its list of entries")
        if field == "complex":
            raise InputError(f"{path} holds complex numbers; save the real part")
        _require_plain_numbers(source, field)
        matrix = mmread(io.BytesIO(data))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path} is not valid Matrix Market ({error}); export it again") from None
    if layout == "array":
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        values = matrix.ravel().astype(np.float64)
    else:
        rows, columns, values = matrix.row, matrix.col, matrix.data.astype(np.float64)
    known = ~np.isnan(values) & ~np.isin(values, Markers(source.options.missing).numbers)
    rows, columns = rows[known].astype(np.int64), columns[known].astype(np.int64)
    values = values[known]
    if not allow_infinite and np.isinf(values).any():
        entry = np.argmax(np.isinf(values))
        raise InputError(
            f"{path}: entry ({rows[entry] + 1}, {columns[entry] + 1}) is not finite; correct it, "
            'or skip such entries with missing = ["inf"] under [data]'
        )
    remarks = [f"Matrix Market, {field} {symmetry}", *source.remarks]
    if not known.all():
        remarks.append(f"{counted(int((~known).sum()), 'missing value')} skipped")
    found = f"a {height:,} × {width:,} matrix with {counted(len(values), 'known value')}"
    labels = [str(number + 1) for number in range(max(height, width))]
    return Entries(
        labels[:height], labels[:width], rows, columns, values, note(path, found, remarks)
    )


def _require_plain_numbers(source: Text, field: str) -> None:
    """scipy reads a number as far as it can and drops the rest, so 1,5 would become 1."""
    number = r"[+-]?\d++"
    if field != "integer":
        number = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf|infinity)"
    sound = re.match(rf"(?ia)(?:\s++|%.*+|{number}(?!\S))*+", source.content)
    if sound and sound.end() < len(source.content):
        line = source.content.count("\n", 0, sound.end()) + 1
        word = source.content[sound.end() :][:50].split()[:1]
        raise InputError(
            f"{source.path}, line {line}: {shown(''.join(word))} is not a number of the kind "
            f"that the first line declares ({field}); correct it"
        )
