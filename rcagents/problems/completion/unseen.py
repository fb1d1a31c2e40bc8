"""Predictions from a completed matrix, also for rows and columns of which nothing is known."""

import numpy as np
from numpy.typing import NDArray

from rcagents.core.types import Array, Indices, State
from rcagents.problems.entries import Cells

BASES = ("fitted", "unseen row", "unseen column", "unseen row and column")


def averages(facts: State, solution: Array) -> State:
    """What stands in for the solution there, as JSON: a mean, and row and column effects."""
    effects = facts["offsets"] or [solution.mean(axis) - solution.mean() for axis in (1, 0)]
    return {
        "mean": facts["mean"],
        "effects": [effect.tolist() for effect in effects],
        "unseen": [unseen.tolist() for unseen in facts["unseen"]],
        "range": facts["range"],
        "diagonal": facts["diagonal"],
    }


def predictions(model: State, read: Cells, diagonal: NDArray[np.bool_]) -> tuple[Array, Indices]:
    """Values `read` from the solution, mended where they mean nothing, and their indices in BASES.

    `diagonal` marks the cells whose row and column have the same label.
    """
    guesses = np.full(len(diagonal), model["mean"])
    bases = np.zeros(len(diagonal), dtype=np.int64)
    for axis, indices in enumerate((read.rows, read.columns)):
        unseen = (indices < 0) | np.isin(indices, model["unseen"][axis])
        guesses += np.where(unseen, 0.0, np.asarray(model["effects"][axis])[indices])
        bases += unseen * (axis + 1)
    lower, upper = model["range"]
    guesses = guesses.clip(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    if model["diagonal"] is not None:
        guesses[diagonal] = model["diagonal"]
    return np.where(bases, guesses, read.values), bases
