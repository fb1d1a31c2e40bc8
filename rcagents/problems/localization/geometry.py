"""Points, one a row, and the ways between them and Gram matrices."""

from typing import Any

import numpy as np

from rcagents.core.types import Array, Indices


def between(points: Array, first: Indices, second: Indices) -> Array:
    lengths: Array = np.linalg.norm(points[first] - points[second], axis=1)
    return lengths


def all_distances(points: Array, others: Array) -> Array:
    lengths: Array = np.linalg.norm(points[:, None] - others, axis=2)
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


def moved_onto(points: Array, chosen: Indices | slice, targets: Array) -> Array:
    """All points after the shift, turn or mirroring that brings the chosen ones nearest targets."""
    here, there = points[chosen].mean(0), targets.mean(0)
    left, _, right = np.linalg.svd((points[chosen] - here).T @ (targets - there))
    moved: Array = (points - here) @ (left @ right) + there
    return moved


def apart(points: Array, others: Array) -> float:
    """The root mean square distance between two layouts, whatever their frames."""
    errors = moved_onto(points, slice(None), others) - others
    return float(np.linalg.norm(errors) / np.sqrt(len(points)))


def _laplacian(size: int, links: Indices, weights: Array) -> Array:
    matrix = np.zeros((size, size))
    matrix[links[:, 0], links[:, 1]] = matrix[links[:, 1], links[:, 0]] = -weights
    np.fill_diagonal(matrix, -matrix.sum(1))
    return matrix


def connectivity(size: int, links: Indices) -> float:
    """The Laplacian's second eigenvalue: how firmly the links hold the nodes together."""
    return float(np.linalg.eigvalsh(_laplacian(size, links, np.ones(len(links))))[1])


def at_nodes(size: int, links: Indices, pulls: Array) -> Array:
    """The force on each node, when each link pulls its first node and pushes its second."""
    forces = np.zeros((size, pulls.shape[1]))
    np.add.at(forces, links[:, 0], pulls)
    np.add.at(forces, links[:, 1], -pulls)
    return forces


def off_the_span(points: Array) -> Array:
    """The projector onto the complement of the span of the points' coordinate columns."""
    axes, spreads, _ = np.linalg.svd(points, full_matrices=False)
    axes = axes[:, spreads > 1e-6 * spreads[0]]
    projector: Array = np.eye(len(points)) - axes @ axes.T
    return projector


def directions(points: Array, links: Indices) -> Array:
    along = points[links[:, 0]] - points[links[:, 1]]
    units: Array = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-12)
    return units


def stiffness(points: Array, links: Indices, weights: Array, sideways: float) -> Any:
    """The sparse stiffness matrix of springs along the links, which also resist `sideways`."""
    from scipy.sparse import csc_array

    dimensions, units = points.shape[1], directions(points, links)
    springs = units[:, :, None] * units[:, None, :] + sideways * np.eye(dimensions)
    blocks = np.kron([[1, -1], [-1, 1]], weights[:, None, None] * springs)
    unknowns = (links[:, :, None] * dimensions + np.arange(dimensions)).reshape(len(links), -1)
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    return csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (points.size,) * 2)


def has_one_shape(size: int, links: Indices, dimensions: int) -> bool:
    """Whether these links' lengths fix the shape of points in general position.

    They do if some set of tensions that leaves every node at rest has a matrix of the greatest
    possible rank. If any set has, a random one has.
    """
    random = np.random.default_rng(0)
    points, loads = random.standard_normal((size, dimensions)), random.standard_normal(len(links))
    units = directions(points, links)
    matrix = stiffness(points, links, np.ones(len(links)), sideways=0.0).toarray()
    forces = at_nodes(size, links, units * loads[:, None])
    shifts = np.linalg.lstsq(matrix, forces.ravel(), rcond=1e-12)[0].reshape(points.shape)
    tensions = loads - ((shifts[links[:, 0]] - shifts[links[:, 1]]) * units).sum(1)
    stress = _laplacian(size, links, tensions / between(points, *links.T))
    return bool(np.linalg.matrix_rank(stress, 1e-8, hermitian=True) >= size - dimensions - 1)


def freedom(size: int, dimensions: int) -> int:
    """How many numbers fix the shape of so many points."""
    spanned = min(dimensions, size - 1)
    return size * spanned - spanned * (spanned + 1) // 2
