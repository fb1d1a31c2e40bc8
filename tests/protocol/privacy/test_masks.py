"""Masked sums are the plain sums to the last digit, and show nothing else."""

import math
import secrets

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core import precision
from rcagents.core.collectives import Exchange, gather, in_one_trip, maximum, total, union
from rcagents.core.errors import RunError
from rcagents.protocol.privacy.masks import Masks, partners_of
from tests.problems.sites import everyone


def masked(collectives):
    members, keys = range(len(collectives)), {}
    covered = []
    for agent, collective in enumerate(collectives):
        own = {
            other: keys.setdefault(frozenset((agent, other)), secrets.token_bytes(32))
            for other in partners_of(agent, members)
        }
        covered.append(Masks(agent, len(members), own).cover(collective))
    return everyone(covered)[-1]


def masked_sum(values, **options):
    return masked([total(value, "a test", **options) for value in values])


def exact_sum(arrays):
    return np.array([math.fsum(column) for column in np.transpose(arrays)])


@given(st.lists(st.floats(-1e307, 1e307), min_size=3, max_size=9))
def test_numbers_of_any_size_add_up_with_one_rounding(numbers):
    assert masked_sum(numbers) == math.fsum(numbers)


@pytest.mark.parametrize("size", [1e-300, 1.0, 1e285])
@pytest.mark.parametrize("agents", [3, 10, 40])
def test_an_arrays_entries_keep_their_digits_1e18_apart(size, agents):
    random = np.random.default_rng(agents)
    arrays = random.uniform(0.5, 1, (agents, 200)) * np.logspace(0, 18, 200) * size
    arrays *= random.choice([-1, 1], 200)
    assert masked_sum(list(arrays)) == pytest.approx(exact_sum(arrays), rel=1e-15, abs=0)


def test_with_any_scale_they_keep_them_however_far_apart():
    arrays = np.random.default_rng(0).normal(size=(4, 100)) * np.logspace(-300, 300, 100)
    assert (masked_sum(list(arrays), any_scale=True) == exact_sum(arrays)).all()


def test_the_bits_do_not_depend_on_the_keys_and_every_kind_of_value_keeps_its_form():
    random = np.random.default_rng(0)
    blocks = random.normal(size=(5, 90, 3)).astype(precision.SINGLE) * np.float32([1, 1e-6, 0])
    values = [
        {
            "count": 7,
            "counts": random.integers(-9, 9, (40, 3)),
            "empty": np.zeros(0),
            "zeros": np.zeros(100),
            "inner": {"single": precision.packed(block), "short": precision.shortened(block)},
        }
        for block in blocks
    ]
    sums = masked_sum(values)
    assert sums["inner"] == masked_sum(values)["inner"]
    assert sums["count"] == 35 and isinstance(sums["count"], int)
    assert (sums["counts"] == sum(value["counts"] for value in values)).all()
    assert sums["empty"].shape == (0,) and not sums["zeros"].any()
    for form, error in ("single", 1e-6), ("short", 1e-3):
        found = precision.unpacked(sums["inner"][form], 90)
        assert (abs(found - blocks.sum(0)) <= error * np.array([1, 1e-6, 0])).all()


@pytest.mark.parametrize("size", [1, 100])
def test_an_addend_that_is_not_finite_shows_in_the_total(size):
    assert np.isnan(masked_sum([np.ones(size), np.full(size, np.inf), np.ones(size)])).all()


def test_public_requests_share_a_trip_with_masked_sums():
    def both(agent):
        return in_one_trip(union([str(agent)], "labels", public=True), total(agent, "a test"))

    assert masked([both(agent) for agent in range(4)]) == [["0", "1", "2", "3"], 6]


def exchange():
    yield Exchange(1.0, float, "an iterate")


@pytest.mark.parametrize("ask", [exchange, lambda: maximum(1.0, "x"), lambda: gather(1.0, "x")])
def test_what_cannot_be_masked_is_never_sent(ask):
    with pytest.raises(RunError, match="cannot hide"):
        masked([ask() for _ in range(3)])


def test_addends_of_different_shapes_are_an_error_and_not_a_wrong_total():
    with pytest.raises(RunError, match="differ in shape"):
        masked_sum([np.ones(3), np.ones(3), np.ones(4)])


@given(st.sets(st.integers(0, 50), min_size=3))
def test_partnership_is_mutual_and_joins_all_without_any_one_agent(members):
    import networkx as nx

    members = sorted(members)
    graph = nx.DiGraph([(agent, it) for agent in members for it in partners_of(agent, members)])
    assert all(graph.has_edge(b, a) for a, b in graph.edges)
    assert nx.is_biconnected(graph.to_undirected())
