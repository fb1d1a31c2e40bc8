"""Objects that offer the least, or misbehave."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from rcagents import Local, solve
from rcagents.core.errors import InputError
from rcagents.losses import LeastSquares, Linear, Logistic
from rcagents.methods.base import NotFiniteError
from rcagents.sets import Box, L1Ball, Product, Simplex
from tests.methods.examples import Example
from tests.methods.network import DENSE_METHODS

TARGETS = np.array([[3.0, -1.0, 0.2], [1.0, -2.0, 0.0]])


def network(name, agents):
    return Example(agents, nx.path_graph(len(agents)), []).network(name)


def own(target=TARGETS[0], loss=None, lmo=None, project=None, **more):
    """The cube, a squared distance and an upper bound, as bare functions."""
    loss = loss or (lambda x: (((x - target) ** 2).sum(), 2 * (x - target)))
    lmo = lmo or (lambda g: np.where(g < 0, 1.0, -1.0))
    return Local(
        SimpleNamespace(value_and_gradient=loss),
        SimpleNamespace(shape=(3,), diameter=12**0.5, lmo=lmo),
        SimpleNamespace(project=project or (lambda x: np.minimum(x, 0.5))),
        **more,
    )


def rude(function):
    """The same function, but it spoils its argument and reuses one read-only array."""
    kept = np.zeros(3)

    def spoil(x):
        answer = function(x)
        kept[:] = answer[1] if isinstance(answer, tuple) else answer
        x[:] = np.nan
        view = kept.view()
        view.flags.writeable = False
        return (np.array([answer[0]]), view) if isinstance(answer, tuple) else view

    return spoil


@pytest.mark.parametrize("name", ["rc", "rlc", "rlc-block"])
def test_spoiled_arguments_reused_arrays_and_lists_of_ints_change_nothing(name):
    polite = [own(target) for target in TARGETS]
    spoiling = [
        own(t, rude(a.loss.value_and_gradient), rude(a.domain.lmo), rude(a.constraint.project))
        for t, a in zip(TARGETS, polite, strict=True)
    ]
    listing = [own(t, lmo=lambda g: [1 if part < 0 else -1 for part in g]) for t in TARGETS]
    expected = network(name, polite).run(300).iterates
    np.testing.assert_allclose(expected.mean(axis=0), [0.5, -1, 0.1], atol=0.3)
    for agents in (spoiling, listing):
        assert (network(name, agents).run(300).iterates == expected).all()


def test_auto_takes_the_block_method_however_little_an_agent_offers():
    built_in = Local(LeastSquares(np.eye(3), TARGETS[0]), Box(-1, 1, 3))
    projecting = SimpleNamespace(**vars(own().domain), project=lambda x: x.clip(-1, 1))
    for other in [
        built_in,
        Local(built_in.loss, projecting),
        Local(built_in.loss, own().domain),
        Local(built_in.loss, Product(own().domain)),
        Local(own().loss, built_in.domain),
    ]:
        solved = network("auto", [built_in, other]).run(100)
        assert [method.name for method in solved.methods] == ["rlc-block"] * 2
        np.testing.assert_allclose(solved.average, [1, -1, 0.2], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("defw", "project"),
        ("projected-gradient", "project"),
        ("fastest", "no method"),
    ],
)
def test_a_method_that_cannot_run_says_what_it_lacks(name, words):
    with pytest.raises(InputError, match=words):
        network(name, [own(), own()])


def test_a_radius_whose_square_overflows_is_refused():
    with pytest.raises(InputError, match="smaller radius"):
        network("auto", [Local(Linear([1, 1]), L1Ball(2, 1e200))])


def test_domains_of_different_shapes_are_refused():
    agents = [Local(Linear(np.ones(size)), L1Ball(size, 1)) for size in (2, 3)]
    with pytest.raises(InputError, match=r"\(2,\), \(3,\)"):
        network("rc", agents)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"lmo": lambda g: g[:2]}, r"lmo gave shape \(2,\)"),
        ({"lmo": lambda g: None}, "lmo gave None"),
        ({"project": lambda x: 0.5}, r"project gave shape \(\)"),
        ({"project": lambda x: "far"}, "project gave a str"),
        ({"loss": lambda x: (0.0, x[:, None])}, r"gradient gave shape \(3, 1\)"),
        ({"loss": lambda x: (x, x)}, "one number"),
        ({"loss": lambda x: x}, "a pair"),
        ({"start": [0, 0]}, "start"),
        ({"start": [0, 0, np.nan]}, "start"),
    ],
)
def test_a_wrong_answer_is_named(fault, words):
    with pytest.raises(InputError, match=words):
        network("rlc", [own(**fault)]).round()


@pytest.mark.parametrize("name", DENSE_METHODS)
@pytest.mark.parametrize("part", ["value", "gradient", "domain", "constraint"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nothing_that_is_not_finite_is_sent(name, part, bad):
    broken = set()

    def through(role, answer):
        return answer + bad if role in broken else answer

    local = own(
        loss=lambda x: (through("value", x @ x), through("gradient", 2 * x - 1)),
        lmo=lambda g: through("domain", np.where(g < 0, 1.0, -1.0)),
        project=lambda x: through("constraint", np.minimum(x, 0.4)),
    )
    local.loss.smoothness = 2.0
    local.domain.project = lambda x: through("domain", x.clip(-1, 1))
    (method,) = network(name, [local]).run(3).methods
    broken.add(part)
    collective = method.round("none")
    with pytest.raises(NotFiniteError):
        # Only defw talks before it has used its sets, and then about the gradient.
        assert np.isfinite(next(collective).value).all() and name == "defw"
        collective.send([])


def test_a_subclass_that_replaces_the_gradient_is_believed():
    class Shifted(LeastSquares):
        def value_and_gradient(self, x):
            return super().value_and_gradient(x - 1)

    local = Local(Shifted(np.eye(2), [0, 0]), Box(-2, 2, 2))
    solved = network("auto", [local]).run(100)
    np.testing.assert_allclose(solved.average, [1, 1], atol=1e-6)
    assert solved.totals()["objective"] < 1e-10


@pytest.mark.parametrize("name", ["rc", "rlc", "rlc-block"])
def test_agents_may_start_in_different_places(name):
    agents = [
        Local(LeastSquares(np.eye(3), target), Simplex(3), start=start)
        for target, start in zip(TARGETS / 4, np.eye(3)[1:], strict=True)
    ]
    solved = network(name, agents)
    assert (solved.iterates == np.eye(3)[1:]).all() and solved.totals()["disagreement"] == 2
    expected = Simplex(3).project(TARGETS.mean(axis=0) / 4)
    np.testing.assert_allclose(solved.run(1000).average, expected, atol=0.03)


@pytest.mark.parametrize("name", DENSE_METHODS)
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("local", "expected"),
    [
        (Local(Linear([0, 0]), L1Ball(2, 1), Box(0.5, 0.5)), [0.5, 0.5]),
        (Local(Linear([1, 2]), Box(1, 1, 2)), [1, 1]),
        (Local(Linear([1, -2]), L1Ball(2, 1)), [0, 1]),
    ],
    ids=["no gradient", "one point", "linear"],
)
def test_degenerate_problems_are_solved(name, count, local, expected):
    np.testing.assert_allclose(network(name, [local] * count).run(150).average, expected, atol=0.03)


def test_zero_bounds_separated_classes_only_while_every_loss_is_logistic():
    class Lowered(Logistic):
        def value_and_gradient(self, x):
            value, gradient = super().value_and_gradient(x)
            return value - 5, gradient

    def summary(second):
        rows, ball = ([[1.0, 0.2], [-1.0, 0.1]], [1, -1]), L1Ball(2, 1e9)
        agents = {0: Local(Logistic(*rows), ball), 1: Local(second(*rows), ball)}
        return solve(agents, nx.path_graph(2), rounds=500, broker="memory").summary

    plain = summary(Logistic)
    assert (plain.status, plain.lower_bound) == ("settled", 0.0)
    assert plain.objective < 1e-3
    assert summary(Lowered).lower_bound <= -5
