"""The block step of a set that has only an lmo."""

from types import SimpleNamespace

import numpy as np
import pytest

from rcagents.sets import Box, ConvexHull, L1Ball, L2Ball, LpBall, Product, Simplex
from rcagents.sets.support import vertices
from rcagents.sets.support.oracle import Search, as_oracle


def by_lmo(domain):
    return as_oracle(SimpleNamespace(shape=domain.shape, diameter=domain.diameter, lmo=domain.lmo))


def settled(oracle, z, search, steps=60):
    for _ in range(steps):
        point = oracle.block(z, search).dense(z.shape)
    return point


@pytest.mark.parametrize(
    "domain",
    [
        Box(-1, 2, (3, 4)),
        Box(1e6, 1e6 + 1, 5),
        Simplex(9, 1e-9),
        L1Ball(8, 1e9),
        L2Ball(6, 2, 0.5),
        ConvexHull(np.random.default_rng(0).integers(2, size=(40, 6))),
        Box(1, 1, 3),
    ],
    ids=lambda domain: domain.key[:20],
)
def test_repeated_steps_reach_the_projection_of_a_point_that_jumps_about(domain):
    random, oracle, search = np.random.default_rng(0), by_lmo(domain), Search()
    for spread in (2.0, 0.01, 1.0, 0.1):
        middle = np.mean([domain.lmo(random.normal(size=domain.shape)) for _ in range(9)], axis=0)
        z = middle + spread * domain.diameter * random.normal(size=domain.shape)
        error = np.abs(settled(oracle, z, search) - domain.project(z)).max()
        assert error <= 1e-7 * domain.diameter
        assert len(search.memory["points"]) <= z.size + 1


def test_memory_is_capped_and_the_point_stays_in_the_set_and_still_arrives(monkeypatch):
    monkeypatch.setattr(vertices, "_MOST_NUMBERS", 6 * 40)
    box, search = Box(-1, 1, 40), Search()
    z = np.random.default_rng(0).uniform(-0.8, 0.8, 40)
    for _ in range(150):
        point = by_lmo(box).block(z, search).dense(z.shape)
        assert len(search.memory["points"]) <= 6 and np.abs(point).max() <= 1 + 1e-12
    np.testing.assert_allclose(point, z, atol=1e-6)


def test_a_start_outside_the_set_and_another_sets_vertices_are_not_believed():
    search, z = Search(), np.array([5.0, 4.0, -3.0])
    settled(by_lmo(L1Ball(3, 20)), z, search)
    small = by_lmo(L1Ball(3, 2))
    small.prepare(z, z, search)
    np.testing.assert_allclose(settled(small, z, search, 1), [1.5, 0.5, 0], atol=1e-12)


def test_each_part_of_a_product_takes_its_own_kind_of_step():
    product, z = Product(LpBall(3, 1, 2), Box(0, 1, 2)), np.array([3.0, 0.0, 4.0, 0.5, 7.0])
    np.testing.assert_allclose(settled(product, z, Search()), [0.6, 0, 0.8, 0.5, 1], atol=1e-7)


def test_a_ball_takes_its_center_by_position():
    assert L2Ball(3, 1.0, 0.5).lmo(np.array([1.0, 0.0, 0.0])).tolist() == [-0.5, 0.5, 0.5]
