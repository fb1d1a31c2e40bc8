"""The known entries beside the completed matrix."""

import math
from collections.abc import Sequence

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, Indices, State
from rcagents.problems.completion.heat import COLOURS, heat_map

THUMBNAIL_SIDE = 200


def thumbnail_axes(shape: Sequence[int]) -> tuple[Indices, Indices]:
    """Evenly spaced rows and columns, few enough to draw."""
    rows, columns = (
        np.linspace(0, length - 1, min(length, THUMBNAIL_SIDE)).round().astype(np.int64)
        for length in shape
    )
    return rows, columns


def picture(answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
    rows, columns = thumbnail_axes(answer.solution.shape)
    completed = answer.solution[np.ix_(rows, columns)]
    sums, counts = np.zeros((2, *completed.shape))
    for own in owns:
        sums += np.nan_to_num(own["known"])
        counts += ~np.isnan(own["known"])
    known = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    # A few wild entries must not wash out the rest.
    values = np.concatenate([completed.ravel(), known[counts > 0]])
    low, high = np.percentile(values, [0.5, 99.5], method="nearest").tolist()
    decimals = 2 - math.floor(math.log10(high - low or abs(high) or 1.0))
    return {
        "template": "completion/page.html",
        "shape": answer.solution.shape,
        "shown": completed.shape,
        "aspect": min(max(len(columns) / len(rows), 0.75), 3.0),
        "known": heat_map(known, low, high),
        "share": 100 * float(np.mean(counts > 0)),
        "completed": heat_map(completed, low, high),
        "scale": [round(value, decimals) for value in (low, (low + high) / 2, high)],
        "clipped": [values.min() < low, values.max() > high],
        "colours": COLOURS,
    }
