"""Numbers as people write them, and the words that stand for no value."""

import math
import re
from collections.abc import Iterable

import numpy as np

NO_VALUE = frozenset({"", "na", "nan", "?", "n/a", "#n/a", "null", "<na>"})
# Where a number belongs these mean the same, but as a class each may be meant as it stands.
NO_NUMBER = NO_VALUE | {"none", "-nan", "-", "--", "–", "—", "."}

_WORDS = {"true": 1.0, "false": 0.0, "∞": math.inf, "-∞": -math.inf} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_GAPS = " '’\u00a0\u202f\u2009"


def _pattern(point: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are India's.
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    return re.compile(
        rf"[+-]?(?:(?:\d++|{grouped})(?:[{point}]\d*+)?|[{point}]\d++)(?:[ed][+-]?\d++)?", re.ASCII
    )


_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*")
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_TO_PYTHON = {
    ".": str.maketrans("d", "e", "," + _GAPS),
    ",": str.maketrans("d,", "e.", "." + _GAPS),
}


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    if decimal == "." and _PLAIN.fullmatch(text):  # the usual case, at a third of the cost
        return float(text)
    text = text.lower() if text.isascii() else text.translate(_TO_ASCII).lower()
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return _WORDS.get(text)


def either(text: str) -> float | None:
    """The number under a decimal point, or failing that under a decimal comma."""
    value = parse(text, ".")
    return parse(text, ",") if value is None else value


def without_mark(text: str, decimal: str) -> str:
    """The same number, spelled so that it needs no decimal mark: 1.205,5 is 12055e-1."""
    whole, _, fraction = text.translate(_TO_ASCII).translate(_TO_PYTHON[decimal]).partition(".")
    return f"{whole}{fraction}e-{len(fraction)}" if fraction else whole


def is_number(text: str) -> bool:
    return either(text) is not None


def is_whole(text: str) -> bool:
    """Whether a cell could be a numeric id."""
    value = either(text)
    return value is not None and value >= 0 and value.is_integer()


def spelled(value: float) -> str:
    """The one spelling of a number that serves as a name."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e17 else repr(value)


class Markers:
    """What counts as missing in one file: the usual words, and the user's own."""

    def __init__(self, markers: Iterable[float | str] = ()) -> None:
        self.words = {mark.strip().lower() for mark in markers if isinstance(mark, str)}
        numbers = (either(mark.strip()) if isinstance(mark, str) else mark for mark in markers)
        self._no_number = NO_NUMBER | self.words
        self.numbers = [number for number in numbers if number is not None]
        # A file in single precision has -99.9 as -99.90000153.
        self.numbers += [float(np.float32(it)) for it in self.numbers if 1e-30 < abs(it) < 1e30]

    def lists(self, text: str) -> bool:
        """Whether the user's own markers name this cell."""
        return text.lower() in self.words or (bool(self.numbers) and either(text) in self.numbers)

    def no_number(self, text: str) -> bool:
        return text.lower() in self._no_number

    def no_value(self, text: str) -> bool:
        return text.lower() in NO_VALUE or text.lower() in self.words

    def is_text(self, text: str) -> bool:
        """Whether a cell is neither a number nor missing."""
        return not self.no_number(text) and not is_number(text)
