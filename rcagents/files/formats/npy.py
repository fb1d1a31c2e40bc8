"""NumPy's .npy files as tables."""

import io
import math
import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rcagents.core.errors import InputError
from rcagents.files import limits
from rcagents.files.cells.grid import Block, Column, Grid, NumberColumn, TextColumn
from rcagents.files.formats.named import named_table
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text.splitting import cleaned


def array_table(data: bytes, path: Path, options: ReadOptions) -> Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about old headers and type names, which read as well
        array = _load(data, path)
    names = array.dtype.names
    if array.ndim != (1 if names else 2) or not array.size:
        raise InputError(f"{path} holds an array of shape {array.shape}; save rows × columns")
    columns = [array[name] for name in names] if names else list(array.T)
    if not all(column.ndim == 1 and column.dtype.kind in "biufUS" for column in columns):
        raise InputError(f"{path} holds values of type {array.dtype}; save real numbers or text")
    block = Block(np.arange(1, len(array) + 1), list(map(_column, columns)))
    if names:
        return named_table(names, [block], path, options, ["NumPy array"])
    if array.dtype.kind not in "US":  # it has no header, whatever the run's other files have
        options = options.model_copy(update={"header": False})
    return Table(Grid([block]), path, options, ["NumPy array"])


def _column(cells: np.ndarray) -> Column:
    if cells.dtype.kind not in "US":
        return NumberColumn(cells)
    raw = np.ascontiguousarray(cells, cells.dtype.newbyteorder("<")).view(f"V{cells.itemsize}")
    encoding = "utf-32-le" if cells.dtype.kind == "U" else "utf-8"
    texts = (cell.decode(encoding, "replace").rstrip("\0") for cell in raw.tolist())
    return TextColumn(list(map(cleaned, texts)))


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
