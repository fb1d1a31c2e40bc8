"""Every exported set against a description of it in cvxpy."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from rcagents import sets
from rcagents.core.atoms import parse
from rcagents.core.errors import InputError
from rcagents.sets.support.oracle import Search


class Case(NamedTuple):
    set: Any
    shape: tuple[int, ...]
    model: Callable


def hull(points):
    def model(x):
        weights = cp.Variable(len(points), nonneg=True)
        return [cp.sum(weights) == 1, cp.vec(x, "C") == weights @ points.reshape(len(points), -1)]

    return Case(sets.ConvexHull(points), points.shape[1:], model)


def polytope(matrix, limits):
    return Case(sets.Polytope(matrix, limits), matrix.shape[1:], lambda x: [matrix @ x <= limits])


def k_sparse(k):
    return Case(
        sets.KSparsePolytope((2, 3), 0.5, k),
        (2, 3),
        lambda x: [cp.abs(x) <= 0.5, cp.sum(cp.abs(x)) <= 0.5 * k],
    )


rng = np.random.default_rng(0)
POINT, ROWS = np.array([2.0, -1.0, 0.5, 0.0]), rng.normal(size=(3, 4))
CUBE = np.vstack([np.eye(4), -np.eye(4)])
REPEATED = np.vstack([ROWS[:2], ROWS[0] + ROWS[1]])
MASK = np.array([[True, False, False], [False, True, True]])

DOMAINS = {
    "l1": Case(sets.L1Ball(5, 2), (5,), lambda x: [cp.norm1(x) <= 2]),
    "l2": Case(sets.L2Ball((2, 3), 2), (2, 3), lambda x: [cp.norm(x, "fro") <= 2]),
    "l2 off centre": Case(
        sets.L2Ball(4, 1.5, center=POINT), (4,), lambda x: [cp.norm(x - POINT) <= 1.5]
    ),
    "l1.25": Case(sets.LpBall(4, 2, 1.25), (4,), lambda x: [cp.pnorm(x, 1.25) <= 2]),
    "l4": Case(sets.LpBall(4, 2, 4), (4,), lambda x: [cp.pnorm(x, 4) <= 2]),
    "l∞": Case(sets.LInfBall((2, 2), 0.7), (2, 2), lambda x: [cp.abs(x) <= 0.7]),
    "box": Case(sets.Box(POINT, 3), (4,), lambda x: [x >= POINT, x <= 3]),
    "simplex": Case(sets.Simplex(5, 2), (5,), lambda x: [x >= 0, cp.sum(x) == 2]),
    "1-sparse": k_sparse(1),
    "3-sparse": k_sparse(3),
    "6-sparse": k_sparse(6),
    "groups": Case(
        sets.GroupNormBall(list("babca"), 2),
        (5,),
        lambda x: [cp.norm(x[[0, 2]]) + cp.norm(x[[1, 4]]) + cp.abs(x[3]) <= 2],
    ),
    "nuclear, wide": Case(sets.NuclearBall((2, 4), 2), (2, 4), lambda x: [cp.normNuc(x) <= 2]),
    "nuclear, tall": Case(sets.NuclearBall((4, 3), 2), (4, 3), lambda x: [cp.normNuc(x) <= 2]),
    "symmetric nuclear": Case(
        sets.SymmetricNuclearBall(3, 2), (3, 3), lambda x: [x == x.T, cp.normNuc(x) <= 2]
    ),
    "bounded trace": Case(
        sets.BoundedTracePSD(3, 2), (3, 3), lambda x: [x == x.T, x >> 0, cp.trace(x) <= 2]
    ),
    "spectraplex": Case(
        sets.Spectraplex(3, 2), (3, 3), lambda x: [x == x.T, x >> 0, cp.trace(x) == 2]
    ),
    "birkhoff": Case(
        sets.BirkhoffPolytope(4),
        (4, 4),
        lambda x: [x >= 0, cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1],
    ),
    "hull round zero": hull(rng.normal(size=(30, 3))),
    "hull of a few matrices": hull(1 + rng.normal(size=(3, 2, 2))),
    "polytope": polytope(np.vstack([CUBE, ROWS]), np.ones(11)),
    "flat polytope": polytope(
        np.vstack([-np.eye(3), np.ones(3), -np.ones(3)]), np.array([0, 0, 0, 1, -1])
    ),
    "product": Case(
        sets.Product(sets.L1Ball(3, 1), sets.L2Ball(2, 2), sets.Box(1, 2, 1)),
        (6,),
        lambda x: [cp.norm1(x[:3]) <= 1, cp.norm(x[3:5]) <= 2, x[5] >= 1, x[5] <= 2],
    ),
}
CONSTRAINTS = {
    "open box": Case(sets.Box(upper=1), (2, 3), lambda x: [x <= 1]),
    "diagonal": Case(sets.Box(0, diagonal=1), (3, 3), lambda x: [x >= 0, cp.diag(x) == 1]),
    "fixed by mask": Case(sets.FixedEntries(MASK, 2), (2, 3), lambda x: [x[MASK] == 2]),
    "fixed by position": Case(
        sets.FixedEntries(([0, 1], [2, 0]), [3, 4]), (2, 3), lambda x: [x[0, 2] == 3, x[1, 0] == 4]
    ),
    "half-space": Case(sets.HalfSpace(POINT, -0.5), (4,), lambda x: [POINT @ x <= -0.5]),
    "affine": Case(
        sets.AffineSet(sp.csr_array(REPEATED), [1, 2, 3]), (4,), lambda x: [ROWS[:2] @ x == [1, 2]]
    ),
}
PROJECTED = CONSTRAINTS | {name: case for name, case in DOMAINS.items() if case.set.has_projection}

every_domain = pytest.mark.parametrize("case", DOMAINS.values(), ids=DOMAINS)
every_projection = pytest.mark.parametrize("case", PROJECTED.values(), ids=PROJECTED)


def minimize(case, objective):
    x = cp.Variable(case.shape)
    return cp.Problem(cp.Minimize(objective(x)), case.model(x)).solve(cp.CLARABEL), x.value


def distance(case, point):
    return minimize(case, lambda x: cp.max(cp.abs(x - point)))[0]


def arrays(shape):
    """Generic arrays of both signs, then integers with ties."""
    rng = np.random.default_rng(1)
    generic = rng.normal(size=shape)
    return [generic, -3 * generic, rng.integers(-1, 2, size=shape), np.ones(shape, dtype=int)]


def test_every_exported_set_has_a_case():
    cases = [*DOMAINS.values(), *CONSTRAINTS.values()]
    assert {type(case.set).__name__ for case in cases} == set(sets.__all__) - {"Unbounded"}


@every_domain
@pytest.mark.slow
def test_the_lmo_is_a_feasible_minimizer_at_any_scale(case):
    assert case.set.shape == case.shape
    for direction in [*arrays(case.shape), np.zeros(case.shape)]:
        least, _ = minimize(case, lambda x, d=direction: cp.sum(cp.multiply(d, x)))
        for scale in (1, 1e-200, 1e200):
            vertex = case.set.lmo(scale * direction)
            assert vertex.shape == case.shape and vertex.dtype == np.float64
            assert np.vdot(direction, vertex) == pytest.approx(least, abs=1e-6)
            assert distance(case, vertex) < 1e-6
            assert case.set.minimum(float(scale) * direction) / scale == pytest.approx(
                least, abs=1e-6
            )


@every_domain
def test_a_vertex_survives_the_wire(case):
    direction = arrays(case.shape)[0]
    atom = parse(case.set.vertex(direction, Search()).plain(), case.shape)
    np.testing.assert_array_equal(atom.dense(case.shape), case.set.lmo(direction))


@every_domain
def test_the_diameter_covers_the_set_and_is_not_far_too_large(case):
    directions = np.random.default_rng(2).normal(size=(20, *case.shape))
    vertices = [case.set.lmo(direction) for direction in [*directions, *-directions]]
    widest = max(np.linalg.norm(a - b) for a, b in itertools.combinations(vertices, 2))
    assert widest * (1 - 1e-12) <= case.set.diameter <= 1.3 * widest


@every_domain
def test_a_domain_knows_whether_it_holds_zero(case):
    assert case.set.holds_zero == (distance(case, 0) < 1e-6)


@every_projection
def test_the_projection_is_the_nearest_point(case):
    for point in [*arrays(case.shape), 0.01 * arrays(case.shape)[0], np.zeros(case.shape)]:
        least, nearest = minimize(case, lambda x, p=point: cp.sum_squares(x - p))
        before = point.copy()
        projected = case.set.project(point)
        assert np.square(projected - point).sum() == pytest.approx(least, abs=1e-6)
        np.testing.assert_allclose(projected, nearest, atol=1e-3)
        np.testing.assert_allclose(case.set.project(projected), projected, atol=1e-12)
        np.testing.assert_array_equal(point, before)
        assert not np.shares_memory(projected, point)


@pytest.mark.parametrize("name", sorted(PROJECTED.keys() & DOMAINS.keys()))
def test_a_domain_projects_any_scale_into_itself_and_its_block_step_agrees(name):
    case = DOMAINS[name]
    point = arrays(case.shape)[0]
    for scale in (1e-200, 1e17, 1e200):
        assert distance(case, case.set.project(scale * point)) < 1e-6
    step = case.set.block(point, Search()).dense(case.shape)
    np.testing.assert_allclose(step, case.set.project(point), atol=1e-12)


@given(st.lists(st.integers(-8, 8), min_size=6, max_size=6), st.integers(1, 6))
def test_no_vertex_is_beyond_a_projection_whatever_the_ties(quarters, k):
    point = np.array(quarters) / 4
    corners = np.random.default_rng(k).integers(-1, 2, size=(4 * k, 6))
    for domain in (
        sets.KSparsePolytope(6, 0.5, k),
        sets.GroupNormBall(np.arange(6) % k, 1),
        sets.ConvexHull(corners),
    ):
        projected = domain.project(point)
        away = point - projected
        assert away @ domain.lmo(-away) == pytest.approx(away @ projected, abs=1e-12)


@every_domain
def test_a_direction_that_is_not_finite_or_of_another_shape_is_refused(case):
    for direction in np.full(case.shape, np.nan), np.ones(7):
        with pytest.raises(InputError):
            case.set.lmo(direction)


def test_different_sets_have_different_keys():
    others = [sets.L2Ball(4, 1.5), sets.L2Ball(4, 1), sets.GroupNormBall(list("aabca"), 2)]
    keys = [domain.key for domain in [*others, *(case.set for case in DOMAINS.values())]]
    assert all(isinstance(key, str) for key in keys) and len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (sets.L2Ball(3, 1, center=[0, -0.0, 0]), sets.LpBall((3,), 1.0, 2)),
        (sets.LInfBall(2, 1), sets.Box([-1, -1], 1)),
        (sets.KSparsePolytope(3, 2, 1), sets.L1Ball(3, 2)),
        (sets.KSparsePolytope(3, 2, 3), sets.LInfBall(3, 2)),
        (sets.GroupNormBall([5, 5, 1], 1), sets.GroupNormBall(["a", "a", "b"], 1)),
        (sets.ConvexHull(CUBE), sets.ConvexHull([*CUBE[::-1], CUBE[0]])),
        (sets.Polytope(CUBE, np.ones(8)), sets.Polytope(2 * CUBE[::-1], np.full(8, 2))),
    ],
)
def test_one_set_written_two_ways_has_one_key(one, other):
    assert one.key == other.key


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_polytope_does_not_depend_on_its_units(unit):
    scaled = sets.Polytope(np.vstack([CUBE, ROWS]) / unit, np.ones(11))
    np.testing.assert_allclose(scaled.lmo(POINT) / unit, DOMAINS["polytope"].set.lmo(POINT))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sets.Polytope(CUBE[:-1], np.ones(7)), r"unbounded: x\[3\] has no lower"),
        (lambda: sets.Polytope(CUBE, -np.ones(8)), "empty"),
        (lambda: sets.Polytope(CUBE, np.ones(3)), "a row for each"),
        (lambda: sets.AffineSet(REPEATED, [1, 2, 4]), "contradict"),
        (lambda: sets.AffineSet(ROWS, [1, 2, 4]).project(np.ones(3)), "4 entries"),
        (lambda: sets.HalfSpace([0, 0], 1), "not zero"),
        (lambda: sets.FixedEntries([0, 0], [1, 2]).project(np.ones(2)), "fixed twice"),
        (lambda: sets.FixedEntries([2], 1).project(np.ones(2)), "do not fit"),
        (lambda: sets.LpBall(3, 1, 0.5), "above 1"),
        (lambda: sets.LpBall(3, 1, np.inf), "LInfBall"),
        (lambda: sets.L2Ball(3, 1, center=[1, 2]), "center has shape"),
        (lambda: sets.KSparsePolytope(3, 1, 4), "from 1 to 3"),
        (lambda: sets.GroupNormBall([[0, 1], [2]], 1), "label each entry"),
        (lambda: sets.ConvexHull([[0, np.nan]]), "finite"),
        (lambda: sets.BirkhoffPolytope((2, 3)), "square"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
