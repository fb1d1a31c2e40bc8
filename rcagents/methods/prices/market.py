"""The prices' side of a round, which the root works out from the sums: restarted Halpern PDHG."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rcagents.core.types import Array, State
from rcagents.methods.prices.anderson import Trail, best_shares, bordered
from rcagents.methods.prices.problem import SharedLimits

# A restart comes once the residual has fallen this far, or this far and turned, or this late.
_SUFFICIENT, _NECESSARY, _LATE = 0.2, 0.8, 0.36
_STRAIN, _MOST_GROWTH = 0.6, 1.5  # what the boldness aims for, and how fast it may grow
_MOST_TILT = 10.0  # of the weight at one restart


@dataclass(frozen=True)
class Pricing:
    """The same at every agent."""

    reach: Array  # how far the agents can move each use
    curvature: Array  # a diagonal above Σ span·A·Aᵀ, which sets each price's step
    weight: float
    prices: Array  # the last that were found, which have the signs that the limits allow
    ahead: Array  # what the agents answer next
    anchor: Array  # the prices at the last restart
    use: Array
    sizes: Array  # about Σ|use|
    peaks: Array  # the largest that those have been
    violation: float = 0.0
    outgrown: bool = False  # whether an agent's span no longer suits the sizes
    boldness: float = 1.0  # a factor on all steps. 1 is safe even if every agent moves at once
    strain: float = 0.0  # the most since the last restart; the steps are stable below 1
    age: int = 0  # rounds since the last restart
    first_residual: float = 0.0
    last_residual: float = math.inf
    # While Anderson's acceleration lasts: the prices' steps, all steps' products, and their mix.
    trail: Trail | None = None
    gram: Array = field(default_factory=lambda: np.zeros((0, 0)))
    shares: Array | None = None

    @property
    def pull(self) -> float:
        """The share of the way back to the anchors."""
        return 1 / (self.age + 1)

    def after(self, sums: State, limits: SharedLimits, k: int) -> "Pricing":
        steps, use = self.boldness * self.weight / self.curvature, sums["use"]
        target = self.ahead + steps * (use + sums["change"])
        prices = np.maximum(target - steps * limits.upper, 0) + np.minimum(
            target - steps * limits.lower, 0
        )
        change = prices - self.ahead
        moves, coupling = sums["moved"] + change @ (change / steps), 2 * change @ sums["change"]
        residual = math.sqrt(max(moves - coupling, 0.0))
        # The operator's norm along this step, over the limits that are priced.
        felt = (steps * sums["change"] * ((prices != 0) | (self.ahead != 0))) @ sums["change"]
        strain = max(self.strain, math.sqrt(felt / sums["moved"]) if sums["moved"] else 0.0)
        first = self.first_residual if self.age else residual
        found = replace(
            self.at(use, sums["sizes"], limits),
            prices=prices,
            outgrown=bool(sums["outgrown"]),
            strain=strain,
            age=self.age + 1,
            first_residual=first,
            last_residual=residual,
        )
        if self.trail and not found.outgrown:
            trail = self.trail.plus(prices, change)
            gram = bordered(self.gram, sums["products"] + trail.products(1 / steps))
            if (shares := best_shares(gram)) is not None:
                return replace(
                    found, ahead=trail.mixed(shares), trail=trail, gram=gram, shares=shares
                )
        turned = self.last_residual < residual <= _NECESSARY * first
        due = residual <= _SUFFICIENT * first or turned or found.age >= _LATE * k
        tilt = self._tilt(prices, sums["travelled"])
        due |= found.outgrown or (self.age > 2 and tilt in (_MOST_TILT, 1 / _MOST_TILT))
        if (self.age and due) or self.trail or (strain > 1 and self.boldness > 1):
            boldness = max(self.boldness * min(_STRAIN / (strain or 1.0), _MOST_GROWTH), 1.0)
            found = replace(found, boldness=boldness, strain=0.0, weight=self.weight * tilt)
            found = replace(found, trail=None, gram=np.zeros((0, 0)), shares=None)
            return replace(found, ahead=prices, anchor=prices, age=0, last_residual=math.inf)
        reflected = prices + change
        return replace(found, ahead=reflected + found.pull * (self.anchor - reflected))

    def at(self, use: Array, sizes: Array, limits: SharedLimits) -> "Pricing":
        """Each excess counts as a share of its limit, or where that is zero, of the uses."""
        excess, peaks = limits.excess(use), np.maximum(self.peaks, sizes)
        limit = np.abs(use - excess)
        # Uses that must all vanish have only their past to be judged by.
        vanishing = np.minimum(1e-6 * self.reach, 1e-2 * peaks)
        unit = np.where(limit > 0, np.maximum(limit, sizes / 100), np.maximum(sizes / 4, vanishing))
        # Far from zero, a limit's leading digits are no achievement.
        unit = np.where(self.reach > 0, np.minimum(unit, self.reach), unit)
        violation = float((np.abs(excess) / np.where(unit > 0, unit, 1.0)).max())
        return replace(self, use=use, sizes=sizes, peaks=peaks, violation=violation)

    def _tilt(self, prices: Array, decisions: float) -> float:
        """Half way, in logarithms, to how far the prices went over how far the decisions did."""
        dual = float(self.curvature @ (prices - self.anchor) ** 2)
        if not (dual and decisions):  # one side moves, and the other has not answered yet
            return 4.0 ** (bool(dual) - bool(decisions))
        ratio = math.sqrt(dual / decisions) / self.weight
        return min(max(math.sqrt(ratio), 1 / _MOST_TILT), _MOST_TILT)
