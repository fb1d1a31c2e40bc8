"""The two eigenvalues of the graph's Laplacian that set a method's scale."""

import numpy as np

from rcagents.core.topology import Topology
from rcagents.core.types import Array, Indices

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

    vector: Array = np.random.default_rng(0).standard_normal(count)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    before = np.zeros(count)
    diagonal: list[float] = []
    beside = [0.0]
    check, last = 32, np.inf
    while True:
        flow = vector[a] - vector[b]
        image = np.bincount(a, flow, count) - np.bincount(b, flow, count) - beside[-1] * before
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        image -= image.mean()
        rest = float(np.linalg.norm(image))
        if rest < 1e-8 or len(diagonal) == check:
            values = eigvalsh_tridiagonal(diagonal, beside[1:], lapack_driver="sterf")
            if rest < 1e-8 or values[0] > 0.99 * last or check >= count:
                return float(values[0]), float(values[-1])
            check, last = min(2 * check, count), values[0]
        beside.append(rest)
        before, vector = vector, image / rest
