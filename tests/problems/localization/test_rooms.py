"""Tags that range to surveyed anchors."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rcagents.core.errors import InputError
from rcagents.jobs.settings import parse_settings
from tests.problems.localization.ranging import (
    Network,
    anchors_file,
    by_name,
    errors_in,
    grid,
    judged_room,
    located,
    measured,
    positions_in,
    rmse,
    said,
    to_anchors,
)

FLOOR = np.array([[0, 0], [11, 0], [11, 7], [0, 7.0]])
TAGS = np.random.default_rng(0).uniform([1, 1], [10, 6], (10, 2))


def at(heights, points):
    return np.column_stack([points, np.broadcast_to(heights, len(points))])


def in_room(folder, tags, anchors, surveyed=None, noise=0.03, offset=0.0, **keys):
    path = anchors_file(folder, anchors if surveyed is None else surveyed)
    return located(to_anchors(tags, anchors, 0, noise, offset), anchors=path, **keys)


@pytest.mark.parametrize("agents", [None, 2])
@pytest.mark.parametrize("method", ["positions", "rlc-block"])
def test_one_tag_lands_where_its_ranges_cross_and_the_anchors_stay(tmp_path, agents, method):
    answer = in_room(tmp_path, TAGS[:1], FLOOR + 0.1, noise=0, agents=agents, method=method)
    assert positions_in(answer, "t") == pytest.approx(TAGS[:1], abs=1e-3)
    assert (positions_in(answer, "A") == FLOOR + 0.1).all() and not errors_in(answer, "A").any()
    assert "Warning" not in said(answer)


@pytest.mark.slow
def test_rooms_come_out_as_by_least_squares_from_the_truth_with_honest_errors(tmp_path):
    rooms = [judged_room(tmp_path, seed) for seed in range(1000, 1025)]
    assert sum(room.error > 1.2 * room.best for room in rooms) <= 1
    assert 1 / 1.3 < np.median([room.stated / room.error for room in rooms]) < 1.3
    assert not any("disagree" in room.findings or "bias" in room.findings for room in rooms)


def test_a_tag_does_not_drop_two_sound_ranges_to_join_the_others_side(tmp_path):
    room = judged_room(tmp_path, 42)
    assert room.error < 1.05 * room.best and "suspect" not in room.findings


def test_rooms_that_share_no_range_are_joined_by_their_anchors(tmp_path):
    log = to_anchors(TAGS[:2], FLOOR)
    log += [(f"u{tag[1:]}", f"B{anchor[1:]}", length) for tag, anchor, length in log]
    surveyed = by_name("A", FLOOR) | by_name("B", FLOOR + 50)
    answer = located(log, None, anchors=anchors_file(tmp_path, [*surveyed.values()], [*surveyed]))
    assert rmse(positions_in(answer, "u"), TAGS[:2] + 50) < 0.1


def test_a_wild_range_of_a_tag_is_dropped(tmp_path):
    log = to_anchors(TAGS, FLOOR)
    log[5] = ("t1", "A1", log[5][2] + 2)
    answer = located(log, anchors=anchors_file(tmp_path, FLOOR))
    assert rmse(positions_in(answer, "t"), TAGS) < 0.05
    assert [row[:2] for row in answer.tables["suspects"][1:]] == [["t1", "A1"]]
    assert "Warning" not in said(answer)


@pytest.mark.parametrize("anchors", [4, 3])
def test_slant_ranges_are_not_fitted_as_flat(tmp_path, anchors):
    answer = in_room(tmp_path, at(0.4, TAGS), at(3.1, FLOOR[:anchors]))
    assert rmse(positions_in(answer, "t"), TAGS) < 0.06
    assert answer.model["heights"][-1] == pytest.approx(0.4, abs=0.1)
    assert "Warning: the ranges are slanted" in said(answer) and "Set height" in said(answer)


def test_a_flat_fit_beside_anchors_with_a_z_is_said_to_be_one(tmp_path):
    answer = in_room(tmp_path, at(1.2, TAGS), at(1.2, FLOOR))
    assert "anchors' height, z = 1.2. Set height" in said(answer) and "Warning" not in said(answer)


def test_a_height_that_is_given_is_held(tmp_path):
    answer = in_room(tmp_path, at(0.3, TAGS), at([3, 2.5, 3, 2], FLOOR), height=0.3)
    assert rmse(positions_in(answer, "t"), at(0.3, TAGS)) < 0.05
    assert (positions_in(answer, "t")[:, 2] == 0.3).all() and "Warning" not in said(answer)


@pytest.mark.parametrize(("side", "height"), [(None, 1.0), ("below", 1.0), ("above", 5.0)])
def test_level_anchors_put_all_nodes_on_one_side(tmp_path, side, height):
    answer = in_room(tmp_path, at(1.0, TAGS), at(3.0, FLOOR), dimensions=3, side=side)
    assert rmse(positions_in(answer, "t"), at(height, TAGS)) < 0.1
    assert errors_in(answer, "t").max() < 0.15
    assert ('set side = "below"' in said(answer)) == (side is None)


def test_nodes_are_not_put_under_anchors_on_the_floor(tmp_path):
    answer = in_room(tmp_path, at(2.0, TAGS), at(0.1, FLOOR), dimensions=3)
    assert rmse(positions_in(answer, "t"), at(2.0, TAGS)) < 0.1 and "side =" in said(answer)


@pytest.mark.parametrize("height", [0.9, 4.5])
def test_staggered_anchors_tell_the_side_themselves(tmp_path, height):
    answer = in_room(tmp_path, at(height, TAGS), at([3, 2.3, 3, 2.3], FLOOR))
    assert rmse(positions_in(answer, "t"), at(height, TAGS)) < 0.1 and "Warning" not in said(answer)


def test_a_corridor_keeps_its_nodes_on_both_sides_of_the_middle(tmp_path):
    anchors = np.array([[x, y] for x in (0, 10, 20, 30) for y in (0, 3.0)])
    tags = TAGS * [3, 0.45]
    assert rmse(positions_in(in_room(tmp_path, tags, anchors), "t"), tags) < 0.1


@pytest.mark.parametrize("agents", [None, 2])
@pytest.mark.parametrize("offset", [0.6, -0.25])
def test_a_common_offset_is_warned_of_or_taken_out(tmp_path, agents, offset):
    warned = said(in_room(tmp_path, TAGS, FLOOR, offset=offset, agents=agents))
    assert "Set bias = true" in warned and "A0" not in warned
    answer = in_room(tmp_path, TAGS, FLOOR, offset=offset, agents=agents, bias=True)
    assert answer.model["bias"] == pytest.approx(offset, abs=0.02)
    assert rmse(positions_in(answer, "t"), TAGS) < 0.05 and "Warning" not in said(answer)


@pytest.mark.parametrize("factor", [0.001, 0.01, 0.3048, 100])
def test_ranges_in_another_unit_are_told_the_factor(tmp_path, factor):
    log = [(a, b, length / factor) for a, b, length in to_anchors(TAGS, FLOOR)]
    path = anchors_file(tmp_path, FLOOR)
    assert f"Set range_scale = {factor} " in said(located(log, anchors=path))
    assert rmse(positions_in(located(log, anchors=path, range_scale=factor), "t"), TAGS) < 0.05


SIX = np.vstack([FLOOR, [[5, -1], [6, 8]]])


@pytest.mark.parametrize(
    ("anchors", "moves"),
    [(FLOOR, {2: [0.9, -1.2]}), (FLOOR, {0: [0, 30]}), (SIX, {1: [0, 1], 5: [2, 0]})],
)
def test_anchors_that_were_surveyed_wrongly_are_named_and_no_others(tmp_path, anchors, moves):
    surveyed = anchors + [moves.get(index, [0, 0]) for index in range(len(anchors))]
    warnings = [
        line for line in in_room(tmp_path, TAGS, anchors, surveyed).findings if "Warn" in line
    ]
    assert sorted(line.split('"')[1] for line in warnings) == [f"A{index}" for index in moves]
    assert all("they put it at" in line for line in warnings)


def test_an_anchor_behind_a_wall_is_not_said_to_be_misplaced(tmp_path):
    log = [(a, b, length + 0.5 * (b == "A4")) for a, b, length in to_anchors(TAGS, SIX)]
    findings = said(located(log, anchors=anchors_file(tmp_path, SIX)))
    assert 'the ranges to "A4" read 0.' in findings and "disagree" not in findings


def test_a_wrong_anchor_in_a_field_is_named(tmp_path):
    truth, chosen = grid((7, 7), 0), [0, 6, 24, 42, 48]
    surveyed = truth[chosen] + [[0, 0], [0, 0], [0.6, 0.3], [0, 0], [0, 0]]
    path = anchors_file(tmp_path, surveyed, [f"n{index}" for index in chosen])
    assert '"n24" is off by 0.6' in said(located(measured(truth), anchors=path))


@pytest.mark.parametrize("agents", [None, 2])
def test_anchors_give_way_as_far_as_their_survey_may_be_off(tmp_path, agents):
    surveyed = SIX + np.random.default_rng(1).normal(0, 0.3, SIX.shape)
    held = in_room(tmp_path, TAGS, SIX, surveyed, agents=agents)
    soft = in_room(tmp_path, TAGS, SIX, surveyed, agents=agents, anchor_error=0.3)
    shape = [
        np.abs(cdist(*[positions_in(a, "A")] * 2) - cdist(SIX, SIX)).max() for a in (held, soft)
    ]
    assert shape[1] < 0.2 * shape[0]
    assert errors_in(soft, "A").min() > 0.1 and "Warning" not in said(soft)


def test_ranges_between_anchors_alone_only_check_them(tmp_path):
    log = [(f"A{a[1:]}", f"A{b[1:]}", length) for a, b, length in measured(FLOOR, reach=99)]
    answer = located(log, None, anchors=anchors_file(tmp_path, FLOOR))
    assert (positions_in(answer) == FLOOR).all() and "Warning" not in said(answer)


@pytest.mark.parametrize("count", [1, 2])
def test_a_tag_with_too_few_ranges_has_a_warning_and_a_large_error(tmp_path, count):
    log = to_anchors(TAGS, SIX) + [("odd", f"A{index}", 6.0) for index in (0, 2)[:count]]
    log[-1] = ("odd", log[-1][1], 9.0)
    answer = located(log, anchors=anchors_file(tmp_path, SIX))
    assert 'too few ranges to place "odd".' in said(answer) and errors_in(answer, "odd") > 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"height": 1.0}, "height needs anchors"), ({"interval": 1.0}, "add moving = true")],
)
def test_a_key_without_what_it_needs_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        parse_settings({"problem": {"kind": "localization"} | keys}, "run.toml")


def test_a_height_needs_anchors_with_a_z(tmp_path):
    with pytest.raises(InputError, match="add a column z"):
        Network.of(to_anchors(TAGS, FLOOR), anchors=anchors_file(tmp_path, FLOOR), height=1.0)
