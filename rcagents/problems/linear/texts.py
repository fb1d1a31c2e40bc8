"""How sites agree on columns of text and dates."""

import numpy as np

from rcagents.core.collectives import (
    Collective,
    in_one_trip,
    merge,
    total,
)
from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices, State
from rcagents.core.wording import some
from rcagents.files.cells.columns import DAY_OR_MONTH, MOST_CODES, as_levels, level_key
from rcagents.files.cells.numerals import spelled
from rcagents.problems.labels import naturally, positions
from rcagents.problems.linear.facts import Columns, DateColumn, LevelColumn
from rcagents.problems.linear.matching import own_places
from rcagents.problems.refusal import refuse_together

GAP, UNKNOWN = -1, -2


class OwnColumns:
    """One file's columns, by the network's numbers for them."""

    def __init__(self, records: State, columns: Columns) -> None:
        self._matrix, self._names = records["matrix"], columns["features"]
        self._places = own_places(records, columns).tolist()
        number_of = {place: number for number, place in enumerate(self._places)}
        self.texts, self.dates = (
            {number_of[e["column"]]: e for e in records.get(key, []) if e["column"] in number_of}
            for key in ("texts", "dates")
        )

    def values(self, column: int) -> Array:
        values: Array = self._matrix[:, self._places[column]]
        return values

    def text(self, column: int) -> State:
        """The column as text, with its `values`, also if this file has only numbers in it."""
        if column in self.texts:
            return dict(self.texts[column]) | {"values": self.values(column)}
        numbers, codes = np.unique(self.values(column), return_inverse=True)
        labels = ["" if np.isnan(number) else spelled(number) for number in numbers.tolist()]
        return vars(as_levels(labels, codes, listed=False))

    def places(self, column: int, levels: list[str]) -> Indices:
        """Each record's place among the levels, or GAP, or UNKNOWN."""
        text = self.text(column)
        found = positions(
            *([level_key(name) for name in names] for names in (text["labels"], levels))
        )
        lookup = np.append(np.where(found < 0, UNKNOWN, found), [GAP, UNKNOWN])  # RARE is the last
        places: Indices = lookup[np.nan_to_num(text["values"], nan=-2).astype(np.int64)]
        return places

    def misfit(self, columns: Columns, *, fitted: bool) -> str | None:
        """Why this file's columns are not of the network's kinds, if they are not."""
        texts = {text["column"] for text in columns["texts"]}
        firsts = {date["column"]: date["first"] for date in columns["dates"]}
        for column in sorted({*texts, *firsts, *self.texts, *self.dates}):
            own = "text" if column in self.texts else "dates" if column in self.dates else "numbers"
            agreed = "text" if column in texts else "dates" if column in firsts else "numbers"
            title, values = f'the column "{self._names[column]}"', self.values(column)
            if own == agreed == "dates":
                if self.dates[column]["first"] == "either" and not firsts[column]:
                    return f"has dates in {title} that {DAY_OR_MONTH}"
            elif own != agreed and (present := np.unique(values[~np.isnan(values)])).size:
                codes = len(present) <= MOST_CODES and not (present % 1).any()
                if (own, agreed) != ("numbers", "text") or (fitted and not codes):
                    return (
                        f"has {own} in {title}, where another file has {agreed}. List words that "
                        "mark a gap in missing, or the column in exclude, under [data]; if its "
                        "values are codes, list it in categorical under [problem]"
                    )
        return None


def agree_on_texts(
    records: State | None, test: State | None, columns: Columns, agent: str
) -> Collective[Columns]:
    """The columns, with their `texts` and `dates`."""
    own = OwnColumns(records, columns) if records else None
    kinds = yield from total(
        _kinds(own, len(columns["features"])), "which columns hold text or dates"
    )
    is_text, listed, is_date, by_day, by_month = kinds > 0
    firsts = np.where(by_day == by_month, "", np.where(by_day, "day", "month"))
    dates: list[DateColumn] = [
        {"column": c, "first": str(firsts[c]) or None} for c in _where(is_date & ~is_text)
    ]
    texts = [LevelColumn(column=column, levels=[], gaps=0, rare=0) for column in _where(is_text)]
    columns = columns | {"texts": texts, "dates": dates}

    fault, offers = None, [dict[str, str]() for _ in texts]
    if own and (why := own.misfit(columns, fitted=True)):
        fault = f'the file of agent "{agent}" {why}'
    elif test and (why := OwnColumns(test, columns).misfit(columns, fitted=False)):
        fault = f"the test file {why}"
    elif own:
        offers = [_offer(own.text(text["column"])) for text in texts]
    _, offered = yield from in_one_trip(refuse_together(fault), _first_spellings(offers))

    counts = np.zeros((len(texts), 3))
    for text, spellings, row in zip(texts, offered, counts, strict=True):
        text["levels"] = [spellings[key] for key in sorted(spellings, key=naturally)]
        if own:
            places = own.places(text["column"], text["levels"])
            row[:] = (places >= 0).sum(), (places == GAP).sum(), (places == UNKNOWN).sum()
    counts = yield from total(
        counts, "how many cells of each column of text have a level, a rare one or none"
    )
    for text, (known, gaps, rare) in zip(texts, counts.tolist(), strict=True):
        text |= {"gaps": int(gaps), "rare": int(rare)}
        if rare > known and not listed[text["column"]]:
            text["levels"] = []
    if not feature_names(columns):
        raise InputError(
            f"no feature is left, as the values of {some(columns['features'])} hardly repeat; "
            "add a column of numbers, or of levels that three records of a file share"
        )
    return columns


def number_columns(columns: Columns) -> list[int]:
    """Those that are features as they stand. They come first, and the levels follow."""
    texts = {text["column"] for text in columns.get("texts", [])}
    return [column for column in range(len(columns["features"])) if column not in texts]


def feature_names(columns: Columns) -> list[str]:
    names, texts = columns["features"], columns.get("texts", [])
    levels = [f"{names[text['column']]}={level}" for text in texts for level in text["levels"]]
    return [names[column] for column in number_columns(columns)] + levels


def _kinds(own: OwnColumns | None, width: int) -> Array:
    kinds = np.zeros((5, width))
    for column, text in own.texts.items() if own else ():
        kinds[:2, column] = 1, text["listed"]
    for column, date in own.dates.items() if own else ():
        kinds[2:, column] = 1, date["first"] == "day", date["first"] == "month"
    return kinds


def _where(flags: np.ndarray) -> list[int]:
    return [int(place) for place in np.flatnonzero(flags)]


def _offer(text: State) -> dict[str, str]:
    return {level_key(label): label for label in text["labels"][: text["common"]]}


def _first_spellings(offers: list[dict[str, str]]) -> Collective[list[dict[str, str]]]:
    merged: list[dict[str, str]] = yield from merge(
        offers,
        lambda left, right: [b | a for a, b in zip(left, right, strict=True)],
        "the levels of text that at least three of a site's records share",
        public=True,
    )
    return merged
