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


class Touch(NamedTuple):
    """A loss and its gradient at a point."""

    point: Array
    value: float
    slope: Array


class Stride(NamedTuple):
    end: Array | None  # where the step ends, if it was shortened
    average: Array  # where it leaves the average of the iterates


@dataclass
class LineSearch:
    beta: float  # the smoothness that the next step assumes
    given: bool  # whether that is the loss's own word, which nothing has refuted
    below_tangent: bool = False  # whether the loss was seen to contradict its gradient

    def stride(
        self, problem: GuardedLocal, touch: Touch, x: Array, end: Array, a: float, stiffness: float
    ) -> Stride:
        """Halve the step from x to `end` until the loss is finite there and as flat as assumed.

        The average of the iterates moves by `a` times the step, from where the gradient was taken.
        """
        step = end - x
        if not (square := inner(step, step)):
            return Stride(None, touch.point)
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            trial, average = (1 - share) * x + share * end, touch.point + a * share * step
            if problem.attempt(trial) is None or (found := problem.attempt(average)) is None:
                self.given = False
                continue
            there = Touch(average, *found)
            doubt = _ROUNDING * inner(np.abs(there.slope), np.abs(step))
            curvature = (inner(there.slope - touch.slope, step) - doubt) / (a * share * square)
            if self.given and curvature <= _REFUTED * self.beta:
                return Stride(None, average)
            self.given = False
            # A shorter step is that of a stiffer method.
            if a * curvature <= a * self.beta + stiffness * (1 / share - 1):
                self._learn(touch, there, curvature, problem.domain.diameter)
                return Stride(trial if halvings else None, average)
        return Stride(x.copy(), touch.point)

    def _learn(self, touch: Touch, there: Touch, curvature: float, diameter: float) -> None:
        on_tangent = touch.value + inner(touch.slope, there.point - touch.point)
        size = abs(there.value) + abs(touch.value) + inner(np.abs(touch.slope), np.abs(there.point))
        size += self.beta * inner(there.point, there.point)  # what cancels in an expanded square
        self.below_tangent |= there.value < on_tangent - _GENEROUS * size
        least = float(np.linalg.norm(there.slope)) / (_LONGEST * diameter or 1.0)
        self.beta = max(self.beta * (2 if curvature > self.beta else _SHRINK), curvature, least)
