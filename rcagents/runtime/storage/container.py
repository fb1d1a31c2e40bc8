"""The format of stored state: plain data, versioned and checksummed.

A file is a header, a msgpack outline, the raw arrays that the outline refers to, and a CRC-32 of
all that. Arrays go straight between memory and disk, without a copy.
"""

import math
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from rcagents.core.errors import InputError, from_later_release
from rcagents.core.types import Plain
from rcagents.protocol.store import DamagedError
from rcagents.runtime.storage.disk import atomically
from rcagents.runtime.storage.inventory import in_the_way

VERSION = 1
NAMES = ("ledger", "identity", "start", "status", "certificate", "*.checkpoint", "*.run")
_MAGIC = b"rcagents"
_OPENING = _MAGIC + struct.pack("<I", VERSION)
_HEADER = struct.Struct("<8sIQI")  # magic, version, outline's length, CRC-32 of those three
_CHECKSUM = struct.Struct("<I")
_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "<i8"}


def is_state(path: Path) -> bool:
    """Whether a file is of this format, even if it is cut short, zeroed or has a bad byte."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        opening = file.read(len(_OPENING))
    if len(opening) < len(_OPENING):
        # Short files are damaged state only where state belongs.
        return _OPENING.startswith(opening) and _is_named_like_state(path)
    wrong = sum(byte != right for byte, right in zip(opening, _OPENING, strict=True))
    return wrong <= 1 or ((wrong <= 4 or not any(opening)) and _is_named_like_state(path))


def require_room(path: Path) -> None:
    if os.path.lexists(path) and not is_state(path):
        raise in_the_way(path)


def write(path: Path, value: Plain, lasting: bool = True) -> None:
    """What is not `lasting` is a passing note: it need not outlive a power cut, or be private."""
    require_room(path)
    arrays: list[np.ndarray[Any, Any]] = []

    def set_aside(item: object) -> object:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray):
            raise TypeError(f"{type(item).__name__} is not plain data")
        dtype = _TYPES[item.dtype.kind]
        arrays.append(np.ascontiguousarray(item, dtype).reshape(-1))
        return msgpack.ExtType(1, msgpack.packb([dtype, item.shape]))

    outline = msgpack.packb(value, default=set_aside)
    checksum = 0
    with atomically(path, private=lasting, durable=lasting) as file:
        for part in (_header(VERSION, len(outline)), outline, *(array.data for array in arrays)):
            checksum = zlib.crc32(part, checksum)
            file.write(part)
        file.write(_CHECKSUM.pack(checksum))


def read(path: Path) -> Plain:
    """Raises DamagedError, or InputError for a file from a later release."""
    try:
        return _read(path)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, OverflowError, struct.error, msgpack.UnpackException):
        raise DamagedError(f"{path} is damaged") from None


def _is_named_like_state(path: Path) -> bool:
    return any(path.match(name) for name in NAMES)


def _header(version: int, length: int) -> bytes:
    fields = _HEADER.pack(_MAGIC, version, length, 0)[: -_CHECKSUM.size]
    return fields + _CHECKSUM.pack(zlib.crc32(fields))


def _read(path: Path) -> Plain:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        header = file.read(_HEADER.size)
        _, version, length, _ = _HEADER.unpack(header)
        if header != _header(version, length) or length > size:
            raise ValueError
        if version != VERSION:
            raise from_later_release(path)
        outline = file.read(length)
        checksum = zlib.crc32(outline, zlib.crc32(header))

        def fetch(_: int, data: bytes) -> np.ndarray[Any, Any]:
            nonlocal checksum
            dtype, shape = msgpack.unpackb(data)
            sound = dtype in _TYPES.values() and all(type(n) is int and n >= 0 for n in shape)
            if not sound or 8 * math.prod(shape) > size - file.tell():
                raise ValueError
            array = np.empty(math.prod(shape), dtype)
            file.readinto(array.data)
            checksum = zlib.crc32(array.data, checksum)
            return array.reshape(shape)

        value = msgpack.unpackb(outline, ext_hook=fetch)
        if file.read(_CHECKSUM.size + 1) != _CHECKSUM.pack(checksum):
            raise ValueError
        return value
