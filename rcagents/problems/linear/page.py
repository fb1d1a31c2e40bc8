"""The coefficients as bars."""

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import State

_MOST_BARS = 30
_NEGLIGIBLE = 0.1  # percent of the bars' span


def picture(answer: Answer) -> State:
    """Features are ranked by coefficient × standard deviation, which does not depend on units."""
    classes = answer.labels.get("classes", [None])
    names = [(name, side) for name in answer.labels["features"] for side in classes]
    coefficients = answer.solution.ravel()
    effects = coefficients * np.repeat(answer.model["deviations"], len(classes))
    order = np.lexsort((coefficients == 0, -np.abs(effects)))
    used = int(np.count_nonzero(coefficients))
    order = order[: _MOST_BARS if len(names) <= _MOST_BARS else min(used, _MOST_BARS)]
    low, high = effects.min(initial=0.0), effects.max(initial=0.0)
    percent = 100 / (high - low or 1.0)
    return {
        "template": "linear/page.html",
        "used": used,
        "intervals": _intervals(answer),
        "negligible": int(np.sum((effects != 0) & (np.abs(effects) * percent < _NEGLIGIBLE))),
        "zero": -low * percent,
        "rows": [(*names[n], coefficients[n], effects[n], effects[n] * percent) for n in order],
        "count": len(names),
        "intercepts": list(zip(classes, np.ravel(answer.model["intercept"]), strict=True)),
    }


def _intervals(answer: Answer) -> State | None:
    """Each is drawn in its own standard errors, so that the line at zero shows what it excludes."""
    rows = [row for row in answer.model.get("estimates", []) if row[0] != "(intercept)"]
    if not rows:
        return None
    rows = sorted(rows, key=lambda row: 2 if row[5] == "" else row[5])[:_MOST_BARS]
    reach = max((max(-row[3], row[4]) / row[2] for row in rows if row[2] != ""), default=1.0)
    shown = np.exp if "classes" in answer.model else np.array
    drawn = []
    for name, value, error, low, high, p in rows:
        ends = [np.nan] * 2 if error == "" else [low, high]
        with np.errstate(over="ignore"):
            figures = shown([value, *ends]).tolist()
        bar = error and (50 + 50 * low / error / reach, 50 * (high - low) / error / reach)
        drawn.append((name, *figures, None if p == "" else p, bar))
    return {"rows": drawn, "odds": "classes" in answer.model}
