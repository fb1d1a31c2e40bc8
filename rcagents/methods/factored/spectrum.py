"""The residual's largest singular values, as programs for the root: the LMO, and its proof."""

import math
from collections.abc import Callable, Generator
from typing import TypeAlias

import numpy as np

from rcagents.core.lanczos import Recurrence
from rcagents.core.precision import Block
from rcagents.core.types import Array, State

# Runs at the root alone: yields blocks, is given their products with a matrix, and returns.
Program: TypeAlias = Generator[Block, Block, State]

_KRYLOV_LEVELS = 4
# A direction that shrinks by this much on being made orthogonal to the others is rounding.
_DEPENDENT = 1e-5
# Independent Lanczos runs must all fail for the proof to, so each needs far fewer steps.
_RUNS = 4
_MOST_STEPS = 600
_MARGINS = np.geomspace(1e-12, 1e3, 400)


def orthonormal(block: Array, against: Array) -> Array:
    """A basis of what `block` adds to the orthonormal columns of `against`."""
    for _ in range(2):
        lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
        block = block / np.where(lengths > 0, lengths, 1.0)
        block -= against @ (against.T @ block)
        values, vectors = np.linalg.eigh(block.T @ block)
        kept = values > _DEPENDENT**2
        block = block @ (vectors[:, kept] / np.sqrt(values[kept]))
    return block


def leading(held: Array, guess: Array, rounded: Callable[[Block], Block]) -> Program:
    """The largest singular values outside the span of `held`, and their right vectors.

    Block Krylov from `guess`. Returns as many as that has columns, and as many again.
    """
    basis = orthonormal(held, held[:, :0])
    known, block = basis.shape[1], guess
    rayleigh = np.zeros((_KRYLOV_LEVELS * guess.shape[1],) * 2)
    for _ in range(_KRYLOV_LEVELS):
        block = orthonormal(block, basis)
        if not block.shape[1]:
            break
        begin, basis = basis.shape[1] - known, np.hstack([basis, block])
        block = (yield rounded(block)).astype(np.float64)
        end = basis.shape[1] - known
        rayleigh[begin:end, :end] = block.T @ basis[:, known:]
    end = basis.shape[1] - known
    values, vectors = np.linalg.eigh(rayleigh[:end, :end])
    largest = slice(None, -2 * guess.shape[1] - 1, -1)
    return {
        "values": np.sqrt(np.maximum(values[largest], 0.0)),
        "vectors": basis[:, known:] @ vectors[:, largest],
    }


def proven_norm(
    width: int, chance: float, random: np.random.Generator, enough: Callable[[float, float], bool]
) -> Program:
    """A `norm` that is below the largest singular value with a probability of at most `chance`.

    A random unit vector has less than δ of any given direction with a probability of at most
    δ·√(2·width/π). Lanczos from it gives polynomials p_j, and its squared part in all directions
    with eigenvalues from t up is at most 1 / Σ p_j(t)², for any t past the Ritz values (Chebyshev,
    Markov and Stieltjes). It goes on until `enough` accepts a lower and an upper estimate.
    """
    needed = math.log(2 * width / math.pi) - 2 * math.log(chance) / _RUNS
    runs, next_look = Recurrence(random.standard_normal((width, _RUNS))), min(width, 6)
    while True:
        runs.advance((yield runs.vectors))
        if (steps := len(runs.alphas)) == next_look:
            lower, upper = _bracket(runs, needed)
            if steps >= _MOST_STEPS or enough(lower, upper):
                return {"norm": upper}
            next_look += max(3, steps // 8)


def _bracket(runs: Recurrence, needed: float) -> tuple[float, float]:
    """The largest Ritz value's root, and that of the least t where log Σ p_j(t)² is `needed`."""
    ritz = runs.largest()
    if ritz <= 0:
        return 0.0, 0.0
    trials = ritz * (1 + _MARGINS[:, None])
    # By the ratios of successive polynomials, which themselves would overflow.
    carried = log_size = log_sum = np.zeros((len(trials), _RUNS))
    with np.errstate(all="ignore"):  # a trial that rounding put below a root comes out as NaN
        for alpha, beta in zip(runs.alphas, runs.betas, strict=True):
            ratio = (trials - alpha - carried) / beta
            carried, log_size = beta / ratio, log_size + np.log(ratio)
            log_sum = np.logaddexp(log_sum, 2 * log_size)
    proven = trials[(log_sum >= needed).all(axis=1)]
    return math.sqrt(ritz), math.sqrt(proven.min(initial=np.inf))
