"""The two eigenvalues of the graph's Laplacian that set a method's scale."""

import numpy as np

from rcagents.core.lanczos import Recurrence
from rcagents.core.topology import Topology
from rcagents.core.types import Indices

_DENSE_UP_TO = 400


def extreme_eigenvalues(topology: Topology) -> tuple[float, float]:
    """λ₂ and λ_max of a connected graph; zeros for a lone agent."""
    count = len(topology.members)
    if count == 1:
        return 0.0, 0.0
    ends = np.searchsorted(topology.members, np.array(topology.edges))
    if count > _DENSE_UP_TO:
        return _by_lanczos(ends[:, 0], ends[:, 1], count)
    laplacian = np.zeros((count, count))
    laplacian[ends[:, 0], ends[:, 1]] = laplacian[ends[:, 1], ends[:, 0]] = -1.0
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    values = np.linalg.eigvalsh(laplacian)
    return float(values[1]), float(values[-1])


def _by_lanczos(a: Indices, b: Indices, count: int) -> tuple[float, float]:
    """To about a percent. Without a stored basis, since a long path takes `count` steps."""
    from scipy.linalg import eigvalsh_tridiagonal

    run = Recurrence(np.random.default_rng(0).standard_normal((count, 1)))
    # The constant vector is given the mean of the other eigenvalues, so that λ₂ is the least.
    middle = 2 * len(a) / (count - 1)
    check, last = 32, np.inf
    while True:
        vector = run.vectors[:, 0]
        flow = vector[a] - vector[b]
        image = np.bincount(a, flow, count) - np.bincount(b, flow, count) + middle * vector.mean()
        run.advance(image[:, None])
        exhausted = run.betas[-1][0] < 1e-8
        if exhausted or len(run.alphas) == check:
            diagonal, beside = np.ravel(run.alphas), np.ravel(run.betas)[:-1]
            values = eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")
            if exhausted or values[0] > 0.99 * last or check >= count:
                return float(values[0]), float(values[-1])
            check, last = min(2 * check, count), values[0]
