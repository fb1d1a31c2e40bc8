"""The nearest point of a domain, whichever oracles it has."""

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets.support.oracle import Search

_MOST_STEPS = 500


def nearest_in_domain(problem: GuardedLocal, z: Array) -> Array:
    """A point of the domain. Without a projection, block steps lead there, and may stop short."""
    if problem.domain.has_projection:
        return problem.onto_domain(z)
    search, distance = Search(), float("inf")
    for _ in range(_MOST_STEPS):
        point = problem.block(z.copy(), search).dense(problem.shape)
        before, distance = distance, inner(point - z, point - z)
        if distance >= before or distance <= 1e-28 * inner(z, z):
            break
    return point
