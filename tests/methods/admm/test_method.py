"""`admm` beside cvxpy and `rlc-block`, on any graph, and under faults."""

import csv
import random
import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from rcagents import InputError, Local, solve
from rcagents.losses import SquaredEntries
from rcagents.methods.admm import cells, certificate
from rcagents.methods.admm.method import ADMM
from rcagents.sets import Box, NuclearBall, SymmetricNuclearBall
from tests.methods.examples import GRAPHS, low_rank, paper
from tests.problems.completion.runs import CompletionWorld, job_of, ratings, run_file, solved
from tests.protocol.schedules import ends_as

BOUNDS = {"lower": 1.5, "upper": 4.5, "center": "offsets", "radius": 12.0}


@pytest.fixture
def exchanges(monkeypatch):
    """Of agent 0."""
    count, parse = [0], ADMM._parse

    def counting(self, value):
        count[0] += (self.agent == 0) / self._degree
        return parse(self, value)

    monkeypatch.setattr(ADMM, "_parse", counting)
    return lambda: round(count[0])


def assert_right(example, **keys):
    summary = example.solve(**keys).summary
    assert (summary.method, summary.status) == ("admm", "converged")
    assert summary.objective == pytest.approx(example.optimum, rel=0.01, abs=1e-7)
    assert summary.lower_bound <= example.optimum + 1e-7
    return summary


@pytest.mark.parametrize("seed", range(100, 110))
def test_the_papers_example_is_certified_within_100_exchanges(exchanges, seed):
    assert_right(paper(seed))
    assert exchanges() <= 100


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("scale", [1e-6, 1.0])
def test_bounds_and_ball_that_bind_on_any_graph_and_in_any_unit(graph, scale):
    example = low_rank(3, GRAPHS[graph], lopsided=graph == "star")
    scaled = low_rank(3, GRAPHS[graph], lopsided=graph == "star", scale=scale).solve().summary
    assert scaled.objective == pytest.approx(example.optimum * scale**2, rel=0.01)
    assert scaled.status == "converged" and scaled.rounds <= 100


def test_agents_may_have_bounds_of_their_own_or_no_records():
    example, random = low_rank(4, nx.path_graph(4)), np.random.default_rng(0)
    boxes = [None, Box(upper=random.uniform(0.5, 2, (12, 9))), Box(-1.0), Box(diagonal=0.3)]
    example.agents[:] = [
        replace(it, constraint=box) for it, box in zip(example.agents, boxes, strict=True)
    ]
    example.agents[0] = replace(example.agents[0], loss=SquaredEntries([], [], []))
    example.terms[0] = lambda x: 0
    assert_right(example)


@pytest.mark.parametrize("example", [paper(0, share=0.5), low_rank(5, nx.path_graph(3))])
def test_the_way_for_large_matrices_gives_the_same_answer(monkeypatch, example):
    monkeypatch.setattr(cells, "_BLOCK_CELLS", 30)
    monkeypatch.setattr(certificate, "EXACT_UP_TO", 0)
    assert_right(example)


def test_a_start_at_the_answer_saves_rounds():
    example = low_rank(6, GRAPHS["ring"], shape=(30, 20))
    cold = example.solve(tolerance=1e-6)
    warm = example.solve(tolerance=1e-6, start=cold).summary
    assert warm.status == "converged" and warm.rounds <= cold.summary.rounds


def test_a_ball_that_cannot_reach_the_bounds_is_said_to():
    local = Local(SquaredEntries([0], [1], [2.0]), NuclearBall((4, 5), 1.0), Box(lower=1.0))
    summary = solve({0: local, 1: local}, nx.path_graph(2), broker="memory").summary
    assert summary.method == "admm" and "no point in common" in summary.reason


def mileages(data, name):
    with (data / "miles" / f"{name}.csv").open() as file:
        first, second, miles = zip(*list(csv.reader(file))[1:], strict=True)
    return first, second, np.array(miles, float)


def on_mileages(data, graph, radius, **keys):
    *ends, miles = mileages(data, "known")
    cities, count = sorted({*ends[0], *ends[1]}), len(graph)
    rows, columns = np.searchsorted(cities, ends)
    ball, box = SymmetricNuclearBall(128, radius), Box(0, 4000, diagonal=0)
    losses = (SquaredEntries(rows[n::count], columns[n::count], miles[n::count]) for n in graph)
    result = solve(
        {n: Local(it, ball, box) for n, it in enumerate(losses)}, graph, broker="memory", **keys
    )
    *ends, miles = mileages(data, "held-out")
    errors = result.solution[tuple(np.searchsorted(cities, ends))] - miles
    return result.summary, np.sqrt(np.mean(errors**2))


@pytest.mark.slow
def test_ten_agents_on_a_path_certify_the_mileages_within_300_exchanges(data, exchanges):
    summary, error = on_mileages(data, GRAPHS["path"], 342_000.0)
    assert summary.status == "converged" and exchanges() <= 300
    assert summary.objective == pytest.approx(4746, rel=0.01) and error < 112


@pytest.mark.slow
def test_in_a_loose_ball_it_predicts_no_worse_than_rlc_block(data):
    ours, theirs = (
        on_mileages(data, nx.path_graph(3), 1e6, method=name, rounds=300)[1]
        for name in ("admm", "rlc-block")
    )
    assert ours <= theirs


def test_auto_picks_it_only_where_the_data_is_in_one_place(tmp_path):
    _, records = ratings(0, (14, 10), 0.7)
    own = records[::2], records[1::2]
    dealt, _ = solved(run_file(tmp_path, records, name="dealt", **BOUNDS))
    method = {"rounds": 510, "tolerance": 0.0}
    apart, answer = solved(run_file(tmp_path, own=own, name="apart", method=method, **BOUNDS))
    named, _ = solved(run_file(tmp_path, own=own, name="named", method={"name": "admm"}, **BOUNDS))
    assert [it["method"] for it in (dealt, apart, named)] == ["admm", "rlc-block", "admm"]
    assert "records to its neighbours" in answer.findings[-1]
    for summary in dealt, named:
        assert summary["objective"] == pytest.approx(apart["objective"], rel=0.01)
    path = run_file(tmp_path, records, name="masked", **BOUNDS)
    path.write_text(path.read_text() + "[privacy]\nsecure_aggregation = true\n")
    with pytest.raises(InputError, match="iterates go to the neighbours"):
        solved(path)


@pytest.mark.slow
@pytest.mark.parametrize("searches", [False, True])
def test_it_recovers_bit_for_bit(tmp_path, searches):
    _, records = ratings(1, (12, 9), 0.7)
    path = run_file(tmp_path, records, **BOUNDS)
    if searches:
        path.write_text(path.read_text().replace("radius = 12.0", ""))
    clean = CompletionWorld.of(job_of(path)).ran()
    assert (clean.summary["method"], len(clean.summary["stages"]) > 1) == ("admm", searches)
    for seed in range(2 if searches else 8):
        ends_as(clean.outcome(), CompletionWorld.of(job_of(path)), random.Random(seed), seed)


@pytest.mark.slow
def test_it_holds_no_array_of_rows_by_columns(tmp_path):
    _, records = ratings(2, (2500, 2500), 0.003)
    keys = {"lower": -9.0, "upper": 15.0, "dense": False, "data": {"agents": 2}}
    path = run_file(tmp_path, records, method={"rounds": 3}, center="offsets", **keys)
    job = job_of(path)
    tracemalloc.start()
    try:
        assert solved(path, job)[0]["method"] == "admm"
        assert tracemalloc.get_traced_memory()[1] < 8 * 2500**2
    finally:
        tracemalloc.stop()
