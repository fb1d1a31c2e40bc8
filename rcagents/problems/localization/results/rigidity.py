"""Which points the links leave free to swing or to be mirrored, whatever their lengths."""

from typing import NamedTuple

import numpy as np

from rcagents.methods.positions.ranges import Mask, Ranges
from rcagents.problems.localization.start.descent import Springs, solver
from rcagents.problems.localization.start.graph import RangeGraph, adjacency

_SHIFT = 1e-11  # far below any eigenvalue of a stress matrix that is not zero


class Looseness(NamedTuple):
    needed: int  # links to a point
    lacking: Mask  # the points with fewer
    swinging: Mask  # other points that have more than one place
    adrift: Mask  # points of either kind that firm ones leave a whole circle of places


def looseness(graph: RangeGraph, one_sided: bool = False) -> Looseness:
    """`one_sided` says that mirror images in the anchors' plane are ruled out."""
    from scipy.sparse import triu

    axes, size, pinned = graph.axes, graph.size, graph.anchors.copy()
    first, second = triu(graph.linked).nonzero()
    sided = graph.anchored & one_sided
    if sided.any():  # a known side is worth a link to one more anchor
        first, second = (
            np.append(first, np.flatnonzero(sided)),
            np.append(second, [size] * sided.sum()),
        )
    pinned = np.append(pinned, sided.any())
    linked, needed = adjacency(first, second, size + 1), min(axes + 1, size - 1)
    firm = np.append(np.ones(size, dtype=bool), sided.any())
    lacking = (linked.sum(1) < needed) & ~pinned
    while (loose := firm & ~pinned & (linked @ firm.astype(float) < needed)).any():
        firm &= ~loose  # what hangs on a loose point may be loose too
    while pinned.sum() <= axes and (firm & ~pinned).any():  # any few points may set the frame
        pinned[
            np.argmax((size * (linked @ pinned.astype(float)) + linked.sum(1)) * (firm & ~pinned))
        ] = True
    swinging = ~firm & ~lacking
    adrift = ~firm & (linked @ firm.astype(float) < axes)
    kept = firm[first] & firm[second]
    links = Ranges(first[kept], second[kept], np.ones(kept.sum()), np.ones(kept.sum()))
    if not graph.is_room and (moving := firm & ~pinned).any():
        swinging[moving] = _unstressed(links, moving, axes)
    return Looseness(needed, lacking[:size], swinging[:size], adrift[:size])


def _unstressed(links: Ranges, moving: Mask, axes: int) -> Mask:
    """The moving points that a random stress does not pin down, among points in general position.

    Links fix the points if some tensions that leave every point at rest have a matrix without a
    kernel. If any have, random ones have.
    """
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    random = np.random.default_rng(0)
    units, distances = links.headings(random.standard_normal((len(moving), axes)))
    springs, tensions = Springs(links, moving, axes), random.standard_normal(len(distances))
    solve = solver(springs.matrix(units[:, :, None] * units[:, None, :], np.zeros((1, axes, axes))))
    forces = springs.force_matrix(units)
    for _ in range(3):
        tensions -= forces.T @ solve(forces @ tensions)
    stress = Springs(links, moving, 1).matrix(
        (tensions / distances)[:, None, None], np.zeros(1), _SHIFT
    )
    factors, probe = splu(csc_array(stress)), random.standard_normal(springs.count)
    for _ in range(3):
        probe = _SHIFT * factors.solve(probe)
    loose: Mask = np.abs(probe) > 1e-6
    return loose
