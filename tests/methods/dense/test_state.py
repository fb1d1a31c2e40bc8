"""The iterates are a function of the problem alone, and an agent's state is small."""

import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from rcagents import Local
from rcagents.core.topology import Topology
from rcagents.losses import SquaredEntries
from rcagents.methods import method_named
from rcagents.methods.block.balance import sketch
from rcagents.methods.dense.laplacian import extreme_eigenvalues
from rcagents.sets import BoundedTracePSD, Box, NuclearBall, SymmetricNuclearBall
from tests.methods import examples
from tests.methods.examples import Example
from tests.methods.network import DENSE_METHODS

OURS = ["rc", "rlc", "rlc-block"]


def entries(domain, graph, box=None):
    random = np.random.default_rng(0)
    shares = [
        (*random.integers(min(domain.shape), size=(2, 300)), random.random(300)) for _ in graph
    ]
    return examples.completion(shares, domain, box, graph)


CASES = [
    (name, examples.mixed(5, kind)) for name in DENSE_METHODS for kind in ("l1", "product")
] + [
    (name, entries(domain, nx.path_graph(2), Box(0, 0.5)))
    for name in OURS
    for domain in (
        NuclearBall((130, 80), 40),
        SymmetricNuclearBall(101, 40),
        BoundedTracePSD(70, 9),
    )
]


@pytest.mark.parametrize(("name", "example"), CASES)
@pytest.mark.slow
def test_restarts_bounds_and_measures_leave_no_trace(name, example):
    calm, disturbed = example.network(name), example.network(name)
    for k in range(35):
        disturbed.restart()
        assert disturbed.totals() == calm.totals()
        if k % 4 == 0:
            disturbed.pooled_bound()
        calm.round()
        disturbed.round(["prove", "estimate", "none"][k % 3])
        assert disturbed.iterates.tobytes() == calm.iterates.tobytes()
    assert disturbed.round("prove") == calm.round("prove")


@pytest.mark.parametrize("name", DENSE_METHODS)
def test_the_measures_are_what_they_say(name):
    example = examples.low_rank(0, nx.star_graph(3))
    network = example.network(name).run(12)
    x, agents = network.iterates, example.agents
    totals = network.totals()
    assert 0 < totals.pop("exact") < totals.pop("resolution") < 1e-6 * totals["objective"]
    assert totals == pytest.approx(
        {
            "objective": sum(local.loss.value(x[i]) for i, local in enumerate(agents)),
            "disagreement": sum(((x[a] - x[b]) ** 2).sum() for a, b in example.graph.edges),
            "outside": ((x - agents[0].constraint.project(x)) ** 2).sum(),
            "size": (x**2).sum(),
        }
    )


def test_rlc_block_measures_even_a_tiny_disagreement():
    example = examples.mixed(5, "l1")
    network = example.network("rlc-block")
    while network.run(10).totals()["disagreement"] > 1e-22:
        assert network.rounds < 3000
    x = network.iterates
    exact = sum(((x[a] - x[b]) ** 2).sum() for a, b in example.graph.edges)
    assert network.totals()["disagreement"] == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("before", DENSE_METHODS)
@pytest.mark.parametrize("same_graph", [True, False])
@pytest.mark.slow
def test_a_later_epoch_goes_on_from_any_methods_state(before, same_graph):
    example = examples.low_rank(0, nx.cycle_graph(4))
    old = example.network(before).run(30)
    agents = [replace(a, start=x) for a, x in zip(example.agents, old.iterates, strict=True)]
    for name in {before, "rlc-block"}:
        new = Example(agents, example.graph, []).network(name)
        new.all(lambda method: method.begin(old.methods[method.agent].state(), same_graph))
        assert (new.iterates == old.iterates).all()
        assert new.run(150).round("prove")[0] is None or new.round("prove")[0] <= example.optimum
        error = abs(example.objective(new.average) - example.optimum)
        assert error < (2e-3 if name == "rlc-block" else 0.15) * example.objective(0 * new.average)


def test_a_good_start_survives_the_first_block_step():
    random = np.random.default_rng(0)
    factor = random.normal(size=(90, 3))
    start = factor @ factor.T
    rows, columns = random.integers(90, size=(2, 200))
    loss = SquaredEntries(rows, columns, start[rows, columns] + 1e-6)
    local = Local(loss, BoundedTracePSD(90, 1000), start=start)
    network = Example([local], nx.empty_graph(1), []).network("rlc-block").run(1)
    assert np.abs(network.average - start).max() < 1e-4


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize("domain", [NuclearBall((500, 900), 50), SymmetricNuclearBall(700, 50)])
def test_an_agent_with_many_neighbours_holds_at_most_six_arrays(name, domain):
    hub = Topology(range(13), [(0, leaf) for leaf in range(1, 13)])
    lone = entries(domain, nx.empty_graph(1), Box(0, 0.5)).network(name).run(2)
    method = method_named(name)(lone.methods[0].local, 0, hub, lone.options)
    tracemalloc.start()
    try:
        method.restore({key: _copy(part) for key, part in lone.methods[0].state().items()})
        for effort in ("none", "estimate", "prove"):
            collective = method.round(effort)
            request = next(collective)
            with pytest.raises(StopIteration):
                collective.send([request.parse(request.value)] * 12)
            method.measure(), method.review()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The rest is vectors: the working set, and the basis of Lanczos.
    assert peak < 6.25 * method.x.nbytes


def _copy(part):
    return part.copy() if isinstance(part, np.ndarray) else part


@pytest.mark.parametrize("matrix", [np.ones((300, 300)), np.eye(400), np.ones(50_000).cumsum()])
def test_a_sketch_keeps_lengths_roughly(matrix):
    assert np.linalg.norm(sketch(matrix)) == pytest.approx(np.linalg.norm(matrix), rel=0.2)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.path_graph(3000), (2 - 2 * np.cos(np.pi / 3000), 4)),
        (nx.star_graph(999), (1, 1000)),
        (nx.hypercube_graph(9), (2, 18)),
        (nx.barbell_graph(5, 440), None),
        (nx.random_regular_graph(4, 600, seed=0), None),
        (nx.cycle_graph(7), None),
    ],
)
def test_the_laplacians_extreme_eigenvalues(graph, expected):
    graph = nx.convert_node_labels_to_integers(graph, first_label=3)
    expected = expected or nx.laplacian_spectrum(graph)[[1, -1]]
    found = extreme_eigenvalues(Topology(graph.nodes, graph.edges))
    assert found == pytest.approx(tuple(expected), rel=0.03)
