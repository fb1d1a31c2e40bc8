"""A moving node's fixes, checked against their neighbours in time and repaired from them."""

from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import Mask

_SURPRISE = 4.0  # in deviations of a fix from the line through its neighbours
_FASTEST = 3.0  # in the node's own brisk pace


class Track(NamedTuple):
    points: Array
    errors: Array
    repaired: Mask


def checked(moments: Array, points: Array, errors: Array, spare: Array, clean: Mask) -> Track:
    """`spare` counts each fix's sound links beyond its unknowns; `clean` fixes have no others."""
    # Where hardly any fix has a link to spare, only the neighbours can vouch for one.
    sure = (spare >= 0.5) | ((errors <= 3 * np.median(errors)) & (np.median(spare) < 0.5))
    firm = sure & clean & (spare >= 1.5)
    if sure.sum() < 3:
        return Track(points, errors, np.zeros(len(points), dtype=bool))
    for _ in range(8):
        kept = np.flatnonzero(sure)
        strays = _strays(moments[kept], points[kept], errors[kept], clean[kept], firm[kept])
        if not strays.any() or len(kept) - strays.sum() < 3:
            break
        sure[kept[strays]] = False
    times, places = moments[sure], points[sure]
    between = np.column_stack([np.interp(moments, times, axis) for axis in places.T])
    # From the nearest sure fix, it may have gone anywhere at its pace.
    later = np.searchsorted(times, moments).clip(1, len(times) - 1)
    away = np.minimum(np.abs(moments - times[later]), np.abs(moments - times[later - 1]))
    drift = _paces(times, places)[later - 1] * away
    guessed = np.hypot(2 * np.interp(moments, times, errors[sure]), drift)
    # A weak fix that agrees with the guess stays, if it is the better of the two.
    off = np.linalg.norm(points - between, axis=1)
    repaired = ~sure & ((guessed < errors) | (spare >= 0.5) | (off > 2 * guessed))
    # Ranges that all agree may be right after all.
    errors = np.where(repaired, np.maximum(guessed, off * firm), np.maximum(errors, off / 2))
    return Track(np.where(repaired[:, None], between, points), errors, repaired)


def vouched_for(points: Array, errors: Array) -> Array:
    """A fix that lies between its neighbours in time has no more doubt of its place than they."""
    errors = errors.copy()
    off = np.linalg.norm(points[1:-1] - (points[:-2] + points[2:]) / 2, axis=1)
    errors[1:-1] = np.minimum(errors[1:-1], np.maximum(errors[:-2], errors[2:]) + off)
    return errors


def _usual(sizes: Array) -> Array:
    """At each place, a size that is seldom exceeded: in the whole track, or around there."""
    from scipy.ndimage import median_filter

    usual: Array = np.maximum(np.quantile(sizes, 0.75), median_filter(sizes, 9, mode="mirror"))
    return usual


def _paces(times: Array, points: Array) -> Array:
    return _usual(np.linalg.norm(np.diff(points, axis=0), axis=1) / np.diff(times))


def _strays(times: Array, points: Array, errors: Array, clean: Mask, firm: Mask) -> Mask:
    """The fixes that leave the path: alone, or in a run that is reached or left by a leap.

    It takes more to doubt a `firm` one, whose ranges all agree with two to spare.
    """
    spans = np.diff(times)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    leaps = steps > _FASTEST * _paces(times, points) * spans + np.minimum(errors[1:], errors[:-1])
    run = np.append(0, np.cumsum(leaps))
    lengths, vouched = np.bincount(run), np.bincount(run, firm) >= 3
    long_and_clean = np.bincount(run, clean) >= min(10, len(times) / 4)
    strays: Mask = ~(vouched | long_and_clean | (lengths == lengths.max()))[run] & ~firm

    share = (spans[:-1] / (spans[:-1] + spans[1:]))[:, None]
    off = np.linalg.norm(points[1:-1] - (1 - share) * points[:-2] - share * points[2:], axis=1)
    # Over a gap in the log, a path may bend by more.
    room = np.maximum(spans[:-1] * spans[1:] / np.median(spans) ** 2, 1)
    surprise = np.pad(off / (_SURPRISE * np.maximum(_usual(off) * room, np.median(errors))), 2)
    worst = (surprise[1:-1] >= surprise[:-2]) & (surprise[1:-1] >= surprise[2:])
    out_and_back = np.pad(leaps[1:] & leaps[:-1], 1)
    strays |= worst & (surprise[1:-1] > 1) & (~firm | out_and_back)
    if not strays.any():  # a leap that is left is the fault of an end that had a wild range
        strays = (np.append(leaps, False) | np.append(False, leaps)) & ~clean
    return strays
