"""Operations on a whole column of cells at once, each packed into words of eight bytes."""

from contextlib import suppress

import numpy as np
from pydantic_core import from_json

from rcagents.core.types import Array, Indices

LONGEST = 64  # bytes of a cell that are packed; the text must be padded by as many, and a word
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], "<u8")
_BATCH = 8192  # cells; their temporary copies then stay in the cache
_SCRAMBLE = 0x9E3779B97F4A7C15


def pack(data: bytes, starts: Indices, lengths: Indices) -> np.ndarray:
    """Cells × words, filled up with zeros."""
    count = max(1, -(-min(int(lengths.max(initial=0)), LONGEST) // 8))
    at_offset = np.ndarray((len(data) - 8 * count + 1,), f"V{8 * count}", data, strides=(1,))
    words = at_offset[starts].view("<u8").reshape(-1, count)
    for word in range(int(lengths.min(initial=LONGEST)) // 8, count):
        words[:, word] &= _LOW_BYTES.take(lengths - 8 * word if word else lengths, mode="clip")
    return words


def as_strings(words: np.ndarray) -> np.ndarray:
    return words.view(f"S{8 * words.shape[1]}")[:, 0]


def in_order_of_appearance(keys: np.ndarray) -> tuple[Indices, Indices]:
    """The row in which each distinct key first appears, and each row's index into those.

    A key is a row of 64-bit words. Rows are hashed into slots, several times faster than sorting
    them. The first row in a slot claims it for its key, and the other keys there go round again.
    """
    words = list((keys if keys.ndim == 2 else keys[:, None]).view("<u8").T)
    first_of = rows = np.arange(len(keys))
    attempt = 0
    while len(rows):
        factor = np.uint64((_SCRAMBLE * (2 * attempt + 1)) % 2**64)
        slots = words[0] * factor
        for word in words[1:]:
            slots ^= slots >> np.uint64(29)
            slots += word
            slots *= factor
        bits = min(len(rows).bit_length(), 22)
        slots >>= np.uint64(64 - bits)
        claims = np.full(2**bits, len(rows))
        np.minimum.at(claims, slots.view(np.int64), np.arange(len(rows)))
        claimed = claims[slots.view(np.int64)]
        lost = np.flatnonzero(np.logical_or.reduce([word[claimed] != word for word in words]))
        if attempt:
            first_of[rows] = rows[claimed]
        else:
            first_of = claimed
        rows, words, attempt = rows[lost], [word[lost] for word in words], attempt + 1
    firsts = np.flatnonzero(first_of == np.arange(len(keys)))
    numbers = np.empty(len(keys), np.int64)
    numbers[firsts] = np.arange(len(firsts))
    return firsts, numbers[first_of]


def as_floats(words: np.ndarray) -> Array | None:
    """The values of cells that end in a digit, if all are numbers as Python writes them."""
    codes: Indices | slice = slice(None)
    if len(words) > _BATCH and len(np.unique(as_strings(words[:_BATCH]))) < _BATCH // 5:
        firsts, codes = in_order_of_appearance(words)  # few distinct values, as with ratings
        words = words[firsts]
    values = np.empty(len(words))
    for start in range(0, len(words), _BATCH):
        batch = _parse(words[start : start + _BATCH])
        if batch is None:
            return None
        values[start : start + _BATCH] = batch
    return values[codes]


def _parse(words: np.ndarray) -> Array | None:
    cells = words.view(np.uint8)
    if (cells == ord("_")).any():  # numpy would take 1_2 for 12
        return None
    # pydantic's JSON parser rounds as exactly as numpy does, and is far quicker on long numbers.
    listed = bytearray(len(cells) * (cells.shape[1] + 1) + 1)
    rows = np.frombuffer(listed, np.uint8)[1:].reshape(len(cells), cells.shape[1] + 1)
    np.maximum(cells, ord(" "), out=rows[:, :-1])
    rows[:, -1] = ord(",")
    listed[0], listed[-1] = b"[]"
    with suppress(ValueError, TypeError, OverflowError):
        values = from_json(listed)
        if len(values) == len(words):
            return np.fromiter(values, np.float64, len(values))
    with suppress(ValueError), np.errstate(over="ignore"):  # JSON has no .5, +1 or 007
        return as_strings(words).astype(np.float64)
    return None
