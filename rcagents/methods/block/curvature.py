"""An agent's Hessian, from differences of its gradient at points of its own domain."""

import math

import numpy as np

from rcagents.core.atoms import inner
from rcagents.core.types import Array
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets.support.oracle import Search

# How far a probe goes towards a vertex. A long one keeps digits, and a short one stays local.
_REACHES = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
_AGREED = 1e-4
_FLAT = 1e-9  # a width, as a share of the chord that shows it, which counts as none


def curvature_at(problem: GuardedLocal, x: Array) -> tuple[Array, Array]:
    """The Hessian and the gradient at x, on flat arrays, within the flat that holds the domain.

    Across that flat, where no iterate moves, the Hessian gets a typical one of its own values.
    """
    size = x.size
    frame, spans = np.empty((0, size)), np.empty(0, dtype=bool)
    chords, changes = [], []
    while len(frame) < size:
        # The next axis, made orthogonal to all that are known. For most sets it stays an axis.
        axis = _beside(frame, np.eye(1, size, int(np.square(frame).sum(axis=0).argmin()))[0])
        ends = [
            problem.vertex((sign * axis).reshape(x.shape), Search()).dense(x.shape)
            for sign in (1, -1)
        ]
        chord = (ends[1] - ends[0]).ravel()
        wide = inner(chord, axis) > _FLAT * max(np.abs(end).max() for end in ends)
        if wide:
            chords.append(chord)
            changes.append(_change(problem, x, ends))
        frame = np.vstack([frame, _beside(frame, chord) if wide else axis])
        spans = np.append(spans, wide)
    if not chords:
        return np.zeros((size, size)), np.zeros(size)
    along, across = frame[spans], frame[~spans]
    within = np.linalg.solve(np.array(chords) @ along.T, np.array(changes) @ along.T)
    typical = float(np.median(np.abs(within.diagonal())))
    hessian = along.T @ within @ along + typical * across.T @ across
    return hessian, along @ problem.gradient(x)[1].ravel() @ along


def _beside(frame: Array, vector: Array) -> Array:
    for _ in range(2):
        vector = vector - frame @ vector @ frame
    return vector / math.sqrt(inner(vector, vector))


def _change(problem: GuardedLocal, x: Array, ends: list[Array]) -> Array:
    """The Hessian times the chord between two vertices, at the reach where it is steadiest."""
    chord = ends[1] - ends[0]
    best, least, last = np.zeros(x.shape), math.inf, None
    for reach in _REACHES:
        first, second = (problem.attempt((1 - reach) * x + reach * end) for end in ends)
        if first is None or second is None:
            continue
        change = (second[1] - first[1]) / reach
        if last is None:
            best = change
        else:
            now, before = inner(change, chord), inner(last, chord)
            doubt = abs(now - before) / (max(abs(now), abs(before)) or 1.0)
            if doubt <= _AGREED:
                return last.ravel()
            if doubt > least and least < 0.1:  # rounding has taken over
                break
            if doubt < least:
                best, least = change, doubt
        last = change
    return best.ravel()
