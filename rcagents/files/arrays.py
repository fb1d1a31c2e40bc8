"""NumPy's .npy files as tables."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.files import limits
from rcagents.files.delimited import TextTable
from rcagents.files.numerals import spelled
from rcagents.files.options import ReadOptions
from rcagents.files.packed import in_order_of_appearance
from rcagents.files.table import Table, merged
from rcagents.files.writing import write_rows


class ArrayTable(Table):
    def __init__(self, array: np.ndarray, path: Path, options: ReadOptions) -> None:
        # An array of numbers has no header, whatever the other files of the run have.
        super().__init__(path, options.model_copy(update={"header": False}), ["NumPy array"])
        self._array = array
        self._rows = np.arange(len(array))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._array), self._array.shape[1]

    def cell(self, row: int, column: int) -> str:
        value = self._array[row, column]
        if self._array.dtype.kind != "f":
            return str(int(value))
        return "" if np.isnan(value) else spelled(float(value))

    def place(self, row: int) -> str:
        return f"row {self._rows[row] + 1}"

    def keep(self, rows: slice | np.ndarray) -> None:
        self._array, self._rows = self._array[rows], self._rows[rows]

    def labels(self, column: int) -> tuple[list[str], Indices]:
        wide = np.float64 if self._array.dtype.kind == "f" else np.int64
        firsts, codes = in_order_of_appearance(self._array[:, column].astype(wide))
        return merged([self.cell(row, column) for row in firsts], codes)

    def _values(self, columns: Sequence[int], remedy: str) -> Array:
        return np.ascontiguousarray(self._array[:, columns], np.float64)


def array_table(data: bytes, path: Path, options: ReadOptions) -> Table:
    array = _load(data, path)
    names = array.dtype.names
    if array.ndim != (1 if names else 2) or not array.size:
        raise InputError(f"{path} holds an array of shape {array.shape}; save rows × columns")
    if array.dtype.kind in "biuf":
        return ArrayTable(array, path, options)
    kinds = [array.dtype[name].kind for name in names] if names else [array.dtype.kind]
    if not set(kinds) <= set("biufUS"):
        raise InputError(f"{path} holds values of type {array.dtype}; save real numbers or text")
    text = io.StringIO()
    write_rows(text, [names] if names else [])
    for row in array.tolist():
        write_rows(text, [[c.decode(errors="replace") if isinstance(c, bytes) else c for c in row]])
    return TextTable(text.getvalue(), path, options, ["NumPy array"], ",")


def _load(data: bytes, path: Path) -> np.ndarray:
    npy, stream = np.lib.format, io.BytesIO(data)
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded; "
                "save it with .astype(float), or as CSV"
            )
        limits.require_memory(math.prod(shape), 3, f"{path}: an array of shape {shape}")
        if math.prod(shape) * dtype.itemsize > len(data):
            raise EOFError
        array: np.ndarray = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, TokenError, TypeError):
        raise InputError(f"{path}: the .npy file is damaged or cut short; save it again") from None
    return array
