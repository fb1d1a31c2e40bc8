"""Several domains side by side."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rcagents.core.atoms import Atom, Dense, Parts, split
from rcagents.core.errors import InputError
from rcagents.core.local import Domain
from rcagents.core.types import Array, State
from rcagents.sets.support.oracle import Oracle, Search, as_oracle

# Up to this many numbers, one plain vector is shorter on the wire than the parts' atoms.
_SHORT = 32


class Product(Oracle):
    """A flat vector that holds a point of each domain, flattened, in order."""

    def __init__(self, *domains: Domain) -> None:
        if not domains or not all(hasattr(domain, "lmo") for domain in domains):
            raise InputError("a product takes one or more domains: Product(first, second)")
        self.domains = domains
        self._parts = parts = [as_oracle(domain) for domain in domains]
        self._shapes = [part.shape for part in parts]
        self.shape = (sum(map(math.prod, self._shapes)),)
        self.diameter = math.hypot(*(part.diameter for part in parts))
        self.holds_zero = all(part.holds_zero for part in parts)
        self.has_projection = all(part.has_projection for part in parts)
        self.iterative = any(part.iterative for part in parts)
        self.large = any(part.large for part in parts)
        keys = [part.key for part in parts]
        self.key = None if None in keys else f"Product({keys})"

    def vertex(self, direction: Array, search: Search) -> Atom:
        return self._joined([part.vertex(*given) for part, given in self._each(direction, search)])

    def minimum(self, direction: Array) -> float:
        return sum(part.minimum(view) for part, (view, _) in self._each(direction, Search()))

    def estimate(self, direction: Array, memory: State) -> float:
        each = self._each(direction, Search(dict(memory)))
        return sum(part.estimate(view, search.memory) for part, (view, search) in each)

    def block(self, z: Array, search: Search) -> Atom:
        return self._joined([part.block(*given) for part, given in self._each(z, search)])

    def prepare(self, x: Array, z: Array, search: Search) -> None:
        for (part, given), view in zip(self._each(z, search), split(x, self._shapes), strict=True):
            part.prepare(view, *given)

    def shortfall(self, memory: State) -> float:
        return sum(part.shortfall(memory.get(str(i), {})) for i, part in enumerate(self._parts))

    def project(self, x: Array, /) -> Array:
        if not self.has_projection:
            raise InputError("a product has a projection only if each of its parts has one")
        parts: Any = zip(self.domains, split(self._checked(x).copy(), self._shapes), strict=True)
        return np.concatenate([np.ravel(part.project(view)) for part, view in parts], dtype=float)

    def _each(self, flat: Array, search: Search) -> Iterator[tuple[Oracle, tuple[Array, Search]]]:
        slack = None if search.slack is None else search.slack / len(self._parts)
        for index, view in enumerate(split(flat, self._shapes)):
            memory = search.memory.setdefault(str(index), {})
            yield self._parts[index], (view, Search(memory, (*search.seed, index), slack))

    def _joined(self, atoms: list[Atom]) -> Atom:
        parts = Parts(atoms, self._shapes)
        return parts if self.shape[0] > _SHORT else Dense(parts.dense(self.shape))
