"""Plain data to bytes and back: msgpack around raw little-endian arrays."""

import math
import struct
from typing import Any

import msgpack
import numpy as np

from rcagents.core.types import Plain

# msgpack extension code → element type
_TYPES: dict[int, np.dtype[Any]] = {1: np.dtype("<f8"), 2: np.dtype("<i8")}
_CODES = {"f": 1, "i": 2, "u": 2, "b": 2}
_MOST_AXES = 32


def pack(value: Plain) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_array)
    return packed


def unpack(data: bytes | memoryview) -> Plain:
    """Raises ValueError on damaged input. Allocates nothing that the input does not hold."""
    try:
        return msgpack.unpackb(data, ext_hook=_unpack_array)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException, struct.error) as error:
        raise ValueError(f"not plain data: {error}") from None


def _pack_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in _CODES:
        raise TypeError(f"{type(value).__name__} is not plain data")
    code = _CODES[value.dtype.kind]
    # Eight bytes a field keep the elements aligned.
    header = struct.pack(f"<{1 + value.ndim}Q", value.ndim, *value.shape)
    return msgpack.ExtType(code, header + value.astype(_TYPES[code], copy=False).tobytes())


def _unpack_array(code: int, data: bytes) -> np.ndarray[Any, Any]:
    (axes,) = struct.unpack_from("<Q", data)
    if code not in _TYPES or axes > _MOST_AXES:
        raise ValueError("unknown kind of array")
    shape = struct.unpack_from(f"<{axes}Q", data, 8)
    start = 8 + 8 * axes
    if 8 * math.prod(shape) != len(data) - start:
        raise ValueError("an array's shape does not match its bytes")
    return np.ndarray(shape, _TYPES[code], data, start)
