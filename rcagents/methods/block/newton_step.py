"""A step of Newton's method that all agents take together, where ordinary rounds would crawl.

The agents add up their Hessians along the spanning tree, and the root minimizes that quadratic over
the domain that they share. The step is taken only as far as the losses bear the quadratic out.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from rcagents.core.atoms import inner, is_finite
from rcagents.core.collectives import Collective, broadcast, maximum, total
from rcagents.core.plain import stored_as
from rcagents.core.types import Array, State
from rcagents.methods.block.curvature import curvature_at
from rcagents.methods.block.quadratic import Minimum, Quadratic, minimized
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.dense.pooling import ITERATES

MOST_UNKNOWNS = 200
_CHEAP_UP_TO = 64  # unknowns
_MOST_IN_A_ROW = 60
_SHARES = (1.0, 0.9, *(0.5**halvings for halvings in range(1, 13)))
_NEARLY = 1e-7  # the rounds mend so small a distance from a constraint
_SLIGHT = 1e-9  # a share of the objective
_CUTS = "how far a point misses a constraint, and half-spaces that hold the constraint"


class Arrival(NamedTuple):
    point: Array
    again: bool  # whether another step is likely to pay


@dataclass
class NewtonSteps:
    """When to take a Newton step. The same at every agent."""

    next: int = 0  # which Newton step in a row the next round is, if any
    last: int = 0  # the round of the last try
    # The condition number below which the next is not worth it.
    least_condition: float = field(default=0.0, metadata=stored_as("spread"))

    def consider(self, k: int, size: int, a: float, warm: bool) -> None:
        """A try costs several gradients for each unknown and more at the root, so they get rarer.

        A small `a` shows that the iterates move along directions of little curvature.
        """
        if self.next:
            return
        if warm and not self.last and size <= _CHEAP_UP_TO:
            # Near an optimum, a step or two do what would take most of a cold start's rounds.
            self.next, self.least_condition = 1, 0.0
        elif k > max(30, size**3 / 8000, 2 * self.last) and (a < 0.2 or k > 100):
            self.next, self.least_condition = 1, 1e2 if k > 100 else 1e3

    def take(
        self, problem: GuardedLocal, x: Array, k: int, agents: int, constrained: bool
    ) -> Collective[Array | None]:
        """The point at which all agents now stand, or None if they stay apart as they were."""
        first = self.next == 1
        if first:
            x = (yield from total(x, ITERATES)) / agents
        arrival = yield from _newton_step(problem, x, constrained, first, self.least_condition)
        again = arrival and arrival.again and self.next < _MOST_IN_A_ROW
        self.next, self.last, self.least_condition = self.next + 1 if again else 0, k, 0.0
        if arrival is None:
            return None if first else x
        return arrival.point


def _newton_step(
    problem: GuardedLocal, x: Array, constrained: bool, first: bool, least_condition: float
) -> Collective[Arrival | None]:
    """A Newton step from x, which is the same at all agents. None if that would not help."""
    own: State = {"infinite": 1}
    if there := problem.attempt(x):
        hessian, gradient = curvature_at(problem, x)
        own = {"loss": there[0], "gradient": gradient, "hessian": hessian}
        own |= {"smoothness": problem.smoothness or 0.0, "agents": 1}
    plan = yield from total(
        own,
        "the sum of the losses, gradients and Hessians",
        decide=partial(_plan, problem, x.ravel(), least_condition),
    )
    if plan is None or there is None:
        return None
    quadratic, best = Quadratic(*plan["quadratic"]), Minimum(*plan["minimum"])
    if constrained:
        allowed = yield from _within_all_constraints(problem, quadratic, best, plan["enough"])
        if allowed is None:
            return None
        best = allowed
    step = best.point.reshape(x.shape) - x
    rise = Quadratic(quadratic.root, x.ravel()).at(best.point)
    if quadratic.at(best.point) >= quadratic.at(x.ravel()) and best.gap > rise:
        return None

    # How far the losses lie above their tangents, at each share of the step.
    trials = [(1 - share) * x + share * best.point.reshape(x.shape) for share in _SHARES]
    found = [problem.attempt(trial) for trial in trials]
    changes = [math.inf if at is None else at[0] - there[0] for at in found]
    along = np.array([*changes, inner(there[1], step)])
    *changes, slope = (yield from total(along, "the sum of the losses along a step")).tolist()
    slight = _SLIGHT * abs(plan["loss"])
    if first and constrained and abs(changes[0]) <= slight:
        return None  # not worth the constraints' multipliers, which would have to be found again
    for share, trial, change in zip(_SHARES, trials, changes, strict=True):
        if change - share * slope <= 1.8 * share * rise + slight:
            # It may have to climb, from a point that misses a constraint.
            climbs = constrained and (first or share < 1)
            return Arrival(trial, again=(abs(change) if climbs else -change) > slight)
    return None


def _plan(problem: GuardedLocal, x: Array, least_condition: float, sums: State) -> State | None:
    """At the root: the quadratic, and its minimum over the root's own sets."""
    if "infinite" in sums:
        return None
    hessian, gradient = sums["hessian"], sums["gradient"]
    if not (is_finite(hessian) and hessian.diagonal().any()):
        return None
    if _condition_number(hessian, sums["smoothness"] / sums["agents"]) < least_condition:
        return None
    root = _root(hessian, gradient, problem.domain.diameter)
    quadratic = Quadratic(root, x - _solved(root, gradient))
    points = [x]
    if problem.domain.has_projection:
        points.append(problem.onto_domain(quadratic.centre.reshape(problem.shape)).ravel())
    enough = _SLIGHT * abs(sums["loss"] - quadratic.at(x)) / 10
    best = minimized(problem, quadratic, np.array(points), np.empty((0, x.size + 1)), enough)
    return {"quadratic": quadratic, "minimum": best, "loss": sums["loss"], "enough": enough}


