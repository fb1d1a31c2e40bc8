"""A program written against release 0.1.0 keeps working. Add to these lists; never take away."""

import networkx as nx
import numpy as np
import pytest

import rcagents
from rcagents import losses, sets
from tests.release.test_surface import assert_takes_every_call

SOLVE = (
    "agents, graph, method='auto', rounds=10000, tolerance=1e-4, r0=None, broker=None, *, "
    "oracle=None, kappa=1.0, seed=0"
)
SIGNATURES = {
    rcagents: {
        "Local": "loss, domain, constraint=None, *, start=None",
        "Result": "solution, summary, iterates",
        "solve": SOLVE,
        "solve_async": SOLVE,
    },
    sets: {
        "AffineSet": "matrix, targets",
        "BirkhoffPolytope": "size",
        "BoundedTracePSD": "size, trace",
        "Box": "lower=None, upper=None, shape=None, *, diagonal=None",
        "ConvexHull": "points",
        "FixedEntries": "where, values",
        "GroupNormBall": "groups, radius",
        "HalfSpace": "normal, limit",
        "KSparsePolytope": "shape, radius, k",
        "L1Ball": "shape, radius",
        "L2Ball": "shape, radius, *, center=0.0",
        "LInfBall": "shape, radius",
        "LpBall": "shape, radius, p",
        "NuclearBall": "shape, radius",
        "Polytope": "matrix, limits",
        "Product": "*domains",
        "Simplex": "shape, total=1.0",
        "Spectraplex": "size, trace=1.0",
        "SymmetricNuclearBall": "size, radius",
    },
    losses: {
        "Huber": "matrix, targets, threshold",
        "LeastSquares": "matrix, targets",
        "Linear": "cost",
        "Logistic": "matrix, signs",
        "SquaredEntries": "rows, columns, values, *, symmetric=False",
    },
}
EYE = np.eye(2)
PROJECTING_DOMAINS = [
    sets.BoundedTracePSD(2, 1.0),
    sets.Box(0, 1, 2),
    sets.ConvexHull(EYE),
    sets.GroupNormBall(["a", "b"], 1.0),
    sets.KSparsePolytope(3, 1.0, 2),
    sets.L1Ball(2, 1.0),
    sets.L2Ball(2, 1.0),
    sets.LInfBall(2, 1.0),
    sets.NuclearBall((2, 3), 1.0),
    sets.Product(sets.Simplex(2), sets.L1Ball(2, 1.0)),
    sets.Simplex(2),
    sets.Spectraplex(2),
    sets.SymmetricNuclearBall(2, 1.0),
]
OTHER_DOMAINS = [
    sets.BirkhoffPolytope(2),
    sets.LpBall(2, 1.0, 3),
    sets.Polytope(np.vstack([EYE, -EYE]), np.ones(4)),
]


def named(part):
    return type(part).__name__


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module, names in SIGNATURES.items() for name in names]
)
def test_every_call_that_the_release_took_is_still_taken(module, name):
    assert name in module.__all__
    assert_takes_every_call(getattr(module, name), SIGNATURES[module][name])


@pytest.mark.parametrize("domain", PROJECTING_DOMAINS + OTHER_DOMAINS, ids=named)
def test_a_domain_keeps_its_methods_and_attributes(domain):
    direction = np.cos(np.arange(np.prod(domain.shape))).reshape(domain.shape)
    low, high = domain.lmo(direction), domain.lmo(-direction)
    assert isinstance(low, np.ndarray) and low.shape == domain.shape
    assert np.vdot(direction, low) < np.vdot(direction, high)
    assert np.linalg.norm(low - high) <= domain.diameter * (1 + 1e-9)
    assert isinstance(domain.key, str) and domain.holds_zero in (True, False)
    if domain in PROJECTING_DOMAINS:
        assert domain.project(low) == pytest.approx(low, abs=1e-6)


@pytest.mark.parametrize(
    ("constraint", "nearest"),
    [
        (sets.AffineSet([[1.0, 1.0]], [1.0]), [0.0, 1.0]),
        (sets.Box(upper=2.5), [2.0, 2.5]),
        (sets.FixedEntries([0], [7.0]), [7.0, 3.0]),
        (sets.HalfSpace([1.0, 0.0], 1.0), [1.0, 3.0]),
    ],
)
def test_a_constraint_keeps_its_projection(constraint, nearest):
    assert constraint.project(np.array([2.0, 3.0])) == pytest.approx(nearest)


@pytest.mark.parametrize(
    ("loss", "value", "slope", "smoothness"),
    [
        (losses.Huber(EYE, [3.0, 0.0], 1.0), 5.0, -2.0, 2.0),
        (losses.LeastSquares(EYE, [3.0, 0.0]), 9.0, -6.0, 2.0),
        (losses.Linear([[4.0, 0.0]]), 0.0, 4.0, 0.0),
        (losses.Logistic([[1.0, 0.0]], [1]), np.log(2), -0.5, 0.25),
        (losses.SquaredEntries([0], [0], [3.0]), 9.0, -6.0, 2.0),
    ],
)
def test_a_loss_keeps_its_methods_and_its_scale(loss, value, slope, smoothness):
    x, out = np.zeros((1, 2)), np.ones((1, 2))
    found, gradient = loss.value_and_gradient(x)
    assert [found, loss.value(x), loss.add_gradient(x, out)] == pytest.approx([value] * 3)
    assert gradient == pytest.approx(np.array([[slope, 0.0]]))
    assert out == pytest.approx(gradient + 1)
    assert loss.smoothness == pytest.approx(smoothness)


def two_agents():
    return {
        name: rcagents.Local(losses.LeastSquares(EYE, point), sets.L1Ball(2, 1.0))
        for name, point in {"a": [3.0, 0.0], "b": [1.0, 1.0]}.items()
    }


@pytest.mark.parametrize("method", ["auto", "rc", "rlc", "rlc-block", "defw", "projected-gradient"])
def test_every_method_solves_and_its_result_keeps_its_fields(method):
    graph = nx.path_graph("ab")
    result = rcagents.solve(two_agents(), graph, method, 100, 0.0, None, "memory", seed=1)
    assert isinstance(result, rcagents.Result)
    assert result.solution == pytest.approx([1.0, 0.0], abs=0.1)
    assert {name: x.shape for name, x in result.iterates.items()} == {"a": (2,), "b": (2,)}
    assert (result.summary.status, result.summary.rounds) == ("round_limit", 100)
    fields = """version method r0 objective start_objective lower_bound gap consensus_error
        violation stages seconds bytes_sent faults recoveries missing_agents timings kind tolerance
        agents edges settings"""
    assert [field for field in fields.split() if not hasattr(result.summary, field)] == []


async def test_the_two_errors_keep_their_meanings():
    class Broken:
        def value_and_gradient(self, x):
            raise KeyError("mine")

    with pytest.raises(rcagents.InputError):
        await rcagents.solve_async(two_agents(), nx.empty_graph("ab"), broker="memory")
    agents = two_agents() | {"b": rcagents.Local(Broken(), sets.L1Ball(2, 1.0))}
    with pytest.raises(rcagents.RunError) as failure:
        await rcagents.solve_async(agents, nx.path_graph("ab"), broker="memory")
    assert isinstance(failure.value.__cause__, KeyError)
