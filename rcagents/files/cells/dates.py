"""Dates and times of day in their usual spellings, counted from 1 January 1970."""

import math
import re
from datetime import date

SECONDS_A_DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_AFTER_THE_HOUR = (
    r":([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_TIME = re.compile(r"(?:t|,? +)([01]?\d|2[0-4])" + _AFTER_THE_HOUR, re.ASCII)
_CLOCK = re.compile(r"(\d\d?)" + _AFTER_THE_HOUR, re.ASCII)  # a stopwatch counts past 24
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_YEAR, _LONG_YEAR = r"(?P<year>\d\d(?:\d\d)?)", r"(?P<year>[12]\d{3})"
_OPEN = re.compile(rf"(?P<day>\d\d?)([-/.]) ?(?P<month>\d\d?)\2 ?{_YEAR}", re.ASCII)
_FIXED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
        rf"{_LONG_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[-/, ]+{_LONG_YEAR}",
        rf"{_LONG_YEAR}-(?P<month>\d\d)",
        rf"(?P<month>\d\d?)/{_LONG_YEAR}",
    )
]


def days(text: str) -> tuple[float, float]:
    """The date if the day comes before the month, and if it comes after; NaN where that is none.

    The two are equal where the spelling leaves no doubt. A time of day gives a fraction.
    """
    day_first, month_first, since_midnight = _read(text)
    fraction = since_midnight / SECONDS_A_DAY
    return day_first + fraction, month_first + fraction


def seconds(text: str) -> tuple[float, float]:
    """As `days`, in seconds."""
    day_first, month_first, since_midnight = _read(text)
    return day_first * SECONDS_A_DAY + since_midnight, month_first * SECONDS_A_DAY + since_midnight


def clock_seconds(text: str) -> float:
    """Seconds since midnight, of a time that has no date; NaN for any other text."""
    found = _CLOCK.match(text.lower())
    return _since_midnight(*found.groups("")) if found else math.nan


def _read(text: str) -> tuple[float, float, float]:
    text, since_midnight = _WEEKDAY.sub("", text.lower()), 0.0
    if len(text) > 60:
        return math.nan, math.nan, math.nan
    if time := _TIME.search(text):
        text, since_midnight = text[: time.start()], _since_midnight(*time.groups(""))
    for pattern in _FIXED:
        if found := pattern.fullmatch(text):
            day = _day(found["year"], found["month"], found.groupdict().get("day", "1"))
            return day, day, since_midnight
    if found := _OPEN.fullmatch(text):
        year, first, second = found["year"], found["day"], found["month"]
        return _day(year, second, first), _day(year, first, second), since_midnight
    return math.nan, math.nan, math.nan


def in_words(day: float) -> str:
    when = date.fromordinal(min(max(_EPOCH + math.floor(day), 1), date.max.toordinal()))
    return f"{when.day} {_MONTHS[when.month - 1].title()} {when.year}"


def _day(year: str, month: str, day: str) -> float:
    # As POSIX has it, 69 is 1969 and 68 is 2068.
    full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(month))
    number = int(month) if month.isdigit() else next(named, 0)
    try:
        return date(full, number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _since_midnight(*parts: str) -> float:
    hour, minute, second, half, sign, zone_hours, zone_minutes = parts
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    ahead = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
    minutes = 60 * hours + int(minute) + (ahead if sign == "-" else -ahead)
    return 60 * minutes + float(second.replace(",", ".") or 0)
