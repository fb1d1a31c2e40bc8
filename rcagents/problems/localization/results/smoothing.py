"""A track under a model of motion: its velocity wanders, by as much as best predicts the fixes.

This is the Rauch–Tung–Striebel smoother, written as one banded system. Accelerations have heavy
tails, so that a sharp turn loosens the model where it happens and nowhere else.
"""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array

_FEWEST = 8
_TAILS = 3.0  # the degrees of freedom of an acceleration
_DRAWS, _PROBES = 128, 16


class Smoothed(NamedTuple):
    points: Array
    errors: Array


class _Fit(NamedTuple):
    states: Array  # a row for each place, each followed by one for the velocity there
    factor: Array  # of the system's matrix
    strains: Array  # each step's squared acceleration, at a strength of 1
    score: float  # of generalized cross-validation


def smoothed(moments: Array, points: Array, errors: Array) -> Smoothed:
    from scipy.linalg import solve_banded

    if len(points) < _FEWEST:
        return Smoothed(points, errors)
    unit, axes, centre = float(np.median(errors)) or 1.0, points.shape[1], points.mean(0)
    spans, fixes = np.diff(moments) / np.median(np.diff(moments)), (points - centre) / unit
    spans, weights = spans.clip(1e-2), axes / np.square(errors / unit).clip(1e-4)
    strengths = np.geomspace(1e-7, 1e3, 31)
    strength = min(strengths, key=lambda it: _fit(spans, fixes, weights, it + 0 * spans).score)
    own = np.full(len(spans), strength)
    for _ in range(4):
        fit = _fit(spans, fixes, weights, own)
        # Of a step's 2·axes degrees of freedom, the fit takes up a share and leaves the rest open.
        usual = max(float(np.median(fit.strains / own)), 1e-12)
        excess = (_TAILS + fit.strains / strength / usual / 4) / (_TAILS + 1)
        own = strength * np.maximum(excess, 1.0)
    fit = _fit(spans, fixes, weights, own)
    draws = solve_banded((0, 3), fit.factor, _signs(len(fit.states), _DRAWS))[::2]
    return Smoothed(fit.states[::2] * unit + centre, unit * np.sqrt(axes * np.mean(draws**2, 1)))


def _fit(spans: Array, fixes: Array, weights: Array, strengths: Array) -> _Fit:
    from scipy.linalg import cho_solve_banded, cholesky_banded

    count, axes, zero = len(fixes), fixes.shape[1], 0 * spans
    # Two independent parts of a step's surprise, from its two places and two velocities.
    turn = np.array([zero, zero - 1, zero, zero + 1]) / np.sqrt(spans)
    drift = np.array([zero - 1, -spans / 2, zero + 1, -spans / 2]) * np.sqrt(12 / spans**3)
    bands, sides = np.zeros((4, 2 * count)), np.zeros((2 * count, axes))
    for row in range(4):
        for column in range(row, 4):
            terms = (turn[row] * turn[column] + drift[row] * drift[column]) / strengths
            bands[3 + row - column, column : column + 2 * len(spans) : 2] += terms
    bands[3, ::2] += weights
    bands[3] *= 1 + 1e-14
    sides[::2] = weights[:, None] * fixes
    factor = cholesky_banded(bands)
    states = cho_solve_banded((factor, False), sides)
    steps = np.array([states[first : first + 2 * len(spans) : 2] for first in range(4)])
    strains = sum(np.square((part[..., None] * steps).sum(0)).sum(1) for part in (turn, drift))
    misfit = weights @ np.square(states[::2] - fixes).sum(1)
    probes = np.zeros((2 * count, _PROBES))
    probes[::2] = np.sqrt(weights)[:, None] * _signs(count, _PROBES)
    used = (probes * cho_solve_banded((factor, False), probes)).sum() / _PROBES / count
    # Counting freedom a little more than it is keeps a short track from following its noise.
    return _Fit(states, factor, np.asarray(strains), float(misfit / max(1 - 1.2 * used, 1e-9) ** 2))


def _signs(*shape: int) -> Array:
    return np.where(np.random.default_rng(0).integers(2, size=shape), 1.0, -1.0)
