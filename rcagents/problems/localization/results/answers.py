"""A conclusion as result files, and an earlier result as a start."""

from collections.abc import Sequence

import numpy as np

from rcagents.core.answer import Answer, RowBlocks, Stored
from rcagents.core.types import Array, State
from rcagents.problems.localization.data.earth import FlatMap
from rcagents.problems.localization.results.diagnostics import SUSPECT_COLUMNS

_MOST_CELLS = 500_000_000  # of solution.npy
_MOST_DRAWN = 2000  # fixes of one track in model.json, for the map


def answer_of(
    told: State,
    columns: int,
    anchors: list[str],
    encoding: str | None,
    gram: Stored,
    earth: FlatMap | None,
) -> Answer:
    """`gram` is the rounds' own solution, if they had one."""
    nodes, axes = told["nodes"], "xyz"[:columns]
    placed, errors = told["points"][:, :columns].tolist(), told["errors"].tolist()
    tables: dict[str, list[Sequence[str | float]]] = {
        "positions": [
            ("node", *axes),
            *((node, *at) for node, at in zip(nodes, placed, strict=True)),
        ],
        "uncertainty": [("node", "error"), *zip(nodes, errors, strict=True)],
        "suspects": [
            SUSPECT_COLUMNS,
            *([row[key] for key in SUSPECT_COLUMNS] for row in told["suspects"]),
        ],
    }
    model = {
        "positions": placed,
        "heights": told["points"][:, columns:].ravel().tolist(),
        "errors": errors,
        "bias": told["bias"],
        "noise": told["noise"],
        "links": [[nodes[a], nodes[b]] for a, b in told["links"].tolist()],
        "suspects": told["suspects"],
        "anchors": anchors,
        "encoding": encoding,
        "tracks": {},
        "scale": told["scale"],
        "delays": told["delays"],
        "earth": earth and list(earth),
    }
    for node, track in told["tracks"].items():
        fixes = np.column_stack([track["points"][:, :columns], track["errors"]]).tolist()
        rows = tables.setdefault("tracks", [("time", "node", *axes, "error")])
        rows += [(time, node, *fix) for time, fix in zip(track["times"], fixes, strict=True)]
        model["tracks"][node] = fixes[:: 1 + len(fixes) // _MOST_DRAWN]
    for name, first in (("positions", 1), ("tracks", 2)):
        if earth and (rows := tables.get(name, [])):
            places = earth.degrees(np.array([row[first : first + 2] for row in rows[1:]], float))
            tables[name] = [
                (*row, *at)
                for row, at in zip(rows, [("lat", "lon"), *places.tolist()], strict=True)
            ]
    solution = _gram_of(told["points"][:, :columns]) if gram is None else gram
    return Answer(solution, {"rows": nodes, "columns": nodes}, model, tables, told["findings"])


def _gram_of(points: Array) -> RowBlocks | None:
    about, size = points - points.mean(0), len(points)
    return (
        RowBlocks((size, size), lambda rows: about[rows] @ about.T)
        if size**2 <= _MOST_CELLS
        else None
    )


def points_of_answer(answer: Answer) -> Array:
    """The positions, with the heights that positions.csv leaves out."""
    points = np.array(answer.model["positions"], dtype=float)
    heights = answer.model.get("heights")
    return np.column_stack([points, heights]) if heights else points


def as_start(answer: Answer) -> State:
    return {
        "nodes": answer.labels["rows"],
        "points": points_of_answer(answer),
        "bias": answer.model.get("bias", 0.0),
        "noise": answer.model.get("noise", 0.0),
        "binding": False,
    }
