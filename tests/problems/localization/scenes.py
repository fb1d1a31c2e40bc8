"""Seeded rooms, corridors, floors and slopes, whose radios may have a delay, a scale or echoes."""

import numpy as np
from scipy.spatial.distance import cdist

from tests.problems.localization.ranging import anchors_file, errors_in, located, positions_in, room

PLACES = "room", "corridor", "floors", "slope"
# What a warning says of each fault.
FAULTS = {"none": None, "delay": "delay", "each": "delay", "scale": "scale", "blocked": None}


def place(kind, seed):
    """Anchors, tags, which of them hear each other, and the keys that a user would give."""
    random = np.random.default_rng([seed, 7])
    if kind == "room":
        anchors, tags, _ = room(seed)
        keys = {"side": "below"} if anchors.shape[1] == 3 else {}
        return anchors, tags, np.ones((len(tags), len(anchors)), bool), keys
    if kind == "corridor":
        width, count = random.uniform(2, 4), random.integers(6, 11)
        anchors = np.column_stack([5.0 * np.arange(count), width * (np.arange(count) % 2)])
        tags = random.uniform([2, 0.3], [5 * count - 7, width - 0.3], (25, 2))
        return anchors, tags, cdist(tags, anchors) < 12, {}
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1]]) * random.uniform(
        12, 25, 2
    )
    spots = random.uniform(0.1, 0.9, (24, 2)) * corners[2]
    if kind == "slope":
        rise = random.uniform(0.1, 0.3)
        anchors, tags = (np.c_[at, rise * at[:, 0] + z] for at, z in ((corners, 3), (spots, 1)))
        return anchors, tags, np.ones((24, 6), bool), {}
    own, theirs = np.arange(24) % 3, np.repeat(range(3), 6)
    anchors, tags = np.c_[np.tile(corners, (3, 1)), 3.2 * theirs + 2.7], np.c_[spots, 3.2 * own + 1]
    return anchors, tags, own[:, None] == theirs, {"side": "below"}


def log_of(anchors, tags, hears, fault, seed):
    random = np.random.default_rng([seed, 8])
    lengths = cdist(tags, anchors) + random.normal(0, random.uniform(0.02, 0.08), hears.shape)
    lengths += {
        "delay": random.uniform(0.2, 0.6),
        "each": random.uniform(0, 0.6, len(anchors)),
        "scale": lengths * random.uniform(0.03, 0.07),
        "blocked": random.uniform(0.3, 1.5, hears.shape) * (random.random(hears.shape) < 0.15),
    }.get(fault, 0.0)
    return [(f"t{t}", f"A{a}", lengths[t, a]) for t, a in np.argwhere(hears)]


def solved_scene(folder, kind, fault, seed, **more):
    """The answer, and each tag's true and stated error."""
    anchors, tags, hears, keys = place(kind, seed)
    log = log_of(anchors, tags, hears, fault, seed)
    answer = located(log, anchors=anchors_file(folder, anchors), **keys | more)
    found = positions_in(answer, "t")
    return answer, np.linalg.norm(found - tags[:, : found.shape[1]], axis=1), errors_in(answer, "t")


def walk(seed, sharp=False, count=400):
    """A path through a hall of 12 by 8 metres at ten fixes a second, and its log."""
    random, times = np.random.default_rng([seed, 9]), np.arange(count) / 10
    anchors = np.array([[0, 0], [12, 0], [12, 8], [0, 8.0]])
    phases = times[:, None] * random.uniform(0.15, 0.4, 2) + random.uniform(0, 6, 2)
    waves = np.arcsin(np.sin(3 * phases)) / 1.6 if sharp else np.sin(phases)
    path = [6, 4] + waves * [4.5, 3]
    lengths = cdist(path, anchors) + random.normal(0, 0.08, (count, 4))
    log = [("cart", f"A{a}", length, times[t]) for (t, a), length in np.ndenumerate(lengths)]
    return anchors, path, log


def track_in(answer):
    return np.array([row[2:5] for row in answer.tables["tracks"][1:]])


def tuned_smoother_error(fixes, path):
    """Of a constant-velocity Rauch–Tung–Striebel smoother, at the strength that is truly best."""
    step, errors = np.array([[1, 1], [0, 1.0]]), []
    for strength in np.geomspace(1e-5, 10, 19):
        noise = strength * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        state, spread, seen = np.array([fixes[0], [0, 0]]), 1e4 * np.eye(2), []
        for fix in fixes:
            gain = spread[:, :1] / (spread[0, 0] + 1)
            state, spread = state + gain * (fix - state[0]), spread - gain * spread[0]
            seen.append((state, spread))
            state, spread = step @ state, step @ spread @ step.T + noise
        smooth = [seen[-1][0]]
        for state, spread in seen[-2::-1]:
            gain = spread @ step.T @ np.linalg.inv(step @ spread @ step.T + noise)
            smooth.append(state + gain @ (smooth[-1] - step @ state))
        errors.append(np.sqrt(((np.array(smooth)[::-1, 0] - path) ** 2).sum(1).mean()))
    return min(errors)
