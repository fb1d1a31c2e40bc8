"""How well a layout fits the ranges, which links are suspect, and which nodes are loose."""

from collections.abc import Iterator

import numpy as np

from rcagents.core.types import Array, State
from rcagents.core.wording import counted, some
from rcagents.problems.entries import Cells
from rcagents.problems.localization.geometry import between, has_one_shape
from rcagents.problems.localization.survey import own_ranges

SUSPECT_COLUMNS = "from", "to", "measured", "fitted", "wild_records"
_POOR_FIT = 0.25  # a scale of the robust loss: noise of a tenth of the typical range
_MANY_WILD = 0.2
_UNUSABLE = {"zero": "of zero", "negative": "below zero", "own": "from a node to itself"}


def figure(number: float, digits: int = 3) -> str:
    """A rounded number that reads well in millimetres too: 6,140 rather than 6.14e+03."""
    return f"{float(f'{number:.{digits}g}'):,.9g}"


def evidence(cells: Cells, facts: State, points: Array) -> State:
    """One agent's terms of the sums that the other functions here read."""
    ranges = own_ranges(cells, facts)
    sound = ranges.weights(ranges.errors(facts["layout"] / facts["typical"]), facts["scale"]) > 0
    errors = between(points / facts["typical"], cells.rows, cells.columns) - ranges.lengths
    wild: dict[str, Array] = {}
    for a, b, length in zip(*cells.where(~sound), strict=True):
        wild[f"{a} {b}"] = wild.get(f"{a} {b}", 0) + np.array([1, min(length, 1e300)])
    return {
        "sound": np.bincount(ranges.link[sound], minlength=len(ranges.links)),
        "squared_error": float(errors[sound] @ errors[sound]),
        "wild": wild,
    }


def suspects(sums: State, nodes: list[str], points: Array) -> list[State]:
    """A row for each direction of a link that has wild records, the worst first."""
    rows: list[State] = []
    for key, (count, length) in sorted(sums["wild"].items()):
        a, b = map(int, key.split())
        fitted = float(np.linalg.norm(points[a] - points[b]))
        values = nodes[a], nodes[b], float(length / count), fitted, int(count)
        rows.append(dict(zip(SUSPECT_COLUMNS, values, strict=True)))
    return sorted(rows, key=lambda row: -abs(row["measured"] - row["fitted"]))


def on_the_fit(sums: State, facts: State, suspects: list[State]) -> Iterator[str]:
    typical, sound, everything = facts["typical"], int(sums["sound"].sum()), facts["counts"].sum()
    error = np.sqrt(sums["squared_error"] / max(sound, 1))
    yield (
        f"The positions fit {sound:,} of {counted(int(everything), 'range')} to "
        f"{figure(error * typical)} (root mean square); a typical range is {figure(typical)}."
    )
    if suspects:
        worst = "; ".join(
            f'"{row["from"]}" to "{row["to"]}" measured {figure(row["measured"], 4)}, '
            f"fitted {figure(row['fitted'], 4)}"
            for row in suspects[:3]
        )
        yield (
            f"{counted(len(suspects), 'suspect link')} (suspects.csv): wild ranges were given "
            f"no weight. Worst: {worst}."
        )
    if facts["scale"] > _POOR_FIT or sound < (1 - _MANY_WILD) * everything:
        hint = ", or the nodes may need dimensions = 3" if facts["dimensions"] == 2 else ""
        yield f"Warning: the fit is poor. The ranges may be noisy or in mixed units{hint}."


def on_loose_nodes(sums: State, facts: State) -> Iterator[str]:
    nodes, dimensions = facts["nodes"], facts["dimensions"]
    links = facts["links"][sums["sound"] > 0]
    needed = min(dimensions + 1, len(nodes) - 1)
    loose = np.bincount(links.ravel(), minlength=len(nodes)) < needed
    if loose.any():
        names = some([nodes[index] for index in np.flatnonzero(loose)], 20)
        yield (
            f"Warning: too few ranges to place {names}. A node needs sound ranges to "
            f"{counted(needed, 'other')}; with fewer its position is a guess."
        )
    while loose[links].any():  # what hangs on a loose node may be loose too
        links = links[~loose[links].any(1)]
        loose = np.bincount(links.ravel(), minlength=len(nodes)) < needed
    renumbered = (np.cumsum(~loose) - 1)[links]
    if len(links) and not has_one_shape(int((~loose).sum()), renumbered, dimensions):
        yield (
            "Warning: the ranges allow more than one shape: a part of the network can swing or be "
            "mirrored, so its positions are a guess. Add ranges where the network is thinnest."
        )


def on_what_was_left_out(sums: State, unranged: list[str]) -> Iterator[str]:
    if reasons := [f"{sums[key]:,} {words}" for key, words in _UNUSABLE.items() if sums[key]]:
        yield f"Ranges that cannot be distances were left out: {', '.join(reasons)}."
    if unranged:
        yield f"Warning: no usable range, and so no position, for {some(unranged, 20)}."
    if sums["unscored"]:
        yield (
            f"The test score leaves out {counted(sums['unscored'], 'record')} with an unknown "
            "node or without a positive range between two nodes."
        )
