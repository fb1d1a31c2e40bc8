"""One agent's view of a point W, which stacks U on V: its residuals E, and its gradient."""

from collections.abc import Callable

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.precision import SINGLE, Block, packed, shortened, unpacked
from rcagents.core.types import Array, Plain, State
from rcagents.methods.factored.pattern import Pattern
from rcagents.methods.factored.spectrum import Program

_SAVED = ("w", "size", "on_sphere", "loss", "pull", "price", "precise")
INNER_PRODUCTS = "inner products of the factors, their steps and the residuals"
_PRODUCTS = "the residuals' matrix times search directions"


class Fit:
    def __init__(self, pattern: Pattern, radius: float) -> None:
        self.pattern, self.radius = pattern, radius / pattern.layout.unit
        self.w = np.zeros((pattern.height + pattern.width, 0))
        self.residuals = -pattern.values
        # Half the gradient along the sphere, [E·V ; Eᵀ·U] + τ·W, in the rows steered here.
        self.gradient: Block = np.zeros((pattern.steered, 0), SINGLE)
        self._sent: Block = self.gradient  # this agent's term of it in the shared rows
        self.on_sphere = False
        # Set for good once the gradient has shrunk to where single precision would swamp it.
        self.precise = False
        # Of the whole network: ‖W‖², Σ residual², Σ residual · entry, and the ball's multiplier τ.
        self.size = self.loss = self.pull = self.price = 0.0

    @property
    def rank(self) -> int:
        return int(self.w.shape[1])

    def rounded(self, block: Block) -> Block:
        return block.astype(np.float64 if self.precise else SINGLE, copy=False)

    def pooled(self, addends: State) -> Collective[State]:
        """Sums over the agents that steer. Where that is the root alone, no other comes here."""
        return (
            (yield from total(addends, INNER_PRODUCTS))
            if self.pattern.layout.distributed
            else addends
        )

    def move(
        self, w: Array, size: float, on_sphere: bool, ceiling: float = np.inf
    ) -> Collective[bool]:
        """Go to `w`, whose squared norm is `size`, unless the loss there is above `ceiling`.

        With a ceiling, `w` is a step away, and only the gradient's change need be sent.
        """
        pattern, by_change = self.pattern, ceiling < np.inf and not self.precise
        if ceiling == np.inf:  # no way back, so the memory can go at once
            self.w, self.gradient, self._sent = w, self.gradient[:0].copy(), self._sent[:0].copy()
        entries = pattern.entries(w)
        residuals = entries - pattern.values
        addends: State = {"loss": float(residuals @ residuals), "pull": float(residuals @ entries)}
        del entries
        own = self._own_gradient(self.rounded(w), residuals)
        sent, gradient = own[pattern.unshared :], np.empty_like(own[: pattern.steered])
        gradient[: pattern.unshared] = own[: pattern.unshared]

        def keep_gradient(sums: State) -> State:
            shared = gradient[pattern.unshared :]
            shared[:] = unpacked(sums.pop("gradient"), pattern.shared)
            if by_change:
                shared += self.gradient[pattern.unshared :]
                shared -= np.multiply(self.w[pattern.unshared :], self.price, dtype=SINGLE)
            return sums

        addends["gradient"] = shortened(sent - self._sent) if by_change else packed(sent)
        sums = yield from total(
            addends, "the loss and the gradient of the shared factors", decide=keep_gradient
        )
        if not sums["loss"] <= ceiling:
            return False
        self.w, self.residuals, self.size, self.on_sphere = w, residuals, size, on_sphere
        self.loss, self.pull, self._sent = sums["loss"], sums["pull"], sent
        self.price = max(-2 * self.pull / size, 0.0) if on_sphere else 0.0
        gradient += np.multiply(w[: pattern.steered], self.price, dtype=gradient.dtype)
        self.gradient = gradient.astype(SINGLE, copy=False)
        return True

    def applied(self, block: Block, coarsely: Callable[[Block], Plain]) -> Collective[Block]:
        """E·block, in this agent's rows of U. Shared rows travel `coarsely`, unless `precise`."""
        pattern = self.pattern
        product = pattern.times(self.residuals, block)
        if len(shared := product[pattern.unshared :]):
            sums = yield from total(shared if self.precise else coarsely(shared), _PRODUCTS)
            shared[:] = unpacked(sums, len(shared))
        return product

    def search(self, program: Program, coarsely: Callable[[Block], Plain]) -> Collective[State]:
        """Run the root's `program` against EᵀE. All agents get its result."""
        width = self.pattern.width

        def advance(product: Plain) -> State:
            try:
                block = program.send(unpacked(product, width)) if started else next(program)
            except StopIteration as stop:
                return {"result": stop.value}
            return {"block": packed(block)}

        started = False
        message = yield from total(0, _PRODUCTS, decide=advance)
        started = True
        while "block" in message:
            image = yield from self.applied(unpacked(message["block"], width), coarsely)
            product = self.pattern.transposed_times(self.residuals, image)
            message = yield from total(packed(product), _PRODUCTS, decide=advance)
        result: State = message["result"]
        return result

    def bound(self, norm: float) -> float:
        """A lower bound on the least loss, if `norm` is at least E's largest singular value."""
        reach = self.loss - self.pull - self.radius * norm
        return reach * (reach / self.loss) if reach > 0 and self.loss else 0.0

    def state(self) -> State:
        return {key: getattr(self, key) for key in _SAVED} | {"gradient": packed(self.gradient)}

    def restore(self, state: State) -> None:
        for key in _SAVED:
            setattr(self, key, state[key])
        pattern = self.pattern
        self.gradient = np.frombuffer(state["gradient"], SINGLE).reshape(pattern.steered, self.rank)
        self.residuals = pattern.entries(self.w) - pattern.values
        self._sent = self._own_gradient(self.rounded(self.w), self.residuals)[pattern.unshared :]

    def _own_gradient(self, w: Block, residuals: Array) -> Block:
        pattern, cells = self.pattern, self.rounded(residuals)
        left, right = (w[side] for side in pattern.sides)
        return np.vstack([pattern.times(cells, right), pattern.transposed_times(cells, left)])
