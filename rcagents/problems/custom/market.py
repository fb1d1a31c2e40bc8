"""Shared limits: that all agents give the same, and their prices as a result."""

import hashlib
import math
from typing import Any

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective, merge
from rcagents.core.errors import InputError
from rcagents.core.types import Array, Plain, State
from rcagents.methods.prices.problem import Market, SharedLimits

_MOST_SHOWN = 200


def require_same(limits: SharedLimits | None, name: str) -> Collective[None]:
    count = 0 if limits is None else len(limits.lower)
    sides = b"" if limits is None else (np.array(limits[1:]) + 0.0).tobytes()
    own = [[name, count, hashlib.sha256(sides).digest()]]
    found = yield from merge(own, _two_that_differ, "the limits", public=True)
    if len(found) == 1:
        return
    (first, mine, _), (second, theirs, _) = found
    how = f"{mine} and {theirs} limits" if mine != theirs else "different limits"
    raise InputError(
        f'the agents "{first}" and "{second}" have {how}; give every agent the same `limits`, and '
        "`uses` with a row for each, which may be all zeros"
    )


def _two_that_differ(left: Plain, right: Plain) -> Plain:
    return [*left, *(other for other in right if other[1:] != left[0][1:])][:2]


def answer_of(market: Market, limits: SharedLimits) -> Answer:
    use, prices = np.array(market.use), (market.prices + 0.0).tolist()
    lower, upper = (
        [it if math.isfinite(it) else None for it in side.tolist()] for side in limits[1:]
    )
    model = {"prices": prices, "weight": market.weight, "lower": lower, "upper": upper}
    return Answer(use, model=model, tables=tables_of(use, model))


def tables_of(use: Array, model: State) -> dict[str, list[Any]]:
    rows = zip(range(len(use)), use.tolist(), model["prices"], strict=True)
    return {"prices": [("limit", "use", "price"), *rows]}


def market_in(result: Answer | None, limits: SharedLimits) -> Market | None:
    """Of an earlier plan, if it had as many limits."""
    if result is None or len(result.model.get("prices", ())) != len(limits.lower):
        return None
    return Market(
        np.array(result.solution), np.array(result.model["prices"]), result.model["weight"]
    )


def picture(answer: Answer) -> State | None:
    """Of many limits, the dearest are shown."""
    model = answer.model
    if "prices" not in model:
        return None
    sizes = np.abs(model["prices"])
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SHOWN]).tolist()
    columns = model["lower"], answer.solution, model["upper"], model["prices"]
    rows = [
        (n, *(column[n] for column in columns), 100 * sizes[n] / (sizes.max() or 1)) for n in shown
    ]
    return {"template": "custom/page.html", "rows": rows, "count": len(sizes)}
