"""The method `positions`, the errors that it states, and starts from an earlier result."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rcagents.core.plain import as_plain
from rcagents.methods.base import Options
from rcagents.methods.positions.method import Positions
from rcagents.methods.positions.ranges import costs, trust
from rcagents.protocol.wire.packing import pack, unpack
from tests.problems.localization.ranging import (
    Network,
    aligned_rmse,
    anchors_file,
    best_fit,
    by_name,
    errors_in,
    field,
    grid,
    located,
    measured,
    positions_in,
    rmse,
    said,
)

TRUTH = grid((7, 7), seed=3)
LOG = measured(TRUTH, seed=3)


def held(folder, truth=TRUTH, chosen=(0, 6, 42, 48)):
    return anchors_file(folder, truth[list(chosen)], [f"n{index}" for index in chosen])


def test_the_weights_give_squared_errors_the_slope_of_the_robust_loss():
    errors = np.linspace(-5, 5, 200)
    slopes = (costs(errors + 1e-6, 1.0) - costs(errors - 1e-6, 1.0)) / 2e-6
    assert 2 * errors * trust(errors, 1.0) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("agents", [None, 3])
@pytest.mark.slow
def test_the_rounds_take_the_start_to_the_least_squares_fit(tmp_path, agents):
    best = best_fit(LOG, by_name("n", TRUTH), ["n0", "n6", "n42", "n48"])
    network = Network.of(LOG, agents, anchors=held(tmp_path))
    start, end = (
        rmse(positions_in(network.answer(network.rounds(count))), np.array([*best.values()]))
        for count in (0, 60)
    )
    assert end < 0.001 and start > 10 * end


def test_the_bound_holds_for_the_convex_problem_around_the_positions_and_closes(tmp_path):
    network = Network.of(measured(TRUTH, seed=3, wild=3), 1, anchors=held(tmp_path), bias=True)
    methods = network.rounds(3)
    (solution,), sums = (
        list(network.evaluated(methods)[0].values()),
        network.evaluated(methods)[1],
    )
    patch = methods[0].patch
    first, second, lengths, shares = patch.ranges
    along = solution.points[first] - solution.points[second]
    errors = np.linalg.norm(along, axis=1) + solution.bias - lengths
    weights = shares * trust(errors, patch.knee) / 2
    moves, shift = cp.Variable(TRUTH.shape), cp.Variable()
    units = along / np.linalg.norm(along, axis=1, keepdims=True)
    linear = errors + shift + cp.sum(cp.multiply(units, moves[first] - moves[second]), axis=1)
    within = [cp.norm(moves, axis=1) <= patch.reach * ~patch.held, cp.abs(shift) <= patch.reach]
    gain = weights @ errors**2 - cp.Problem(cp.Minimize(weights @ linear**2), within).solve()
    assert 0 < gain * patch.unit**2 <= sums["objective"] - sums["bound"]
    sums = network.evaluated(network.rounds(97, methods))[1]
    assert sums["bound"] == pytest.approx(sums["objective"], rel=1e-4)


@pytest.mark.parametrize("agents", [None, 2])
def test_a_restored_method_goes_on_bit_for_bit(tmp_path, agents):
    network = Network.of(LOG, agents, anchors=held(tmp_path), bias=True, anchor_error=0.1)
    methods = network.rounds(10)
    restored = {
        i: Positions(it, i, network.topology, Options()) for i, it in network.locals().items()
    }
    for agent, method in restored.items():
        method.restore(unpack(pack(methods[agent].state())))
        assert method.measure() == methods[agent].measure()
    ends = [
        [pack(it.state()) for it in network.rounds(12, side).values()]
        for side in (methods, restored)
    ]
    assert ends[0] == ends[1]


def test_what_a_node_keeps_and_sends_does_not_grow_with_the_network():
    def largest(side):
        network = Network.of(measured(grid((side, side), 0), reach=1.75))
        methods = network.rounds(1)
        assert {next(method.round("none")).value.shape for method in methods.values()} == {(1, 2)}
        return max(
            len(pack([as_plain(network.facts[i]), methods[i].state()])) for i in methods if i
        )

    assert largest(14) < 1.3 * largest(6)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["square", "C", "ring"])
def test_a_field_with_wild_ranges_comes_out_about_as_its_best_fit(tmp_path, shape):
    truth = field(shape, 250, seed=0)
    log, chosen = measured(truth, wild=15), np.linspace(0, len(truth) - 1, 7).astype(int)
    answer = located(log, rounds=150, anchors=held(tmp_path, truth, chosen))
    best = best_fit(log[15:], by_name("n", truth), [f"n{index}" for index in chosen])
    assert rmse(positions_in(answer), truth) < 1.3 * rmse(np.array([*best.values()]), truth)
    assert "anchors" not in said(answer)


@pytest.mark.slow
def test_an_exact_chain_in_space_is_not_folded():
    random, atoms = np.random.default_rng(2), [np.zeros(3), np.array([1.5, 0, 0])]
    while len(atoms) < 40:
        step = atoms[-1] - atoms[-2] + 1.3 * random.standard_normal(3)
        atom = atoms[-1] + 1.5 * step / np.linalg.norm(step)
        atoms += [atom] * int(np.linalg.norm(atoms[:-1] - atom, axis=1).min() > 2)
    answer = located(measured(np.array(atoms), noise=0, reach=6), dimensions=3)
    assert aligned_rmse(positions_in(answer), np.array(atoms)) < 1e-3
    assert not answer.model["suspects"]


@pytest.mark.parametrize("chosen", [(0, 1, 7), ()], ids=["anchors in a corner", "no anchors"])
def test_errors_are_those_of_the_whole_networks_inverse_matrix(tmp_path, chosen):
    answer = located(LOG, rounds=100, anchors=held(tmp_path, chosen=chosen) if chosen else None)
    points, jacobian, residuals = positions_in(answer), np.zeros((len(LOG), 49, 2)), []
    for row, (a, b, length) in zip(jacobian, LOG, strict=True):
        along = points[int(a[1:])] - points[int(b[1:])]
        row[int(a[1:])], row[int(b[1:])] = along / np.hypot(*along), -along / np.hypot(*along)
        residuals.append(np.hypot(*along) - length)
    jacobian[:, list(chosen)] = 0
    jacobian = jacobian.reshape(len(LOG), -1)
    variance = np.sum(np.square(residuals)) / (len(LOG) - np.linalg.matrix_rank(jacobian))
    blocks = np.linalg.pinv(jacobian.T @ jacobian, 1e-10).diagonal().reshape(-1, 2)
    assert errors_in(answer) == pytest.approx(np.sqrt(variance * blocks.sum(1)), rel=0.15, abs=1e-6)


def test_a_run_starts_where_an_earlier_one_on_the_same_ranges_ended():
    earlier = located(LOG, rounds=100)
    answer = located(LOG, None, rounds=0, earlier=earlier)
    assert positions_in(answer) == pytest.approx(positions_in(earlier), abs=1e-9)


def test_an_earlier_result_keeps_its_frame_while_nodes_come_go_and_move():
    before = located([line for line in LOG if not {"n0", "n24"} & set(line[:2])])
    before.model["positions"] = (positions_in(before) * [-1, 1] + 100).tolist()
    truth = TRUTH.copy()
    truth[10] += [0.9, 0.5]
    answer = located([line for line in measured(truth) if "n48" not in line[:2]], earlier=before)
    assert aligned_rmse(positions_in(answer), truth[:48]) < 0.05
    assert positions_in(answer, "n30")[0] == pytest.approx(before.model["positions"][28], abs=0.15)


def test_an_earlier_result_of_another_place_does_no_harm(tmp_path):
    other = located([(f"n{a}", f"n{b}", 3.0 + (a * b) % 5) for a, b in combinations(range(9), 2)])
    answer = located(LOG, anchors=held(tmp_path), earlier=other)
    assert pdist(positions_in(answer)) == pytest.approx(pdist(TRUTH), abs=0.2)
