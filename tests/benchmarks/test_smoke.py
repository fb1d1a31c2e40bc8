"""The benchmarks still run. Nothing here looks at a time, or needs the peer."""

import numpy as np
import pytest

from benchmarks import linear, matrices, messaging, scale, startup
from benchmarks.harness import Bench, execute, program
from benchmarks.models import ERROR, MODELS


@pytest.fixture
def bench(tmp_path, mosquitto):
    return Bench(tmp_path, mosquitto, data=None, repeats=1, scale=0.0)


@pytest.mark.slow
def test_the_harness_measures_a_run_through_a_slow_link(bench):
    tables = scale._for(20, scale._completion(bench, 40, agents=3))
    with messaging._slow_link(bench, 0.001) as port:
        run = bench.run(tables, url=f"mqtt://127.0.0.1:{port}")
    assert run.summary["rounds"] == 20
    assert run.per_round("bytes_sent") > 3 * 8 * 80
    assert np.isfinite([run.solving_seconds, startup._first_round(bench)]).all()


def test_the_bare_exchange_and_the_rounds_without_a_network_come_to_an_end(bench):
    orders = {"port": bench.broker.port, "size": 100, "rounds": 5, "apart": False}
    assert np.isfinite(float(execute(program("bare", neighbours=[[1], [0]], **orders)).output))
    local = matrices.Local(
        matrices.SquaredEntries([0], [1], [1.0], symmetric=True),
        matrices.SymmetricNuclearBall(3, 1.0),
    )
    assert np.isfinite(matrices._timed_rounds([local, local], "rc", skip=1)(2))


@pytest.mark.parametrize("name", linear.TUNED)
@pytest.mark.slow
def test_both_sides_are_given_the_same_problem(bench, data, name):
    model = MODELS[name](data)
    summary = bench.run(model.run_file(bench.folder)).summary
    assert summary["start_objective"] == pytest.approx(model.loss(np.zeros(model.size)))
    assert model.error(summary["objective"]) < ERROR
