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
            own = ", and with an intercept for each site" * problem.site_effects
            return f"The radius does not bind, so this is {peer} without a penalty{own}."
        figure = f"{key} = {setting:.6g}" if self.sharp else f"roughly {key} = {setting:.2g}"
        scaled = "standardized" if problem.standardize else "unscaled"
        return f"The same model is {peer} with {figure}, on {scaled} features."


def is_inside(x: Array, facts: LinearFacts) -> bool:
    costs = facts.weight_costs
    return bool(np.abs(x[: len(costs)]) @ costs < 0.999 * facts.radius)


def equal_penalty(x: Array, gradient: Array, loss: float, facts: LinearFacts) -> Price | None:
    """None if x is too far from the optimum to tell."""
    costs = np.repeat(facts.costs, facts.outputs)
    weights, slopes = x[: len(costs)], gradient[: len(costs)]
    length = float(np.abs(weights) @ costs)
    # At the optimum, the steepest slope equals the mean slope along the weights.
    steepest = float(np.abs(slopes / costs).max())
    mean = -float(slopes @ weights) / length if length else 0.0
    level = steepest * length <= max(1e-2 * loss, 1e-9 * facts.unfitted)
    if is_inside(x, facts) and level and (length or not steepest):
        return Price(0.0, sharp=True)
    if facts.penalties is not None:
        return None if is_inside(x, facts) else Price(steepest, sharp=False)
    return Price(mean, steepest <= 1.01 * mean) if 0 < steepest <= 1.1 * mean else None
