"""Rows' lists under several radii at once, from one decomposition of the choices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcagents.core.precision import SINGLE, Block
from rcagents.core.types import Array, Indices
from rcagents.methods.subspace.problem import Spectrum

_CANDIDATES = 5  # times a list's length


class Lists:
    def __init__(
        self, spectrum: Spectrum, radii: Sequence[float], popularity: Array, length: int
    ) -> None:
        shares = [spectrum.shrinkage(radius) for radius in radii]
        rank = max(map(len, shares))
        self._shares = np.array([np.pad(it, (0, rank - len(it))) for it in shares], SINGLE)
        self._vectors = np.ascontiguousarray(spectrum.vectors[:, :rank])
        self._popularity, self._length = popularity, length
        self._most_popular = np.argsort(-popularity, kind="stable")

    def of(self, chosen: Any, barred: tuple[Indices, Indices]) -> Indices:
        """Columns by row, radius and place, and −1 past a list's end. The last is by popularity.

        Each radius ranks only the columns that do best over all of them. For one, that is exact.
        """
        tastes, rows = chosen @ self._vectors, np.arange(chosen.shape[0])[:, None]
        overall = (tastes * self._shares.mean(0)) @ self._vectors.T
        overall[barred] = -np.inf
        count = min(_CANDIDATES * self._length, overall.shape[1])
        candidates = np.sort(np.argpartition(overall, -count)[:, -count:])
        scores = (tastes[:, None] * self._shares) @ self._vectors[candidates].mT
        listed = self._best(scores, candidates[:, None], overall[rows, candidates][:, None])

        popular = self._most_popular[: self._length + np.bincount(barred[0]).max(initial=0)]
        by_popularity = self._best(self._popularity[popular], popular, overall[:, None, popular])
        is_blank = np.diff(chosen.indptr) == 0
        listed[is_blank] = by_popularity[is_blank]
        return np.concatenate([listed, by_popularity], axis=1)

    def _best(self, scores: Block, columns: Indices, overall: Block) -> Indices:
        is_open = overall > -np.inf
        order = np.argsort(np.where(is_open, -scores, np.inf), kind="stable")[..., : self._length]
        return np.take_along_axis(np.where(is_open, columns, -1), order, axis=-1)
