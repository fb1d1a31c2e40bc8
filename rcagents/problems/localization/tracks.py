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
    """`spare` counts each fix's sound links beyond its unknowns; `clean` fixes have no others.

    A clean fix with two spare links vouches for itself. Any other must also suit those around it.
    """
    usual = np.median(errors)
    sure = (spare >= 0.5) | (errors <= 3 * usual) & (np.median(spare) < 0.5)
    firm = sure & clean & (spare >= 1.5)
    if sure.sum() < 3:
        return Track(points, errors, np.zeros(len(points), dtype=bool))
    for _ in range(4):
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
    drift = _pace(times, places) * away
    guessed = np.hypot(2 * np.interp(moments, times, errors[sure]), drift)
    # A weak fix that agrees with the guess stays, if it is the better of the two.
    off = np.linalg.norm(points - between, axis=1)
    repaired = ~sure & ((guessed < errors) | (spare >= 0.5) | (off > 2 * guessed))
    return Track(
        np.where(repaired[:, None], between, points),
        np.where(repaired, guessed, np.where(sure, errors, np.maximum(errors, off / 2))),
        repaired,
    )


def _pace(times: Array, points: Array) -> float:
    """A speed that the node seldom exceeds."""
    return float(np.quantile(np.linalg.norm(np.diff(points, axis=0), axis=1) / np.diff(times), 0.8))


def _strays(times: Array, points: Array, errors: Array, clean: Mask, firm: Mask) -> Mask:
    """The fixes that leave the path: alone, or in a run that is reached and left by a leap."""
    size = len(times)
    spans = np.diff(times)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    leaps = steps > _FASTEST * _pace(times, points) * spans + np.minimum(errors[1:], errors[:-1])
    run = np.append(0, np.cumsum(leaps))
    lengths, vouched = np.bincount(run), np.bincount(run, firm) >= 3
    long_and_clean = np.bincount(run, clean) >= min(10, size / 4)
    strays: Mask = ~(vouched | long_and_clean | (lengths == lengths.max()))[run] & ~firm

    share = (spans[:-1] / (spans[:-1] + spans[1:]))[:, None]
    off = np.linalg.norm(points[1:-1] - (1 - share) * points[:-2] - share * points[2:], axis=1)
    # Over a gap in the log, a path may bend by more.
    room = np.maximum(spans[:-1] * spans[1:] / np.median(spans) ** 2, 1)
    limit = _SURPRISE * np.maximum(np.quantile(off, 0.75) * room, np.median(errors))
    surprise = np.pad(off / limit, 2)
    worst = (surprise[1:-1] >= surprise[:-2]) & (surprise[1:-1] >= surprise[2:])
    return strays | (worst & (surprise[1:-1] > 1) & ~firm)
