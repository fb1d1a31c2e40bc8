"""A run whose parts contradict each other says who and why, and a sound one raises no alarm."""

import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares, Linear
from rcagents.results import outcome
from rcagents.sets import Box, HalfSpace, L1Ball, L2Ball, NuclearBall, Polytope, Simplex
from tests.methods import examples
from tests.methods.network import DENSE_METHODS
from tests.protocol.simulation import world_of

POINTS = np.random.default_rng(5).normal(size=(3, 4))


class Loss:
    def __init__(self, value, gradient, smoothness=None):
        self.value_and_gradient = lambda x: (value(x), gradient(x))
        self.smoothness = smoothness


class Domain:
    shape, diameter = (4,), 4.0

    def __init__(self, lmo):
        self.lmo = lmo


def distance(point, times=2.0, smoothness=2.0):
    return Loss(lambda x: np.square(x - point).sum(), lambda x: times * (x - point), smoothness)


def waves(smoothness):
    return Loss(
        lambda x: (x**2 / 2 + np.cos(4 * x)).sum(), lambda x: x - 4 * np.sin(4 * x), smoothness
    )


def ended(agents, **method):
    world = world_of(agents, **{"rounds": 300} | method)
    world.checkpoint_seconds = None
    assert set(world.run().values()) == {0}
    return world.summary


def with_one(local):
    """The middle agent has this problem, and the others a sound one."""
    return [
        Local(distance(POINTS[0]), Box(-1, 1, 4)),
        local,
        Local(distance(POINTS[2]), Box(-1, 1, 4)),
    ]


FAULTS = {
    "lmo of {} has the wrong sign": Local(distance(POINTS[1]), Domain(lambda g: np.sign(g))),
    "gradient of {} has the wrong sign": Local(distance(POINTS[1], -2.0), Box(-1, 1, 4)),
    "gradient of {} does not match": Local(distance(POINTS[1], 1.0), Box(-1, 1, 4)),
    "loss of {} is not convex": Local(waves(17.0), Box(-2, 2, 4), start=np.full(4, 0.7)),
}


@pytest.mark.parametrize("name", ["auto", "rc", "defw"])
@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_with_its_agent_under_any_method(words, name):
    agents = with_one(FAULTS[words])
    if name == "defw":  # which needs one domain for all
        agents = [Local(local.loss, agents[1].domain, start=local.start) for local in agents]
    summary = ended(agents, name=name, rounds=60)
    assert summary["status"] != "converged"
    assert summary["lower_bound"] is summary["gap"] is summary["relative_gap"] is None
    (warning,) = outcome.warnings(summary)
    everyone = name == "defw" and "lmo" in words
    assert (
        words.format('agents "site 0", "site 1", "site 2"' if everyone else 'agent "site 1"')
        in warning
    )
    assert "nothing proven" in outcome.headline(summary)


@pytest.mark.parametrize("smoothness", [17.0, None])
def test_a_loss_that_is_not_convex_still_comes_to_rest_at_a_local_minimum(smoothness):
    local = Local(waves(smoothness), Box(-3, 3, 4), start=np.full(4, 2.2))
    summary = ended([local] * 3)
    grid = np.linspace(1.8, 2.6, 10_001)
    assert summary["status"] == "settled" and "not convex" in summary["reason"]
    assert summary["objective"] <= 12 * (grid**2 / 2 + np.cos(4 * grid)).min() + 1e-3


@pytest.mark.parametrize("reach", [2, 30, 1000])
def test_a_second_hollow_is_found_in_a_domain_of_any_width(reach):
    loss = Loss(lambda x: (x**4 - 4 * x**2 + x).sum(), lambda x: 4 * x**3 - 8 * x + 1)
    summary = ended([Local(loss, Box(-reach, reach, 4), start=np.full(4, 1.3))] * 2)
    assert summary["status"] == "settled" and "not convex" in summary["reason"]


def test_an_lmo_that_misses_part_of_the_domain_is_caught_by_the_iterate():
    domain = Domain(lambda g: -0.3 * np.sign(g))
    domain.project = lambda x: x.clip(-1, 1)
    summary = ended([Local(distance(3 + point), domain) for point in POINTS])
    assert summary["status"] == "settled" and "worse than a point" in summary["reason"]


def test_a_fault_is_reported_after_a_fixed_number_of_rounds_too():
    summary = ended(with_one(FAULTS["gradient of {} has the wrong sign"]), rounds=25, tolerance=0)
    assert (summary["status"], summary["rounds"]) == ("round_limit", 25)
    assert "wrong sign" in outcome.warnings(summary)[0]


def squares(domains, constraints=(None,) * 3):
    parts = zip(POINTS, domains, constraints, strict=True)
    return [Local(LeastSquares(np.eye(4), point), *sets) for point, *sets in parts]


