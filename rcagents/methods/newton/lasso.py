"""The least value of a convex quadratic on an l1 ball, by an active-set method."""

import numpy as np

from rcagents.core.types import Array, Indices

# Added to a unit diagonal. It shortens steps along directions that only rounding tells apart.
_RIDGE = 1e-13
# Gains within this ratio tie, so that order and not rounding chooses among equal features.
_TIE = 1 - 1e-7
# An entry whose column is this nearly a mix of the others' waits until it is the best to enter.
_DEPENDENT = 1e-9


def best_step(
    x: Array, gradient: Array, hessian: Array, costs: Array, radius: float, reach: float
) -> tuple[Array, Array]:
    """The step d that minimizes ⟨g, d⟩ + ½·dᵀ·H·d with Σ cost·|x + d| ≤ radius, and then x + d.

    x is in that ball, and entries of cost zero are free; none need move further than `reach`.
    The point has exact zeros, and the step has digits that are too fine for the point.
    """
    # Where a loss is nearly straight, its slope keeps the step finite.
    scales = np.sqrt(np.maximum(hessian.diagonal(), 1e-6 * np.abs(gradient) / reach))
    scales[scales == 0] = scales.max(initial=0.0) or 1.0
    scaled = hessian / scales / scales[:, None]
    face = _Face(x * scales, gradient / scales, scaled, costs / scales, radius)
    face.descend()
    y = face.y / scales
    if (length := float(np.abs(y) @ costs)) > radius:
        y[costs > 0] *= radius / length
    return face.moved / scales, y


class _Face:
    """A point of the ball, and the signs of the entries that may move. H has a unit diagonal."""

    def __init__(
        self, x: Array, gradient: Array, hessian: Array, costs: Array, radius: float
    ) -> None:
        self.y, self.moved, self._slope = x, np.zeros(len(x)), gradient
        self._hessian, self._costs, self._radius = hessian, costs, radius
        self._free, self._ridge = costs == 0, _RIDGE * len(x) ** 0.5
        np.fill_diagonal(hessian, 1 + self._ridge)
        self._signs = np.where(self._free, 0.0, np.sign(x))

    def descend(self) -> None:
        for _ in range(100 + 10 * len(self.y)):  # only rounding can make it cycle
            moving = np.flatnonzero(self._free | (self._signs != 0))
            step, price = self._step(moving)
            signs, y = self._signs[moving], self.y[moving]
            crossing = signs * (y + step) < 0
            if (turned := crossing & (y == 0)).any():
                self._signs[moving[turned]] = 0.0
                if not self._signs[moving[y == 0]].any():
                    return  # all that entered left at once, so their gains were rounding
            elif crossing.any():
                self._shrink(moving, step, crossing)
            else:
                self._move(moving, step)
                if not self._widen(moving, price):
                    return

    def _step(self, moving: Indices) -> tuple[Array, float]:
        """To the best point if no sign could change, and the ball's multiplier there."""
        normal = (self._signs * self._costs)[moving]
        sides = np.column_stack([-self._slope[moving], normal])
        step, inward = np.linalg.solve(self._hessian[np.ix_(moving, moving)], sides).T
        excess = normal @ (self.y[moving] + step) - self._radius
        if excess <= 0:
            return step, 0.0
        price = float(excess / (normal @ inward))
        return step - price * inward, price

    def _shrink(self, moving: Indices, step: Array, crossing: np.ndarray) -> None:
        """Stop at the first entry to reach zero, unless it is better to zero all that would."""
        y = self.y[moving]
        shares = np.divide(-y, step, out=np.full(len(y), np.inf), where=crossing)
        short = np.where(shares == shares.min(), -y, shares.min() * step)
        far = np.where(crossing, 0.0, y + step)
        length = np.abs(far) @ self._costs[moving]
        if length > self._radius:
            far[~self._free[moving]] *= self._radius / length
        slope, hessian = self._slope[moving], self._hessian[np.ix_(moving, moving)]
        self._move(moving, min(short, far - y, key=lambda d: d @ (slope + hessian @ d / 2)))

    def _move(self, moving: Indices, step: Array) -> None:
        self.y[moving] += step
        self.moved[moving] += step
        self._slope += step @ self._hessian[moving]
        self._signs = np.where(self._free, 0.0, np.sign(self.y))

    def _widen(self, moving: Indices, price: float) -> bool:
        """Let in the entries that gain most, more at a time as the face grows."""
        sizes = np.abs(self._slope)
        # Slopes this small come from the ridge or from rounding, and would let in a needless twin.
        noise = 4 * self._ridge * np.abs(self.moved).sum() + 1e-14 * np.abs(self.y).sum()
        paying = sizes > price * self._costs * (1 + 1e-10) + noise
        paying[moving] = False
        if not paying.any():
            return False
        gains = np.divide(sizes, self._costs, out=np.zeros(len(sizes)), where=paying)
        gains[np.argmax(gains >= _TIE * gains.max())] = np.inf
        entering = np.argsort(-gains, kind="stable")[: min(1 + len(moving) // 8, paying.sum())]
        if len(entering) > 1:
            entering = self._independent(moving, entering)
        self._signs[entering] = -np.sign(self._slope[entering])
        return True

    def _independent(self, moving: Indices, entering: Indices) -> Indices:
        both = np.concatenate([moving, entering])
        try:
            pivots = np.linalg.cholesky(self._hessian[np.ix_(both, both)]).diagonal()
        except np.linalg.LinAlgError:
            return entering[:1]
        return np.append(entering[0], entering[1:][pivots[len(moving) + 1 :] ** 2 > _DEPENDENT])
