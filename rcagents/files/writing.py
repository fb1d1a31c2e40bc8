"""CSV whose text cannot act as a spreadsheet formula, and the way back from it."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import IO

# Apostrophes already there count too, so that taking one away again is never in doubt.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")
_SIGNED_NUMBER = re.compile(r"[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|::|^(?:[#%]|//|```)')


def write_rows(stream: IO[str], rows: Iterable[Iterable[str | float | None]]) -> None:
    """Write comma-separated rows. Numbers keep every digit, and None is a blank cell."""
    for row in rows:
        stream.write(",".join(map(_cell, row)) + "\n")


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(int(value)) if isinstance(value, Integral) else repr(float(value))
    text = "'" + value if _is_formula(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unescaped(text: str) -> str:
    """A label without the apostrophe that `write_rows` put before it."""
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)
