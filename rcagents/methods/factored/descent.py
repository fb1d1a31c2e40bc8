"""A step of preconditioned L-BFGS, on the sphere ‖W‖² = 2·radius or inside it."""

from collections.abc import Callable

import numpy as np

from rcagents.core.collectives import Collective, broadcast, in_one_trip, total
from rcagents.core.precision import SINGLE, Block, packed, shortened, unpacked
from rcagents.core.types import Array, Plain, State
from rcagents.methods.factored.fit import INNER_PRODUCTS, Fit

_PAIRS = 3
_TRIES, _SHORTER = 5, 0.3
_SUFFICIENT = 1e-4  # the share of the promised fall that a step must deliver
_ROUNDING = 1e-14
# Single precision serves until the gradient is this small beside the terms that cancel in it.
_COARSEST = 2e-5
_TINY = 1e-30


class Descent:
    def __init__(self, fit: Fit, counts: Array, records: float) -> None:
        """`counts` has the network's records in each row that is steered here."""
        self._fit, self._records = fit, records
        self._counts = counts.astype(SINGLE)
        # The latest steps, oldest first, each with the change of the gradient along it.
        self._pairs: list[tuple[Block, Block]] = []

    def step(self) -> Collective[None]:
        fit, pattern = self._fit, self._fit.pattern
        step = np.empty(fit.w.shape, SINGLE)
        products, shared = yield from self._proposed(step)
        sums, shared = yield from in_one_trip(
            total(products, INNER_PRODUCTS),
            broadcast(shared, "the step of the shared factors", public=True),
        )
        step[pattern.unshared :] = unpacked(shared, pattern.shared)
        cancelling = fit.size * (fit.price**2 + fit.loss / pattern.shared)
        fit.precise |= sums["steepness"] < _COARSEST**2 * cancelling

        before, gradient, stride = fit.w[: pattern.steered], fit.gradient, 1.0
        for _ in range(_TRIES if 0 < sums["slope"] < np.inf else 0):
            size = sums["size"] - 2 * stride * sums["along"] + stride**2 * sums["length"]
            w = np.multiply(step, -stride, dtype=np.float64)
            w += fit.w
            if on_sphere := size > 0 and (fit.price > 0 or size >= 2 * fit.radius):
                w *= (2 * fit.radius / size) ** 0.5
                size = 2 * fit.radius
            ceiling = fit.loss * (1 + _ROUNDING) - _SUFFICIENT * stride * sums["slope"]
            if (yield from fit.move(w, size, on_sphere, ceiling)):
                moved = np.subtract(w[: pattern.steered], before, out=np.empty_like(gradient))
                self._pairs = [*self._pairs[1 - _PAIRS :], (moved, fit.gradient - gradient)]
                return
            stride *= _SHORTER
        self._pairs = []

    def rearrange(self, steps: Callable[[Block], Block], rises: Callable[[Block], Block]) -> None:
        """Keep what was learnt, when factors are turned, dropped or added."""
        for place, (step, rise) in enumerate(self._pairs):
            self._pairs[place] = steps(step), rises(rise)

    def _proposed(self, step: Block) -> Collective[tuple[State, Plain]]:
        """Fill in the rows of `step` that are steered here.

        Returns this agent's addends, and at the root the step's shared rows.
        """
        fit, pattern = self._fit, self._fit.pattern
        if not (pattern.is_root or pattern.layout.distributed):
            return dict.fromkeys(("size", "along", "length", "slope", "steepness"), 0.0), None
        own, w, shared = step[: pattern.steered], fit.w[: pattern.steered], None
        own[:] = yield from self._direction()
        if pattern.is_root:  # which takes the very step that the others get
            shared = shortened(own[pattern.unshared :])
            own[pattern.unshared :] = unpacked(shared, pattern.shared)
        exact = own.astype(np.float64)
        products = {
            "size": _dot(w, w),
            "along": _dot(w, exact),
            "length": _dot(exact, exact),
            "slope": 2 * _dot(fit.gradient, own),
            "steepness": _dot(fit.gradient, fit.gradient),
        }
        return products, shared

    def _direction(self) -> Collective[Block]:
        """The two-loop recursion, ordered so that each loop needs one sum over the agents."""
        fit, pattern, pairs = self._fit, self._fit.pattern, self._pairs
        w, counts, sides = fit.w[: pattern.steered].astype(SINGLE), self._counts, pattern.sides
        squares, crossed = np.square(w), np.zeros((len(pairs), len(pairs)))
        for old, new in zip(*np.triu_indices(len(pairs)), strict=True):
            crossed[old, new] = _dot(pairs[old][0], pairs[new][1])
        first = yield from fit.pooled(
            {
                "squares": np.array([counts[side] @ squares[side] for side in sides], np.float64),
                "crossed": crossed,
                "slopes": np.array([_dot(step, fit.gradient) for step, _ in pairs]),
            }
        )
        curved = np.flatnonzero(np.diag(first["crossed"]) > 0)
        pairs, crossed = [pairs[n] for n in curved], first["crossed"][np.ix_(curved, curved)]
        weights = np.linalg.solve(crossed, first["slopes"][curved])

        # A row's curvature in a factor: its records, times the factor's mean square across.
        damping, across = squares, (first["squares"][::-1] / self._records).astype(SINGLE)
        for side, mean_squares in zip(sides, across, strict=True):
            np.multiply.outer(np.maximum(counts[side], 1), mean_squares, out=damping[side])
        damping += fit.price + _TINY
        direction, spare = fit.gradient.copy(), np.empty_like(w)
        for weight, (_, rise) in zip(weights.tolist(), pairs, strict=True):
            direction -= np.multiply(rise, weight, out=spare)
        direction /= damping
        latest = _dot(pairs[-1][1], np.divide(pairs[-1][1], damping, out=spare)) if pairs else 0.0
        normal = np.divide(w, damping, out=damping)
        second = yield from fit.pooled(
            {
                "radial": np.array([_dot(w, direction), _dot(w, normal)]),
                "latest": latest,
                "rises": np.array([_dot(rise, direction) for _, rise in pairs]),
                "normals": np.array([_dot(rise, normal) for _, rise in pairs]),
            }
        )

        # On the sphere, the preconditioner is confined to the tangent plane.
        outward, reach = second["radial"].tolist()
        confined = 1 / reach if fit.price and reach > 0 else 0.0
        scale = 0.5
        if pairs and (latest := second["latest"] - confined * second["normals"][-1] ** 2) > 0:
            scale = float(crossed[-1, -1] / latest)
        direction -= np.multiply(normal, confined * outward, out=spare)
        direction *= scale
        rises = scale * (second["rises"] - confined * outward * second["normals"])
        weights = np.linalg.solve(crossed.T, np.diag(crossed) * weights - rises)
        for weight, (step, _) in zip(weights.tolist(), pairs, strict=True):
            direction += np.multiply(step, weight, out=spare)
        return direction

    def state(self) -> State:
        return {
            "counts": self._counts.astype(np.float64),
            "records": self._records,
            "pairs": [[packed(block) for block in pair] for pair in self._pairs],
        }

    @classmethod
    def restored(cls, fit: Fit, state: State) -> "Descent":
        descent = cls(fit, state["counts"], state["records"])
        for pair in state["pairs"]:
            step, rise = (np.frombuffer(part, SINGLE).reshape(fit.gradient.shape) for part in pair)
            descent._pairs.append((step, rise))
        return descent


def _dot(left: Block, right: Block) -> float:
    return float(np.vdot(left, right))
