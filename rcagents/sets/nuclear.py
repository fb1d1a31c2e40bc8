"""The nuclear-norm ball of rectangular matrices."""

import math

import numpy as np

from rcagents.core.atoms import Atom, LowRank
from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.sets.simplex import onto_l1_ball
from rcagents.sets.support.lanczos import lanczos, warm_start
from rcagents.sets.support.oracle import Search, as_positive, as_shape
from rcagents.sets.support.spectral import Spectral, WorkingSet, eigenvalues, rounding, tamed

_LANCZOS_FROM = 64


class NuclearBall(Spectral):
    """Matrices whose singular values add up to at most `radius`. An int is a square's side."""

    holds_zero = True

    def __init__(self, shape: int | tuple[int, int], radius: float) -> None:
        sizes = as_shape(shape)
        self.shape = sizes if np.iterable(shape) else sizes * 2
        if len(self.shape) != 2:
            raise InputError(f"a nuclear ball's shape is (rows, columns), not {shape!r}")
        self.radius = as_positive(radius, "radius")
        self.diameter = 2 * self.radius
        self.key = f"NuclearBall({self.shape}, {self.radius!r})"
        self.large = min(self.shape) >= _LANCZOS_FROM
        self._tall = self.shape[0] > self.shape[1]

    def vertex(self, direction: Array, search: Search) -> Atom:
        matrix, scale = tamed(direction)
        wide = self._wide(matrix)
        if search.slack is None:
            short = np.linalg.eigh(wide @ wide.T)[1][:, -1]
        else:
            allowed = search.slack / self.radius / scale
            _, short = lanczos(
                lambda vector: wide @ (vector @ wide),
                warm_start(len(wide), search),
                lambda squares: squares,
                lambda square, residual: residual <= allowed * math.sqrt(abs(square)),
            )
            search.memory["vector"] = short
        long = short @ wide
        length = np.linalg.norm(long)
        long = long / length if length else np.eye(1, long.size)[0]
        return self._factors(np.array([-self.radius]), short[None], long[None])

    def minimum(self, direction: Array) -> float:
        matrix, scale = tamed(direction)
        wide = self._wide(matrix)
        largest = math.sqrt(eigenvalues(wide @ wide.T)[-1])
        return -self.radius * scale * largest * (1 + rounding(sum(self.shape)))

    def project(self, x: Array, /) -> Array:
        left, values, right = np.linalg.svd(self._checked(x), full_matrices=False)
        projected: Array = (left * onto_l1_ball(values, self.radius)) @ right
        return projected

    def estimate(self, direction: Array, memory: State) -> float:
        matrix, scale = tamed(direction)
        wide = self._wide(matrix)
        seen = memory.get("vectors", np.eye(1, len(wide))) @ wide
        return -self.radius * scale * math.sqrt(np.linalg.eigvalsh(seen @ seen.T)[-1])

    def block(self, z: Array, search: Search) -> Atom:
        wide = self._wide(z)
        working = WorkingSet(len(wide), search)
        short = working.vectors
        for _ in range(working.passes):
            span = np.linalg.qr((short @ wide).T)[0]
            columns, values, turn = np.linalg.svd(wide @ span, full_matrices=False)
            short = columns.T
        weights = working.settle(values, short, lambda values: onto_l1_ball(values, self.radius))
        return self._factors(weights, short[: len(weights)], turn[: len(weights)] @ span.T)

    def _wide(self, matrix: Array) -> Array:
        return matrix.T if self._tall else matrix

    def _factors(self, weights: Array, short: Array, long: Array) -> Atom:
        return LowRank(weights, long, short) if self._tall else LowRank(weights, short, long)
