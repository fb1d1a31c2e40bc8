"""Nodes that move."""

import numpy as np
import pytest

from rcagents.core.errors import InputError
from tests.problems.localization.ranging import (
    anchors_file,
    located,
    positions_in,
    said,
    to_anchors,
)

ANCHORS = np.array([[0, 0], [14, 0], [14, 9], [0, 9.0]])


def path(time):
    return np.array([7 + 5 * np.cos(time / 3), 4.5 + 3 * np.sin(time / 2)])


def walk(fixes=80, step=0.2, stagger=0.0, noise=0.03, name="cart", start=0.0):
    """A line (from, to, distance, time) to each anchor in turn, `stagger` apart."""
    random, log = np.random.default_rng(0), []
    for fix in range(fixes):
        for index, anchor in enumerate(ANCHORS):
            time = round(fix * step + index * stagger, 6)
            length = np.linalg.norm(path(start + time) - anchor) + random.normal(0, noise)
            log.append((name, f"A{index}", length, time))
    return log


def tracked(folder, log, agents=1, **keys):
    return located(
        log, agents, 10, anchors=anchors_file(folder, ANCHORS), **{"moving": True} | keys
    )


def misses(answer, name="cart", start=0.0):
    """For each fix, how far off it is and how far it claims to be."""
    rows = [row for row in answer.tables["tracks"][1:] if row[1] == name]
    off = [np.linalg.norm(path(start + float(row[0])) - row[2:4]) for row in rows]
    return np.array(off), np.array([row[-1] for row in rows])


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("agents", [None, 3])
@pytest.mark.parametrize("stagger", [0.0, 0.01, 0.1], ids=["at once", "in bursts", "in turn"])
def test_a_track_has_a_fix_for_each_turn_with_an_honest_error(tmp_path, agents, stagger):
    answer = tracked(tmp_path, walk(step=0.4, stagger=stagger), agents)
    off, stated = misses(answer)
    assert len(off) == 80 and rms(off) < 0.05
    assert rms(stated) == pytest.approx(rms(off), rel=0.3)
    assert answer.tables["tracks"][0] == ("time", "node", "x", "y", "error")
    assert positions_in(answer, "cart").tolist() == [list(answer.tables["tracks"][-1][2:4])]
    assert "Warning" not in said(answer)


def test_interval_sets_how_many_ranges_make_a_fix(tmp_path):
    off, _ = misses(tracked(tmp_path, walk(step=0.1, stagger=0.02), interval=0.2))
    assert len(off) == 40 and rms(off) < 0.06


@pytest.mark.parametrize("stagger", [0.0, 0.05])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_fix_from_wild_or_too_few_ranges_never_passes_as_sure(tmp_path, seed, stagger):
    random = np.random.default_rng(seed)
    log = [
        (a, b, length + (random.random() < 0.08) * random.uniform(0.5, 6), time)
        for a, b, length, time in walk(150, stagger=stagger)
        if random.random() > 0.12
    ]
    answer = tracked(tmp_path, log)
    off, stated = misses(answer)
    assert (off < 4 * stated + 0.05).all()
    assert np.median(off) < 0.05 and np.quantile(off, 0.95) < 0.2
    assert "from their neighbours in time" in said(answer)


def test_two_wild_ranges_that_agree_on_a_mirror_image_do_not_pass(tmp_path):
    log = walk()
    mirrored = path(8.0) * [1, -1]
    for index in 2, 3:
        log[160 + index] = ("cart", f"A{index}", np.linalg.norm(mirrored - ANCHORS[index]), 8.0)
    off, stated = misses(tracked(tmp_path, log))
    assert off.max() < 0.15 and stated[40] > 1


def test_a_brief_dash_of_a_node_that_mostly_rests_is_kept(tmp_path):
    places = [[2 + np.clip(0.5 * (fix - 50), 0, 6), 4] for fix in range(100)]
    log = [("cart", b, length, float(a[1:])) for a, b, length in to_anchors(places, ANCHORS[:3])]
    track = np.array([row[2:] for row in tracked(tmp_path, log).tables["tracks"][1:]])
    off = np.linalg.norm(track[:, :2] - places, axis=1)
    # The abrupt start and stop may be rounded off. A repair would claim a step's error, 0.5.
    assert (off < 4 * track[:, 2]).all() and track[52:61, 2].max() < 0.3


def test_a_long_gap_in_the_ranges_has_an_error_that_grows_towards_its_middle(tmp_path):
    log = [line for line in walk() if line[1] == "A0" or not 5 < line[3] < 9]
    off, stated = misses(tracked(tmp_path, log))
    assert (off < 3 * stated).all() and stated[35] > 3 * stated[26] > 3 * stated[20]


def test_only_listed_nodes_move_and_they_may_range_to_each_other(tmp_path):
    post = np.array([6.0, 2.0])
    log = (
        walk(40)
        + walk(40, name="fork", start=5)
        + [(*line, 0.0) for line in to_anchors([post], ANCHORS)]
    )
    for time in np.arange(40) * 0.2:
        log.append(("cart", "fork", np.linalg.norm(path(time) - path(time + 5)), round(time, 6)))
        log.append(("t0", "cart", np.linalg.norm(path(time) - post), round(time, 6)))
    answer = tracked(tmp_path, log, None, moving=["cart", "fork"])
    assert rms(misses(answer)[0]) < 0.04 and rms(misses(answer, "fork", 5)[0]) < 0.04
    assert positions_in(answer, "t0")[0] == pytest.approx(post, abs=0.03)
    assert "Warning" not in said(answer)


@pytest.mark.parametrize("agents", [None, 3])
def test_movement_without_the_key_is_pointed_out_and_nothing_else_is_blamed(tmp_path, agents):
    answer = tracked(tmp_path, [line[:3] for line in walk()], agents, moving=False)
    (warning,) = (line for line in answer.findings if "Warning" in line)
    assert '"cart"' in warning and "moving = true" in warning


def test_a_node_that_stands_still_in_a_noisy_log_is_not_said_to_move(tmp_path):
    log = [line[:3] for line in walk(step=0.0, noise=0.2)]
    assert "Warning" not in said(tracked(tmp_path, log, moving=False))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"moving": ["kart"]}, 'moving lists "kart"'),
        ({"moving": ["A0"]}, "both an anchor and moving"),
        ({"method": "rlc-block"}, 'needs the method "positions"'),
    ],
)
def test_movement_that_cannot_be_followed_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        tracked(tmp_path, walk(3), **keys)


@pytest.mark.parametrize("fixes", [1, 2])
def test_a_track_may_be_very_short(tmp_path, fixes):
    off, _ = misses(tracked(tmp_path, walk(fixes, stagger=0.001)))
    assert len(off) == fixes and off.max() < 0.1
