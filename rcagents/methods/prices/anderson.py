"""Anderson's acceleration, for a plan that starts near the last one.

There the same limits and bounds mostly still bind, so a round is nearly a linear map. The next
point is then the mix of the last ones whose steps cancel best. It is given up once that stalls.
"""

from dataclasses import dataclass, field

import numpy as np

from rcagents.core.types import Array

MOST_STEPS = 16
_RELAXATION, _RIDGE = 0.5, 1e-4
_PATIENCE, _PROGRESS, _SETBACK = 6, 0.7, 2.0


@dataclass(frozen=True)
class Trail:
    """The steps of one agent's decision, or of the prices, and where they point."""

    steps: list[Array] = field(default_factory=list)
    ends: list[Array] = field(default_factory=list)

    def plus(self, point: Array, step: Array) -> "Trail":
        return Trail([*self.steps, step], [*self.ends, point + _RELAXATION * step])

    def products(self, weights: Array | float) -> Array:
        """Of each step with the last."""
        return np.array([np.vdot(step, weights * self.steps[-1]) for step in self.steps])

    def mixed(self, shares: Array) -> Array:
        return np.tensordot(shares, np.array(self.ends), 1)


def bordered(gram: Array, products: Array) -> Array:
    gram = np.pad(gram, (0, 1))
    gram[-1] = gram[:, -1] = products
    return gram


def best_shares(gram: Array) -> Array | None:
    """Given the products of the whole network's steps. None if it is time to give up."""
    sizes = np.sqrt(gram.diagonal())
    before, lately = sizes[:-_PATIENCE], sizes[-_PATIENCE:]
    stalls = lately.min() > _PROGRESS * before.min(initial=np.inf)
    if stalls or len(sizes) == MOST_STEPS or not 0 < sizes[-1] <= _SETBACK * sizes[0]:
        return None
    shares = np.linalg.solve(gram / gram[-1, -1] + _RIDGE * np.eye(len(gram)), np.ones(len(gram)))
    return np.asarray(shares / shares.sum())
