"""How far each point is likely to be from its true place, given the whole network's geometry."""

from collections.abc import Callable, Collection
from itertools import combinations

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import Mask, Ranges, slack, trust
from rcagents.problems.localization.data.measurements import link_keys
from rcagents.problems.localization.start.calibration import Cause, effects_of
from rcagents.problems.localization.start.descent import Springs, solver
from rcagents.problems.localization.start.graph import USUAL_NOISE, Layout, RangeGraph
from rcagents.problems.localization.start.jumps import doubtful, rivals
from rcagents.problems.localization.start.priors import Plane

_FEWEST_DRAWS, _MOST_DRAWS = 128, 2048
_LARGEST_DELAY = 1.0  # typical ranges
_NUMBERS = 2_000_000  # ranges times draws, at a time


def sound_links(graph: RangeGraph, layout: Layout, knee: float) -> Ranges:
    """A range for each link that is not all wild: its terms' mean, with their weight as share."""
    ranges = graph.ranges
    weights = ranges.shares * trust(ranges.errors(layout.points, layout.bias), knee)
    keys, link = np.unique(link_keys(np.column_stack(ranges[:2]), graph.size), return_inverse=True)
    shares = np.bincount(link, weights).astype(float)
    lengths = np.bincount(link, weights * ranges.lengths) / np.maximum(shares, 1e-300)
    return Ranges(keys // graph.size, keys % graph.size, lengths, shares).where(shares > 0)


def link_noise(graph: RangeGraph, layout: Layout, causes: Collection[Cause] = ()) -> Layout:
    """The layout with the noise of a whole link, from a graph of `sound_links`."""
    links, fitted = graph.ranges, ("scale" in causes) + ("each" in causes) * graph.anchors.sum()
    spare = float(graph.spare(links.shares) - fitted)
    if spare < 0.5:
        return layout._replace(noise=USUAL_NOISE, spare=0.0)
    squares = links.shares @ links.errors(layout.points, layout.bias) ** 2
    return layout._replace(noise=max(float(np.sqrt(squares / spare)), 1e-12), spare=spare)


def linear_errors(graph: RangeGraph, layout: Layout, causes: Collection[Cause] = ()) -> Array:
    """The root of each point's trace in the inverse Gauss–Newton matrix, times the noise.

    That inverse is dense, so it is sampled: noise is drawn for all links, and the fit's answer to
    it solved for. The `causes` that were fitted are unknowns too.
    """
    links, axes, moving = graph.ranges, graph.axes, ~graph.held
    errors = np.zeros(graph.size)
    if not moving.any():
        return errors
    springs, slacks = Springs(links, moving, axes), slack(links.lengths)
    units, distances = links.headings(layout.points)
    units, weights = units[:, :axes], links.shares / slacks**2
    blocks = weights[:, None, None] * units[:, :, None] * units[:, None, :]
    # Across its ranges a point is held by their curvature alone, which no linear model sees.
    bend = np.sqrt(springs.own_blocks(weights / distances**2)) * layout.noise / 2
    stiffness, directions = np.linalg.eigh(springs.own_blocks(blocks))
    pull = layout.noise**2 / graph.anchor_error**2 if graph.anchor_error else 0.0
    extra = np.maximum(bend[:, None] - stiffness, 0) + pull * graph.anchors[moving, None]
    roots = directions * np.sqrt(extra)[:, None, :]
    solve = solver(springs.matrix(blocks, roots @ roots.mT))
    forces = springs.force_matrix(units * (weights * slacks)[:, None])
    effects = effects_of(graph, causes)[0]
    coupling = springs.force_matrix(units * weights[:, None]) @ effects
    response = solve(coupling)
    firmness = (effects.T * weights) @ effects - coupling.T @ response
    firmness += max((layout.noise / _LARGEST_DELAY) ** 2, 1e-9) * np.eye(len(firmness))
    without_frame = _frame_remover(graph, layout.points, moving)

    random, squares = np.random.default_rng(0), np.zeros(springs.count * axes)
    draws = int(np.clip(5 * _NUMBERS // max(len(weights), 1), _FEWEST_DRAWS, _MOST_DRAWS))
    batch = int(np.clip(_NUMBERS // max(len(weights), 1), 1, draws))
    for _ in range(draws // batch):
        noise = random.integers(2, size=(len(weights), batch)) * 2.0 - 1
        own = roots @ (random.integers(2, size=(springs.count, axes, batch)) * 2.0 - 1)
        moves = solve(forces @ noise + own.reshape(-1, batch))
        unexplained = (effects.T * (weights * slacks)) @ noise - coupling.T @ moves
        moves -= response @ np.linalg.solve(firmness, unexplained)
        squares += (without_frame(moves) ** 2).sum(1)
    errors[moving] = np.sqrt(squares.reshape(-1, axes).sum(1) / (draws // batch * batch))
    return errors * layout.noise


def _frame_remover(graph: RangeGraph, points: Array, moving: Mask) -> Callable[[Array], Array]:
    """Takes out the shifts and turns that the anchors leave open, which are no errors."""
    from scipy.linalg import null_space, orth

    axes = graph.axes
    motions = [np.tile(shift, (graph.size, 1)) for shift in np.eye(axes)]
    for one, other in combinations(range(axes), 2):
        turn = np.zeros((graph.size, axes))
        turn[:, one], turn[:, other] = points[:, other], -points[:, one]
        motions.append(turn)
    rigid = np.stack(motions, axis=2)
    at_anchors = rigid[graph.anchors].reshape(-1, len(motions))
    still = null_space(at_anchors.T @ at_anchors, rcond=1e-8)
    if not still.size:
        return lambda moves: moves
    basis = orth(rigid[moving].reshape(-1, len(motions)) @ still)
    return lambda moves: moves - basis @ (basis.T @ moves)


def rival_errors(graph: RangeGraph, layout: Layout, plane: Plane | None) -> Array:
    """For each point, the root of the expected square from having taken the wrong of two places."""
    errors, chosen = np.zeros(graph.size), doubtful(graph, layout)
    if len(chosen):
        spots, scores = rivals(graph, layout, chosen, plane)
        if plane:  # the side was given, or told by all nodes together, or is warned of
            scores[:, 1:] += 100 * (plane.depths(spots[:, 1:]) < 0)
        chances = 1 / (1 + np.exp(np.clip(scores - scores[:, :1], -50, 50) / 2))
        squares = ((spots - spots[:, :1]) ** 2).sum(2)
        errors[chosen] = np.sqrt((chances * squares).max(1))
    return errors
