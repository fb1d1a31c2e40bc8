"""The bounds that know more than tangents, and the trips that an evaluation and a start take."""

import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.core.collectives import Reduction
from rcagents.losses import LeastSquares, Linear, SquaredEntries
from rcagents.sets import Box, L1Ball, L2Ball
from tests.methods import examples
from tests.methods.examples import Example
from tests.protocol.simulation import world_of


def tables(seed, rows):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(3, rows, 5))
    return [(matrix, matrix @ np.arange(5) + random.normal(size=rows)) for matrix in matrices]


@pytest.mark.parametrize("name", ["rc", "rlc-block"])
@pytest.mark.parametrize("rows", [3, 12])
@pytest.mark.parametrize("radius", [2.0, 9.0, 500.0])
def test_the_tighter_bound_lies_between_the_tangents_and_the_optimum(name, rows, radius):
    example = examples.regression(tables(rows, rows), L1Ball(5, radius), nx.path_graph(3))
    network = example.network(name)
    for _ in range(8):
        found = network.run(4).evaluation()
        assert found["bound"] - 1e-9 <= found["tighter_bound"] <= example.optimum * (1 + 1e-7)
        assert found["tighter_bound"] >= 0


def test_in_a_wide_ball_curvature_proves_what_tangents_cannot():
    parts = tables(0, 12)
    _, (least,), *_ = np.linalg.lstsq(*map(np.concatenate, zip(*parts, strict=True)))
    example = examples.regression(parts, L2Ball(5, 1e9), nx.path_graph(3))
    found = example.network("rlc-block", r0=10.0).run(29).evaluation()
    assert found["bound"] < 0.99 * least <= found["tighter_bound"] <= least


def test_the_multiple_of_the_residual_is_exact_for_one_entry():
    """The optimum of (x − 3)² on [−1, 1] is 4. The tangent at zero proves only 3."""
    local = Local(SquaredEntries([0], [0], [3.0]), Box(-1, 1, (1, 1)))
    found = Example([local], nx.empty_graph(1), []).network("rc").evaluation()
    assert (found["bound"], found["tighter_bound"]) == pytest.approx((3, 4))


def test_a_loss_that_is_no_sum_of_squares_keeps_the_others_from_using_theirs():
    losses = SquaredEntries([0], [0], [3.0]), Linear([[20.0]])
    agents = [Local(loss, Box(-1, 1, (1, 1))) for loss in losses]
    assert "tighter_bound" not in Example(agents, nx.path_graph(2), []).network("rc").evaluation()


def trips(collective, counts):
    answer = None
    while True:
        try:
            request = collective.send(answer)
        except StopIteration:
            return
        counts.append(isinstance(request, Reduction))
        answer = yield request


@pytest.mark.parametrize("step", ["begin", "evaluate"])
def test_agreeing_on_constants_and_evaluating_each_take_one_trip_along_the_tree(step):
    network, counts = examples.low_rank(0, nx.path_graph(3)).network("rlc-block"), []
    network.all(lambda method: trips(getattr(method, step)(), counts))
    assert sum(counts) == len(network.methods)


class Distance:
    smoothness = 2.0

    def __init__(self, point, less=0.0):
        self.value_and_gradient = lambda x: (np.square(x - point).sum() - less, 2 * (x - point))


EXACT = np.random.default_rng(1).normal(size=(3, 8, 4))
ZEROS = {
    "an exact fit": [Local(LeastSquares(a, a @ np.arange(4)), L1Ball(4, 50)) for a in EXACT],
    "started there": [
        Local(LeastSquares(a, a @ np.arange(4)), L1Ball(4, 50), start=np.arange(4.0)) for a in EXACT
    ],
    "a user's loss": [Local(Distance(0.3), Box(-1, 1, 4))] * 3,
    "an answer of zero": [Local(Distance(0.0), Box(-1, 1, 4), start=np.ones(4))] * 3,
    "losses that cancel": [Local(Distance(p, less=1.0), Box(-9, 9, 4)) for p in (2.0, 3.0)],
}


@pytest.mark.parametrize("case", ZEROS)
def test_an_optimum_of_zero_is_reached_promptly(case):
    world = world_of(ZEROS[case], "path")
    world.checkpoint_seconds = None
    world.run()
    assert world.summary["status"] == "converged" and world.summary["rounds"] <= 250
    assert abs(world.summary["objective"]) < 1e-9
