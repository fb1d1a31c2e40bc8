"""Sets of symmetric matrices that bound the eigenvalues: each is a set of vectors, turned."""

import math
from abc import abstractmethod

import numpy as np

from rcagents.core.atoms import Atom, LowRank
from rcagents.core.errors import InputError
from rcagents.core.types import Array, State
from rcagents.sets.simplex import onto_l1_ball, onto_simplex
from rcagents.sets.support.lanczos import lanczos, warm_start
from rcagents.sets.support.oracle import Search, as_positive, as_shape
from rcagents.sets.support.spectral import Spectral, WorkingSet, eigenvalues, rounding, tamed

_LANCZOS_FROM = 64
_WHOLE_UP_TO = 24  # a matrix this small is decomposed faster than a subspace is set up


def _symmetric_part(matrix: Array) -> Array:
    both = matrix + matrix.T
    both *= 0.5
    return both


class _Symmetric(Spectral):
    _signed = True  # whether the score depends on the sign

    def __init__(self, size: int, reach: float) -> None:
        sizes = as_shape(size)
        if len(sizes) > 2 or sizes[0] != sizes[-1]:
            raise InputError(f"symmetric matrices are square: give one side, not {size!r}")
        self.size = sizes[0]
        self.shape = (self.size, self.size)
        self.key = f"{type(self).__name__}({self.size}, {reach!r})"
        self.large = self.size >= _LANCZOS_FROM
        self._reach = reach

    @abstractmethod
    def _score(self, values: Array) -> Array:
        """The higher an eigenvalue's score, the sooner the projection keeps it."""

    @abstractmethod
    def _weight(self, value: float) -> float:
        """The vertex's eigenvalue, given the direction's that scores highest when negated."""

    @abstractmethod
    def _project(self, values: Array) -> Array: ...

    def vertex(self, direction: Array, search: Search) -> Atom:
        matrix, scale = tamed(direction)
        if search.slack is None:
            values, vectors = np.linalg.eigh(_symmetric_part(matrix))
            best = self._score(-values).argmax()
            value, vector = values[best], vectors[:, best]
        else:
            allowed = search.slack / self._reach / scale
            value, vector = lanczos(
                _symmetric_part(matrix).dot,
                warm_start(self.size, search),
                lambda values: self._score(-values),
                lambda _, residual: residual <= allowed,
            )
            search.memory["vector"] = vector
        return LowRank(np.array([self._weight(value)]), vector[None])

    def minimum(self, direction: Array) -> float:
        matrix, scale = tamed(direction)
        values = eigenvalues(_symmetric_part(matrix))
        value = values[self._score(-values).argmax()]
        doubt = self._reach * rounding(self.size) * np.abs(values).max()
        return float(scale * (self._weight(value) * value - doubt))

    def project(self, x: Array, /) -> Array:
        values, vectors = np.linalg.eigh(_symmetric_part(self._checked(x)))
        return _symmetric_part((vectors * self._project(values)) @ vectors.T)

    def estimate(self, direction: Array, memory: State) -> float:
        vectors = memory.get("vectors", np.eye(1, self.size))
        return self.minimum(vectors @ direction @ vectors.T)

    def block(self, z: Array, search: Search) -> Atom:
        working = WorkingSet(self.size, search)
        rows = working.vectors
        for _ in range(working.passes):
            values, vectors = self._ritz_pairs(z, rows)
            best = np.argsort(-self._score(values), kind="stable")[: len(rows)]
            rows = vectors.T[best]
        weights = working.settle(values[best], rows, self._project)
        return LowRank(weights, rows[: len(weights)])

    def _ritz_pairs(self, z: Array, rows: Array) -> tuple[Array, Array]:
        """The eigenpairs of z's symmetric part within a span that improves on the rows'."""
        # Multiplying by z favours large magnitudes; where the sign counts, the rows stay as well.
        dimension = len(rows) * (2 if self._signed else 1)
        if self.size <= _WHOLE_UP_TO or 5 * dimension >= 4 * self.size:
            return np.linalg.eigh(_symmetric_part(z))
        images = rows @ z + rows @ z.T
        span = np.linalg.qr((np.vstack([rows, images]) if self._signed else images).T)[0]
        values, turn = np.linalg.eigh(_symmetric_part(span.T @ z @ span))
        return values, span @ turn


class SymmetricNuclearBall(_Symmetric):
    """Symmetric matrices whose eigenvalues' magnitudes add up to at most `radius`."""

    holds_zero = True
    _signed = False

    def __init__(self, size: int, radius: float) -> None:
        self.radius = as_positive(radius, "radius")
        super().__init__(size, self.radius)
        self.diameter = 2 * self.radius

    def _score(self, values: Array) -> Array:
        return np.abs(values)

    def _weight(self, value: float) -> float:
        return -self.radius if value > 0 else self.radius

    def _project(self, values: Array) -> Array:
        return onto_l1_ball(values, self.radius)


class _Semidefinite(_Symmetric):
    def __init__(self, size: int, trace: float) -> None:
        self.trace = as_positive(trace, "trace")
        super().__init__(size, self.trace)
        self.diameter = math.sqrt(2) * self.trace

    def _score(self, values: Array) -> Array:
        return values


class Spectraplex(_Semidefinite):
    """Positive semidefinite matrices whose trace is exactly `trace`."""

    def __init__(self, size: int, trace: float = 1.0) -> None:
        super().__init__(size, trace)

    def _weight(self, value: float) -> float:
        return self.trace

    def _project(self, values: Array) -> Array:
        return onto_simplex(values, self.trace)


class BoundedTracePSD(_Semidefinite):
    """Positive semidefinite matrices whose trace is at most `trace`."""

    holds_zero = True

    def _weight(self, value: float) -> float:
        return self.trace if value < 0 else 0.0

    def _project(self, values: Array) -> Array:
        return onto_l1_ball(np.maximum(values, 0.0), self.trace)
