"""Labels are text: how they are ordered and looked up."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from rcagents.core.collectives import Collective, union
from rcagents.core.types import Indices

_DIGITS = re.compile(r"([0-9]+)")
_PLAIN_NUMBERS = re.compile(r"(?:0,)?[1-9][0-9]*+(?:,[1-9][0-9]*+)*+")


def naturally(label: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts "2" before "10", and "node2" before "node10"."""
    parts = _DIGITS.split(label)
    key = [(0, part) for part in parts]
    # By length, then as text, because int() refuses very long runs of digits.
    key[1::2] = [(len(number), number) for number in (part.lstrip("0") for part in parts[1::2])]
    return key, label


def in_natural_order(labels: Iterable[str]) -> list[str]:
    ordered = sorted(labels)
    # Most long lists are of plain numbers, for which this is ten times as fast.
    if _PLAIN_NUMBERS.fullmatch(",".join(ordered)) and all(map(str.isdigit, ordered)):
        return sorted(ordered, key=len)
    return sorted(ordered, key=naturally)


def all_labels(own: Iterable[str], reveals: str) -> Collective[list[str]]:
    """Every agent's labels, once each, in natural order."""
    return in_natural_order((yield from union(own, reveals, public=True)))


def positions(labels: Sequence[str], among: Sequence[str]) -> Indices:
    """Where each label stands in `among`, or -1."""
    place = {label: index for index, label in enumerate(among)}
    return np.array([place.get(label, -1) for label in labels], dtype=np.int64)


def as_number(label: str) -> float:
    """The finite number that a label spells, or NaN."""
    try:
        number = float(label)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) and "_" not in label else math.nan
