"""What a table's column of features holds, where that is not plain numbers."""

import math
import re
import time
import unicodedata
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.files.cells import dates
from rcagents.files.cells.numerals import either, is_number, parse, without_mark
from rcagents.files.table import Table
from rcagents.files.text.encoding import shown

# A level with fewer records may point to a person, and says too little to be a feature.
FEWEST_RECORDS = 3
# A column of whole numbers with more distinct values is a quantity, unless the user says otherwise.
MOST_CODES = 20
REMEDY = "list the column in exclude under [data] or in categorical under [problem], "
DAY_OR_MONTH = (
    "may have the day or the month first, as no day in them is past the 12th; write them as "
    "year-month-day, such as 2024-03-01, or list the column in exclude under [data]"
)

_WHOLE = re.compile(r"([+-]?)0*([0-9]+)(?:\.0*)?")
_AMOUNT = re.compile(r"([-−]?)([$€£¥₹]?) ?([-−]?[0-9.,][0-9.,' ]*?) ?([$€£¥₹%]?)")
_TRIED = 200  # spellings, before a whole column is converted


@dataclass(frozen=True)
class Levels:
    """A column of text. Its values are places in `labels`, or NaN."""

    values: Array
    labels: list[str]  # the commonest first, each in its commonest spelling
    common: int  # how many of them may be told to other sites
    listed: bool  # whether the column was declared to hold categories


@dataclass(frozen=True)
class Dates:
    """Days since 1970. Where `first` is "either", the values take the day to come first."""

    values: Array
    first: Literal["day", "month", "either"] | None  # None where it makes no difference
    month_first: Array | None  # the other reading, for "either"


Column = Levels | Dates
Expected = Literal["any", "numbers", "dates", "levels"]


def level_key(label: str) -> str:
    """What all spellings of a level share, also with a file that has it as a number."""
    key = " ".join(unicodedata.normalize("NFKC", label).split()).casefold()
    if whole := _WHOLE.fullmatch(key):
        return whole[1].strip("+") + whole[2]
    return {"true": "1", "false": "0"}.get(key, key)


def as_levels(labels: list[str], codes: Indices, *, listed: bool) -> Levels:
    """Merge the spellings of each level. The label "" is a gap."""
    counts = np.bincount(codes, minlength=len(labels))
    keys = [level_key(label) for label in labels]
    sizes: dict[str, int] = {}
    spellings: dict[str, str] = {}
    for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        if key := keys[index]:
            sizes[key] = sizes.get(key, 0) + int(counts[index])
            spellings.setdefault(key, " ".join(labels[index].split()))
    ranked = sorted(sizes, key=lambda key: -sizes[key])
    common = [size for size in sizes.values() if size >= FEWEST_RECORDS]
    is_free_text = not listed and 2 * sum(common) < sum(sizes.values())
    places = {key: place for place, key in enumerate(ranked)}
    values = np.array([places.get(key, math.nan) for key in keys], np.float64)[codes]
    ordered = [spellings[key] for key in ranked]
    return Levels(values, ordered, 0 if is_free_text else len(common), listed)


def numbers_if_all_are(table: Table, columns: list[int]) -> Array | None:
    if not columns:
        return np.empty((table.height, 0))
    rows = range(min(table.height, 3))  # spares a large table of text a try that must fail
    if any(table.markers.is_text(table.cell(row, column)) for row in rows for column in columns):
        return None
    try:
        return table.numbers(columns)
    except InputError:
        return None


def read_column(table: Table, column: int, expected: Expected) -> Column | None:
    """The column, or None if it is one of numbers. A slip among those is left for later."""
    labels, codes = table.labels(column)
    markers = table.markers
    labels = ["" if markers.no_value(text) or markers.lists(text) else text for text in labels]
    if expected == "levels":
        return as_levels(labels, codes, listed=True)
    words = np.array([markers.is_text(label) for label in labels], bool)
    if not words.any():
        return None
    cells = _Cells(table, column, [("" if markers.no_number(t) else t) for t in labels], codes)
    if expected == "dates" or (expected == "any" and cells.look_like_dates()):
        return cells.as_dates()
    if cells.take_off_unit() or expected == "numbers" or cells.are_numbers(words):
        return None
    return as_levels(labels, codes, listed=False)


