"""An earlier result as the place to begin, matched by label."""

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, Indices
from rcagents.methods.factored.problem import Factors
from rcagents.problems.completion.centring import Centring
from rcagents.problems.completion.matrix import Completed
from rcagents.problems.entries import Labels
from rcagents.problems.labels import positions


def factors_from(result: Answer, labels: Labels, centring: Centring) -> Factors:
    """New rows and columns begin at zero. The method finds the multiple that fits."""
    if not result.factors:
        return Factors.of(matrix_from(result, labels, centring))
    sides = []
    for axis, name in ("rows", "U"), ("columns", "V"):
        new, old = _matched(result, labels, axis)
        sides.append(np.zeros((len(labels[axis]), result.factors[name].shape[1])))
        sides[-1][new] = result.factors[name][old]
    return Factors(sides[0], sides[1])


def matrix_from(result: Answer, labels: Labels, centring: Centring) -> Array:
    """What is left of the earlier matrix under the new centring, and zero in new cells."""
    (rows, old_rows), (columns, old_columns) = (
        _matched(result, labels, axis) for axis in ("rows", "columns")
    )
    matrix = np.zeros((len(labels["rows"]), len(labels["columns"])))
    cells = rows[:, None], columns
    matrix[cells] = centring.removed(Completed.of(result).block(old_rows, old_columns), *cells)
    return matrix


def _matched(result: Answer, labels: Labels, axis: str) -> tuple[Indices, Indices]:
    """The places of the labels that both have: now, and then."""
    old = positions(labels[axis], result.labels[axis])
    return np.flatnonzero(old >= 0), old[old >= 0]
