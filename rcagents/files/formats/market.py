"""Matrix Market files.

The entries are split here, and converted by numpy. scipy's reader takes what it can of a line
and drops the rest, fills a short array with zeros, and can end the process.
"""

import io
import re
import warnings

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.formats.numbered import numbered_entries
from rcagents.files.records import Entries
from rcagents.files.source import Text
from rcagents.files.text.encoding import shown

_BANNER = re.compile(
    r"(?ia)\s*%%?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+"
    r"(real|double|integer|unsigned-integer|pattern|complex)[ \t]+"
    r"(general|symmetric|skew-symmetric|hermitian)\b.*(?:\s|%.*)*+(.*)"
)
_WHOLE = r"[+-]?\d++"
_REAL = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|nan|inf(?:inity)?)"


def is_market(source: Text) -> bool:
    return bool(re.match(r"(?i)\s*%%?matrixmarket", source.start))


def read_market(source: Text, allow_infinite: bool) -> Entries:
    """The stored entries, and their mirror images where the file stores only a triangle."""
    banner = _BANNER.match(source.content)
    if banner is None:
        wanted = "%%MatrixMarket matrix coordinate real general"
        raise _invalid(source, 0, f"its first line should be like {wanted}")
    layout, field, symmetry = (word.lower() for word in banner.groups()[:3])
    if field == "complex":
        raise InputError(f"{source.path} holds complex numbers; save the real part")
    if (layout, field) == ("array", "pattern"):
        raise _invalid(source, 0, "an array cannot be a pattern")
    height, width, stored = _sizes(source, banner, layout, symmetry)
    lines = _lines(source, banner.end(), layout, field)
    if len(lines) != stored:
        complaint = f"it has {len(lines):,} of {counted(stored, 'value')} that this line announces"
        raise _invalid(source, banner.end(), complaint)

    if layout == "array":
        cells = _whole(lines[:, 0], height, width, symmetry)
    else:
        outside = ((lines[:, :2] < 1) | (lines[:, :2] > (height, width))).any(axis=1)
        if outside.any():
            complaint = f"this entry lies outside {height:,} × {width:,}, counting from 1"
            raise _invalid(source, _entry(source, banner.end(), int(outside.argmax())), complaint)
        rows, columns = lines[:, :2].T.astype(np.int64) - 1
        cells = rows, columns, np.ones(stored) if field == "pattern" else lines[:, 2]
        if symmetry != "general":
            cells = _mirrored(*cells, -1 if symmetry == "skew-symmetric" else 1)
    kind = f"Matrix Market, {field} {symmetry}"
    return numbered_entries(source, kind, (height, width), cells, allow_infinite)


def _invalid(source: Text, position: int, complaint: str) -> InputError:
    line = source.content.count("\n", 0, position) + 1
    return InputError(
        f"{source.path}, line {line} is not valid Matrix Market: {complaint}; "
        "correct it, or export the file again"
    )


def _sizes(source: Text, banner: re.Match[str], layout: str, symmetry: str) -> tuple[int, int, int]:
    """The height, the width, and how many values are stored."""
    words = banner[4].partition("%")[0].split()
    wanted = ["rows", "columns", "entries"][: 2 if layout == "array" else 3]
    if len(words) != len(wanted) or not all(re.fullmatch(r"\+?[0-9]{1,18}", w) for w in words):
        raise _invalid(source, banner.end(), f"it should count the {', '.join(wanted)}")
    height, width, *entries = map(int, words)
    if not height * width:
        raise InputError(f"{source.path} is empty, a matrix of {height} × {width}; add records")
    if symmetry != "general" and height != width:
        raise _invalid(source, banner.end(), f"a {symmetry} matrix must be square")
    triangle = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    stored = entries[0] if entries else height * width if symmetry == "general" else triangle
    limits.require_memory(height + width, 10, f"{source.path}: labelling {height:,} × {width:,}")
    limits.require_memory(stored, 12, f"{source.path}: its list of entries")
    return height, width, stored


def _lines(source: Text, start: int, layout: str, field: str) -> Array:
    """The numbers of each line from `start` on, once all lines are known to be sound."""
    parts = [_WHOLE, _WHOLE] * (layout == "coordinate")
    parts += [_WHOLE if "integer" in field else _REAL] * (field != "pattern")
    entry = r"[ \t]++".join(parts)
    sound = re.compile(rf"(?ia)(?:\s*+(?:{entry}[ \t]*+(?:%.*+|(?=\n)|\Z)|%.*+))*+\s*+")
    end = match.end() if (match := sound.match(source.content, start)) else start
    if end < len(source.content):
        found = shown(source.content[end : end + 50].partition("\n")[0])
        wanted = ["a whole row and column"] * (layout == "coordinate")
        wanted += [f"one {field} value"] * (field != "pattern")
        raise _invalid(source, end, f"{found} is not {' with '.join(wanted)}")
    body = source.content[start:].replace("d", "e").replace("D", "e")  # Fortran's exponents
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that there are no entries
        return np.loadtxt(io.StringIO(body), comments="%", ndmin=2).reshape(-1, len(parts))


def _entry(source: Text, start: int, index: int) -> int:
    """Where an entry stands in the text."""
    lines = re.compile(r"\n[ \t]*[^%\s]").finditer(source.content, start)
    return next((line.end() for number, line in enumerate(lines) if number == index), start)


def _whole(values: Array, height: int, width: int, symmetry: str) -> tuple[Indices, Indices, Array]:
    """All cells, row by row, of an array that is stored column by column."""
    if symmetry == "general":
        matrix = values.reshape(width, height).T
    else:
        skew = symmetry == "skew-symmetric"
        matrix = np.zeros((height, width))
        columns, rows = np.triu_indices(height, int(skew))
        matrix[columns, rows] = -values if skew else values
        matrix[rows, columns] = values
    rows, columns = np.divmod(np.arange(height * width), width)
    return rows, columns, matrix.ravel()


def _mirrored(
    rows: Indices, columns: Indices, values: Array, sign: int
) -> tuple[Indices, Indices, Array]:
    apart = rows != columns
    return (
        np.concatenate([rows, columns[apart]]),
        np.concatenate([columns, rows[apart]]),
        np.concatenate([values, sign * values[apart]]),
    )
