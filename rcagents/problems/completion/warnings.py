"""Warnings where the data cannot mean what is fitted."""

import numpy as np

from rcagents.core.collectives import Collective, maximum, merge, total
from rcagents.core.types import Array, State
from rcagents.core.wording import counted
from rcagents.files.cells.warnings import far_code
from rcagents.files.records import Entries
from rcagents.problems.completion.centring import TABLE_WIDTH, column_moments
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.records import aside_of
from rcagents.problems.entries import Cells

_MOST_NOTES = 5
_LEAST_RECORDS = 10
_UNEVEN = 10.0
_FREQUENT = "a site's value, if all its records have the same"


def about_values(records: State, cells: Cells) -> list[Collective[list[str]]]:
    """The checks that quote single values. Under masks, each site makes them `alone`."""
    return [_readers_notes(aside_of(records)), _equal_values(cells.values)]


def numbered_rows(aside: State, private: bool, apart: bool) -> Collective[list[str]]:
    numbered = yield from total(int(aside.get("numbered", False)), "how many files lack row labels")
    if numbered < 2 or private:
        return []
    if apart:
        return [
            f"{numbered} agents' tables only number their rows, so they were taken for different "
            'rows, called "AGENT:NUMBER". If they are the same things, give them names; to keep '
            "them at their sites, set private_rows = true."
        ]
    return [
        f"{numbered} agents' tables have no row labels, so their first rows count as one row, "
        "and so on. If each table has rows of its own, set private_rows = true."
    ]


def _readers_notes(aside: State) -> Collective[list[str]]:
    notes: list[str] = yield from merge(
        aside.get("warnings", []),
        lambda left, right: [*dict.fromkeys(left + right)][:_MOST_NOTES],
        "warnings about a file's columns",
    )
    return notes


def _equal_values(values: Array) -> Collective[list[str]]:
    # An agent whose values differ says only that.
    own = [np.inf, np.inf] if len(values) and np.ptp(values) else [*values[:1], *-values[:1]]
    high, low = yield from maximum(np.array(own or [-np.inf, -np.inf]), _FREQUENT)
    if high != -low:
        return []
    return [
        f"all values are equal ({high:g}), so the predictions tell nothing apart. For clicks or "
        "purchases, set implicit = true under [problem]."
    ]


def about_codes(entries: Entries) -> list[str]:
    """A value that seems to mark gaps: among all of a file's, or in one column of a table."""
    values, pools = entries.values, [("all cells", entries.values)]
    if entries.sheet and len(entries.column_labels) <= TABLE_WIDTH:
        order, sizes = np.argsort(entries.columns, kind="stable"), np.bincount(entries.columns)
        by_column = zip(
            entries.column_labels, np.split(values[order], sizes.cumsum()), strict=False
        )
        pools += [(f'the cells of column "{label}"', own) for label, own in by_column]
    for place, own in pools:
        # Whole numbers from 1 to 10 are ratings, however far from the rest.
        if (found := far_code(own)) and found[0] not in range(1, 11):
            share, code = found[1] / len(own), f"{found[0] + 0.0:.7g}"
            many = f"{share:.0%}" if share >= 0.01 else found[1]
            return [
                f"{many} of {place} hold {code}, far from the other values. "
                f'If it stands for "not known", set missing = [{code}] under [data].'
            ]
    return []


def uneven_columns(cells: Cells, columns: list[str], keys: CompletionKeys) -> Collective[list[str]]:
    if keys.scale != "none" or keys.symmetric or len(columns) > TABLE_WIDTH:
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
                f'column "{columns[large]}" is {times} the size of column "{columns[small]}", so '
                "the fit serves the large columns alone. If their units differ, set scale = "
                '"columns" under [problem].'
            ]
    return []
