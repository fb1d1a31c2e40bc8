import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist

from rcagents.core.errors import InputError
from rcagents.core.site import Epoch
from rcagents.problems.localization.kind import Localization
from rcagents.protocol.wire import packing
from tests.problems.localization.ranging import (
    Network,
    aligned_rmse,
    anchors_file,
    errors_in,
    grid,
    located,
    measured,
    positions_in,
    records_of,
    rmse,
    said,
    scattered,
)

SQUARE = grid((4, 4), seed=0)
LOG = measured(SQUARE)


def suspects_in(answer):
    return {(row["from"], row["to"]) for row in answer.model["suspects"]}


def anchored(folder, chosen, truth=SQUARE, **keys):
    path = anchors_file(folder, truth[chosen], [f"n{index}" for index in chosen])
    return located(measured(truth), 2, anchors=path, **keys)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", [(5, 5), (7, 7), (5, 10), (3, 12), (3, 3, 4)], ids=str)
@pytest.mark.slow
def test_a_grid_of_several_hops_is_not_folded(shape, seed):
    truth = grid(shape, seed)
    answer = located(measured(truth, seed), 2, dimensions=len(shape))
    assert aligned_rmse(positions_in(answer), truth) < 0.1
    assert not answer.model["suspects"]


@pytest.mark.parametrize("seed", range(2))
def test_scattered_nodes_are_not_folded(seed):
    truth = scattered(40, seed)
    assert aligned_rmse(positions_in(located(measured(truth, seed), 2, 200)), truth) < 0.1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_wild_ranges_long_and_short_are_withstood_and_listed(seed):
    truth = grid((6, 6), seed)
    log = measured(truth, seed, wild=3)
    answer = located(log, None)
    assert aligned_rmse(positions_in(answer), truth) < 0.1
    listed = {(a, b): (length, fitted) for a, b, length, fitted, _ in answer.tables["suspects"][1:]}
    assert listed.keys() == suspects_in(answer) == {line[:2] for line in log[:3]}
    for a, b, length in log[:3]:
        true_length = np.linalg.norm(truth[int(a[1:])] - truth[int(b[1:])])
        assert listed[a, b] == (length, pytest.approx(true_length, abs=0.15))


@pytest.mark.parametrize("wild", [65535.0, 1e308, 1e-300])
def test_an_absurd_range_is_just_another_suspect(wild):
    answer = located([("n5", "n6", wild), *LOG], 2)
    assert aligned_rmse(positions_in(answer), SQUARE) < 0.06
    assert suspects_in(answer) == {("n5", "n6")}


def test_a_bad_link_does_not_win_by_being_logged_often():
    log = [line for line in LOG if line[:2] != ("n5", "n6")] + [("n5", "n6", 2.5)] * 500
    answer = located(log, 2)
    assert aligned_rmse(positions_in(answer), SQUARE) < 0.06
    assert answer.model["suspects"][0]["wild_records"] == 500


def test_clean_ranges_are_fitted_about_as_by_least_squares_from_the_truth():
    a, b = (np.array([int(line[end][1:]) for line in LOG]) for end in (0, 1))

    def errors(flat):
        points = flat.reshape(-1, 2)
        return np.linalg.norm(points[a] - points[b], axis=1) - [line[2] for line in LOG]

    best = least_squares(errors, SQUARE.ravel()).x.reshape(-1, 2)
    assert aligned_rmse(positions_in(located(LOG, None)), best) < 0.005


def test_exact_ranges_give_exact_positions():
    answer = located(measured(SQUARE, noise=0), 2)
    assert aligned_rmse(positions_in(answer), SQUARE) < 1e-5
    assert "Warning" not in said(answer)


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e9])
def test_the_unit_of_length_changes_nothing(unit):
    log = measured(SQUARE, wild=2)
    metres = located(log, 2, rounds=60)
    other = located([(a, b, length * unit) for a, b, length in log], 2, rounds=60)
    assert positions_in(other) / unit == pytest.approx(positions_in(metres), abs=1e-6)
    assert suspects_in(other) == suspects_in(metres)


@pytest.mark.parametrize("agents", [1, 3, len(LOG) + 2])
def test_who_holds_the_ranges_does_not_change_the_positions(agents):
    dealt, own = (positions_in(located(LOG, count)) for count in (agents, None))
    assert dealt == pytest.approx(own, abs=1e-6)


