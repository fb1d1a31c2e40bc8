"""The multipliers that belong to a start: those with which it stays put if it is the optimum.

With multipliers of zero, each agent would first run off towards the optimum of its own loss. They
are found as those of one projected step from the start, against the agents' mean gradient.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.collectives import Collective, in_one_trip, total
from rcagents.core.types import Array
from rcagents.methods.dense.base import Constants
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.dense.pooling import add_up
from rcagents.sets.support.oracle import Search

_MOST_TRIES = 20  # for agents whose sets differ to share the load between them
_MOST_STEPS = 100  # for one agent to share it between its domain and its constraint
# The work ends once its squared error is this share of the step's, so a rough start costs little.
_ENOUGH = 1e-4
_ROUNDING = 1e-26
_GLIMPSE = 0.01  # of the way to the default start
_MIXED = 4  # tries
_GRADIENTS = "the sum of the gradients at a start"
_STEPS = "the sum of the projected steps from a start"


class Multipliers(NamedTuple):
    lam: Array  # for agreement; it adds up to zero over the network
    normal: Array | None  # m, which is normal to the constraint at a point p
    support: float  # ⟨m, p⟩


def cold_gradient(problem: GuardedLocal, x: Array, agents: int) -> Collective[float]:
    """The root mean square of the gradients at the default start, as foreseen from x.

    Near an optimum their size says little about how far multipliers have to go. At the default
    start itself a loss may be steep or infinite.
    """
    _, slope = problem.gradient(x)
    if nearby := problem.attempt((1 - _GLIMPSE) * x + _GLIMPSE * problem.default_start()):
        slope += (nearby[1] - slope) / _GLIMPSE
    return math.sqrt((yield from total(inner(slope, slope), _GRADIENTS)) / agents)


def multipliers_at(
    problem: GuardedLocal, x: Array, constants: Constants, agents: int, search: Search
) -> Collective[Multipliers]:
    """Also leaves in `search` a working set that holds x."""
    _, own = problem.gradient(x)
    mean = (yield from add_up(own, _GRADIENTS))[0] / agents
    # Against a cold start's gradient, the step would cross a third of the domain.
    stiffness = 3 * constants.unit * constants.graph
    target = x - mean / stiffness
    problem.domain.prepare(x, target, search)
    if constants.shares_domain and not constants.constrained:
        return Multipliers(mean - own, None, 0.0)

    # Agents whose step goes further than the mean take more of the load. Anderson's mixing of the
    # last few tries makes up for how slowly that alone shifts a load to the few who must bear it.
    share, away = np.zeros(x.shape), np.zeros(x.shape)
    tries: deque[tuple[Array, Array]] = deque(maxlen=_MIXED)
    least = math.inf
    for _ in range(_MOST_TRIES):
        point, away, support = _step(problem, x, target - share, away, search)
        step, drift = (yield from add_up(np.array([point - x, share]), _STEPS))[0] / agents
        share = share - drift  # mixing magnifies rounding, and the bound needs a sum of zero
        apart = point - x - step
        tries.append((share + apart, apart))
        aparts = np.array([apart.ravel() for _, apart in tries])
        products, size = yield from in_one_trip(
            total(aparts @ aparts.T, _STEPS), total(inner(x, x), _STEPS)
        )
        scatter = products[-1, -1]
        if scatter < least:
            normal = stiffness * away if problem.constrained else None
            least = scatter
            best = Multipliers(mean - own + stiffness * share, normal, stiffness * support)
        if scatter <= _ENOUGH * inner(step, step) + _ROUNDING * size:
            break
        mix = np.linalg.solve(products + 1e-8 * np.diag(products.diagonal()), np.ones(len(tries)))
        share = np.tensordot(mix / mix.sum(), np.array([share for share, _ in tries]), 1)
    return best


def _step(
    problem: GuardedLocal, x: Array, z: Array, away: Array, search: Search
) -> tuple[Array, Array, float]:
    """Project z onto the domain and the constraint together, by Dykstra's method with momentum.

    Returns the point, the constraint's normal, which starts from `away`, and its support.
    """
    ahead, age = away, 0
    for _ in range(_MOST_STEPS):
        point = problem.block(z - ahead, search).dense(x.shape)
        nearest = problem.project(point + ahead)
        before, away = away, point + ahead - nearest
        apart, step = point - nearest, point - x
        if inner(apart, apart) <= _ENOUGH * inner(step, step) + _ROUNDING * inner(x, x):
            break
        age = age + 1 if inner(apart, away - before) > 0 else 0
        ahead = away + age / (age + 3) * (away - before)
    return point, away, inner(away, nearest)
