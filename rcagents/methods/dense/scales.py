"""Sizes that no choice of units, origin or width can fool, for the weights and for the stop."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array, Scalars
from rcagents.methods.dense.audit import is_ours, unless_it_fails
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets import Box, L2Ball
from rcagents.sets.support.oracle import Search
from rcagents.sets.support.spectral import Spectral

_MOST_MEASURED = 200  # unknowns; the width of each takes two calls of the lmo
_ROUNDING = 1e-14
_ZERO = 1e-3  # beside its violation, a coordinate this small is held at zero, and gives no unit


def variation(problem: GuardedLocal, gradient: Array) -> float | None:
    """Of a tangent with this gradient, over the domain."""
    if not gradient.any():
        return 0.0
    ends = [unless_it_fails(problem.minimum, sign * gradient) for sign in (1, -1)]
    if ends[0] is None or ends[1] is None:
        return None
    return max(-ends[0] - ends[1], math.ulp(0.0))


def variation_at(problem: GuardedLocal, loss: Any, x: Array) -> Scalars:
    """This agent's addend for the judge, unless its oracle fails."""
    if is_ours(loss) and hasattr(loss, "least_value"):  # it has no constant to hide behind
        return {"variation": 1e150}
    there = problem.attempt(x)
    found = there and variation(problem, there[1])
    return {} if found is None else {"variation": found}


def curvature(problem: GuardedLocal, x: Array, gradient: Array) -> float:
    """The gradient's size, over the way downhill on which it changes by about as much."""
    size = float(np.linalg.norm(gradient))
    vertex = unless_it_fails(problem.vertex, gradient, Search()) if size else None
    if vertex is None or not (line := vertex.dense(x.shape) - x).any():
        return 0.0
    for digits in range(20):
        there = unless_it_fails(problem.gradient, x + 0.1**digits * line)
        if there is not None and (change := float(np.linalg.norm(there[1] - gradient))) <= size:
            return change / (0.1**digits * float(np.linalg.norm(line)))
    return 0.0  # a kink


class Yardstick:
    """Measures a point's distance from a set in the set's own units."""

    def __init__(self, problem: GuardedLocal) -> None:
        self._problem = problem

    def violation(self, x: Array, nearest: Array, part: Any) -> float:
        """Of the constraint or domain `part`, given its `nearest` point."""
        away, sizes, domain = np.abs(x - nearest), np.abs(nearest), self._problem.domain
        away[away <= _ROUNDING * sizes] = 0.0
        if not away.any():
            return 0.0
        diameters = [domain.diameter, part.diameter if isinstance(part, L2Ball) else 0.0]
        ratios = [math.sqrt(inner(away, away)) / diameter for diameter in diameters if diameter]
        if isinstance(domain, Spectral):  # a matrix's entries have one unit
            return max(ratios, default=0.0)
        sized = sizes > _ZERO * away
        if weighted := inner(away[sized], sizes[sized]):
            ratios.append(inner(away[sized], away[sized]) / weighted)
        units = [self._widths]
        if isinstance(part, Box):
            at_a_bound = (nearest == part.lower) | (nearest == part.upper)
            units += [part.upper - part.lower, sizes * at_a_bound]
        for unit in units:
            known = np.broadcast_to(unit > 0, away.shape)
            ratios.append(np.divide(away, unit, out=np.zeros(away.shape), where=known).max())
        return float(max(ratios))

    @cached_property
    def _widths(self) -> Array:
        """Of the domain along each axis; zero where they are not known, or only rounding."""
        domain, shape = self._problem.domain, self._problem.shape
        if isinstance(domain, Box):
            return np.asarray(domain.upper - domain.lower)
        if math.prod(shape) > _MOST_MEASURED or self._problem.is_unbounded:
            return np.zeros(())
        axes = np.eye(math.prod(shape)).reshape(-1, *shape)
        widths = np.array([variation(self._problem, axis) or 0.0 for axis in axes]).reshape(shape)
        return np.where(widths > max(1e-9 * widths.max(), 1e-300), widths, 0.0)