@pytest.mark.parametrize(
    "points", [[[0, 0], [3, 0]], [[0, 0], [3, 0], [0, 4]], [[0, 0], [1, 0], [3, 0]]]
)
@pytest.mark.parametrize("dimensions", [2, 3])
def test_two_or_three_nodes_are_placed(points, dimensions):
    log = measured(np.array(points), noise=0, reach=9)
    answer = located(log, None, dimensions=dimensions)
    assert pdist(positions_in(answer)) == pytest.approx(pdist(points), abs=1e-3)


def test_each_node_holds_the_ranges_that_it_measured():
    log = [("a", "b", 3.0), ("a", "c", 4.0), ("b", "a", 3.1), ("b", "c", 5.0), ("b", "d", 0.0)]
    shares, links = Localization.own_network(records_of(log))
    held = {name: share["values"].tolist() for name, share in shares.items()}
    assert held == {"a": [3.0, 4.0], "b": [3.1, 5.0, 0.0], "c": []}
    assert links == [("a", "b"), ("a", "c"), ("b", "c")]


def test_sites_send_no_range_while_agreeing():
    network, sent = Network.of(LOG, 3), []

    def overheard(collective):
        answer = None
        try:
            while True:
                request = collective.send(answer)
                sent.append(
                    packing.pack([part.value for part in getattr(request, "operands", [request])])
                )
                answer = yield request
        except StopIteration:
            return

    network.all(lambda agent: overheard(network.sites[agent].agree(Epoch())))
    wire, lengths = b"".join(sent), np.array([line[2] for line in LOG])
    typical = network.facts[0].normalization.typical

    def on_the_wire(number):
        return any(np.array(number, order).tobytes() in wire for order in ("<f8", ">f8"))

    assert on_the_wire(network.facts[0].normalization.knee)
    assert not any(map(on_the_wire, [*lengths, *lengths / typical]))


def test_ranges_that_cannot_be_distances_are_left_out_and_counted():
    faulty = [
        ("n0", "n1", 0),
        ("n0", "n5", -1),
        ("n3", "n3", 0.4),
        ("mute", "n2", 0),
        ("n2", "n2", 0),
    ]
    answer = located(LOG + faulty, None)
    assert positions_in(answer) == pytest.approx(positions_in(located(LOG, None)))
    assert "2 of zero, 1 below zero, 1 from a node to itself" in said(answer)
    assert 'no position, for "mute"' in said(answer)


@pytest.mark.parametrize("agents", [None, 2])
def test_a_log_without_a_usable_range_is_refused(agents):
    with pytest.raises(InputError, match="positive range between two nodes"):
        Network.of([("a", "b", 0.0), ("a", "a", 1.0)], agents)


@pytest.mark.parametrize("agents", [None, 2])
def test_ranges_in_separate_parts_are_refused_with_their_names(agents):
    with pytest.raises(InputError, match=r'2 separate parts.* from "x", "y" to "n0"'):
        Network.of([*LOG, ("x", "y", 1.0), ("x", "n0", 0.0)], agents)


def test_a_node_with_too_few_ranges_is_named_and_harms_no_other():
    answer = located([*LOG, ("stray", "n0", 1.0)], None)
    assert 'too few ranges to place "stray".' in said(answer)
    assert "more than one shape" not in said(answer)
    assert aligned_rmse(positions_in(answer)[:-1], SQUARE) < 0.06


def test_nodes_that_hang_on_each_other_have_a_large_error():
    answer = located([*LOG, ("x1", "n0", 1.2), ("x1", "x2", 1.0), ("x2", "n1", 1.2)])
    assert errors_in(answer, "x").min() > 0.4


@pytest.mark.parametrize(("shared", "warned"), [(1, True), (2, True), (3, False)])
def test_groups_that_can_swing_or_be_mirrored_on_shared_nodes_are_warned_of(shared, warned):
    def together(a, b):
        return max(a, b) < 4 + shared or min(a, b) >= 4

    everything = measured(grid((3, 3), 0), reach=9)
    log = [(a, b, length) for a, b, length in everything if together(int(a[1:]), int(b[1:]))]
    assert ("more than one shape" in said(located(log, None))) == warned


def test_nodes_in_space_forced_into_a_plane_are_a_poor_fit():
    assert "dimensions = 3" in said(located(measured(grid((3, 3, 3), 0))))


def test_without_anchors_the_frame_is_called_arbitrary():
    assert "frame is arbitrary" in said(located(LOG, 1))


