"""The l1 ball as it looks once its entries are measured in other units."""

import numpy as np

from rcagents.core.atoms import Atom, Sparse
from rcagents.core.types import Array
from rcagents.sets.simplex import Coordinates, Where
from rcagents.sets.support.arrays import digest
from rcagents.sets.support.oracle import Search


class WeightedL1Ball(Coordinates):
    """Vectors with Σ cost·|x| ≤ radius, for positive costs."""

    holds_zero = True

    def __init__(self, costs: Array, radius: float) -> None:
        self.costs, self.radius = costs, radius
        self.shape = costs.shape
        # Of a typical axis. The longest would set the first penalty far too low.
        self.diameter = 2 * radius / float(np.median(costs))
        self.key = f"WeightedL1Ball({digest(costs)}, {radius!r})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        best = self._scores(direction).argmax()
        value = (-self.radius if direction[best] > 0 else self.radius) / self.costs[best]
        return Sparse(np.array([best], dtype=np.int64), np.array([value]))

    def _scores(self, values: Array) -> Array:
        scores: Array = np.abs(values) / self.costs
        return scores

    def _project(self, values: Array, where: Where) -> Array:
        sizes, costs = np.abs(values), self.costs[where]
        if sizes @ costs <= self.radius:
            return values.copy()
        order = np.argsort(-sizes / costs, kind="stable")
        spent, rates = (sizes * costs)[order].cumsum(), np.square(costs)[order].cumsum()
        kept = np.maximum(sizes - ((spent - self.radius) / rates).max() * costs, 0.0)
        # Rounding in a costly entry could leave the point outside.
        kept *= self.radius / max(float(kept @ costs), self.radius)
        projected: Array = np.copysign(kept, values)
        return projected