@dataclass(frozen=True)
class _Cells:
    table: Table
    column: int
    labels: list[str]  # "" for a gap
    codes: Indices

    def _fault(self, label: int, complaint: str) -> InputError:
        return self.table.fault(int(np.argmax(self.codes == label)), self.column, complaint)

    def look_like_dates(self) -> bool:
        present = [label for label in self.labels if label]
        tried = present[:: 1 + len(present) // _TRIED]
        found = sum(not all(map(math.isnan, dates.days(label))) for label in tried)
        return 5 * found >= 4 * len(tried)

    def as_dates(self) -> Dates:
        readings = np.array([dates.days(label) for label in self.labels])
        misfits = np.isnan(readings) & np.array([[bool(label)] for label in self.labels])
        for label in np.flatnonzero(misfits.all(axis=1))[:1]:
            raise self._fault(
                label, f"is not a date; correct it, {REMEDY}or add it to missing under [data]"
            )
        if misfits.any(axis=0).all():
            one, other = sorted(misfits.argmax(axis=0))
            raise self._fault(
                other,
                f"has day and month in another order than {shown(self.labels[one])} above; "
                "write all dates as year-month-day",
            )
        by_day, by_month = readings.T
        self._warn_of_the_future(np.fmin(by_day, by_month))
        differing = np.flatnonzero((by_day != by_month) & ~np.isnan(readings).all(axis=1))
        if not differing.size:
            return Dates(by_day[self.codes], None, None)
        example = self.labels[differing[0]]
        # Nobody writes the month first between points.
        dotted = re.match(r"\D*\d+\.", example)
        if not misfits.any() and not dotted:
            return Dates(by_day[self.codes], "either", by_month[self.codes])
        first: Literal["day", "month"] = "month" if misfits[:, 0].any() else "day"
        values = by_day if first == "day" else by_month
        self.table.remarks.append(
            f"{first} before {'month' if first == 'day' else 'day'} in column "
            f"{self.table.title(self.column)}, where {shown(example)} is "
            f"{dates.in_words(values[differing[0]])}"
        )
        return Dates(values[self.codes], first, None)

    def _warn_of_the_future(self, days: Array) -> None:
        future = np.flatnonzero(days > time.time() / dates.SECONDS_A_DAY + 1)
        if short := [label for label in future if not re.search(r"\d{4}", self.labels[label])]:
            self.table.warnings.append(
                f"in column {self.table.title(self.column)}, {shown(self.labels[short[0]])} was "
                f"read as {dates.in_words(days[short[0]])}, which is in the future. If that is the "
                "wrong century, write the years with four digits."
            )

    def take_off_unit(self) -> bool:
        """Leave plain numbers, if all have one and the same sign of a currency or of percent."""
        numbers, units = {}, set()
        for label in filter(None, self.labels):
            if not (found := _AMOUNT.fullmatch(label)) or not is_number(found[1] + found[3]):
                return False
            numbers[label] = found[1] + found[3]
            units.add(found[2] + found[4])
        if len(units := units - {""}) != 1:
            return False
        (unit,), table = units, self.table
        marks = [table.options.decimal] if table.options.decimal else [".", ","]
        fitting = [m for m in marks if all(parse(text, m) is not None for text in numbers.values())]
        # $1,200 leaves no doubt. Where there is some, the file's other numbers settle it.
        if len(fitting) == 1 or (fitting and unit not in "€%" and not table.has_semicolons):
            numbers = {label: without_mark(text, fitting[0]) for label, text in numbers.items()}
        table.respell(self.column, lambda text: numbers.get(text, text))
        table.remarks.append(f"{unit} taken off column {table.title(self.column)}")
        return True

    def are_numbers(self, words: np.ndarray) -> bool:
        """Whether the words are slips or marks of a gap, and not levels or codes such as A12."""
        counts = np.bincount(self.codes, minlength=len(self.labels))
        numeric = np.flatnonzero(~words & np.array([bool(label) for label in self.labels]))
        values = [either(self.labels[index]) or 0.0 for index in numeric.tolist()]
        as_words, as_numbers = int(counts[words].sum()), int(counts[numeric].sum())
        whole = all(value.is_integer() for value in values)
        if whole and len(values) <= MOST_CODES:  # as in 1, 2, 3, "4+"
            return as_words <= as_numbers and counts[words].max() < FEWEST_RECORDS
        if len(values) > MOST_CODES and words.sum() <= min(len(values) // 4, MOST_CODES):
            return True
        if words.sum() < 5:
            return as_words <= as_numbers
        return as_words < (as_numbers / 10 if whole else as_numbers)
