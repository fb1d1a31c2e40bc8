"""Which unknowns a Newton step moves, where there are too many for a whole Hessian."""

import numpy as np

from rcagents.core.types import Array, Indices

_ALL_UP_TO = 500
WIDEST = 1000  # a message is then 4 MB, and a step takes the root under a second
_FEWEST_ENTERING = 100


def suffices(features: int, records: int, outputs: int) -> bool:
    """Whether an optimum is sure to fit. There is one that uses no more features than records."""
    return min(features * outputs, records * outputs + _FEWEST_ENTERING) <= WIDEST


def first_set(x: Array, costs: Array) -> Indices:
    if len(x) <= _ALL_UP_TO:
        return np.arange(len(x))
    return np.sort(_largest(np.where(costs > 0, np.abs(x), np.inf), WIDEST))


def next_set(working: Indices, x: Array, slopes: Array, costs: Array) -> Indices:
    """The same array if x is at its best outside `working`, as far as its `slopes` tell."""
    rates = np.divide(slopes, costs, out=np.zeros(len(x)), where=costs > 0)
    price = np.abs(rates[working]).max(initial=0.0)
    # At the optimum an entry's rate is the price, against its sign, or less if the entry is zero.
    misses = np.where(x == 0, np.abs(rates) - price, np.abs(rates + price * np.sign(x)))
    misses[working] = 0.0
    if misses.max() <= 1e-9 * price:
        return working
    used = working[(x[working] != 0) | (costs[working] == 0)]
    count = max(_FEWEST_ENTERING, min(len(used), WIDEST - len(used)))
    entering = _largest(misses * costs, count)
    sizes = np.where(costs[used] > 0, np.abs(x[used]), np.inf)
    idle = np.setdiff1d(working, used)
    staying = [used[_largest(sizes, WIDEST)], idle[_largest(np.abs(rates[idle]), count)]]
    return np.sort(np.concatenate([entering, *staying])[:WIDEST])


def _largest(scores: Array, count: int) -> Indices:
    """The places of the largest positive scores, in falling order."""
    order = np.argsort(-scores, kind="stable")[:count]
    return order[scores[order] > 0]
