"""Warnings where the data cannot mean what is fitted."""

import numpy as np

from rcagents.core.talk import Combine, Talk, from_first, largest, total
from rcagents.core.types import Array, State
from rcagents.core.wording import counted
from rcagents.problems.completion.centring import column_moments
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.entries import Cells

# Up to this many columns, each may be a quantity of its own, and is looked at alone.
_TABLE_WIDTH = 1000
_MOST_NOTES = 5
_SAMPLE = 20_000
_LEAST_RECORDS = 10
# A marker holds this share of the values, and lies this many of the others' deviations from them.
_LARGE_SHARE, _FAR = 0.05, 6.0
_UNEVEN = 10.0


def readers_notes(aside: State, private: bool) -> Talk[list[str]]:
    """What the agents noticed in their files."""
    notes: list[str] = yield Combine(
        aside.get("warnings", []), lambda left, right: [*dict.fromkeys(left + right)][:_MOST_NOTES]
    )
    numbered = yield from total(int(aside.get("numbered", False)))
    if numbered > 1 and not private:
        return [
            *notes,
            f"{numbered} agents' tables have no row labels, so their first rows count as one row, "
            "and so on. If each table has rows of its own, set private_rows = true.",
        ]
    return notes


def equal_values(values: Array) -> Talk[list[str]]:
    high, low = yield from largest(np.array([v.max(initial=-np.inf) for v in (values, -values)]))
    if high > -low:
        return []
    return [
        f"All values are equal ({high:g}), so the predictions tell nothing apart. For clicks or "
        "purchases, add records with the value 0 for some pairs that did not occur."
    ]


def marker(cells: Cells, columns: list[str]) -> Talk[list[str]]:
    """One far-off value in a large share of all cells, or of one column's."""
    candidate = yield from from_first(_own_candidate(cells, len(columns)))
    if candidate is None:
        return []
    value, column = candidate
    values = cells.values if column < 0 else cells.values[cells.columns == column]
    others = values[values != value] - value
    terms = [len(values), len(others), others.sum(), others @ others]
    count, rest, distance, squares = yield from total(np.array(terms, np.float64))
    share, distance = 1 - rest / count, distance / rest
    if share < _LARGE_SHARE or distance**2 * (1 + 1 / _FAR**2) < squares / rest:
        return []
    where = "all cells" if column < 0 else f'the cells of column "{columns[column]}"'
    return [
        f"{share:.0%} of {where} hold {value:.15g}, far from the other values. If it stands for "
        f'"not known", set missing = [{value:.15g}] under [data].'
    ]


def uneven_columns(cells: Cells, columns: list[str], keys: CompletionKeys) -> Talk[list[str]]:
    if keys.scale != "none" or keys.symmetric or len(columns) > _TABLE_WIDTH:
        return []
    counts, means, deviations = yield from column_moments(cells, len(columns))
    judged = np.flatnonzero((counts >= _LEAST_RECORDS) & (deviations > 0))
    if len(judged) < 2:
        return []
    for sizes in np.hypot(means, deviations), deviations:
        # Among many columns of one kind, a few are odd by chance.
        order, odd = judged[np.argsort(sizes[judged])], len(judged) // 20
        small, large = order[odd], order[-1 - odd]
        if sizes[large] > _UNEVEN * sizes[small]:
            times = counted(round(sizes[large] / sizes[small]), "time")
            return [
                f'Column "{columns[large]}" is {times} the size of column "{columns[small]}", so '
                "the fit serves the large columns alone. If their units differ, set scale = "
                '"columns" under [problem].'
            ]
    return []


def _own_candidate(cells: Cells, width: int) -> list[float] | None:
    """A value that looks like a marker here, and its column, or -1 for all."""
    count = len(cells.values)
    sample = cells
    if count > _SAMPLE:
        sample = cells.where(np.random.default_rng(0).integers(count, size=_SAMPLE))
    for column in range(-1, width if width <= _TABLE_WIDTH else 0):
        values = sample.values if column < 0 else sample.values[sample.columns == column]
        if len(values) < _LEAST_RECORDS:
            continue
        distinct, counts = np.unique(values, return_counts=True)
        # Two or three levels are codes, however far apart.
        for value in distinct[(counts > max(1, _LARGE_SHARE * len(values))) & (len(distinct) > 3)]:
            others = values[values != value]
            if abs(others.mean() - value) > _FAR * others.std():
                return [float(value), column]
    return None
