"""Lanczos's method for a symmetric operator: an extreme eigenvector."""

from collections.abc import Callable

import numpy as np

from rcagents.core.types import Array
from rcagents.sets.support.oracle import Search

_CHECK_EVERY = 8
_MOST_STEPS = 64
# A warm start that is itself another eigenvector has no residual, and would never be left.
_NOISE = 0.1


def warm_start(size: int, search: Search) -> Array:
    noise = search.random(size)
    noise /= np.linalg.norm(noise)
    last: Array | None = search.memory.get("vector")
    return noise if last is None else last + _NOISE * noise


def lanczos(
    apply: Callable[[Array], Array],
    start: Array,
    score: Callable[[Array], Array],
    good_enough: Callable[[float, float], bool],
) -> tuple[float, Array]:
    """The Ritz pair whose value scores highest, once `good_enough(value, residual)`."""
    most = min(_MOST_STEPS, start.size)
    basis = np.empty((most, start.size))
    projected = np.zeros((most, most))
    vector = start / np.linalg.norm(start)
    steps = 0
    while True:
        basis[steps] = vector
        steps += 1
        known = basis[:steps]
        image = apply(vector)
        size = np.linalg.norm(image)
        projected[steps - 1, :steps] = overlap = known @ image
        image -= overlap @ known
        image -= (known @ image) @ known
        rest = float(np.linalg.norm(image))
        exhausted = steps == most or rest <= 1e-12 * size
        if exhausted or steps % _CHECK_EVERY == 0:
            values, vectors = np.linalg.eigh(projected[:steps, :steps])
            best = score(values).argmax()
            if exhausted or good_enough(values[best], rest * abs(vectors[-1, best])):
                ritz = vectors[:, best] @ known
                return float(values[best]), ritz / np.linalg.norm(ritz)
        vector = image / rest
