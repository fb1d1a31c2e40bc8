"""A log's times: which columns hold them, and the moments that they stand for."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.files import roles
from rcagents.files.table import Table

_NAMES = {
    "t",
    "stamp",
    "epoch",
    "second",
    "seconds",
    "sec",
    "secs",
    "ms",
    "millis",
    "tick",
    "ticks",
}
_CLOCK = r"(?P<h>\d\d?):(?P<m>\d\d)(:(?P<s>\d\d([.,]\d+)?))?\s*(?P<half>[AaPp][Mm])?"
_DATE = r"(?P<a>\d{1,4})[-/.](?P<b>\d\d?)[-/.](?P<c>\d{1,4})"
_WRITTEN = re.compile(rf"({_DATE})?[T, ]*({_CLOCK})?\s*(Z|UTC|(?P<zone>[+-]\d\d):?(?P<off>\d\d)?)?")
_DAY = 86_400.0


@dataclass(frozen=True)
class Times:
    stamps: list[str]  # each once, as the log wrote them
    moments: Array  # for each stamp: its number, or for a date its seconds; NaN if it is empty
    codes: Indices  # for each record, into both


def named_time_columns(table: Table) -> list[int]:
    """The column that the key, its name or its dates mark; or two, of a date and a time of day."""
    used = table.used_columns()[:50]
    dated = [column for column in used if _holds_dates(table, column)]
    names = table.names or table.commented_names or [""] * table.shape[1]
    if table.options.time is not None:
        found = [table.find(table.options.time, "time")]
    else:
        found = dated + [column for column in used if _names_a_time(names[column])]
    days = [column for column in dated if ":" not in table.cell(0, column)]
    clocks = [column for column in dated if re.fullmatch(_CLOCK, table.cell(0, column))]
    if days and clocks and found[0] in (days[0], clocks[0]):
        return [days[0], clocks[0]]
    return sorted(found, key=lambda column: column in days)[:1]


def _names_a_time(name: str) -> bool:
    words = roles.words(name)
    timed = roles.role(name) == "time" and not {"flight", "tof", "travel", "trip"} & set(words)
    return timed or (bool(words) and set(words) <= _NAMES | {"s"} and words != ["s"])


def _holds_dates(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if cell]
    return bool(cells) and 2 * sum(_parts(cell) is not None for cell in cells) > len(cells)


def read_times(table: Table, columns: list[int]) -> Times:
    stamps, codes = table.labels(columns[0])
    if len(columns) > 1:
        clocks, ticks = table.labels(columns[1])
        pairs, codes = np.unique(codes * len(clocks) + ticks, return_inverse=True)
        stamps = [f"{stamps[p // len(clocks)]} {clocks[p % len(clocks)]}".strip() for p in pairs]
    rows = np.unique(codes, return_index=True)[1]
    if not _holds_dates(table, columns[0]):
        return Times(
            stamps, table.numbers(columns, "name another column with time, ")[rows, 0], codes
        )

    def fault(index: int) -> Exception:
        complaint = "is no time; write it like 2025-03-01 14:30:05.2, or as a number"
        return table.fault(int(rows[index]), columns[-1], complaint)

    return Times(stamps, _seconds(stamps, fault), codes)


def _parts(stamp: str) -> re.Match[str] | None:
    parts = _WRITTEN.fullmatch(stamp)
    return parts if parts and (parts["a"] or parts["h"]) else None


def _seconds(stamps: list[str], fault: Callable[[int], Exception]) -> Array:
    """Where day and month could be either way round, the way that keeps the log shorter."""
    parsed = [_parts(stamp) for stamp in stamps]
    for index, (stamp, parts) in enumerate(zip(stamps, parsed, strict=True)):
        if stamp and not parts:
            raise fault(index)
    dates = [parts and parts["a"] and parts.group("a", "b", "c") for parts in parsed]
    clocks = np.array([_time_of_day(parts) if parts else np.nan for parts in parsed])
    if not any(dates):  # a clock that falls back by half a day has passed midnight
        clocks += _DAY * np.cumsum(np.diff(clocks, prepend=clocks[0]) < -_DAY / 2)
        return clocks
    readings = []
    for day_first in True, False:
        midnights = {date: _midnight(date, day_first) for date in set(dates)}
        readings.append(np.array([midnights[date] for date in dates]) + clocks)
    known = np.isfinite(clocks)
    sound = [reading for reading in readings if np.isfinite(reading[known]).all()]
    if not sound:
        raise fault(max(int((known & np.isnan(reading)).argmax()) for reading in readings))
    best: Array = min(sound, key=lambda reading: np.ptp(reading[known]))
    return best


def _time_of_day(parts: re.Match[str]) -> float:
    hours = int(parts["h"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "pm")
    seconds = (
        3600 * hours + 60 * int(parts["m"] or 0) + float((parts["s"] or "0").replace(",", "."))
    )
    if zone := parts["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (parts["off"] or "0"))
    return seconds


def _midnight(date: object, day_first: bool) -> float:
    if not isinstance(date, tuple):
        return np.nan
    a, b, c = map(int, date)
    year, month, day = (a, b, c) if len(date[0]) > 2 else (c, b, a) if day_first else (c, a, b)
    try:
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan
