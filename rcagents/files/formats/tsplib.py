"""TSPLIB files that list their distances (EDGE_WEIGHT_TYPE: EXPLICIT)."""

import re

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.files import limits
from rcagents.files.cells.numerals import parse
from rcagents.files.formats.numbered import numbered_entries
from rcagents.files.records import Entries
from rcagents.files.source import Text
from rcagents.files.text.encoding import shown

_KEY = re.compile(r"(?im)^[ \t]*([a-z_]+)[ \t]*:[ \t]*(.*)")
_FORMAT = re.compile(r"FULL_MATRIX|(UPPER|LOWER)(_DIAG)?_(ROW|COL)")
_WEIGHTS = re.compile(
    r"(?ims)^[ \t]*EDGE_WEIGHT_SECTION\b[ \t]*:?(.*?)(?:\b(?:EOF|[A-Z_]{1,30}_SECTION)\b|\Z)"
)


def is_tsplib(source: Text) -> bool:
    keys = {key.upper() for key, _ in _KEY.findall(source.start[:5000])}
    return "DIMENSION" in keys and bool(keys & {"EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"})


def read_tsplib(source: Text, mirrored: bool) -> Entries:
    """The stored distances between nodes 1, 2, …. The diagonal holds fillers such as 9999."""
    path = source.path
    keys = {key.upper(): value.strip().upper() for key, value in _KEY.findall(source.content)}
    section = _WEIGHTS.search(source.content)
    if section is None:
        raise InputError(
            f"{path} is a TSPLIB file without an EDGE_WEIGHT_SECTION, so it lists no distances; "
            "use one whose EDGE_WEIGHT_TYPE is EXPLICIT, or save from,to,distance as CSV"
        )
    layout = _FORMAT.fullmatch(keys.get("EDGE_WEIGHT_FORMAT", ""))
    if layout is None or not re.fullmatch(r"0{0,9}[1-9][0-9]{0,8}", keys["DIMENSION"]):
        raise InputError(
            f"{path}: a TSPLIB file needs a DIMENSION of 1 or more, and an EDGE_WEIGHT_FORMAT such "
            "as FULL_MATRIX, UPPER_ROW or LOWER_DIAG_ROW; correct them"
        )
    size, values = int(keys["DIMENSION"]), _weights(source, section)
    if keys.get("TYPE") == "SOP" and len(values) == size * size + 1:
        values = values[1:]  # these repeat the dimension
    side, diagonal, order = layout.groups()
    needed = size * (size + (1 if diagonal else -1)) // 2 if side else size * size
    if len(values) != needed:
        raise InputError(
            f"{path} has {len(values):,} distances, and TSPLIB's {layout[0]} for {size:,} nodes "
            f"has {needed:,}; copy the file again, or correct its DIMENSION or EDGE_WEIGHT_FORMAT"
        )
    limits.require_memory(needed, 8, f"{path}: its list of distances")
    rows, columns = _places(size, side, bool(diagonal), order)
    apart = rows != columns
    rows, columns, values = rows[apart], columns[apart], values[apart]
    if mirrored and side:
        rows, columns, values = np.r_[rows, columns], np.r_[columns, rows], np.r_[values, values]
    return numbered_entries(source, f"TSPLIB, {layout[0]}", (size, size), (rows, columns, values))


def _weights(source: Text, section: re.Match[str]) -> Array:
    words = section[1].split()
    numbers = {word: parse(word, ".") if "," not in word else None for word in set(words)}
    if None in numbers.values():
        word = next(word for word in re.finditer(r"\S+", section[1]) if numbers[word[0]] is None)
        line = source.content.count("\n", 0, section.start(1) + word.start()) + 1
        raise InputError(f"{source.path}, line {line}: {shown(word[0])} is no distance; correct it")
    return np.array([numbers[word] for word in words], np.float64)


def _places(size: int, side: str | None, diagonal: bool, order: str) -> tuple[Indices, Indices]:
    if side is None:
        return np.divmod(np.arange(size * size), size)
    # One triangle by columns is the other by rows, mirrored.
    if (side == "UPPER") == (order == "ROW"):
        first, second = np.triu_indices(size, 0 if diagonal else 1)
    else:
        first, second = np.tril_indices(size, 0 if diagonal else -1)
    return (first, second) if order == "ROW" else (second, first)
