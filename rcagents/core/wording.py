"""Bits of wording that messages in every layer need."""

from collections.abc import Sequence

ROUTES = (
    "for shortest paths, route on the costs clipped at zero and put an upper bound wherever a "
    "cost is negative, as examples/traffic.py does"
)


def some(labels: Sequence[str], most: int = 5) -> str:
    """The first few labels, in quotes."""
    shown = ", ".join(f'"{label}"' for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
