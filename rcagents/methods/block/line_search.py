"""A line search, by which an agent finds its loss's smoothness for itself. It costs no message."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.methods.dense.guards import GuardedLocal

_SHRINK = 0.85
_MOST_HALVINGS = 60
_LONGEST = 1e6  # in diameters, a step against a loss that does not curve at all
_REFUTED = 1.5  # so much more curvature than a given smoothness is no rounding
_ROUNDING = 1e-13
_GENEROUS = 1e-6  # a loss may be computed in single precision


class Tangent(NamedTuple):
    """A loss and its gradient at a point."""

    point: Array
    value: float
    slope: Array


class AcceptedStep(NamedTuple):
    end: Array | None  # where the step ends, if it was shortened
    average: Array  # where it leaves the average of the iterates


@dataclass
class LineSearch:
    beta: float  # the smoothness that the next step assumes
    given: bool  # whether that is the loss's own word, which nothing has refuted
    below_tangent: bool = False  # whether the loss was seen to contradict its gradient

    def shorten(
        self,
        problem: GuardedLocal,
        tangent: Tangent,
        x: Array,
        end: Array,
        a: float,
        stiffness: float,
    ) -> AcceptedStep:
        """Halve the step from x to `end` until the loss is finite there and as flat as assumed.

        The average of the iterates moves by `a` times the step, from where the gradient was taken.
        """
        step = end - x
        if not (square := inner(step, step)):
            return AcceptedStep(None, tangent.point)
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            trial, average = (1 - share) * x + share * end, tangent.point + a * share * step
            if problem.attempt(trial) is None or (found := problem.attempt(average)) is None:
                self.given = False
                continue
            there = Tangent(average, *found)
            doubt = _ROUNDING * inner(np.abs(there.slope), np.abs(step))
            curvature = (inner(there.slope - tangent.slope, step) - doubt) / (a * share * square)
            if self.given and curvature <= _REFUTED * self.beta:
                return AcceptedStep(None, average)
            self.given = False
            # A shorter step is that of a stiffer method.
            if a * curvature <= a * self.beta + stiffness * (1 / share - 1):
                self._learn(tangent, there, curvature, problem.domain.diameter)
                return AcceptedStep(trial if halvings else None, average)
        return AcceptedStep(x.copy(), tangent.point)

    def _learn(self, tangent: Tangent, there: Tangent, curvature: float, diameter: float) -> None:
        predicted = tangent.value + inner(tangent.slope, there.point - tangent.point)
        size = (
            abs(there.value)
            + abs(tangent.value)
            + inner(np.abs(tangent.slope), np.abs(there.point))
        )
        size += self.beta * inner(there.point, there.point)  # what cancels in an expanded square
        self.below_tangent |= there.value < predicted - _GENEROUS * size
        least = float(np.linalg.norm(there.slope)) / (_LONGEST * diameter or 1.0)
        self.beta = max(self.beta * (2 if curvature > self.beta else _SHRINK), curvature, least)
