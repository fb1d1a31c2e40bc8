"""The sets with block steps, against cvxpy, dense decompositions and awkward inputs."""

import cvxpy as cp
import numpy as np
import pytest

from rcagents.core.errors import InputError
from rcagents.sets import (
    BoundedTracePSD,
    Box,
    L1Ball,
    NuclearBall,
    Product,
    Simplex,
    Spectraplex,
    SymmetricNuclearBall,
)
from rcagents.sets.support.oracle import Search
from tests.methods.examples import membership

SMALL = [
    NuclearBall((3, 5), 2),
    NuclearBall((5, 3), 2),
    SymmetricNuclearBall(4, 2),
    BoundedTracePSD(4, 2),
    Spectraplex(4, 2),
    L1Ball((2, 3), 2),
    Simplex(5, 2),
    Box([-1, 0, 2], 3),
    Box(-1, 1, (3, 3), diagonal=[5, 0, 1]),
    Product(NuclearBall((6, 6), 1), Simplex(2), Box(0, 1, 1)),
]
LARGE = [
    NuclearBall((70, 90), 30),
    NuclearBall((90, 70), 30),
    SymmetricNuclearBall(90, 30),
    BoundedTracePSD(90, 30),
    Spectraplex(90, 30),
]


def name(part):
    return part.key[:30]


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("part", SMALL, ids=name)
@pytest.mark.parametrize("scale", [0.02, 3])
def test_lmo_minimum_and_projection_agree_with_cvxpy(part, scale):
    z, x = scale * normal(part.shape), cp.Variable(part.shape)
    rules = membership(part, x)
    least = cp.Problem(cp.Minimize(cp.sum(cp.multiply(z, x))), rules).solve("CLARABEL")
    vertex = part.lmo(z)
    assert [np.vdot(z, vertex), part.minimum(z)] == pytest.approx([least] * 2, abs=1e-6)
    np.testing.assert_allclose(part.project(vertex), vertex, atol=1e-12)
    cp.Problem(cp.Minimize(cp.sum_squares(x - z)), rules).solve("CLARABEL")
    np.testing.assert_allclose(part.project(z), x.value, atol=3e-4)
    assert part.holds_zero == (not part.project(0 * z).any())
    assert part.diameter / 2 <= np.linalg.norm(vertex - part.lmo(-z)) <= part.diameter + 1e-12


@pytest.mark.parametrize("part", SMALL + LARGE, ids=name)
@pytest.mark.parametrize("slack", [None, 0.0], ids=["exact", "lanczos"])
def test_an_lmo_takes_zero_integers_and_extreme_scales(part, slack):
    whole = np.random.default_rng(0).integers(-99, 99, part.shape)
    least = np.vdot(whole, part.lmo(whole))
    for scale in (0.0, 1.0, 1e-200, 1e200):
        vertex = part.vertex(scale * whole, Search(slack=slack)).dense(part.shape)
        np.testing.assert_allclose(part.project(vertex), vertex, atol=1e-9)
        assert not scale or np.vdot(whole, vertex) == pytest.approx(least)
        assert part.minimum(scale * whole) == pytest.approx(scale * least, abs=0, rel=1e-9)


@pytest.mark.parametrize("direction", [[[-3]], [[3, 0, -4]], [[3], [0], [-4]]])
def test_the_nuclear_lmo_takes_a_single_row_or_column(direction):
    vertex = NuclearBall(np.shape(direction), 2).lmo(direction)
    np.testing.assert_allclose(vertex, -2 * np.divide(direction, np.linalg.norm(direction)))


@pytest.mark.parametrize("ball", [NuclearBall(80, 1), SymmetricNuclearBall(80, 1)], ids=name)
@pytest.mark.parametrize("slack", [None, 0.0])
def test_a_tie_is_broken_the_same_way_every_time(ball, slack):
    first, second = (ball.vertex(np.eye(80), Search(slack=slack)).dense((80, 80)) for _ in "ab")
    assert (first == second).all() and np.trace(first) == pytest.approx(-1)


def test_the_symmetric_lmo_stays_symmetric_when_opposite_eigenvalues_tie():
    for direction in (np.diag([1, -1, 0]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])):
        vertex = SymmetricNuclearBall(3, 2).lmo(direction)
        assert (vertex == vertex.T).all() and np.vdot(direction, vertex) == pytest.approx(-2)


@pytest.mark.parametrize("part", LARGE, ids=name)
def test_a_warm_start_on_the_wrong_eigenvector_is_left(part):
    first, second = np.zeros(part.shape), np.zeros(part.shape)
    first[0, 0], second[0, 0], second[5, 5] = -1, -1, -2
    search = Search(slack=1.0)
    part.vertex(first, search)
    assert part.vertex(second, search).inner(second) == pytest.approx(-60)


