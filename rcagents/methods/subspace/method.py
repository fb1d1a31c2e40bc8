"""Subspace iteration on G = Σ AᵢᵀAᵢ. docs/recommending.md has the formulas.

Blocks are in single precision, which halves the memory and the messages.
"""

from typing import Any

import numpy as np

from rcagents.core.collectives import Collective, broadcast, total
from rcagents.core.precision import SINGLE, Block, packed, unpacked
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import BaseMethod, Bound, Effort, Evaluation, Measurement, Options
from rcagents.methods.factored.problem import FAILURE_CHANCE
from rcagents.methods.factored.spectrum import proven_norm
from rcagents.methods.subspace.problem import Spectrum, WholeRows

_FIRST_WIDTH, _SPARE = 128, 1.6  # vectors are followed up to this multiple of the rank
_SKETCH_ROUNDS, _MOST_ROUNDS = 2, 60
_ROUNDING = 1e-5
_ROWS_AT_ONCE = 2**13
_PRODUCT = "the cross products of the columns' choices, times search directions"
_DIRECTIONS = "the next search directions"


class Subspace(BaseMethod):
    name = "subspace"
    check_every = 1
    shares_domain = True

    local: WholeRows
    basis: Block  # orthonormal; what the next round multiplies
    spectrum: Spectrum  # the Ritz pairs of the last basis
    residuals: Array  # RᵀR, with R = G·vectors − vectors·values²
    squares: float  # ‖A‖²
    k: int

    def __init__(self, local: Any, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        height, self._width = local.matrix.shape
        tops = range(0, height, _ROWS_AT_ONCE)
        self._parts = [local.matrix[top : top + _ROWS_AT_ONCE] for top in tops]
        self._most, self._is_root = min(local.most, self._width), agent == topology.root

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        return [] if isinstance(local, WholeRows) else ["a completion with implicit = true"]

    @property
    def iterate(self) -> Spectrum:
        return self.spectrum

    @property
    def cells(self) -> int:
        return int(self._most * (self._width + 3 * self._most))

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Any = None
    ) -> Collective[None]:
        self.k, self.residuals = 0, np.zeros((0, 0))
        self.spectrum = Spectrum(np.zeros((self._width, 0), SINGLE), np.zeros(0))

        def decide(sums: State) -> list[Any]:
            first = _orthonormal(_orthonormal(unpacked(sums["image"], self._width)))
            return [packed(first), sums["squares"]]

        guess = self._random(min(_FIRST_WIDTH, self._most))
        own = {"image": packed(self._times(guess)), "squares": float(self.local.matrix.nnz)}
        basis, self.squares = yield from total(own, _PRODUCT, decide=decide)
        self.basis = unpacked(basis, self._width)

    def first_bound(self) -> float:
        return 0.0

    def round(self, effort: Effort) -> Collective[Bound | None]:
        self.k += 1
        basis, turn, values, self.residuals = yield from total(
            packed(self._times(self.basis)), _PRODUCT, decide=self._decide
        )
        self.spectrum = Spectrum(self.basis @ turn.astype(SINGLE), np.array(values))
        self.basis = unpacked(basis, self._width)
        if effort == "none" or self.local.sketch:
            return None
        return Bound(self._is_root * self._bound(self._rest), proven=False)

    def _decide(self, summed: Any) -> list[Any]:
        image = unpacked(summed, self._width)
        squares, turn = np.linalg.eigh((self.basis.T @ image).astype(np.float64))
        kept = np.flatnonzero(squares > _ROUNDING * squares[-1] / 10)[::-1]
        squares, turn = squares[kept], np.ascontiguousarray(turn[:, kept])
        rank = len(Spectrum(turn, np.sqrt(squares)).shrinkage(self.local.radius))
        may_grow = not self.local.sketch and self.squares - squares.sum() > _ROUNDING * self.squares
        more = may_grow * max(min(int(_SPARE * rank), self._most) - len(kept), 0)
        following = np.empty((self._width, len(kept) + more), SINGLE)
        residuals = np.zeros((len(kept), len(kept)))
        following[:, len(kept) :] = self._random(more)
        # A shift to the middle of the unwanted eigenvalues damps them faster.
        single, sizes, shifted = (
            it.astype(SINGLE) for it in (turn, squares, squares - squares[-1] / 2)
        )
        for top in range(0, self._width, _ROWS_AT_ONCE):
            rows = slice(top, top + _ROWS_AT_ONCE)
            vectors = self.basis[rows] @ single
            missed = image[rows] @ single - vectors * sizes
            residuals += (missed.T @ missed).astype(np.float64)
            following[rows, : len(kept)] = missed + vectors * shifted
        following = _orthonormal(following)
        return [packed(following), turn, np.sqrt(squares), residuals]

    def _times(self, block: Block) -> Block:
        image = np.zeros_like(block)
        for part in self._parts:
            image += part.T @ (part @ block)
        return image

    def _random(self, count: int) -> Block:
        random = np.random.default_rng([self.options.seed, self.k])
        return random.random((self._width, count), SINGLE) - 0.5

    @property
    def _trace_left(self) -> float:
        """No eigenvalue of G outside the vectors' span is above this."""
        return max(
            self.squares * (1 + _ROUNDING) - float(self.spectrum.values @ self.spectrum.values), 0.0
        )

    @property
    def _rest(self) -> float:
        """A guess at the largest of them."""
        return min(float(self.spectrum.values[-1]) ** 2, self._trace_left)

    def _bound(self, rest: float) -> float:
        """The dual function at the threshold τ, if G is at most `rest` outside the span.

        With ε = τ² − rest, G is at most values² + RᵀR/ε inside it, and τ² outside.
        """
        radius, values = self.local.radius, self.spectrum.values
        threshold = max(self.spectrum.threshold(radius), 1.01 * rest**0.5) or values[-1]
        lifted = np.linalg.eigvalsh(np.diag(values**2) + self.residuals / (threshold**2 - rest))
        gained = np.square((np.sqrt(lifted.clip(0)) - threshold).clip(0)).sum()
        return max(float(self.squares - (1 + _ROUNDING) * (gained + 2 * threshold * radius)), 0.0)

    def measure(self) -> Measurement:
        shares = self.spectrum.shrinkage(self.local.radius)
        vectors, sizes = np.ascontiguousarray(self.spectrum.vectors[:, : len(shares)]), 0 * shares
        for part in self._parts:
            sizes += np.square(part @ vectors).sum(axis=0, dtype=np.float64)
        loss = self.local.matrix.nnz - float(sizes @ (shares * (2 - shares)))
        return Measurement(max(loss, 0.0), float(sizes @ shares**2))

    @property
    def _is_cut_short(self) -> bool:
        threshold = self.spectrum.threshold(self.local.radius)
        return len(self.spectrum.values) == self._most < self._width and threshold**2 < self._rest

    def review(self) -> Scalars:
        last = _SKETCH_ROUNDS if self.local.sketch else 10 if self._is_cut_short else _MOST_ROUNDS
        return {"stuck": 1.0} if self.k >= last else {}

    def evaluate(self) -> Collective[Evaluation]:
        bound = 0.0
        if self.k and not self.local.sketch:
            rest = yield from self._proven_rest()
            bound = self._bound(rest) if self._is_root else 0.0
        solution = self.spectrum._replace(cut_short=self._is_cut_short)
        return Evaluation(solution, self.measure(), bound)

    def _proven_rest(self) -> Collective[float]:
        vectors, threshold = self.spectrum.vectors, self.spectrum.threshold(self.local.radius)
        if self._trace_left <= threshold**2 / 2 or not threshold:
            return self._trace_left

        def outside(block: Block) -> Block:
            block = block.astype(SINGLE)
            block -= vectors @ (vectors.T @ block)
            return block

        proof = proven_norm(
            self._width,
            FAILURE_CHANCE / (self.k * (self.k + 1)),  # these add up to no more
            np.random.default_rng([self.options.seed, self.k, 1]),
            lambda low, high: high - low <= max(threshold - low, 0.01 * low) / 3,
        )
        step: Any = next(proof) if self._is_root else None
        step = yield from broadcast(
            packed(outside(step)) if self._is_root else None, _DIRECTIONS, public=True
        )

        def decide(summed: Any) -> Any:
            try:
                return packed(
                    outside(proof.send(outside(unpacked(summed, self._width)).astype(np.float64)))
                )
            except StopIteration as stop:
                return float(stop.value["norm"])

        while not isinstance(step, float):
            step = yield from total(
                packed(self._times(unpacked(step, self._width))), _PRODUCT, decide=decide
            )
        return step**2 + _ROUNDING * float(self.spectrum.values[0]) ** 2

    def state(self) -> State:
        own = {name: getattr(self, name) for name in ("residuals", "squares", "k")}
        blocks = {"basis": packed(self.basis), "vectors": packed(self.spectrum.vectors)}
        return own | blocks | {"values": self.spectrum.values}

    def restore(self, state: State) -> None:
        self.residuals, self.squares, self.k = state["residuals"], state["squares"], state["k"]
        self.basis = unpacked(state["basis"], self._width)
        vectors = np.frombuffer(state["vectors"], SINGLE).reshape(self._width, len(state["values"]))
        self.spectrum = Spectrum(vectors, state["values"])


def _orthonormal(block: Block) -> Block:
    """Without the directions that only rounding tells apart."""
    gram = (block.T @ block).astype(np.float64)
    lengths = np.sqrt(gram.diagonal()).clip(1e-30)
    sizes, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = sizes > _ROUNDING
    turn: Block = (axes[:, kept] / np.sqrt(sizes[kept]) / lengths[:, None]).astype(SINGLE)
    return block @ turn