APART = {
    "boxes far from zero": squares([Box(1e6 + 3 * i, 1e6 + 3 * i + 2, 4) for i in range(3)]),
    "one ball off": squares([L2Ball(4, 1), L2Ball(4, 1, center=1.01), L2Ball(4, 1)]),
    "a bound beyond the ball": squares([L1Ball(4, 1)] * 3, [None, Box(0.3), None]),
    "two half-spaces": squares(
        [Box(-5, 5, 4)] * 3, [HalfSpace(np.ones(4), -1), None, HalfSpace(-np.ones(4), -1)]
    ),
}


@pytest.mark.parametrize("case", APART)
def test_sets_with_no_common_point_are_proven_apart(case):
    summary = ended(APART[case], rounds=1000)
    assert summary["status"] == "settled" and summary["rounds"] <= 400
    assert "no point in common" in summary["reason"]
    assert ('"site 1"' if "ball" in case else '"site 0", "site 2"') in summary["reason"]


@pytest.mark.parametrize("name", ["rc", "rlc", "projected-gradient"])
def test_the_other_methods_notice_sets_that_are_apart(name):
    assert "no point in common" in ended(APART["boxes far from zero"], name=name)["reason"]


def in_single_precision(point):
    point = point.astype(np.float32)
    return Loss(
        lambda x: np.square(x.astype(np.float32) - point).sum(),
        lambda x: 2 * (x.astype(np.float32) - point),
    )


def expanded(point):
    """An exact fit, in a form whose rounding is that of its constant."""
    return Loss(lambda x: x @ x - 2 * point @ x + point @ point, lambda x: 2 * (x - point))


def by_differences(point):
    def value(x):
        return np.logaddexp(0, x - point).sum() + x @ x

    return Loss(
        value, lambda x: np.array([value(x + 1e-7 * e) - value(x) for e in np.eye(4)]) / 1e-7
    )


CUBE = Polytope(np.vstack([np.eye(4), -np.eye(4)]), np.ones(8))
SOUND = {
    "single precision": [Local(in_single_precision(p), L2Ball(4, 9)) for p in POINTS],
    "cancellation": [Local(expanded(1e3 + POINTS[0]), Box(0, 2e3, 4))] * 3,
    "a flat bottom in single precision": [
        Local(
            Loss(lambda x: (np.cosh(np.float32(x)) - 1).sum(), np.sinh, 4.0),
            Box(-2, 2, 4),
            start=np.ones(4),
        )
    ],
    "differences": [Local(by_differences(p), L1Ball(4, 0.5)) for p in POINTS],
    "ties": [Local(Loss(np.sum, np.ones_like), Simplex(4))] * 3,
    "a kink": [Local(Loss(lambda x: np.abs(x - 2).sum(), lambda x: np.sign(x - 2)), Box(-3, 1, 4))],
    "a linear programme": [Local(distance(2 * p), Domain(CUBE.lmo)) for p in POINTS[:2]],
    "a start outside": [Local(distance(POINTS[0]), Simplex(4), start=POINTS[0])] * 2,
    "boxes that touch": squares([Box(0, 1, 4), Box(1, 2, 4), Box(1, 1, 4)]),
    "a ball that touches a bound": squares([L2Ball(4, 2)] * 3, [None, Box(1), None]),
    "no loss": [Local(Linear(np.zeros(4)), Box(i, 2 + i, 4)) for i in range(3)],
}


@pytest.mark.parametrize("name", ["auto", "rc"])
@pytest.mark.parametrize("case", SOUND)
@pytest.mark.slow
def test_rounding_ties_and_sets_that_touch_raise_no_alarm(case, name):
    assert "reason" not in ended(SOUND[case], name=name, rounds=40 if "programme" in case else 150)


@pytest.mark.parametrize("name", ["rc", "rlc"])
def test_the_approximate_oracle_raises_no_alarm(name):
    example = examples.low_rank(0, nx.path_graph(2), shape=(66, 70))
    agents = [
        Local(
            Loss(own.loss.value, lambda x, own=own: own.loss.value_and_gradient(x)[1]), own.domain
        )
        for own in example.agents
    ]
    assert isinstance(agents[0].domain, NuclearBall)
    summary = ended(agents, name=name, oracle="approximate", kappa=100.0, rounds=40)
    assert "reason" not in summary and summary["lower_bound"] < summary["objective"]


@pytest.mark.parametrize("name", DENSE_METHODS)
def test_a_loss_may_refuse_the_points_that_only_the_audit_visits(name):
    def value(x):
        if np.abs(x).max() > 0.2 and np.abs(x).min() < 0.999:
            raise ValueError("not tabulated there")
        return 0.0

    local = Local(Loss(value, np.zeros_like, 0.0), Box(-1, 1, 4))
    assert "reason" not in ended([local], name=name, rounds=1)
