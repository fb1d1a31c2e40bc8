"""Corridors, floors and slopes; the cause of a misfit; echoes; smoothing; degrees."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rcagents.core.errors import InputError
from tests.problems.localization.ranging import (
    anchors_file,
    errors_in,
    judged_room,
    located,
    positions_in,
    rmse,
    said,
    to_anchors,
)
from tests.problems.localization.scenes import solved_scene, track_in, tuned_smoother_error, walk


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["corridor", "floors", "slope"])
def test_no_assumption_overrules_the_ranges(tmp_path, kind, seed):
    _, off, stated = solved_scene(tmp_path, kind, "none", seed)
    assert np.median(off) < 0.35 and (off < 3 * stated + 0.05).mean() > 0.95 and off.max() < 1.8


@pytest.mark.parametrize(
    ("fault", "words", "keys"),
    [
        ("delay", "bias = true", {"bias": True}),
        ("each", 'bias = "each"', {"bias": "each"}),
        ("scale", "range_scale = 0.9", {"range_scale": "fit"}),
    ],
)
def test_the_cause_is_named_the_errors_allow_for_it_and_its_key_mends_it(
    tmp_path, fault, words, keys
):
    anchors, path, log = walk(0, count=150)
    changed = {"delay": (1, [0.4] * 4), "each": (1, [0.6, 0.5, 0, 0]), "scale": (1.06, [0] * 4)}
    scale, delays = changed[fault]
    log = [(tag, far, length * scale + delays[int(far[1])], t) for tag, far, length, t in log]
    keys_for_all = {"anchors": anchors_file(tmp_path, anchors), "moving": True}
    before, after = (located(log, **keys_for_all | more) for more in ({}, keys))
    track = track_in(before)
    assert len(before.warnings) == 1 and words in before.warnings[0]
    assert (np.linalg.norm(track[:, :2] - path, axis=1) < 3 * track[:, 2]).all()
    assert not after.warnings and rmse(track_in(after)[:, :2], path) < 0.12


def test_a_fitted_scale_finds_the_unit_too(tmp_path):
    anchors, _, log = walk(1, count=100)
    log = [(tag, far, 1030 * length, t) for tag, far, length, t in log]
    answer = located(
        log, 2, anchors=anchors_file(tmp_path, anchors), moving=True, range_scale="fit"
    )
    assert answer.model["scale"] == pytest.approx(1 / 1030, rel=3e-3)


def test_echoes_in_a_long_log_of_a_still_tag_are_set_aside(tmp_path):
    random, anchors = np.random.default_rng(0), walk(0)[0]
    lengths = cdist([[3, 2], [8, 5]], anchors) + random.normal(0, 0.04, (300, 2, 4))
    lengths[..., :2] += random.exponential(0.6, (300, 2, 2)) * (random.random((300, 2, 2)) < 0.35)
    log = [(f"t{t}", f"A{a}", length) for (_, t, a), length in np.ndenumerate(lengths)]
    answer = located(log, anchors=anchors_file(tmp_path, anchors))
    assert rmse(positions_in(answer, "t"), [[3, 2], [8, 5]]) < 0.03


def test_blocked_paths_in_a_track_do_not_pass_for_noise(tmp_path):
    anchors, path, _ = walk(2, count=200)
    anchors, random = np.vstack([anchors, [[6, 0], [6, 8]]]), np.random.default_rng(0)
    detours = (random.uniform(0.3, 1.5, (20, 6)) * (random.random((20, 6)) < 0.25)).repeat(10, 0)
    lengths = cdist(path, anchors) + detours + random.normal(0, 0.04, (200, 6))
    log = [("cart", f"A{a}", length, t) for (t, a), length in np.ndenumerate(lengths)]
    answer = located(log, anchors=anchors_file(tmp_path, anchors), moving=True)
    assert np.median(np.linalg.norm(track_in(answer)[:, :2] - path, axis=1)) < 0.06
    assert "blocked" in said(answer) and not answer.warnings


@pytest.mark.parametrize("sharp", [False, True])
def test_a_smoothed_track_is_as_good_as_a_tuned_smoothers_with_honest_errors(tmp_path, sharp):
    anchors, path, log = walk(3, sharp)
    keys = {"anchors": anchors_file(tmp_path, anchors), "moving": True}
    plain, smooth = (located(log, **keys, smooth=on) for on in (False, True))
    fixes, track = track_in(plain)[:, :2], track_in(smooth)
    assert rmse(track[:, :2], path) < min(
        1.1 * tuned_smoother_error(fixes, path), rmse(fixes, path)
    )
    assert (np.linalg.norm(track[:, :2] - path, axis=1) < 3 * track[:, 2]).mean() > 0.97
    assert sharp or "smooth = true" in said(plain)


@pytest.mark.parametrize("east", [8.0, 179.9995])
def test_latitude_and_longitude_go_in_and_come_out(tmp_path, east):
    # At 47° north, a thousandth of a degree is 111.171 m northwards and 76.056 m eastwards.
    steps = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.3, 0.6]])
    places = [47, east] + steps / 1000
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    lines = [f"A{n},{lon!r},{lat!r}" for n, (lat, lon) in enumerate(places[:4].tolist())]
    (tmp_path / "anchors.csv").write_text("\n".join(["node,longitude,latitude", *lines]))
    metres = steps * [111.171, 76.056]
    log = [("t", f"A{n}", np.linalg.norm(metres[4] - metres[n])) for n in range(4)]
    header, *rows = located(log, anchors=tmp_path / "anchors.csv").tables["positions"]
    assert header == ("node", "x", "y", "lat", "lon")
    assert np.array([row[3:] for row in rows]) == pytest.approx(places, abs=1e-7)
    (tmp_path / "anchors.csv").write_text("node,lat,lon\nA0,0,0\nA1,0,9\nA2,9,0\n")
    with pytest.raises(InputError, match="too far for a flat map"):
        located(log, anchors=tmp_path / "anchors.csv")


def test_tags_that_would_hide_the_noise_on_the_other_side_stay_together(tmp_path):
    room = judged_room(tmp_path, 2272)
    assert room.error < 1.2 * room.best and room.error < 2 * room.stated


def test_a_wrong_scale_does_not_overrule_the_side_that_was_given(tmp_path):
    answer, off, stated = solved_scene(tmp_path, "room", "scale", 8047)
    assert (off < 3 * stated).all() and "range_scale" in " ".join(answer.warnings)


def test_ranges_that_overrule_the_side_say_so(tmp_path):
    tags = np.c_[np.random.default_rng(0).uniform(1, 7, (12, 2)), np.ones(12)]
    anchors = np.array([[0, 0, 3], [8, 0, 2], [8, 8, 3], [0, 8, 2], [4, 0, 3.5], [4, 8, 1.8]])
    log = to_anchors(tags, anchors)
    answer = located(log, anchors=anchors_file(tmp_path, anchors), side="above")
    assert rmse(positions_in(answer, "t"), tags) < 0.1
    assert "nodes below the anchors, although side" in " ".join(answer.warnings)


@pytest.mark.parametrize(("fault", "seed"), [("delay", 8029), ("delay", 8059), ("each", 8032)])
def test_a_cause_that_is_only_likely_widens_the_errors(tmp_path, fault, seed):
    answer, off, stated = solved_scene(tmp_path, "room", fault, seed)
    assert (off < 3 * stated).all() and "hint at delays" in said(answer)


@pytest.mark.parametrize("seed", [103, 110])
def test_tags_on_the_outer_floors_stay_under_their_own_ceilings(tmp_path, seed):
    answer, off, stated = solved_scene(tmp_path, "floors", "none", seed)
    assert off.max() < 1 and np.median(stated) < 0.5 and not answer.warnings


def test_floors_without_a_side_are_told_of_the_key(tmp_path):
    answer, off, stated = solved_scene(tmp_path, "floors", "none", 0, side=None)
    assert off.max() < 1 < np.median(stated) and 'set side = "below"' in answer.warnings[0]


def test_errors_allow_for_how_little_is_known_of_fitted_delays(tmp_path):
    found = [solved_scene(tmp_path, "floors", "each", n, bias="each") for n in range(300, 304)]
    off, stated = (np.concatenate([scene[part] for scene in found]) for part in (1, 2))
    assert np.mean(off <= 3 * stated) > 0.97 and np.median(stated) < 3 * np.median(off)


@pytest.mark.parametrize("height", [1.0, 2.0])
@pytest.mark.parametrize("is_off", [False, True])
def test_four_anchors_under_a_ceiling_are_blamed_only_if_one_is_off(tmp_path, height, is_off):
    anchors = np.array([[0, 0, 2.7], [20, 0, 2.7], [20, 12, 2.7], [0, 12, 2.7]])
    tags = np.random.default_rng(0).uniform([2, 2, height], [18, 10, height], (150, 3))
    log = to_anchors(tags, anchors, noise=0.05)
    anchors[2, :2] += is_off * np.array([1.0, -1.5])
    answer = located(log, anchors=anchors_file(tmp_path, anchors), side="below")
    assert bool(answer.warnings) == is_off


def test_beside_anchors_on_one_wall_the_error_covers_both_sides(tmp_path):
    anchors = np.c_[6.0 * np.arange(5), np.zeros(5)]
    tags = np.random.default_rng(0).uniform([3, 1], [21, 2], (10, 2))
    answer = located(to_anchors(tags, anchors), anchors=anchors_file(tmp_path, anchors))
    off = np.linalg.norm(positions_in(answer, "t") - tags, axis=1)
    assert off.min() > 1 and (off < 2 * errors_in(answer, "t")).all()
