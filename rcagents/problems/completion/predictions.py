"""Predictions from a completed matrix, also for rows and columns of which nothing is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective, total
from rcagents.core.types import Array, Indices, State
from rcagents.problems.completion.facts import CompletionFacts
from rcagents.problems.completion.matrix import Completed

BASES = ("fitted", "unseen row", "unseen column", "unseen row and column")


def column_levels(facts: CompletionFacts, shifts: Array) -> Array:
    """The columns' means, or geometric means, in the data's units."""
    levels = shifts.copy()
    if facts.logged is not None:
        levels[facts.logged] = np.exp(levels[facts.logged])
    return levels


def averages(facts: CompletionFacts, matrix: Completed, private: bool) -> Collective[State]:
    """What stands in for the solution there: a mean, and row and column effects."""
    mean, effects = facts.mean, facts.offsets
    if effects is None:
        (along, down), (height, width) = matrix.sums(), matrix.shape
        if private:
            sums = yield from total(
                {"down": down, "height": height}, "the sum of each column's predictions"
            )
            down, height = sums["down"], sums["height"]
        overall = down.sum() / (height * width)
        effects = [along / width - overall, down / height - overall]
    if scaling := matrix.centring.scaling:
        # A row's effect is in no column's units, and a column's is best told by its own mean.
        mean = facts.plain_mean
        effects = [np.zeros(matrix.shape[0]), column_levels(facts, scaling[0]) - mean]
    return {
        "mean": mean,
        "effects": [effect.tolist() for effect in effects],
        "unseen": [unseen.tolist() for unseen in facts.unseen],
        "range": facts.range,
        "diagonal": facts.diagonal,
    }


@dataclass(frozen=True)
class Predictor:
    """Rows and columns go by position, with -1 for a label that the matrix lacks."""

    matrix: Completed
    model: State

    @classmethod
    def of(cls, answer: Answer) -> "Predictor":
        # As arrays once, since blocks ask again and again.
        lists = {key: list(map(np.asarray, answer.model[key])) for key in ("effects", "unseen")}
        return cls(Completed.of(answer), answer.model | lists)

    def at(
        self, rows: Indices, columns: Indices, diagonal: NDArray[np.bool_]
    ) -> tuple[Array, Indices]:
        """Predictions, and their indices in BASES. On the `diagonal`, the two labels are one."""
        bases = self._unseen(0, rows) + 2 * self._unseen(1, columns)
        values = self._guesses(rows, columns)
        if self.model["diagonal"] is not None:
            values[diagonal] = self.model["diagonal"]
        values[bases == 0] = self.matrix.at(rows[bases == 0], columns[bases == 0])
        return self.clipped(values), bases

    def block(self, rows: Indices) -> Array:
        """These rows' predictions in all columns, not yet clipped."""
        columns, blank = np.arange(self.matrix.shape[1]), self._unseen(0, rows)
        if blank.any():
            values = self._guesses(rows[:, None], columns)
            values[~blank] = self.matrix.block(rows[~blank])
        else:
            values = self.matrix.block(rows)
        unseen = columns[self._unseen(1, columns)]
        values[:, unseen] = self._guesses(rows[:, None], unseen)
        return values

    def clipped(self, values: Array) -> Array:
        return values.clip(*self.model["clip"]) if self.model.get("clip") else values

    def _unseen(self, axis: int, indices: Indices) -> NDArray[np.bool_]:
        return (indices < 0) | np.isin(indices, self.model["unseen"][axis])

    def _guesses(self, rows: Indices, columns: Indices) -> Array:
        guesses = self.model["mean"]
        for axis, indices in enumerate((rows, columns)):
            effects = np.append(self.model["effects"][axis], 0.0)
            guesses = guesses + effects[np.where(self._unseen(axis, indices), -1, indices)]
        lower, upper = self.model["range"]
        within: Array = guesses.clip(
            -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
        return within
