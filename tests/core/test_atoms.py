import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.atoms import Dense, LowRank, Parts, Sparse, add_all, parse, shortest
from rcagents.protocol.wire.packing import pack, unpack
from tests.strategies import plain


def cases(rows, columns):
    random = np.random.default_rng(0)
    weights, left, right = (random.normal(size=s) for s in (2, (rows, 2), (columns, 2)))
    matrix, sparse = (left * weights) @ right.T, np.zeros((rows, columns))
    sparse.flat[[7, 2]] = 3.0, 4.0
    pair = LowRank(weights, left.T, right.T)
    yield Dense(matrix), matrix
    yield Sparse(np.array([7, 2]), np.array([3.0, 4.0])), sparse
    yield pair, matrix
    yield LowRank(weights, left.T), (left * weights) @ left.T
    yield LowRank(weights[:0], left.T[:0], right.T[:0]), 0 * matrix
    yield Parts([Dense(weights), pair], [(2,), matrix.shape]), np.r_[weights, matrix.ravel()]


@pytest.mark.parametrize(("atom", "array"), [*cases(3, 4), *cases(110, 120)])
@pytest.mark.parametrize("keep", [0.0, 0.3, 1.0])
def test_an_atom_acts_as_its_array_and_alike_after_the_wire(atom, array, keep):
    start = np.random.default_rng(1).normal(size=array.shape)
    here, there = start.copy(), start.copy()
    atom.add_to(here, -2.0, keep)
    parse(unpack(pack(atom.plain())), array.shape).add_to(there, -2.0, keep)
    np.testing.assert_allclose(here, keep * start - 2 * array, atol=1e-12)
    assert here.tobytes() == there.tobytes()
    assert atom.inner(start) == pytest.approx(np.vdot(array, start))


@pytest.mark.parametrize("side", [5, 110])
@pytest.mark.parametrize("count", [0, 1, 4, 40])  # forty do not fit in one stack
def test_atoms_added_together_act_as_the_sum_of_their_arrays(side, count):
    random = np.random.default_rng(count)
    square = [case for case in cases(side, side) if case[1].ndim == 2]
    chosen = [square[n] for n in random.integers(len(square), size=count)]
    scales, out = random.normal(size=count), random.normal(size=(side, side))
    terms = (scale * array for scale, (_, array) in zip(scales, chosen, strict=True))
    expected = 0.3 * out + sum(terms)
    add_all(out, scales, [atom for atom, _ in chosen], keep=0.3)
    np.testing.assert_allclose(out, expected, atol=1e-12)


def test_an_array_travels_in_its_shorter_form():
    assert isinstance(shortest(np.eye(30)), Sparse)
    assert isinstance(shortest(np.tri(30)), Dense)
    assert (shortest(np.eye(30)).dense((30, 30)) == np.eye(30)).all()


ONE, ROW = np.ones(1), np.ones((1, 3))


@pytest.mark.parametrize(
    "message",
    [
        np.ones((3, 2)),
        np.ones((2, 3), dtype=np.int64),
        np.full((2, 3), np.nan),
        ["sparse", np.array([6]), ONE],
        ["sparse", np.array([-1]), ONE],
        ["sparse", ONE, ONE],
        ["sparse", np.array([0, 1]), ONE],
        ["sparse", np.array([0]), ONE * np.inf],
        ["factors", ONE, ROW, ROW],
        ["factors", ONE, ROW[:, :2], None],
        ["factors", ONE, ROW[:, :2], ROW * np.nan],
        ["parts", [np.ones(6)], [[6]]],
    ],
)
def test_a_malformed_message_is_refused(message):
    with pytest.raises(ValueError):
        parse(message, (2, 3))


@given(
    st.sampled_from(["sparse", "factors", "parts"]),
    st.lists(plain, min_size=2, max_size=3),
    st.sampled_from([(2,), (2, 3)]),
)
@pytest.mark.slow
def test_any_message_is_usable_or_refused(form, fields, shape):
    try:
        atom = parse([form, *fields], shape)
    except ValueError:
        return
    assert atom.dense(shape).shape == shape
