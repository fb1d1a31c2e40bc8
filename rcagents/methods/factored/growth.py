"""The conditional-gradient step: drop the factors that do harm, and add those the LMO finds."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.precision import Block, packed, shortened, unpacked
from rcagents.core.types import Array, State
from rcagents.methods.factored.descent import Descent
from rcagents.methods.factored.fit import INNER_PRODUCTS, Fit
from rcagents.methods.factored.problem import NEGLIGIBLE
from rcagents.methods.factored.spectrum import Program, leading

FIRST_BLOCK, _LEAST_BLOCK, WIDEST_BLOCK = 16, 8, 64
# A new factor must be worth this share of the best one, and this multiple of the others' unrest.
# Surplus factors are slow to die. Where the ball does not bind they never do, and spoil the
# predictions, so there the bars are higher.
_BARS_ON_SPHERE, _BARS_INSIDE = (0.3, 0.5), (0.5, 4.0)
# A missing factor worth less, beside values of about one, is what an exact fit leaves over.
_WORTH_TELLING = 1e-6


class Review(NamedTuple):
    """What a look at the factors found, before it changed them."""

    bound: float = 0.0  # an estimate, which may be too high
    added: int = 0
    cut_short: bool = False  # whether the rank's limit is what keeps the loss from falling


class Growth:
    def __init__(self, fit: Fit, descent: Descent, most: int, runners_up: Array) -> None:
        self._fit, self._descent, self._most = fit, descent, most
        self.runners_up = runners_up  # at the root: the last search's best unused directions

    def review(self, block: int, random: np.random.Generator) -> Collective[Review]:
        """Look for up to `block` new factors."""
        fit, pattern = self._fit, self._fit.pattern
        within, unrest = (yield from self._tidy()) if fit.rank else (0.0, 0.0)
        room = self._most - fit.rank
        block = min(max(min(block, room), _LEAST_BLOCK), WIDEST_BLOCK, pattern.width)
        found = yield from fit.search(self._candidates(block, room, unrest, random), shortened)
        review = Review(
            fit.bound(max(within, found["best"])),
            len(found["values"]),
            not room and found["best"] - fit.price > max(2 * unrest, _WORTH_TELLING),
        )
        if review.added:
            right = unpacked(found["vectors"], pattern.width)
            left = yield from fit.applied(right, shortened)
            new = np.vstack([left, right], dtype=np.float64)
            new[: pattern.height] /= -found["values"]
            del left
            yield from self._add(new, found["values"])
        return review

    def _tidy(self) -> Collective[tuple[float, float]]:
        """Make the factors singular vectors, largest first, and drop those that are better gone.

        Returns the residual's norm on their span, and how far any of them is from rest.
        """
        fit, pattern = self._fit, self._fit.pattern
        left = fit.w[: min(pattern.height, pattern.steered)]
        pushed = fit.gradient[: pattern.height] - fit.price * left  # E·V

        def decide(sums: State) -> State:
            gram = fit.w[pattern.height :].T @ fit.w[pattern.height :]
            return {
                "turns": _balancing(sums["gram"], gram),
                "within": _norm_on_span(sums["pushed"], gram),
            }

        decided = yield from total(
            {"gram": left.T @ left, "pushed": pushed.T @ pushed}, INNER_PRODUCTS, decide=decide
        )
        del pushed, left
        turns = decided["turns"]
        w, gradient = self._turned(fit.w, turns), self._turned(fit.gradient, turns[::-1])
        own = w[: pattern.steered]
        products = [(own, own), (own, gradient), (gradient, gradient)]
        sizes, slopes, steepness, curvatures = yield from total(
            np.array([*(np.einsum("ij,ij->j", *pair) for pair in products), pattern.curvatures(w)]),
            INNER_PRODUCTS,
        )
        del own, gradient, products
        # A factor goes if the loss, with the radius at its price, falls all the way to its end.
        kept = slopes < 2 * curvatures
        kept[:1] = True
        turns = turns[:, :, kept]
        self._descent.rearrange(
            lambda step: self._turned(step, turns), lambda rise: self._turned(rise, turns[::-1])
        )
        size = float(sizes[kept].sum())
        stretch = 2 * fit.radius / size if fit.price or size > 2 * fit.radius else 1.0
        w = w if kept.all() else w.compress(kept, axis=1)
        w *= stretch**0.5
        yield from fit.move(w, size * stretch, stretch != 1 or fit.price > 0)
        return decided["within"], float(np.sqrt(steepness[kept] / sizes[kept]).max(initial=0.0))

    def _turned(self, block: Block, turns: Array) -> Block:
        """U's rows times the first matrix, and V's times the second."""
        turned = np.empty((len(block), turns.shape[2]), block.dtype)
        for side, turn in zip(self._fit.pattern.sides, turns.astype(block.dtype), strict=True):
            np.matmul(block[side], turn, out=turned[side])
        return turned

    def _candidates(
        self, block: int, room: int, unrest: float, random: np.random.Generator
    ) -> Program:
        fit, pattern = self._fit, self._fit.pattern
        guess = random.standard_normal((pattern.width, block))
        # One stays random, so that no direction is overlooked for good.
        warm = self.runners_up[:, : block - 1]
        guess[:, : warm.shape[1]] = warm
        found = yield from leading(fit.w[pattern.height :], guess, fit.rounded)
        values, vectors = found["values"], found["vectors"]
        best = float(values.max(initial=0.0))
        share, multiple = _BARS_ON_SPHERE if fit.price else _BARS_INSIDE
        least = max(share * (best - fit.price), multiple * unrest, NEGLIGIBLE)
        count = min(int(np.sum(values - fit.price > least)), block, room)
        self.runners_up = vectors[:, count : count + _LEAST_BLOCK].copy()
        chosen = packed(fit.rounded(np.ascontiguousarray(vectors[:, :count])))
        return {"best": best, "values": values[:count], "vectors": chosen}

    def _add(self, new: Array, values: Array) -> Collective[None]:
        """Move towards a mix of the atoms in `new`, as far as lowers the loss most."""
        fit, pattern = self._fit, self._fit.pattern
        own = new[: pattern.steered]
        lengths, curvatures = yield from total(
            np.array([np.einsum("ij,ij->j", own, own), pattern.curvatures(new)]), INNER_PRODUCTS
        )
        shares = (values - fit.price) / (curvatures + 1e-300)
        new *= np.sqrt(2 * shares / shares.sum() / lengths)  # a nuclear norm of one
        towards = pattern.entries(new) - (fit.residuals + pattern.values) / fit.radius
        fall, curvature = yield from total(
            np.array([-fit.residuals @ towards, towards @ towards]), INNER_PRODUCTS
        )
        if fall <= 0:
            return
        weight = float(min(fall / curvature, fit.radius))
        left_over = 1 - weight / fit.radius
        widened = partial(np.pad, pad_width=((0, 0), (0, len(values))))
        self._descent.rearrange(widened, widened)
        w = np.hstack([fit.w, new])
        w *= np.sqrt(np.repeat([left_over, weight], [fit.rank, len(values)]))
        yield from fit.move(w, left_over * fit.size + 2 * weight, fit.on_sphere or not left_over)


def _balancing(left_gram: Array, right_gram: Array) -> Array:
    """A and B such that U·A and V·B have the same product, and one diagonal Gram matrix."""
    left, right = _root(left_gram), _root(right_gram)
    outer, values, inner = np.linalg.svd(left.T @ right)
    kept = values > NEGLIGIBLE * values[0]
    turns: Array = np.array([right @ inner[kept].T, left @ outer[:, kept]]) / np.sqrt(values[kept])
    return turns


def _root(gram: Array) -> Array:
    """L with L·Lᵀ = `gram`, as accurate in its short columns as in its long ones."""
    lengths = np.sqrt(np.diag(gram) + 1e-300)
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    root: Array = lengths[:, None] * vectors * np.sqrt(np.maximum(values, NEGLIGIBLE))
    return root


def _norm_on_span(image_gram: Array, gram: Array) -> float:
    """The largest ‖E·v‖ for a unit v in the span of V, from the Gram matrices of E·V and V."""
    inverse = np.linalg.inv(_root(gram))
    return float(max(np.linalg.eigvalsh(inverse @ image_gram @ inverse.T)[-1], 0.0) ** 0.5)
