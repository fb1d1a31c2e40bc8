"""A log's times: which columns hold them, and the moments that they stand for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.files.cells import dates, roles
from rcagents.files.table import Table

_NAMES = {"t", "stamp", "epoch", "tick", "ticks"}
_UNITS = {"s", "second", "seconds", "sec", "secs", "ms", "millis"}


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
    clocks = [column for column in dated if _is_clock(table.cell(0, column))]
    if days and clocks and found[0] in (days[0], clocks[0]):
        return [days[0], clocks[0]]
    return sorted(found, key=lambda column: column in days)[:1]


def _names_a_time(name: str) -> bool:
    words = roles.words(name)
    timed = roles.role(name) == "time" and not {"flight", "tof", "travel", "trip"} & set(words)
    return timed or (bool(words) and set(words) <= _NAMES | _UNITS and words != ["s"])


def _holds_dates(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if cell]
    return 2 * sum(_is_clock(cell) or _is_date(cell) for cell in cells) > len(cells)


def _is_clock(text: str) -> bool:
    return not math.isnan(dates.clock_seconds(text))


def _is_date(text: str) -> bool:
    return not all(map(math.isnan, dates.seconds(text)))


def read_times(table: Table, columns: list[int]) -> Times:
    stamps, codes = table.labels(columns[0])
    if len(columns) > 1:
        clocks, ticks = table.labels(columns[1])
        pairs, codes = np.unique(codes * len(clocks) + ticks, return_inverse=True)
        stamps = [f"{stamps[p // len(clocks)]} {clocks[p % len(clocks)]}".strip() for p in pairs]
    rows = np.unique(codes, return_index=True)[1]
    if not _holds_dates(table, columns[0]):
        numbers = table.numbers(columns, "name another column with time, ")
        return Times(stamps, numbers[rows, 0], codes)

    def fault(index: int) -> Exception:
        complaint = "is no time; write it like 2025-03-01 14:30:05.2, or as a number"
        return table.fault(int(rows[index]), columns[-1], complaint)

    return Times(stamps, _seconds(stamps, fault), codes)


def _seconds(stamps: list[str], fault: Callable[[int], Exception]) -> Array:
    """Where day and month could be either way round, the way that keeps the log shorter."""
    known = np.array([bool(stamp) for stamp in stamps])
    readings = list(np.array([dates.seconds(stamp) for stamp in stamps]).T)
    if np.isnan(readings).all():
        clocks = np.array([dates.clock_seconds(stamp) for stamp in stamps])
        # A clock that falls back by half a day has passed midnight.
        falls = np.diff(clocks, prepend=clocks[0]) < -dates.SECONDS_A_DAY / 2
        readings = [clocks + dates.SECONDS_A_DAY * np.cumsum(falls)]
    sound = [reading for reading in readings if np.isfinite(reading[known]).all()]
    if not sound:
        raise fault(max(int((known & np.isnan(reading)).argmax()) for reading in readings))
    best: Array = min(sound, key=lambda reading: np.ptp(reading[known]))
    return best


def in_stretches(times: Times, sources: Indices, targets: Indices) -> tuple[Times, int]:
    """Where a node's clock starts again, its later records follow after a long pause.

    That is a rare fall to a time before the link's last record. A log that is sorted by link, or
    not at all, has none. Also returns how many there are.
    """
    moments, later, restarts = times.moments[times.codes], np.zeros(len(times.codes)), 0
    order = np.argsort(sources, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(sources[order])) + 1):
        steps, begun = np.diff(moments[own]), 0
        if not (steps < 0).any() or (steps < 0).sum() > (steps > 0).sum() / 20:
            continue
        span = np.ptp(moments[own])
        for first in (np.flatnonzero(steps < -20 * np.median(steps[steps > 0])) + 1).tolist():
            before, after = own[begun:first], own[first : first + 10]
            seen = moments[before][targets[before] == targets[own[first]]]
            if len(after) == 10 and moments[after].max() < seen.max(initial=-np.inf):
                later[own[first:]] += 1e3 * span
                begun, restarts = first, restarts + 1
    if not restarts:
        return times, 0
    (old, shifts), codes = np.unique([times.codes, later], axis=1, return_inverse=True)
    old = old.astype(np.int64)
    return Times(
        [times.stamps[i] for i in old], times.moments[old] + shifts, codes.ravel()
    ), restarts