@pytest.mark.parametrize("mirror", [1, -1])
def test_anchors_put_the_positions_in_their_frame(tmp_path, mirror):
    truth = SQUARE * [1, mirror] + [500_000, 4_000_000]
    answer = anchored(tmp_path, [0, 3, 13], truth)
    assert rmse(positions_in(answer), truth) < 0.06
    assert answer.model["anchors"] == ["n0", "n3", "n13"]
    assert "arbitrary" not in said(answer) and "Warning" not in said(answer)


def test_anchors_that_span_space_choose_three_dimensions(tmp_path):
    truth = grid((3, 3, 3), 0)
    answer = anchored(tmp_path, [0, 2, 6, 18], truth)
    assert answer.tables["positions"][0] == ("node", "x", "y", "z")
    assert rmse(positions_in(answer), truth) < 0.1


def test_anchors_at_one_height_leave_two_dimensions(tmp_path):
    answer = anchored(tmp_path, [0, 3, 12, 15], np.column_stack([SQUARE, np.full(16, 2.5)]))
    assert rmse(positions_in(answer), SQUARE) < 0.06


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ([0], "are too few, so the positions may be rotated or mirrored"),
        ([0, 15], "are too few, so the positions may be mirrored"),
        ([0, 1, 3], "lie on one line, so the positions may be mirrored"),
    ],
)
def test_anchors_that_leave_the_frame_open_are_used_with_a_warning(tmp_path, chosen, words):
    truth = SQUARE.round()
    answer = anchored(tmp_path, chosen, truth)
    assert words in said(answer)
    assert rmse(positions_in(answer)[chosen], truth[chosen]) < 0.06


def test_unknown_anchors_and_anchors_in_another_unit_are_pointed_out(tmp_path):
    path = anchors_file(tmp_path, SQUARE[[0, 3, 12, 15]] * 100, ["n0", "n3", "n12", "gate"])
    findings = said(located(LOG, 1, anchors=path))
    assert 'not used: "gate"' in findings
    assert "anchors disagree with the ranges" in findings


@pytest.mark.parametrize(
    ("name", "dimensions", "words"), [("N0", 2, "none of the anchors"), ("n0", 3, "add a column z")]
)
def test_anchors_that_cannot_be_used_at_all_are_refused(tmp_path, name, dimensions, words):
    path = anchors_file(tmp_path, [[0, 0]], [name])
    with pytest.raises(InputError, match=words):
        Network.of(LOG, 2, anchors=path, dimensions=dimensions)


def test_test_ranges_are_scored_against_the_positions():
    network = Network.of(LOG, 2, test=[("n0", "n15", 5.0), ("n3", "n12", 4.0), ("n0", "new", 1.0)])
    methods = network.rounds(30)
    answer, (solutions, _) = network.answer(methods), network.evaluated(methods)
    points = positions_in(answer)
    errors = np.linalg.norm(points[[0, 3]] - points[[15, 12]], axis=1) - [5, 4]
    scores = network.all(lambda i: network.sites[i].assess(network.facts[i], solutions[i]))[1]
    assert scores == {"test_count": 2, "test_squared_error": pytest.approx(errors @ errors)}
    assert "leaves out 1 record" in said(answer)


def test_predict_gives_distances_and_marks_unknown_nodes(tmp_path):
    (tmp_path / "pairs.csv").write_text("from,to\nn0,n15\nn0,new\n")
    rows = list(Localization.predict(located(LOG, 1), tmp_path / "pairs.csv"))
    diagonal = pytest.approx(np.linalg.norm(SQUARE[0] - SQUARE[15]), abs=0.1)
    assert rows[1:] == [("n0", "n15", "fitted", diagonal), ("n0", "new", "unknown node", "")]


@pytest.mark.parametrize("gone", [0, 5])
def test_every_node_keeps_its_place_when_an_agent_is_dropped(gone):
    before = Network.of(LOG)
    after = before.without(gone)
    answer = after.answer(after.rounds(30))
    assert aligned_rmse(positions_in(answer), SQUARE) < 0.07
    assert len(answer.model["links"]) == len(LOG) - sum(line[0] == f"n{gone}" for line in LOG)


def test_a_few_far_nodes_beside_a_tight_cluster_are_not_taken_for_wild():
    truth = np.vstack([grid((4, 4), 0), [[90, 0], [-40, 70], [-30, -80]]])
    answer = located(measured(truth, noise=0.01, reach=999), 2)
    assert aligned_rmse(positions_in(answer), truth) < 0.1
    assert not answer.model["suspects"]