@pytest.mark.parametrize("part", [*SMALL, *LARGE, L1Ball(900, 300), Simplex(900, 300)], ids=name)
def test_block_steps_stay_in_the_set_and_reach_the_projection(part):
    z, memory = normal(part.shape), {}
    for k in range(300):
        point = part.block(z, Search(memory, (k,))).dense(part.shape)
        if k < 3:
            np.testing.assert_allclose(part.project(point), point, atol=1e-10)
    np.testing.assert_allclose(point, part.project(z), atol=1e-5)
    assert part.minimum(z) <= part.estimate(z, memory) + 1e-9


@pytest.mark.parametrize("part", LARGE, ids=name)
def test_the_working_set_grows_and_shrinks_with_the_rank(part):
    memory = {}
    for rank in (25, 2):
        z = np.zeros(part.shape)
        # The second matrix is zero on the first one's vectors, which must be left behind.
        z[range(60 - 2 * rank, 60 - rank), range(60 - 2 * rank, 60 - rank)] = 30 / rank
        for k in range(400):
            atom = part.block(z, Search(memory, (k,)))
        np.testing.assert_allclose(atom.dense(part.shape), z, atol=1e-9)
        assert rank <= memory["width"] <= rank + 8


@pytest.mark.parametrize("part", LARGE, ids=name)
def test_no_block_step_decomposes_the_whole_matrix(part, monkeypatch):
    sides = []

    def watch(solve):
        return lambda matrix, **keys: sides.append(min(matrix.shape)) or solve(matrix, **keys)

    for solver in ("eigh", "eigvalsh", "svd", "qr"):
        monkeypatch.setattr(np.linalg, solver, watch(getattr(np.linalg, solver)))
    memory = {}
    for k in range(20):
        part.block(10 * normal(part.shape), Search(memory, (k,)))
    part.estimate(normal(part.shape), memory)
    assert max(sides) < 35


def test_the_simplex_lmo_gives_a_vertex_whatever_the_signs():
    assert Simplex(3).lmo([-1, -3, -2]).tolist() == [0, 1, 0]
    assert Simplex(3).lmo([1, 3, 2]).tolist() == [1, 0, 0]


@pytest.mark.parametrize("part", [Simplex(2), L1Ball(2, 1)], ids=name)
def test_projections_keep_their_digits(part):
    assert part.project([1e17, 0]).tolist() == [1, 0]
    assert part.project([1e300, 1e300]).tolist() == [0.5, 0.5]
    assert part.project([0.25, 0.75]).tolist() == [0.25, 0.75]


def test_a_box_may_be_open_or_fix_a_diagonal():
    assert Box(None, 1).project([2, 0]).tolist() == [1, 0]
    assert Box(1, 2, diagonal=0).project(np.full((2, 2), 5)).tolist() == [[0, 2], [2, 0]]


def test_keys_are_equal_exactly_for_equal_sets():
    assert len({part.key for part in SMALL + LARGE}) == len(SMALL + LARGE)
    assert NuclearBall(3, 2).key == NuclearBall([3, 3], np.float64(2)).key
    assert Box(0, 1, 2).key == Box([0, -0.0], np.ones(2)).key != Box(0, [1, 2]).key


@pytest.mark.parametrize("part", SMALL, ids=name)
def test_oracles_refuse_what_is_not_finite_or_misshapen(part):
    for bad in (np.full(part.shape, np.nan), np.full(part.shape, np.inf), np.zeros(99)):
        for oracle in (part.lmo, part.project):
            with pytest.raises(InputError):
                oracle(bad)


@pytest.mark.parametrize(
    "nonsense",
    [
        lambda: NuclearBall((2, 3, 4), 1),
        lambda: NuclearBall((2, 0), 1),
        lambda: NuclearBall((2, 2), 0),
        lambda: SymmetricNuclearBall((2, 3), 1),
        lambda: BoundedTracePSD(2.5, 1),
        lambda: Spectraplex(2, np.inf),
        lambda: L1Ball(2, "1"),
        lambda: Simplex(2, np.nan),
        lambda: Box(1, 0),
        lambda: Box(np.nan, 0),
        lambda: Box(np.inf, None),
        lambda: Box([0, 0], [1, 1, 1]),
        lambda: Box([0, 0], 1, shape=3),
        lambda: Box(0, 1, 3, diagonal=0),
        lambda: Box(0, 1, (3, 3), diagonal=[0, 0]),
        lambda: Box(0, 1).shape,
        lambda: Box(0, None, 2).lmo([1, 1]),
        lambda: Product(),
        lambda: Product([L1Ball(2, 1)]),
    ],
)
def test_nonsense_is_refused(nonsense):
    with pytest.raises(InputError):
        nonsense()
