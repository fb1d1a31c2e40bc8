"""Sets of symmetric matrices that bound the eigenvalues: each is a set of vectors, turned."""

import math
from abc import abstractmethod

import numpy as np

from rcagents.atoms import Atom, Factors
from rcagents.errors import InputError
from rcagents.plain import Array
from rcagents.sets.lanczos import lanczos, warm_start
from rcagents.sets.oracle import Oracle, Search, as_positive, as_shape
from rcagents.sets.simplex import onto_l1_ball, onto_simplex
from rcagents.sets.spectral import remember, rounding, tamed, working_set

_LANCZOS_FROM = 64


def _symmetric_part(matrix: Array) -> Array:
    both = matrix + matrix.T
    both *= 0.5
    return both


class _Symmetric(Oracle):
    iterative = True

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
        return Factors(np.array([self._weight(value)]), vector[None])

    def minimum(self, direction: Array) -> float:
        matrix, scale = tamed(direction)
        values = np.asarray(np.linalg.eigvalsh(_symmetric_part(matrix)), dtype=float)
        value = values[self._score(-values).argmax()]
        doubt = self._reach * rounding(self.size) * np.abs(values).max()
        return float(scale * (self._weight(value) * value - doubt))

    def project(self, x: Array, /) -> Array:
        values, vectors = np.linalg.eigh(_symmetric_part(self._checked(x)))
        return _symmetric_part((vectors * self._project(values)) @ vectors.T)

    def block(self, z: Array, search: Search) -> Atom:
        z = _symmetric_part(z)
        last = working_set(self.size, self.size, search)
        if 3 * len(last) >= self.size:
            values, vectors = np.linalg.eigh(z)
        else:
            span = np.linalg.qr(np.vstack([last, last @ z]).T)[0]
            values, turn = np.linalg.eigh(span.T @ z @ span)
            vectors = span @ turn
        best = np.argsort(-self._score(values), kind="stable")[: len(last)]
        weights, rows = self._project(values[best]), vectors.T[best]
        rank = int(np.count_nonzero(weights))
        remember(rows, rank, search)
        return Factors(weights[:rank], rows[:rank])


class SymmetricNuclearBall(_Symmetric):
    """Symmetric matrices whose eigenvalues' magnitudes add up to at most `radius`."""

    holds_zero = True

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


class Spectraplex(_Symmetric):
    """Positive semidefinite matrices whose trace is exactly `trace`."""

    def __init__(self, size: int, trace: float = 1.0) -> None:
        self.trace = as_positive(trace, "trace")
        super().__init__(size, self.trace)
        self.diameter = math.sqrt(2) * self.trace

    def _score(self, values: Array) -> Array:
        return values

    def _weight(self, value: float) -> float:
        return self.trace

    def _project(self, values: Array) -> Array:
        return onto_simplex(values, self.trace)


class BoundedTracePSD(_Symmetric):
    """Positive semidefinite matrices whose trace is at most `trace`."""

    holds_zero = True

    def __init__(self, size: int, trace: float) -> None:
        self.trace = as_positive(trace, "trace")
        super().__init__(size, self.trace)
        self.diameter = math.sqrt(2) * self.trace

    def _score(self, values: Array) -> Array:
        return values

    def _weight(self, value: float) -> float:
        return self.trace if value < 0 else 0.0

    def _project(self, values: Array) -> Array:
        return onto_l1_ball(np.maximum(values, 0.0), self.trace)
