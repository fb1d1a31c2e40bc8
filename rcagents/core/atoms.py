"""Points that keep their structure, so that they are short on the wire and cheap to add up.

Sender and receivers apply the same atom by the same arithmetic, and so hold the same bits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcagents.core.types import Array, Indices, Plain

Shape = tuple[int, ...]

# Below this many numbers a temporary costs less than importing and calling scipy's BLAS.
_IN_PLACE_FROM = 10_000


def inner(left: Array, right: Array) -> float:
    return float(np.vdot(left, right))


def is_finite(array: Array) -> bool:
    # The product is one quick pass; only an overflow needs the slow second look.
    return math.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())


def add_scaled(out: Array, scale: float, array: Array) -> None:
    """out += scale · array, for a C-contiguous `out`, without a large temporary."""
    if out.size < _IN_PLACE_FROM:
        out += scale * array
    else:
        from scipy.linalg.blas import daxpy

        daxpy(array.reshape(-1), out.reshape(-1), a=scale)


class Atom(ABC):
    __slots__ = ()

    @abstractmethod
    def add_to(self, out: Array, scale: float = 1.0, keep: float = 1.0) -> None:
        """out ← keep · out + scale · self, for a C-contiguous `out`."""

    @abstractmethod
    def inner(self, array: Array) -> float: ...

    @abstractmethod
    def plain(self) -> Plain: ...

    @abstractmethod
    def is_finite(self) -> bool: ...

    def dense(self, shape: Shape) -> Array:
        out = np.zeros(shape)
        self.add_to(out)
        return out


def _shrink(out: Array, keep: float) -> None:
    if keep == 0.0:
        out.fill(0.0)
    elif keep != 1.0:
        out *= keep


@dataclass(slots=True)
class Dense(Atom):
    values: Array

    def add_to(self, out: Array, scale: float = 1.0, keep: float = 1.0) -> None:
        if keep == 0.0:
            np.multiply(self.values, scale, out=out)
        else:
            _shrink(out, keep)
            add_scaled(out, scale, self.values)

    def inner(self, array: Array) -> float:
        return inner(self.values, array)

    def plain(self) -> Plain:
        return self.values

    def is_finite(self) -> bool:
        return is_finite(self.values)


@dataclass(slots=True)
class Sparse(Atom):
    """Values at distinct positions of the flattened array."""

    positions: Indices
    values: Array

    def add_to(self, out: Array, scale: float = 1.0, keep: float = 1.0) -> None:
        _shrink(out, keep)
        out.reshape(-1)[self.positions] += scale * self.values

    def inner(self, array: Array) -> float:
        return inner(self.values, array.reshape(-1)[self.positions])

    def plain(self) -> Plain:
        return ["sparse", self.positions, self.values]

    def is_finite(self) -> bool:
        return is_finite(self.values)


@dataclass(slots=True)
class LowRank(Atom):
    """The matrix Σ weights[k] · left[k] right[k]ᵀ. Without `right`, it is `left` again."""

    weights: Array
    left: Array
    right: Array | None = None

    def __post_init__(self) -> None:
        # BLAS rounds differently for other layouts, and the wire delivers this one.
        self.left = np.ascontiguousarray(self.left)
        self.right = None if self.right is None else np.ascontiguousarray(self.right)

    @property
    def columns(self) -> Array:
        return self.left if self.right is None else self.right

    def add_to(self, out: Array, scale: float = 1.0, keep: float = 1.0) -> None:
        rows = (scale * self.weights)[:, None] * self.left
        if out.size < _IN_PLACE_FROM or not len(rows):
            _shrink(out, keep)
            out += np.dot(rows.T, self.columns)
        else:
            from scipy.linalg.blas import dgemm

            dgemm(1.0, self.columns.T, rows.T, beta=keep, c=out.T, trans_b=True, overwrite_c=True)

    def inner(self, array: Array) -> float:
        return inner(self.weights[:, None] * (self.left @ array), self.columns)

    def plain(self) -> Plain:
        return ["factors", self.weights, self.left, self.right]

    def is_finite(self) -> bool:
        finite = is_finite(self.weights) and is_finite(self.left)
        return finite and (self.right is None or is_finite(self.right))


@dataclass(slots=True)
class Parts(Atom):
    """Atoms of the given shapes, flattened and laid end to end."""

    atoms: Sequence[Atom]
    shapes: Sequence[Shape]

    def add_to(self, out: Array, scale: float = 1.0, keep: float = 1.0) -> None:
        for atom, view in zip(self.atoms, split(out, self.shapes), strict=True):
            atom.add_to(view, scale, keep)

    def inner(self, array: Array) -> float:
        views = split(array, self.shapes)
        return sum(atom.inner(view) for atom, view in zip(self.atoms, views, strict=True))

    def plain(self) -> Plain:
        return ["parts", [atom.plain() for atom in self.atoms], [list(s) for s in self.shapes]]

    def is_finite(self) -> bool:
        return all(atom.is_finite() for atom in self.atoms)


def add_all(out: Array, scales: Sequence[float], atoms: Sequence[Atom], keep: float = 1.0) -> None:
    """out ← keep · out + Σ scale · atom. Factors are stacked, and so share a pass over `out`."""
    stack: list[tuple[float, LowRank]] = []
    rank = 0
    for scale, atom in zip(scales, atoms, strict=True):
        if isinstance(atom, LowRank) and rank + len(atom.weights) <= _stack_limit(out):
            stack.append((scale, atom))
            rank += len(atom.weights)
        else:
            atom.add_to(out, scale, keep)
            keep = 1.0
    if not stack:
        _shrink(out, keep)
        return
    weights = np.concatenate([scale * atom.weights for scale, atom in stack])
    left = np.concatenate([atom.left for _, atom in stack])
    symmetric = all(atom.right is None for _, atom in stack)
    right = None if symmetric else np.concatenate([atom.columns for _, atom in stack])
    LowRank(weights, left, right).add_to(out, 1.0, keep)


def _stack_limit(out: Array) -> int:
    """A rank whose factors stay small beside `out`, however many neighbours there are."""
    return max(8, min(out.shape) // 4)


def split(flat: Array, shapes: Sequence[Shape]) -> list[Array]:
    """Views of consecutive stretches of a vector."""
    views, start = [], 0
    for shape in shapes:
        end = start + math.prod(shape)
        views.append(flat[start:end].reshape(shape))
        start = end
    return views


def shortest(array: Array) -> Atom:
    """An array as an atom, which takes it over."""
    # A sparse entry is two numbers, and the form's framing about eight.
    if 2 * np.count_nonzero(array) + 8 >= array.size:
        return Dense(np.ascontiguousarray(array))
    positions = np.flatnonzero(array)
    return Sparse(positions, array.reshape(-1)[positions])


def parse(plain: Plain, shape: Shape) -> Atom:
    """The atom that `plain` describes. Raises ValueError unless it is finite and of this shape."""
    atom = _build(plain, shape)
    if not atom.is_finite():
        raise ValueError("the atom holds NaN or infinity")
    return atom


def _build(plain: Plain, shape: Shape) -> Atom:
    if isinstance(plain, np.ndarray):
        return Dense(_array(plain, shape))
    match plain:
        case [str("sparse"), np.ndarray() as positions, values]:
            count = (positions.size,)
            _array(positions, count, np.int64)
            if positions.size and not 0 <= positions.min() <= positions.max() < math.prod(shape):
                raise ValueError("a position lies outside the iterate")
            return Sparse(positions, _array(values, count))
        case [str("factors"), np.ndarray() as weights, left, right] if len(shape) == 2:
            rank = weights.size
            _array(left if right is None else right, (rank, shape[1]))
            return LowRank(_array(weights, (rank,)), _array(left, (rank, shape[0])), right)
        case [str("parts"), list(parts), list(sizes)] if all(map(_is_shape, sizes)):
            shapes = [tuple(size) for size in sizes]
            if (sum(map(math.prod, shapes)),) == shape:
                return Parts([_build(*part) for part in zip(parts, shapes, strict=True)], shapes)
    raise ValueError(f"not an atom of shape {shape}")


def _is_shape(sizes: Plain) -> bool:
    return isinstance(sizes, list) and all(type(size) is int and size > 0 for size in sizes)


def _array(value: Plain, shape: Shape, dtype: type = np.float64) -> Any:
    if not isinstance(value, np.ndarray) or value.shape != shape or value.dtype != dtype:
        raise ValueError(f"expected an array of {dtype.__name__} with shape {shape}")
    return value
