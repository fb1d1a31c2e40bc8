"""A moving node is a point for each fix: for each group of its ranges that are close in time."""

import numpy as np

from rcagents.core.types import Array, Indices, State
from rcagents.problems.entries import Cells
from rcagents.problems.localization.data.records import among, named, usable

_ENOUGH = 4  # peers in a fix, if the node has as many
_TRENDING = 0.4  # the correlation of a range with the one before it
_WANDERING, _LEAPING = 0.08, 0.3  # spreads of a link's ranges, as shares of their median


def sightings(records: State, moves: set[str]) -> dict[str, list[State]]:
    """For each of these nodes, when it had a range and with whom. No range is among it."""
    nodes = named(records)
    cells = among(records, nodes)
    good, found = usable(cells), {}
    for index, node in enumerate(nodes):
        own = (
            good[(cells.rows[good] == index) | (cells.columns[good] == index)]
            if node in moves
            else []
        )
        if len(own):
            used, when = np.unique(records["when"][own], return_inverse=True)
            met, peers = np.unique(
                cells.rows[own] + cells.columns[own] - index, return_inverse=True
            )
            part = {
                "stamps": [records["stamps"][i] for i in used],
                "moments": records["moments"][used],
            }
            found[node] = [part | {"when": when, "met": [nodes[i] for i in met], "peers": peers}]
    return found


def fixes_of(parts: list[State], interval: float | None) -> State:
    """One node's fixes, from all sightings: when each `opens`, its `moments` and `stamps`."""
    number = {peer: i for i, peer in enumerate(sorted({p for part in parts for p in part["met"]}))}
    peers = np.concatenate([np.array([number[p] for p in s["met"]])[s["peers"]] for s in parts])
    moments, when = np.unique(
        np.concatenate([part["moments"][part["when"]] for part in parts]), return_inverse=True
    )
    heard: list[set[int]] = [set() for _ in moments]
    for index, peer in zip(when.tolist(), peers.tolist(), strict=True):
        heard[index].add(peer)
    if interval:
        firsts = _by_interval(moments, interval)
    elif np.median([len(group) for group in heard]) >= min(3, len(number)):
        firsts = np.arange(len(moments))  # the log gives each fix one time
    else:
        firsts = _by_rhythm(moments, heard, min(_ENOUGH, len(number)))
    middles = moments[(firsts + np.append(firsts[1:], len(moments)) - 1) // 2]
    written = {m: s for part in parts for m, s in zip(part["moments"], part["stamps"], strict=True)}
    return {"opens": moments[firsts], "moments": middles, "stamps": [written[m] for m in middles]}


def _by_interval(moments: Array, interval: float) -> Indices:
    following = np.searchsorted(moments, moments + 0.999 * interval)
    firsts = [0]
    while (index := max(following[firsts[-1]], firsts[-1] + 1)) < len(moments):
        firsts.append(index)
    return np.array(firsts)


def _by_rhythm(moments: Array, heard: list[set[int]], enough: int) -> Indices:
    """Of a node that ranges to one peer after another: a fix is one turn through them."""
    # Several ranges in a row to one peer are one visit.
    visits = [now - before for now, before in zip(heard, [set(), *heard], strict=False)]
    last: dict[int, float] = {}
    gaps = []
    for moment, peers in zip(moments.tolist(), visits, strict=True):
        gaps += [moment - last[peer] for peer in peers if peer in last]
        last |= dict.fromkeys(peers, moment)
    if not gaps:
        return np.array([0])
    cycle, firsts, seen = float(np.median(gaps)), [0], set(heard[0])
    for index in range(1, len(moments)):
        age, pause = moments[index] - moments[firsts[-1]], moments[index] - moments[index - 1]
        full = len(seen) >= enough and (visits[index] & seen or age >= 0.99 * cycle)
        if full or pause >= 0.6 * cycle or age >= 1.99 * cycle:
            firsts.append(index)
            seen = set()
        seen |= heard[index]
    return np.array(firsts)


def at_moments(cells: Cells, moments: Array, wanted: Array) -> Array:
    """Each range as it would have read at the wanted moment, by the trend of its link.

    The trend is the lesser of those to either side, so that a wild range does not spread.
    """
    low, high = np.minimum(cells.rows, cells.columns), np.maximum(cells.rows, cells.columns)
    order = np.lexsort((moments, high, low))
    low, high, times, values = low[order], high[order], moments[order], cells.values[order]
    joined = (np.diff(low) == 0) & (np.diff(high) == 0) & (np.diff(times) > 0)
    slopes = np.where(joined, np.diff(values) / np.where(joined, np.diff(times), 1), np.nan)
    padded = np.pad(slopes, 2, constant_values=np.nan)
    earlier, before, after, later = (padded[start : start + len(values)] for start in range(4))
    one = np.where(np.isnan(before), later, before)
    other = np.where(np.isnan(after), earlier, after)
    trend = np.where(
        np.sign(one) == np.sign(other), np.sign(one) * np.fmin(abs(one), abs(other)), 0
    )
    shifted = np.empty(len(values))
    shifted[order] = np.maximum(values + trend * (wanted[order] - times), values / 2)
    return shifted


def movement(records: State, moving: set[str]) -> dict[str, Array]:
    """For each node that should stand still: how many links have a series, and how many wander."""
    nodes = [node for node in named(records) if node not in moving]
    cells = among(records, nodes)
    cells = cells.where((cells.rows >= 0) & (cells.columns >= 0))
    cells = cells.where(usable(cells))
    link = cells.rows * len(nodes) + cells.columns
    order = np.argsort(link, kind="stable")
    keys, starts, counts = np.unique(link[order], return_index=True, return_counts=True)
    found: dict[str, Array] = {}
    for key, start, count in zip(*(a[counts >= 3] for a in (keys, starts, counts)), strict=True):
        series = cells.values[order[start : start + count]]
        low, middle, high = np.quantile(series, [0.1, 0.5, 0.9])
        about = (series.clip(low, high) - low) / high
        about -= about.mean()
        trends = about[1:] @ about[:-1] > _TRENDING * (about @ about)
        quartiles = np.quantile(series, [0.25, 0.75])
        wanders = (trends and high - low > _WANDERING * middle) or np.ptp(
            quartiles
        ) > _LEAPING * middle
        for node in divmod(key, len(nodes)):
            found[nodes[node]] = found.get(nodes[node], 0) + np.array([1.0, wanders])
    return found
