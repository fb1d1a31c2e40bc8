"""Line charts, in percent of their frame: the lines stretch with the page and the text does not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.report.words import number

_MOST_TICKS = 5
_BUCKETS = 250
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Series(NamedTuple):
    name: str
    x: Array
    y: Array
    colour: int = 0


class Axis:
    """An axis that covers the values, with round ticks."""

    def __init__(self, values: Array, *, log: bool, margin: float = 0.04) -> None:
        self.log = log
        scaled = np.log10(values) if log else values
        low, high = float(scaled.min()), float(scaled.max())
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            room = 0.5 if log else 0.1 * abs(low) or 1.0
        else:
            room = margin * (high - low)
        self.low, self.high = low - room, high + room

    def percent(self, values: Array) -> Array:
        scaled = np.log10(values) if self.log else values
        return 100 * (scaled - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values, label = self._log_ticks() if self.log else _even_ticks(self.low, self.high)
        places = self.percent(np.array(values)).round(2).tolist()
        return [(place, label(value)) for place, value in zip(places, values, strict=True)]

    @property
    def label_width(self) -> int:
        """About how many pixels the ticks' labels take beside the frame."""
        return 12 + 7 * max((len(label) for _, label in self.ticks), default=0)

    def _log_ticks(self) -> tuple[list[float], Callable[[float], str]]:
        powers = range(math.ceil(self.low), math.floor(self.high) + 1)
        if len(powers) >= 2:
            stride = math.ceil(len(powers) / (_MOST_TICKS + 1))
            plain = powers[0] >= -2 and powers[-1] <= 4
            return [10.0**p for p in powers if p % stride == 0], number if plain else _power
        decades = range(powers.start - 1, powers.stop)
        values = [lead * 10.0**power for power in decades for lead in (1, 2, 5)]
        values = [value for value in values if self.low <= math.log10(value) <= self.high]
        return (values, number) if len(values) >= 3 else _even_ticks(10**self.low, 10**self.high)


def _power(value: float) -> str:
    exponent = round(math.log10(value))
    return "10" + str(exponent).translate(_SUPERSCRIPT) if exponent else "1"


def _even_ticks(low: float, high: float) -> tuple[list[float], Callable[[float], str]]:
    least = (high - low) / _MOST_TICKS
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(lead * decade for lead in (1, 2, 5, 10) if lead * decade >= least)
    digits = 2 + max(0, math.floor(math.log10(max(abs(low), abs(high)) / step)))
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return values, lambda value: number(value, digits)


class DrawnLine(NamedTuple):
    name: str
    colour: int
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class LineChart:
    title: str
    x_title: str
    x: Axis
    y: Axis
    lines: list[DrawnLine]
    level: tuple[float, str] | None  # a dashed horizontal line, and its name
    mark: tuple[float, float, str] | None  # a ringed point, and its name

    @property
    def shows_a_course(self) -> bool:
        """Two points, or a level line, say no more than the figures beside them."""
        return any(
            len(line.points) > 2 and len({y for _, y in line.points}) > 1 for line in self.lines
        )


def chart(
    title: str,
    x_title: str,
    series: Sequence[Series],
    *,
    log_x: bool = True,
    log_y: bool = True,
    level: tuple[float, str] | None = None,
    mark: tuple[float, float, str] | None = None,
) -> LineChart | None:
    """The chart, without the points that its axes have no place for; None if that is all."""
    shown = []
    for one in series:
        drawable = np.isfinite(one.x) & np.isfinite(one.y)
        drawable &= ((one.x > 0) | (not log_x)) & ((one.y > 0) | (not log_y))
        if drawable.any():
            shown.append(one._replace(x=one.x[drawable], y=one.y[drawable]))
    if not shown:
        return None
    x = Axis(np.concatenate([one.x for one in shown]), log=log_x, margin=0.02)
    y = Axis(np.concatenate([[level[0]] if level else [], *(one.y for one in shown)]), log=log_y)

    def across(value: float) -> float:
        return round(float(x.percent(np.array(value))), 2)

    def down(value: float) -> float:
        return round(100 - float(y.percent(np.array(value))), 2)

    return LineChart(
        title,
        x_title,
        x,
        y,
        [
            DrawnLine(s.name, s.colour, _thinned(x.percent(s.x), 100 - y.percent(s.y)))
            for s in shown
        ],
        level and (down(level[0]), level[1]),
        mark and (across(mark[0]), down(mark[1]), mark[2]),
    )


def _thinned(x: Array, y: Array) -> list[tuple[float, float]]:
    """The ends, and the highest and lowest point of each sliver of the width: no spike is lost."""
    bucket = (x * (_BUCKETS / 100)).astype(np.int64)
    order = np.lexsort((y, bucket))
    edges = np.flatnonzero(np.diff(bucket[order]))
    kept = sorted({0, len(x) - 1, *order[[0, -1]], *order[edges], *order[edges + 1]})
    return list(zip(x[kept].round(2).tolist(), y[kept].round(2).tolist(), strict=True))
