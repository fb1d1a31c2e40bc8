"""The lower bound never exceeds the optimum, and closes in on it."""

import numpy as np
import pytest

from tests.methods import examples


@pytest.mark.parametrize("kind", examples.DOMAINS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_bound_exceeds_the_optimum(kind, seed):
    shared = seed % 2 == 0
    example = examples.mixed(100 * seed + len(kind), kind, shared)
    most = example.optimum + 1e-7 * (1 + example.optimum)
    r0 = [None, None, 30.0, 0.02][seed]
    for name in ("rc", "rlc", "rlc-block"):
        network = example.network(name, r0=r0, oracle=["exact", "approximate"][seed // 2])
        for _ in range(15):
            bound, proven = network.run(3).round("prove")
            assert proven and bound <= most
            pooled = network.pooled_bound()
            assert pooled <= most if network.methods[0].shares_domain else pooled is None


@pytest.mark.parametrize("kind", examples.DOMAINS)
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.slow
def test_auto_certifies_the_optimum_on_every_domain(kind, shared):
    example = examples.mixed(len(kind) + shared, kind, shared)
    summary = example.solve(tolerance=1e-6, rounds=3000).summary
    assert (summary.method, summary.status) == ("rlc-block", "converged")
    scale = summary.start_objective
    assert summary.lower_bound <= example.optimum + 1e-7 * scale
    assert summary.objective == pytest.approx(example.optimum, abs=1e-5 * scale)


@pytest.mark.parametrize("name", ["rc", "rlc", "rlc-block"])
def test_on_a_large_matrix_only_a_confirmed_bound_counts_as_proven(name):
    example = examples.low_rank(0, examples.GRAPHS["ring"].subgraph(range(2)), shape=(170, 165))
    (estimate, trusted), (bound, proven) = (
        example.network(name).run(4).round(effort) for effort in ("estimate", "prove")
    )
    assert proven and not trusted
    assert bound < estimate


def test_pooling_tightens_the_bound():
    network = examples.low_rank(0, examples.GRAPHS["path"]).network("rlc-block").run(60)
    pooled = network.pooled_bound()
    assert network.round("prove")[0] < pooled


def test_a_pooled_bound_of_many_slices_is_that_of_the_whole_gradient():
    example = examples.low_rank(0, examples.GRAPHS["ring"].subgraph(range(3)), shape=(300, 250))
    example.agents = [type(local)(local.loss, local.domain) for local in example.agents]
    network = example.network("rc").run(3)
    level = slope = 0
    for local, x in zip(example.agents, network.iterates, strict=True):
        value, gradient = local.loss.value_and_gradient(x)
        level, slope = level + value - np.vdot(gradient, x), slope + gradient
    reach = example.agents[0].domain.radius * np.linalg.norm(slope, 2)
    assert network.pooled_bound() == pytest.approx(level - reach)
