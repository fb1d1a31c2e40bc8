"""Addends as whole numbers that wrap around, so that a mask hides them and then cancels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcagents.core.precision import SINGLE, numbers_in, packed, rounded_up, shortened
from rcagents.core.types import Array, Plain

_MOST_EXACT = 64  # entries; more take a trip for their scale, and then far fewer bytes
# An exact word counts in the least float. Above the largest it has room for a carry from each
# agent, and above that it counts those whose addend is not finite.
_UNIT, _OFFSET, _NOT_FINITE, _WORD_BYTES = 1 << 1074, 1 << 2098, 1 << 2136, 272


class Words(ABC):
    size: int  # in bytes
    sum_of: Callable[[bytes, bytes], bytes]

    @abstractmethod
    def add(self, mask: bytes, positive: bool) -> None: ...

    @abstractmethod
    def __bytes__(self) -> bytes: ...


class _LongWord(Words):
    def __init__(self, content: bytes) -> None:
        self.size, self._number, self.sum_of = len(content), _as_number(content), _long_sum

    def add(self, mask: bytes, positive: bool) -> None:
        self._number += _as_number(mask) if positive else -_as_number(mask)

    def __bytes__(self) -> bytes:
        return _wrapped(self._number, self.size)


class _ShortWords(Words):
    def __init__(self, words: Any) -> None:
        self.size, self._words = words.nbytes, words.reshape(-1)
        self.sum_of = partial(_short_sum, words.dtype)

    def add(self, mask: bytes, positive: bool) -> None:
        operation = np.add if positive else np.subtract
        operation(self._words, np.frombuffer(mask, self._words.dtype), out=self._words)

    def __bytes__(self) -> bytes:
        return bytes(self._words.tobytes())


class Addend(ABC):
    sizes: Any = None  # if it needs a scale: bounds on its entries, which all agents add up

    def scale_to(self, bounds: Array) -> None:
        """Powers of two above the total's entries; NaN if anyone's addend is not finite."""
        self._finite = bool(np.isfinite(bounds).all())
        self._exponents = np.frexp(bounds)[1]

    @abstractmethod
    def encoded(self) -> Words: ...

    @abstractmethod
    def decoded(self, total: bytes) -> Plain:
        """The sum of all agents' words, in the form of this agent's value."""


def addend(value: Plain, any_scale: bool, agents: int) -> Addend:
    if isinstance(value, bytes | list):
        return _Block(value)
    if np.size(value) <= _MOST_EXACT or any_scale:
        return Exact(value, agents)
    return _Double(value, agents) if value.dtype.kind == "f" else _Whole(value)


def powers_above(sizes: Array) -> Array:
    """Of two. A sum of floats stays below the largest, or is not finite anyway."""
    powers: Array = np.ldexp(1.0, np.minimum(np.frexp(sizes)[1], 1023))
    return np.where(np.isfinite(sizes), powers, np.nan)


class Exact(Addend):
    """Each entry in a word that is wide enough for any float. The total is rounded once."""

    def __init__(self, value: Plain, agents: int) -> None:
        self._value, self._agents = value, agents

    def encoded(self) -> Words:
        words = (_word_of(number) for number in np.ravel(self._value).tolist())
        return _LongWord(b"".join(word.to_bytes(_WORD_BYTES, "little") for word in words))

    def decoded(self, total: bytes) -> Plain:
        starts = range(0, len(total), _WORD_BYTES)
        sums = np.array([self._number_in(total[start : start + _WORD_BYTES]) for start in starts])
        if np.asarray(self._value).dtype.kind != "f" and not (sums % 1).any():
            sums = sums.astype(np.int64)
        is_array = isinstance(self._value, np.ndarray)
        return sums.reshape(self._value.shape) if is_array else sums.item()

    def _number_in(self, content: bytes) -> float:
        if (word := _as_number(content)) >= _NOT_FINITE:
            return math.nan
        units = word - self._agents * _OFFSET
        try:
            return units / _UNIT
        except OverflowError:
            return math.inf if units > 0 else -math.inf


class _Whole(Addend):
    def __init__(self, value: Any) -> None:
        self._value = value

    def encoded(self) -> Words:
        return _ShortWords(self._value.astype("<i8", order="C"))

    def decoded(self, total: bytes) -> Plain:
        return np.frombuffer(total, "<i8").reshape(self._value.shape)


class _Double(Addend):
    """Two words an entry: one for its first 62 bits, and one for the rest with room to carry."""

    def __init__(self, value: Array, agents: int) -> None:
        self._value, self._low_bits = value, 62 - agents.bit_length()
        self.sizes = rounded_up(np.abs(value).max(keepdims=True).ravel())

    def encoded(self) -> Words:
        words = np.zeros((2, self._value.size), "<i8")
        if self._finite:
            scaled = np.ldexp(self._value.ravel(), 62 - self._exponents)
            words[0] = high = np.rint(scaled)
            words[1] = np.rint(np.ldexp(scaled - high, self._low_bits))
        return _ShortWords(words)

    def decoded(self, total: bytes) -> Plain:
        high, low = np.frombuffer(total, "<i8").reshape(2, *self._value.shape)
        # Carrying first keeps the two from cancelling.
        carry = (low + (1 << self._low_bits - 1)) >> self._low_bits
        scaled = (high + carry) + np.ldexp(low - (carry << self._low_bits), -self._low_bits)
        return np.ldexp(scaled, self._exponents[0] - 62) * (1.0 if self._finite else np.nan)


class _Block(Addend):
    """Of `core.precision`: 64 bits for single precision, and 32 for 16, with a scale by column."""

    def __init__(self, value: Plain) -> None:
        self._numbers, self._is_short = numbers_in(value), isinstance(value, list)
        self._type, self._bits = ("<i4", 30) if self._is_short else ("<i8", 62)
        largest = np.maximum(self._numbers.max(0, initial=0), -self._numbers.min(0, initial=0))
        self.sizes = rounded_up(np.ravel(largest).astype(np.float64))

    def encoded(self) -> Words:
        if not self._finite:
            return _ShortWords(np.zeros(self._numbers.shape, self._type))
        scaled = np.ldexp(self._numbers, self._bits - self._exponents)
        return _ShortWords(np.rint(scaled, out=scaled).astype(self._type))

    def decoded(self, total: bytes) -> Plain:
        numbers = np.frombuffer(total, self._type).reshape(self._numbers.shape).astype(SINGLE)
        np.ldexp(numbers, self._exponents - self._bits, out=numbers)
        if not self._finite:
            numbers[:] = np.nan
        return shortened(numbers) if self._is_short else packed(numbers)


def _word_of(number: float) -> int:
    if not math.isfinite(number):
        return _NOT_FINITE
    numerator, denominator = number.as_integer_ratio()
    return _OFFSET + (numerator << 1075 - denominator.bit_length())


def _as_number(content: bytes) -> int:
    return int.from_bytes(content, "little")


def _wrapped(number: int, size: int) -> bytes:
    return (number & (1 << 8 * size) - 1).to_bytes(size, "little")


def _long_sum(left: bytes, right: bytes) -> bytes:
    return _wrapped(_as_number(left) + _as_number(right), len(left))


def _short_sum(kind: np.dtype[Any], left: bytes, right: bytes) -> bytes:
    both: bytes = (np.frombuffer(left, kind) + np.frombuffer(right, kind)).tobytes()
    return both
