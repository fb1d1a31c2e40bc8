"""The picture that each kind of problem calls for: a template's name, and what it shows."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rcagents import results
from rcagents.plain import State
from rcagents.report.heat import COLOURS, heat_map
from rcagents.report.maps import draw_map
from rcagents.site import Answer

_MOST_BARS, _MOST_SUSPECTS, _MOST_LINKS = 30, 30, 4000
_NEGLIGIBLE = 0.1  # percent of the bars' span


def _completion(answer: Answer, folder: Path) -> State:
    from rcagents.problems.completion import thumbnail_axes

    rows, columns = thumbnail_axes(answer.solution.shape)
    completed = answer.solution[np.ix_(rows, columns)]
    sums, counts = np.zeros((2, *completed.shape))
    for own in results.read_own(folder):
        sums += np.nan_to_num(own["known"])
        counts += ~np.isnan(own["known"])
    known = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    # A few wild entries must not wash out the rest.
    values = np.concatenate([completed.ravel(), known[counts > 0]])
    low, high = np.percentile(values, [0.5, 99.5], method="nearest").tolist()
    decimals = 2 - math.floor(math.log10(high - low or abs(high) or 1.0))
    return {
        "template": "completion.html",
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


def _localization(answer: Answer, folder: Path) -> State:
    model, nodes = answer.model, answer.labels["rows"]
    positions = np.array(model["positions"])
    links = model["links"] if len(model["links"]) <= _MOST_LINKS else []
    suspects = [(row["from"], row["to"]) for row in model["suspects"]]
    styles = dict.fromkeys(model["anchors"], "special")
    return {
        "template": "localization.html",
        "views": {
            f"x across, {name} up": draw_map(
                dict(zip(nodes, positions[:, [0, axis]], strict=True)), links, styles, suspects
            )
            for axis, name in enumerate("yz"[: positions.shape[1] - 1], start=1)
        },
        "suspects": model["suspects"][:_MOST_SUSPECTS],
    }


def _linear(answer: Answer, folder: Path) -> State:
    """Features are ranked by coefficient × standard deviation, which does not depend on units."""
    coefficients, names = answer.solution, answer.labels["features"]
    effects = coefficients * np.array(answer.model["deviations"])
    order = np.lexsort((coefficients == 0, -np.abs(effects)))
    used = int(np.count_nonzero(coefficients))
    order = order[: _MOST_BARS if len(names) <= _MOST_BARS else min(used, _MOST_BARS)]
    low, high = effects.min(initial=0.0), effects.max(initial=0.0)
    percent = 100 / (high - low or 1.0)
    return {
        "template": "linear.html",
        "used": used,
        "negligible": int(np.sum((effects != 0) & (np.abs(effects) * percent < _NEGLIGIBLE))),
        "zero": -low * percent,
        "rows": [(names[n], coefficients[n], effects[n], effects[n] * percent) for n in order],
    }


PICTURES: dict[str, Callable[[Answer, Path], State]] = {
    "completion": _completion,
    "localization": _localization,
    "regression": _linear,
    "classification": _linear,
}
