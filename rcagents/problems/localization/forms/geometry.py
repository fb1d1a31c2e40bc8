"""Points, one a row, and the ways between them and Gram matrices."""

import numpy as np

from rcagents.core.types import Array, Indices
from rcagents.methods.positions.ranges import Mask


def between(points: Array, first: Indices, second: Indices) -> Array:
    lengths: Array = np.linalg.norm(points[first] - points[second], axis=1)
    return lengths


def _centred(matrix: Array) -> Array:
    """A square matrix less its row and column means."""
    rows: Array = matrix - matrix.mean(0)
    rows -= rows.mean(1, keepdims=True)
    return rows


def points_of(gram: Array, dimensions: int) -> Array:
    """The points whose Gram matrix is nearest to the centred `gram`."""
    values, vectors = np.linalg.eigh(_centred(gram))
    top = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :dimensions]
    return np.pad(top, ((0, 0), (0, dimensions - top.shape[1])))


def upright(points: Array) -> Array:
    """The points about their centre, with the widest spread first and a fixed choice of signs."""
    about = points - points.mean(0)
    turned: Array = about @ np.linalg.eigh(about.T @ about)[1][:, ::-1]
    turned *= np.where(turned[0] > 0, -1, 1)
    return turned


def moved_onto(points: Array, chosen: Indices | Mask | slice, targets: Array) -> Array:
    """All points after the shift, turn or mirroring that brings the chosen ones nearest targets."""
    here, there = points[chosen].mean(0), targets.mean(0)
    left, _, right = np.linalg.svd((points[chosen] - here).T @ (targets - there))
    moved: Array = (points - here) @ (left @ right) + there
    return moved


def apart(points: Array, others: Array) -> float:
    """The root mean square distance between two layouts, whatever their frames."""
    errors = moved_onto(points, slice(None), others) - others
    return float(np.linalg.norm(errors) / np.sqrt(len(points)))


def off_the_span(points: Array) -> Array:
    """The projector onto the complement of the span of the points' coordinate columns."""
    axes, spreads, _ = np.linalg.svd(points, full_matrices=False)
    axes = axes[:, spreads > 1e-6 * spreads[0]]
    projector: Array = np.eye(len(points)) - axes @ axes.T
    return projector
