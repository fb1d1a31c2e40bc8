"""The lower bound of `admm`, which the root works out from the sum of the agents' multipliers.

For any H, the optimum is at least the least of f − ⟨H, x⟩ within the bounds, less radius·‖H‖₂.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.admm.ball import Projection
from rcagents.methods.admm.cells import CellGrid, CellValues
from rcagents.methods.factored.problem import EXACT_UP_TO, Factors
from rcagents.methods.factored.spectrum import proven_norm
from rcagents.sets.support.spectral import rounding

_REPAIR_STEPS = 20
_PROOF_SLACK = 0.15


@dataclass(frozen=True)
class Certifier:
    """The network's loss is Σ weight·(x − mean)² over the entries, plus `scatter`."""

    grid: CellGrid
    weights: CellValues
    means: CellValues
    scatter: float
    radius: float
    chance: float  # that a random test may fail
    random: np.random.Generator

    def certify(
        self, point: Projection, multiplier: CellValues, objective: float
    ) -> tuple[float, float]:
        """A lower bound, and what the point gains by leaving the bounds, to first order."""
        grid, at, pushes = self.grid, multiplier.at, multiplier.values
        weights, means, (lower, upper) = self.weights.read(at), self.means.read(at), grid.bounds(at)
        known, tries = weights > 0, [pushes]
        if point.threshold > 0:
            tries.append(pushes + self._repair(point, multiplier))
        bound = 0.0
        for slope in tries:
            # Where nothing is known only a bound can push, and only from its own side.
            side = np.where(slope > 0, upper, lower)
            slope = np.where(known | np.isfinite(side), slope, 0.0)
            slope = np.where(known | (lower == upper) | (slope * pushes > 0), slope, 0.0)
            free = np.where(slope != 0, side, 0.0)
            x = np.where(known, means + slope / np.where(known, 2 * weights, 1.0), free)
            x = x.clip(lower, upper)
            loss = grid.inner(at, weights * (x - means), x - means) + self.scatter
            level = loss - grid.inner(at, slope, x)
            bound = max(bound, self._best_multiple(CellValues(at, slope), level, loss, objective))
        normal = slope - 2 * weights * (x - means)
        return bound, abs(grid.inner(at, normal, grid.read(point.matrix, at) - x))

    def apart(self, point: Projection, excess: CellValues) -> float:
        """Positive if the point's excess over the bounds proves that the ball cannot reach them."""
        nearest = self.grid.read(point.matrix, excess.at) - excess.values
        reach = -self.grid.inner(excess.at, excess.values, nearest)
        return reach - (1 + 1e-9) * self.radius * self._norm(
            excess, lambda low, high: high <= 1.001 * low
        )

    def _best_multiple(
        self, slope: CellValues, level: float, loss: float, objective: float
    ) -> float:
        """For a sum of squares, any multiple of a multiplier gives a bound too."""

        def bound(norm: float) -> float:
            reach = level - self.radius * norm + loss - 2 * self.scatter
            squares = loss - self.scatter
            multiple = min(max(reach / (2 * squares), 0.0), 2.0) if squares > 0 else 0.0
            return self.scatter + multiple * (reach - multiple * squares)

        def enough(low: float, high: float) -> bool:
            return bound(low) - bound(high) <= _PROOF_SLACK * abs(objective - bound(low))

        return bound(self._norm(slope, enough))

    def _norm(self, values: CellValues, enough: Callable[[float, float], bool]) -> float:
        """At least the largest singular value."""
        matrix = self.grid.matrix(values)
        matrix = matrix.T if matrix.shape[0] < matrix.shape[1] else matrix
        if matrix.shape[1] <= EXACT_UP_TO:
            gram = matrix.T @ matrix
            largest = np.linalg.eigvalsh(gram if isinstance(gram, np.ndarray) else gram.toarray())[
                -1
            ]
            return float(np.sqrt(max(largest, 0.0))) * (1 + rounding(sum(matrix.shape)))
        proof = proven_norm(matrix.shape[1], self.chance, self.random, enough)
        try:
            block = next(proof)
            while True:
                block = proof.send(matrix.T @ (matrix @ block))
        except StopIteration as stop:
            return float(stop.value["norm"])

    def _repair(self, point: Projection, multiplier: CellValues) -> Array:
        """The least change that makes Uᵀ·H·V a multiple of I, as it is at the optimum.

        That takes the first-order error out of the norm of H. It is found by conjugate gradients.
        """
        grid, at, rank = self.grid, multiplier.at, len(point.values)
        left, right = point.left[:, :rank], point.right[:, :rank]
        signs = np.einsum("ij,ij->j", left, right) > 0 if grid.symmetric else np.ones(rank, bool)
        alike = signs[:, None] == signs

        def defect(values: Array) -> Array:
            core = left.T @ (grid.matrix(CellValues(at, values)) @ right)
            core = alike * (core + core.T) / 2
            return np.asarray(core - np.trace(core) / rank * np.eye(rank))

        def change(core: Array) -> Array:
            return grid.read(Factors(left @ core, right), at)

        residual = -defect(multiplier.values)
        way, core, size = residual.copy(), np.zeros((rank, rank)), np.vdot(residual, residual)
        enough = 1e-12 * size
        for _ in range(_REPAIR_STEPS):
            image = defect(change(way))
            if size <= enough or (curvature := np.vdot(way, image)) <= 0:
                break
            core, residual = core + size / curvature * way, residual - size / curvature * image
            size, before = np.vdot(residual, residual), size
            way = residual + size / before * way
        return change(core)
