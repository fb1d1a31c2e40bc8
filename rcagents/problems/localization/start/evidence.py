"""Where a point lies that ranges to anchors alone, by weighing all that its ranges may mean.

A range is sound, or blocked and then long, or wild. Every place where some of the ranges cross is
polished under that mixture, and scored as twice the negative logarithm of its probability.
Lengths are in typical ranges.
"""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import TINY, slack
from rcagents.problems.localization.start.placing import crossings

_WILD = 0.01  # the density of wild ranges' errors
_LEAST_DETOUR = 0.06  # the mean extra length of a blocked path
_DETOURS = -np.log(np.linspace(0, 1, 33)[1::2])  # equally likely multiples of that mean
_WIDENINGS = 4.0, 2.0, 1.0, 1.0, 1.0, 1.0
_REMOTE = 0.01  # a chance that does not count
_WIDEST = 0.5  # no direction is less known than this


class Heard(NamedTuple):
    """A row for each point, and a column for each of its ranges, padded with shares of 0."""

    anchors: Array
    lengths: Array
    shares: Array
    guesses: Array  # a place to try. Coordinates past those sought stay as they are here

    def where(self, chosen: slice | np.ndarray) -> "Heard":
        return Heard(*(part[chosen] for part in self))


class Radio(NamedTuple):
    noise: float
    blocked: float = 0.02  # the share of the ranges

    @property
    def is_blocked(self) -> bool:
        return self.blocked > 0.1


class Weighed(NamedTuple):
    """For each point and place. The first place is the one nearest to the guess."""

    places: Array
    scores: Array
    variances: Array  # of the distance from each place, given that it is the right one
    misses: Array  # measured less fitted, for each range

    def plus(self, penalties: np.ndarray) -> "Weighed":
        return self._replace(scores=self.scores + penalties)

    def best_first(self, keenness: float) -> "Weighed":
        """With the likeliest place first. To oust the first, another must lead it by `keenness`."""
        scores = self.scores - keenness * (np.arange(self.scores.shape[1]) == 0)
        order = np.arange(len(scores))[:, None], np.argsort(scores, axis=1, kind="stable")
        return Weighed(*(part[order] for part in self))

    def error_about(self, points: Array) -> Array:
        """The root of the expected square from having taken the wrong place."""
        # A place within the first one's own error is the same place.
        is_other = np.square(self.places - self.places[:, :1]).sum(-1) > 4 * self.variances[:, :1]
        odds = np.exp((self.scores.min(1, keepdims=True) - self.scores) / 2)
        squares = np.square(self.places - points[:, None]).sum(-1)
        chances = (odds / (odds + odds[:, :1]).clip(1e-300) - _REMOTE).clip(0) * is_other
        # A place that has a few chances in a hundred still lies within three times the error.
        errors: Array = np.sqrt(
            (np.minimum(25 * chances, (1 + chances) / 2) * squares)[:, 1:].max(1)
        )
        return errors


def weigh(heard: Heard, axes: int, radio: Radio) -> Weighed:
    anchors, lengths, shares, guesses = heard
    rises = np.square(anchors - guesses[:, None])[..., axes:].sum(-1)
    counts, random = np.maximum((shares > 0).sum(1), 1), np.random.default_rng(0)
    others = crossings(anchors[..., :axes], np.maximum(lengths**2 - rises, 0), counts, random)
    spots = np.concatenate([guesses[:, None, :axes], others], axis=1)
    noise, is_other = radio.noise * slack(lengths)[:, None], np.arange(spots.shape[1])[:, None] > 0
    for widening in (*_WIDENINGS, None):
        along = spots[:, :, None] - anchors[:, None, :, :axes]
        distances = np.sqrt(np.einsum("...i,...i", along, along) + rises[:, None]) + TINY
        misses, units = lengths[:, None] - distances, along / distances[..., None]
        deviations = noise * np.where(is_other, widening or 1.0, 1.0)
        sound, density = _densities(misses, deviations, radio.blocked)
        weights = shares[:, None] * sound / density / deviations**2
        weighted = (units * weights[..., None]).mT
        # Across its ranges, a point is held by their curvature alone.
        bend = np.sqrt((weights / distances**2).sum(-1)) / 2 + _WIDEST**-2
        matrices = weighted @ units + bend[..., None, None] * np.eye(axes)
        if widening:
            strain = (weights * np.minimum(np.abs(misses) / distances, 1)).sum(-1)
            damped = matrices + strain[..., None, None] * np.eye(axes)
            spots = spots + np.linalg.solve(damped, weighted @ misses[..., None])[..., 0]
    sizes = np.linalg.eigvalsh(matrices)
    scores = np.log(sizes).sum(-1) - 2 * (shares[:, None] * np.log(density)).sum(-1)
    places = np.repeat(guesses[:, None], spots.shape[1], axis=1)
    places[..., :axes] = spots
    return Weighed(places, scores, (1 / sizes).sum(-1), misses)