def _within_all_constraints(
    problem: GuardedLocal, quadratic: Quadratic, best: Minimum, enough: float
) -> Collective[Minimum | None]:
    """In turns, the agent whose constraint the point misses most minimizes anew."""

    def miss(point: Array) -> float:
        return problem.miss(point, problem.project(point.reshape(problem.shape)).ravel())

    for _ in range(best.point.size + 10):
        own = miss(best.point)
        if (worst := (yield from maximum(own, _CUTS))) <= _NEARLY:
            return best
        found = None
        if own == worst:
            found = minimized(problem, quadratic, best.points, best.cuts, enough)
            if miss(found.point) > _NEARLY:
                found = None  # the sets may have no point in common
        if (found := (yield from broadcast(found, _CUTS))) is None:
            break
        best = Minimum(*found)
    return None


def _condition_number(hessian: Array, assumed: float) -> float:
    """The largest curvature, measured or `assumed`, over the least that is more than rounding."""
    values = np.linalg.eigvalsh((hessian + hessian.T) / 2)
    diagonal = np.abs(hessian.diagonal())
    most = max(np.abs(values).max(), diagonal.max())
    real = np.concatenate([values[values > 1e-12 * most], diagonal[diagonal > 1e-30 * most]])
    return float(max(most, assumed) / real.min(initial=most))


def _root(hessian: Array, gradient: Array, diameter: float) -> Array:
    """A factor of the Hessian, with the least ridge that keeps the centre near the domain."""
    diagonal = np.abs(hessian.diagonal())
    least = max(1e-12 * diagonal[diagonal > 0].min(), 1e-40 * diagonal.max())
    ridge = max(float(np.linalg.norm(gradient)) / (diameter or 1.0), least)
    root = _factor(hessian, ridge)
    while (ridge := ridge / 30) > least:
        lower = _factor(hessian, ridge)
        if np.linalg.norm(_solved(lower, gradient)) > 100 * diameter:
            break
        root = lower
    return root


def _factor(hessian: Array, ridge: float) -> Array:
    # Scaled to a unit diagonal, the matrix keeps its digits in the small directions too.
    units = np.sqrt(np.abs(hessian.diagonal()) + ridge)
    scaled = (hessian + ridge * np.eye(len(units))) / units / units[:, None]
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    noise = max(float(np.abs(scaled - scaled.T).max()), 1e-14 * values[-1])
    root: Array = np.sqrt(np.maximum(np.abs(values), noise))[:, None] * vectors.T * units
    return root


def _solved(root: Array, gradient: Array) -> Array:
    inverse = np.linalg.inv(root)
    step: Array = inverse @ (gradient @ inverse)
    return step
