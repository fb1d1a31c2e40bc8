"""Gauss–Newton steps on a whole network's ranges, by sparse elimination."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import Mask, Ranges, costs, slack, trust
from rcagents.problems.localization.start.graph import Layout, RangeGraph

_DENSE = 150  # unknowns; below this, sparse matrices cost more than they save
_RIDGE = 1e-9  # holds still what nothing else holds


def solver(matrix: Any) -> Callable[[Array], Array]:
    """Solves equations in a symmetric matrix, dense or sparse."""
    from scipy.sparse.linalg import splu

    if isinstance(matrix, np.ndarray):
        return partial(np.linalg.solve, matrix)
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    solve: Callable[[Array], Array] = factors.solve
    return solve


class Springs:
    """The linear algebra of ranges taken as springs between points, of which some may move."""

    def __init__(self, ranges: Ranges, moving: Mask, axes: int) -> None:
        self.axes, self.count = axes, int(moving.sum())
        # Points that stay all get the number after the last, whose terms are then cut off.
        number = np.where(moving, np.cumsum(moving) - 1, self.count)
        self.first, self.second = number[ranges.first], number[ranges.second]
        self.both = (self.first < self.count) & (self.second < self.count)

    def forces(self, pulls: Array) -> Array:
        """On each coordinate, when each range pulls its first point and pushes its second."""
        return (self._summed(self.first, pulls) - self._summed(self.second, pulls)).ravel()

    def force_matrix(self, pulls: Array) -> Any:
        """The sparse matrix that takes a factor for each range's pull to the forces."""
        from scipy.sparse import csr_array

        rows = np.stack([self.first, self.second])[..., None] * self.axes + np.arange(self.axes)
        columns = np.broadcast_to(np.arange(len(pulls))[:, None], rows.shape)
        shape = (self.count + 1) * self.axes, len(pulls)
        entries = np.stack([pulls, -pulls]).ravel(), (rows.ravel(), columns.ravel())
        return csr_array(entries, shape)[: -self.axes]

    def own_blocks(self, blocks: Array) -> Array:
        """For each point, the sum of its ranges' blocks."""
        return self._summed(self.first, blocks) + self._summed(self.second, blocks)

    def matrix(self, blocks: Array, own: Array, ridge: float = _RIDGE) -> Any:
        """The stiffness matrix, from a block for each range and a further one for each point."""
        from scipy.sparse import coo_array

        points, axis = np.arange(self.count), np.arange(self.axes)
        first, second, between = self.first[self.both], self.second[self.both], -blocks[self.both]
        rows = np.concatenate([points, first, second])[:, None, None] * self.axes + axis[:, None]
        columns = np.concatenate([points, second, first])[:, None, None] * self.axes + axis
        diagonal = self.own_blocks(blocks) + own + ridge * np.eye(self.axes)
        values, size = np.concatenate([diagonal, between, between]).ravel(), self.count * self.axes
        if size <= _DENSE:
            return np.bincount((rows * size + columns).ravel(), values, size**2).reshape(size, size)
        rows, columns = np.broadcast_arrays(rows, columns)
        return coo_array((values, (rows.ravel(), columns.ravel())), (size, size))

    def _summed(self, ends: Any, values: Array) -> Array:
        columns = values.reshape(len(ends), np.prod(values.shape[1:], dtype=int)).T
        sums = [np.bincount(ends, column, self.count + 1)[:-1] for column in columns]
        return np.stack(sums, axis=1, dtype=float).reshape(self.count, *values.shape[1:])


def descend(
    graph: RangeGraph,
    layout: Layout,
    knee: float,
    steps: int,
    moving: Mask | None = None,
    flatten: float = 0.0,
) -> Layout:
    """Damped steps down the robust loss. `flatten` weighs a penalty on the last coordinate."""
    moving = ~graph.held if moving is None else moving
    ranges, axes = graph.ranges, graph.axes
    if not graph.has_bias:
        ranges = ranges.where(moving[ranges.first] | moving[ranges.second])
    if not (moving.any() or graph.has_bias):
        return layout
    springs, slacks, identity = Springs(ranges, moving, axes), slack(ranges.lengths), np.eye(axes)
    homes = graph.known[moving, :axes] * graph.anchors[moving, None]
    tethers = np.outer(graph.anchors[moving] * graph.pull(layout), np.ones(axes))
    tethers[:, -1] += flatten

    def measured(points: Array, bias: float) -> tuple[float, Array, Array, Array]:
        units, distances = ranges.headings(points)
        errors, away = (distances + bias - ranges.lengths) / slacks, points[moving, :axes] - homes
        cost = ranges.shares @ costs(errors, knee) + (tethers * away**2).sum()
        return float(cost), units[:, :axes], distances, errors

    points, bias, damping = layout.points, layout.bias, 0.03
    cost, units, distances, errors = measured(points, bias)
    for _ in range(steps):
        weights = ranges.shares * trust(errors, knee) / slacks**2
        pulls = weights * errors * slacks
        # Springs also resist sideways: at a damping of 1 the model lies above the loss. A spring
        # to a point that stays does so as far as it is strained, which is safe near their plane.
        strain = np.minimum(np.abs(errors) * slacks / distances, 1.0) * ~springs.both
        sideways = (weights + 1e-4 / slacks**2) * (damping + strain)
        blocks = weights[:, None, None] * units[:, :, None] * units[:, None, :]
        blocks += sideways[:, None, None] * identity
        solve = solver(springs.matrix(blocks, tethers[:, :, None] * identity))
        slope = springs.forces(units * pulls[:, None])
        step = solve(slope + (tethers * (points[moving, :axes] - homes)).ravel())
        shift = 0.0
        if graph.has_bias:  # one more unknown, eliminated by hand to keep the matrix sparse
            coupling = springs.forces(units * weights[:, None])
            response = solve(coupling)
            shift = (pulls.sum() - coupling @ step) / (weights.sum() - coupling @ response + 1e-6)
            step = step - shift * response
        tried = points.copy()
        tried[moving, :axes] -= step.reshape(-1, axes)
        there = measured(tried, bias - shift)
        if there[0] > cost:
            damping = min(max(damping * 10, 0.01), 1.0)
            continue
        gain, points, bias, damping = cost - there[0], tried, bias - shift, max(damping / 8, 1e-7)
        cost, units, distances, errors = there
        # Done when a step gains far less than one range's noise is worth.
        if gain <= 0.01 * cost / max(len(errors), 1) * max(1, len(errors) / 300):
            break
    return layout._replace(points=points, bias=float(bias))
