"""The baselines' set X ∩ Y. It has no cheap oracle, so each call runs an inner solver."""

from dataclasses import replace

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.collectives import Collective, merge
from rcagents.core.local import Local
from rcagents.core.types import Array, Plain, State
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets import Box
from rcagents.sets.support.oracle import Search

_MOST_STEPS = 300


def common_bounds(problem: GuardedLocal, local: Local) -> Collective[list[Array] | None]:
    """The tightest bounds of all agents, if their constraints are all boxes."""
    bounds = None
    if local.constraint is None or type(local.constraint) is Box:
        bounds = [problem.project(np.full(problem.shape, end)) for end in (-np.inf, np.inf)]
    tightest: list[Array] | None = yield from merge(bounds, _tighter, "the bounds on the entries")
    return tightest


def _tighter(left: Plain, right: Plain) -> Plain:
    if left is None or right is None:
        return None
    return [np.maximum(left[0], right[0]), np.minimum(left[1], right[1])]


class Intersection:
    """Both answers lie in X, and within the given distance of Y unless the steps run out.

    Each call starts from the last one's multiplier, which is kept in `memory`.
    """

    def __init__(self, local: Local, bounds: list[Array] | None) -> None:
        if bounds:
            local = replace(local, constraint=Box(bounds[0], bounds[1]))
        self._problem = GuardedLocal(local)

    def project(self, z: Array, within: float, memory: State) -> Array:
        """By Dykstra's method."""
        if not self._problem.constrained:
            return self._problem.onto_domain(z)
        normal = memory.get("normal", np.zeros(z.shape))
        for _ in range(_MOST_STEPS):
            y = self._problem.onto_domain(z - normal)
            apart = y - self._problem.project(y + normal)
            normal = normal + apart
            if inner(apart, apart) <= within**2:
                break
        memory["normal"] = normal
        return y

    def lmo(self, direction: Array, within: float, memory: State) -> Array:
        """By the alternating direction method of multipliers."""
        problem = self._problem
        if not problem.constrained:
            return problem.vertex(direction, Search()).dense(problem.shape)
        size = np.linalg.norm(direction)
        pull = direction * (0.5 * problem.domain.diameter / size if size else 0.0)
        zero = np.zeros(problem.shape)
        p, normal = memory.get("point", zero), memory.get("normal", zero)
        for _ in range(_MOST_STEPS):
            y = self._problem.onto_domain(p - normal - pull)
            before, p = p, problem.project(y + normal)
            apart, moved = y - p, p - before
            normal = normal + apart
            if inner(apart, apart) + inner(moved, moved) <= within**2:
                break
        memory.update(point=p, normal=normal)
        return y
