"""pyarrow's arrays as columns.

They are read through their buffers, because `to_numpy` imports pandas wherever that is installed,
which takes longer than most files do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from rcagents.files.cells.grid import Column, Labels, NumberColumn, merged
from rcagents.files.text.splitting import cleaned


@dataclass(frozen=True)
class StringColumn(Column):
    strings: Any

    def cell(self, row: int) -> str:
        return cleaned(self.strings[row].as_py() or "")

    def labels(self) -> Labels:
        coded = self.strings.dictionary_encode(null_encoding="encode")
        texts = [text or "" for text in coded.dictionary.to_pylist()]
        joined = "".join(texts)
        plain = joined.isascii() and "'" not in joined and '"' not in joined
        codes = _values(coded.indices, np.int32).astype(np.int64)
        return merged(list(map(str.strip if plain else cleaned, texts)), codes)


def as_column(
    chunks: Any, decimal: str | None = None, written: Callable[[], Column] | None = None
) -> Column:
    """A chunked array of float64, int64, booleans or strings."""
    array = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    if pa.types.is_boolean(array.type):
        from pyarrow.compute import ascii_capitalize

        array = ascii_capitalize(array.cast(pa.string()))  # as Python and workbooks spell them
    if not (pa.types.is_float64(array.type) or pa.types.is_int64(array.type)):
        return StringColumn(array)
    gaps = None
    if array.null_count:
        bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
        gaps = bits[array.offset : array.offset + len(array)] == 0
    if pa.types.is_int64(array.type):
        return NumberColumn(_values(array, np.int64), gaps, None, written)
    values = _values(array, np.float64)
    if gaps is not None:
        values = np.where(gaps, np.nan, values)
    return NumberColumn(values, None, decimal, written)


def has_negative_zero(floats: Any) -> bool:
    return any((_values(part, np.int64) == -(2**63)).any() for part in floats.chunks)


def _values(array: Any, kind: type) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], kind, array.offset + len(array))[array.offset :]
