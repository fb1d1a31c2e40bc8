"""One agent's view of a point W, which stacks U on V: its residuals, and its gradient.

Every row of W is steered by one agent: a private row by its holder, all others by the tree's root.
The others follow the steps that they are sent. So the work on shared rows is done once, and every
decision rests on numbers that all agents have to the bit, whatever their processors.
"""

from typing import Any

import numpy as np

from rcagents.core.talk import Talk
from rcagents.core.types import Array, Plain, State
from rcagents.methods.factored.problem import FactoredLocal, Factors
from rcagents.methods.factored.sums import SINGLE, Block, Program, packed, summed, unpacked

_SAVED = ("w", "size", "on_sphere", "loss", "pull", "price", "precise")


class Fit:
    """Works in a `unit` near the size of the values, so that single precision has the range."""

    def __init__(self, local: FactoredLocal, is_root: bool, unit: float) -> None:
        from scipy import sparse  # here, since `auto` imports every method for every kind

        rows, columns, values = local.rows, local.columns, local.values / unit
        if local.symmetric:
            # Each record also counts at its mirror image. Some optimum of that is symmetric.
            rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
            values = np.concatenate([values, values])
        self.height, self.width = local.shape
        # Searches run over V's side, which had best be the shorter.
        self._flipped = self.width > self.height and not local.private
        if self._flipped:
            rows, columns, self.height, self.width = columns, rows, self.width, self.height
        order = np.argsort(rows * self.width + columns, kind="stable")
        self.rows, self.columns, self.values = rows[order], columns[order], values[order]
        starts = np.searchsorted(self.rows, np.arange(self.height + 1))
        index = np.int32 if max(len(order), self.height, self.width) < 2**31 else np.int64
        layout = self.columns.astype(index), starts.astype(index)
        self._by_rows = sparse.csr_array((self.values, *layout), (self.height, self.width))
        self._by_columns = self._by_rows.T

        self.unit, self.radius = unit, local.radius / unit
        self.is_root, self.private = is_root, local.private
        self.sides = slice(0, self.height), slice(self.height, None)
        self.unshared = self.height if local.private else 0  # W[:unshared] never leaves
        self.steered = self.height + self.width if is_root else self.unshared  # W[:steered]
        self.shared = self.height + self.width - self.unshared

        self.w = np.zeros((self.height + self.width, 0))
        self.residuals = -self.values
        self.gradient: Block = np.zeros((self.steered, 0), SINGLE)  # half of it, along the sphere
        self.on_sphere = False
        self.precise = False  # whether the gradient has shrunk to where rounding would swamp it
        # Of the whole network: ‖W‖², Σ residual², Σ residual · entry, and the ball's multiplier τ.
        self.size = self.loss = self.pull = self.price = 0.0

    @property
    def rank(self) -> int:
        return int(self.w.shape[1])

    @property
    def dtype(self) -> Any:
        """Of the products with the residuals."""
        return np.float64 if self.precise else SINGLE

    def factors(self) -> Factors:
        """In the site's units and order."""
        left, right = np.vsplit(self.w * self.unit**0.5, [self.height])
        return Factors(right, left) if self._flipped else Factors(left, right)

    def stacked(self, factors: Factors) -> Array:
        parts = factors.left, factors.right
        w: Array = np.vstack(parts[::-1] if self._flipped else parts) / self.unit**0.5
        return w

    def entries(self, w: Array) -> Array:
        """U·Vᵀ at this agent's records."""
        return Factors(w[: self.height], w[self.height :]).at(self.rows, self.columns)

    def times(self, cells: Block, block: Block) -> Block:
        """The sparse matrix that has `cells` at this agent's records, times `block`."""
        self._by_rows.data = cells
        return np.asarray(self._by_rows @ block)

    def transposed_times(self, cells: Block, block: Block) -> Block:
        self._by_columns.data = cells
        return np.asarray(self._by_columns @ block)

    def curvatures(self, w: Array) -> Array:
        """For each factor, this agent's term of the sum of its squared entries at the records."""
        squares = np.square(w, dtype=SINGLE)
        sums = self.times(np.ones(len(self.values), SINGLE), squares[self.height :])
        return np.asarray(np.einsum("ij,ij->j", sums, squares[: self.height]), np.float64)

    def pooled(self, terms: State) -> Talk[State]:
        """Sums over the agents that steer. Without private rows, only the root comes here."""
        return (yield from summed(terms)) if self.private else terms

    def move(self, w: Array, size: float, on_sphere: bool, ceiling: float = np.inf) -> Talk[bool]:
        """Go to `w`, whose squared norm is `size`, unless the loss there is above `ceiling`."""
        entries = self.entries(w)
        residuals = entries - self.values
        terms = {"loss": float(residuals @ residuals), "pull": float(residuals @ entries)}
        del entries
        rounded, cells = w.astype(self.dtype, copy=False), residuals.astype(self.dtype, copy=False)
        gradient = np.vstack(
            [
                self.times(cells, rounded[self.height :]),
                self.transposed_times(cells, rounded[: self.height]),
            ]
        )

        def keep_gradient(sums: State) -> State:
            gradient[self.unshared :] = unpacked(sums.pop("gradient"), self.shared)
            return sums

        sums = yield from summed(
            terms | {"gradient": packed(gradient[self.unshared :])}, keep_gradient
        )
        if not sums["loss"] <= ceiling:
            return False
        self.w, self.residuals, self.size, self.on_sphere = w, residuals, size, on_sphere
        self.loss, self.pull = sums["loss"], sums["pull"]
        self.price = max(-2 * self.pull / size, 0.0) if on_sphere else 0.0
        along = rounded[: self.steered] * self.price
        along += gradient[: self.steered]
        self.gradient = along.astype(SINGLE, copy=False)
        return True

    def applied(self, block: Block) -> Talk[Block]:
        """E·block, where E has all agents' residuals. Private rows of it stay here."""
        product = self.times(self.residuals.astype(block.dtype, copy=False), block)
        if self.private:
            return product
        return unpacked((yield from summed(packed(product))), self.height)

    def search(self, program: Program) -> Talk[State]:
        """Run the root's `program` against EᵀE. All agents get its result."""

        def advance(product: Plain) -> State:
            try:
                block = program.send(unpacked(product, self.width)) if started else next(program)
            except StopIteration as stop:
                return {"result": stop.value}
            return {"block": packed(block)}

        started = False
        message = yield from summed({}, advance)
        started = True
        while "block" in message:
            block = unpacked(message["block"], self.width)
            cells = self.residuals.astype(block.dtype, copy=False)
            product = self.transposed_times(cells, (yield from self.applied(block)))
            message = yield from summed(packed(product), advance)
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
        self.gradient = unpacked(state["gradient"], self.steered).reshape(self.steered, self.rank)
        self.residuals = self.entries(self.w) - self.values
