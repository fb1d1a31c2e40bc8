"""The paper's example: distances between ten points in a cube, measured between neighbours."""

from dataclasses import dataclass

import numpy as np

from rcagents.core.topology import Topology
from rcagents.core.types import Array

AGENTS = 10
REACH = 0.6
NOISE = 0.1
UPPER = 3.0  # the bound on every distance; the lower one and the diagonal are zero


@dataclass(frozen=True)
class PaperExample:
    points: Array
    distances: Array  # the truth
    measured: Array  # with symmetric noise
    edges: list[tuple[int, int]]
    radius: float  # the nuclear norm of the truth

    def records(self, agent: int) -> list[tuple[int, int, float]]:
        """What one agent has measured: its distance to each neighbour, in both orders."""
        pairs = [edge for edge in self.edges if agent in edge]
        return [(*at, float(self.measured[at])) for a, b in pairs for at in ((a, b), (b, a))]


def paper_example(seed: int) -> PaperExample:
    random = np.random.default_rng(seed)
    while True:
        points = random.random((AGENTS, 3))
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        edges = [(int(a), int(b)) for a, b in np.argwhere(distances <= REACH) if a < b]
        if len(Topology(range(AGENTS), edges).parts()) == 1:
            break
    noise = np.triu(random.normal(0.0, NOISE, distances.shape), 1)
    radius = float(np.abs(np.linalg.eigvalsh(distances)).sum())
    return PaperExample(points, distances, distances + noise + noise.T, edges, radius)
