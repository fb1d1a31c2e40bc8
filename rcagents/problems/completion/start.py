"""An earlier result as the place to begin, matched by label."""

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, Indices, State
from rcagents.methods.factored.problem import Factors
from rcagents.problems.completion.centring import Centring
from rcagents.problems.completion.matrix import Completed, factorized
from rcagents.problems.labels import positions


def factors_from(earlier: Answer, labels: State, centring: Centring) -> Factors:
    """New rows and columns begin at zero. The method finds the multiple that fits."""
    if not earlier.factors:
        return factorized(matrix_from(earlier, labels, centring))
    sides = []
    for axis, name in ("rows", "U"), ("columns", "V"):
        new, old = _matched(earlier, labels, axis)
        sides.append(np.zeros((len(labels[axis]), earlier.factors[name].shape[1])))
        sides[-1][new] = earlier.factors[name][old]
    return Factors(sides[0], sides[1])


def matrix_from(earlier: Answer, labels: State, centring: Centring) -> Array:
    """What is left of the earlier matrix under the new centring, and zero in new cells."""
    (rows, old_rows), (columns, old_columns) = (
        _matched(earlier, labels, axis) for axis in ("rows", "columns")
    )
    matrix = np.zeros((len(labels["rows"]), len(labels["columns"])))
    cells = rows[:, None], columns
    matrix[cells] = centring.removed(Completed.of(earlier).block(old_rows, old_columns), *cells)
    return matrix


def _matched(earlier: Answer, labels: State, axis: str) -> tuple[Indices, Indices]:
    """The places of the labels that both have: now, and then."""
    old = positions(labels[axis], earlier.labels[axis])
    return np.flatnonzero(old >= 0), old[old >= 0]