def hidden_errors(heard: Heard, axes: int, radio: Radio) -> Array:
    """For each guess, a third of how far a blocked path that the fit absorbed may have moved it.

    A range that the others hardly check can be blocked and still fit.
    """
    along = heard.guesses[:, None] - heard.anchors
    distances = np.linalg.norm(along, axis=-1) + TINY
    misses, units = heard.lengths - distances, (along / distances[..., None])[..., :axes]
    deviations = radio.noise * slack(heard.lengths)
    sound, density = _densities(misses, deviations, radio.blocked)
    weights = heard.shares * sound / density / deviations**2
    weighted = (units * weights[..., None]).mT
    moves = np.linalg.solve(weighted @ units + _WIDEST**-2 * np.eye(axes), weighted).mT
    checked = (1 - (moves * units).sum(-1)).clip(0)  # the share of a detour that would show
    detours = _mean_detour(deviations)[..., None] * _DETOURS
    gains = weights[..., None] * detours * (misses[..., None] - checked[..., None] * detours / 2)
    odds = radio.blocked / len(_DETOURS) * np.exp(gains.clip(max=50)) * (weights > 0)[..., None]
    shifts = (np.linalg.norm(moves, axis=-1)[..., None] * detours).reshape(len(odds), -1)
    order = np.argsort(-shifts, axis=1, kind="stable")
    beyond = np.take_along_axis(odds.reshape(shifts.shape), order, 1).cumsum(1)
    is_near = beyond > _REMOTE * (1 + beyond[:, -1:])
    errors: Array = (np.take_along_axis(shifts, order, 1) * is_near).max(1) / 3
    return errors


def _mean_detour(deviations: Array) -> Array:
    return np.maximum(_LEAST_DETOUR, 8 * deviations)


def _densities(misses: Array, deviations: Array, blocked: float) -> tuple[Array, Array]:
    """Of a range being sound and having this error, and of it having this error at all."""
    sound = np.exp(-np.square(misses / deviations).clip(max=600) / 2)
    sound *= (1 - blocked - _WILD) / np.sqrt(2 * np.pi) / deviations
    detour = _mean_detour(deviations)
    long = (misses / (2 * deviations)).clip(0, 1) * np.exp(-misses.clip(0) / detour) / detour
    return sound, sound + blocked * long + _WILD


def likeliest_radio(heard: Heard, axes: int, noise: float) -> Radio:
    """Blocked paths pass for noise in a plain fit, so `noise` is only what it is at most."""
    sample = heard.where(slice(None, None, 1 + len(heard.lengths) // 150))

    def score(radio: Radio) -> float:
        return float(weigh(sample, axes, radio).scores.min(1).sum())

    best, least = Radio(noise), score(Radio(noise)) - 12  # it takes clear evidence to leave that
    for share in 0.7, 0.45, 0.3, 0.18, 0.1, 0.05:
        if (found := score(radio := Radio(share * noise, 0.25))) < least:
            best, least = radio, found
        elif found > least + 12 + 2 * len(sample.lengths):
            break
    return best


def depths(heard: Heard, places: Array) -> Array:
    """How far each place is below its point's own anchors, or 0 unless those are near a plane."""
    weights = (heard.shares > 0)[..., None]
    centres = (heard.anchors * weights).sum(1, keepdims=True) / weights.sum(1, keepdims=True).clip(
        1
    )
    about = (heard.anchors - centres) * weights
    sizes, axes = np.linalg.eigh(about.mT @ about)
    normals = -axes[..., 0] * np.sign(axes[:, -1:, 0])
    is_flat = (sizes[:, 0] < 0.1 * sizes[:, 1]) & (normals[:, -1] < -0.5)
    below: Array = ((places - centres) * normals[:, None]).sum(-1) * is_flat[:, None]
    return below
