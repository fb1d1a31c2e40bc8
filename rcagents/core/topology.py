"""The communication graph, on agents' numbers: their positions in the run's list of names."""

from collections.abc import Iterable
from functools import cached_property


class Topology:
    """An undirected graph without loops or repeated edges."""

    def __init__(self, members: Iterable[int], edges: Iterable[tuple[int, int]]) -> None:
        self.members = tuple(sorted(members))
        linked: dict[int, set[int]] = {member: set() for member in self.members}
        for a, b in edges:
            if a != b and a in linked and b in linked:
                linked[a].add(b)
                linked[b].add(a)
        self.neighbours = {member: tuple(sorted(others)) for member, others in linked.items()}
        self.edges = tuple((a, b) for a in self.members for b in self.neighbours[a] if a < b)
        self._reduced: dict[frozenset[int], Topology] = {}

    @property
    def root(self) -> int:
        return self.members[0]

    @cached_property
    def parents(self) -> dict[int, int | None]:
        """The breadth-first spanning tree from the root."""
        return self._search(self.root)

    def children(self, member: int) -> tuple[int, ...]:
        return tuple(other for other in self.neighbours[member] if self.parents[other] == member)

    def metropolis_weights(self, member: int) -> list[float]:
        """The neighbours' weights in an average that keeps the network's mean."""
        degree = len(own := self.neighbours[member])
        return [1 / (1 + max(degree, len(self.neighbours[other]))) for other in own]

    def without(self, gone: Iterable[int]) -> "Topology":
        """Remembered, since each of a process's agents asks for the same."""
        leaving = frozenset(member for member in gone if member in self.neighbours)
        if leaving and leaving not in self._reduced:
            self._reduced[leaving] = Topology(set(self.members) - leaving, self.edges)
        return self._reduced[leaving] if leaving else self

    def parts(self) -> list[list[int]]:
        """The connected components."""
        parts: list[list[int]] = []
        seen: set[int] = set()
        for member in self.members:
            if member not in seen:
                parts.append(sorted(self._search(member)))
                seen.update(parts[-1])
        return parts

    def _search(self, start: int) -> dict[int, int | None]:
        parents: dict[int, int | None] = {start: None}
        queue = [start]
        for member in queue:
            for other in self.neighbours[member]:
                if other not in parents:
                    parents[other] = member
                    queue.append(other)
        return parents
