import numpy as np
import pytest

from rcagents.core.precision import shortened, unpacked
from rcagents.methods.factored.spectrum import leading, proven_norm


def against(singular_values, program):
    """Run a program against a diagonal matrix."""
    try:
        block = next(program)
        while True:
            block = program.send(np.square(singular_values)[:, None] * block)
    except StopIteration as stop:
        return stop.value


def norm_of(singular_values, chance, seed, enough):
    program = proven_norm(len(singular_values), chance, np.random.default_rng(seed), enough)
    return against(singular_values, program)["norm"]


@pytest.mark.parametrize(
    "values",
    [
        [0.0, 0.0],
        [3.0],
        [2.0] * 50,
        [1.0] + [0.0] * 99,
        [1.0, *np.linspace(0, 0.999, 2000)],
        [*(1 - np.geomspace(1e-9, 1e-3, 40)), *np.linspace(0, 0.99, 500)],
        np.geomspace(1e-30, 1e-20, 30),
    ],
)
def test_the_proven_norm_is_just_above_the_true_one(values):
    norm = norm_of(np.array(values), 1e-12, 0, lambda lower, upper: upper <= 1.0001 * lower)
    assert max(values) <= norm <= 1.0001 * max(values) + 1e-70


def test_the_proof_fails_no_more_often_than_it_says():
    """One value hides just above many, and the proof stops at once: the worst that it can meet."""
    values = np.array([1.0, *np.linspace(0, 0.8, 400)])
    failures = sum(norm_of(values, 0.5, seed, lambda *_: True) < 1 for seed in range(200))
    assert 0 < failures < 100
    assert all(norm_of(values, 1e-9, seed, lambda *_: True) >= 1 for seed in range(200))


def test_the_search_finds_the_largest_values_outside_what_is_held():
    values = np.array([9.0, 5.0, 4.0, *np.linspace(0, 1, 60)])
    guess = np.random.default_rng(0).normal(size=(63, 3))
    found = against(values, leading(np.eye(63)[:, :1], guess, np.asarray))
    assert found["values"][:2] == pytest.approx([5, 4], rel=1e-6)
    assert np.abs(found["vectors"][:3, :2]) == pytest.approx(np.eye(3)[:, 1:], abs=1e-3)


def test_sixteen_bits_serve_a_small_column_as_well_as_a_large_one():
    block = (np.random.default_rng(0).normal(size=(50, 3)) * [1e-12, 1e9, 0]).astype("f4")
    errors = np.abs(unpacked(shortened(block), 50) - block)
    assert (errors <= 2e-5 * np.abs(block).max(axis=0)).all()
