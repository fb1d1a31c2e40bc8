"""Warnings where the data cannot mean what is fitted."""

import numpy as np

from rcagents.core.collectives import Collective, maximum, merge, total
from rcagents.core.types import Array, Indices, State
from rcagents.core.wording import counted
from rcagents.problems.completion.centring import TABLE_WIDTH, column_moments
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.records import aside_of
from rcagents.problems.entries import Cells

_MOST_NOTES = 5
_SAMPLE = 20_000
_LEAST_RECORDS = 10
# A marker holds this share of the values, and lies this many of the others' deviations from them.
_LARGE_SHARE, _FAR = 0.05, 6.0
_UNEVEN = 10.0
_FREQUENT = "the highest and the lowest value that many of a site's records share"


def about_values(records: State, cells: Cells, columns: list[str]) -> list[Collective[list[str]]]:
    """The checks that quote single values. Under masks, each site makes them `alone`."""
    return [_readers_notes(aside_of(records)), _equal_values(cells.values), _marker(cells, columns)]


def numbered_rows(aside: State, private: bool) -> Collective[list[str]]:
    numbered = yield from total(int(aside.get("numbered", False)), "how many files lack row labels")
    if numbered < 2 or private:
        return []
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
        "purchases, add records with the value 0 for some pairs that did not occur."
    ]


def _marker(cells: Cells, columns: list[str]) -> Collective[list[str]]:
    """One far-off value in a large share of all cells, or of one column's."""
    places = ["all cells"]
    pools, values = np.zeros(len(cells.values), np.int64), cells.values
    if len(columns) <= TABLE_WIDTH:
        places += [f'the cells of column "{label}"' for label in columns]
        pools, values = np.concatenate([pools, cells.columns + 1]), np.tile(values, 2)
    ends = yield from maximum(_frequent_ends(pools, values, len(places)), _FREQUENT)
    # Whole numbers from 1 to 10 are ratings or codes, however far from the rest.
    candidates = np.where(np.isfinite(ends), ends * [[1], [-1]], 1.0)
    suspects = ~np.isin(candidates, range(1, 11))
    if not suspects.any():
        return []
    terms = [
        [np.bincount(pools, term, len(places)) for term in (None, away != 0, away, away**2)]
        for away in (values - end[pools] for end in candidates)
    ]
    pooled = yield from total(np.array(terms, float), "how far the other values are from those")
    count, rest, sums, squares = pooled.swapaxes(0, 1)
    share, distance = 1 - rest / np.maximum(count, 1), np.abs(sums) / np.maximum(rest, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(rest, 1) - distance**2, 0.0))
    # Two levels alone are a yes and a no.
    far = (distance > _FAR * deviation) & (deviation > 1e-6 * distance)
    found = suspects & far & (share >= _LARGE_SHARE) & (rest >= _LEAST_RECORDS)
    return [
        f"{share[end, pool]:.0%} of {places[pool]} hold {value}, far from the other values. "
        f'If it stands for "not known", set missing = [{value}] under [data].'
        for pool, end in np.argwhere(found.T)[:1]
        for value in [f"{candidates[end, pool] + 0.0:.15g}"]
    ]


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


def _frequent_ends(pools: Indices, values: Array, count: int) -> Array:
    """In each pool, the highest value that many records share, and minus the lowest."""
    if len(values) > _SAMPLE:
        sample = np.unique(np.random.default_rng(0).integers(len(values), size=_SAMPLE))
        pools, values = pools[sample], values[sample]
    pairs, repeats = np.unique(pools + 1j * values, return_counts=True)
    owners = pairs.real.astype(np.int64)
    frequent = repeats >= np.maximum(3, _LARGE_SHARE * np.bincount(pools, minlength=count)[owners])
    ends = np.full((2, count), -np.inf)
    for end, sign in zip(ends, (1, -1), strict=True):
        np.maximum.at(end, owners[frequent], sign * pairs.imag[frequent])
    return ends
