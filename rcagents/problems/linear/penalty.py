"""The penalty that does a radius's work: the ball's Lagrange multiplier at the solution."""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.problems.linear.facts import LinearFacts
from rcagents.problems.linear.keys import LinearKeys


class Price(NamedTuple):
    """The solution also minimizes the sum of the losses + `value`·‖weights‖₁."""

    value: float
    sharp: bool  # whether that holds to a percent

    def in_words(self, peer: str, key: str, setting: float | None, problem: LinearKeys) -> str:
        if not self.value:
            return f"The radius does not bind, so this is {peer} without a penalty."
        figure = f"{key} = {setting:.6g}" if self.sharp else f"roughly {key} = {setting:.2g}"
        scaled = "standardized" if problem.standardize else "unscaled"
        return f"The same model is {peer} with {figure}, on {scaled} features."


def equal_penalty(
    x: Array, gradient: Array, costs: Array, loss: float, facts: LinearFacts
) -> Price | None:
    """None if x is too far from the optimum to tell."""
    weights, slopes = x[: len(costs)], gradient[: len(costs)]
    length = float(np.abs(weights) @ costs)
    # At the optimum, the steepest slope equals the mean slope along the weights.
    steepest = float(np.abs(slopes / costs).max())
    mean = -float(slopes @ weights) / length if length else 0.0
    level = steepest * length <= max(1e-2 * loss, 1e-9 * facts.unfitted)
    if length < 0.999 * facts.radius and level and (length or not steepest):
        return Price(0.0, sharp=True)
    return Price(mean, steepest <= 1.01 * mean) if 0 < steepest <= 1.1 * mean else None
