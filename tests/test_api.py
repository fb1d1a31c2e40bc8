"""`solve`, with the user's own objects."""

import asyncio
import re
import textwrap

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rcagents import InputError, Local, RunError, solve, solve_async
from rcagents.losses import LeastSquares
from rcagents.sets import L1Ball, L2Ball
from tests.cli.runs import summary_of
from tests.processes import rcagents


class Distance:
    def __init__(self, *point):
        self.point = np.array(point)

    def value_and_gradient(self, x):
        return np.sum((x - self.point) ** 2), 2 * (x - self.point)


class Cube:
    shape, diameter = (2,), 2 * np.sqrt(2)

    def __init__(self, breaks=lambda calls: 1.0):
        self.calls, self.breaks = 0, breaks

    def lmo(self, direction):
        self.calls += 1
        return np.where(direction > 0, -1, 1) * self.breaks(self.calls)


def pair(second=None):
    cube = Cube()
    agents = {"a": Local(Distance(3, 0), cube), "b": Local(Distance(1, 1), second or cube)}
    return agents, nx.Graph([("a", "b")])


def test_the_least_that_objects_can_offer_is_enough():
    result = solve(*pair(), tolerance=1e-3)
    assert (result.summary.status, result.summary.method) == ("converged", "rlc-block")
    assert result.summary.lower_bound <= 4.5 <= result.summary.objective
    np.testing.assert_allclose(result.solution, [1, 0.5], atol=0.1)


def test_each_further_round_is_one_call_of_each_agents_lmo():
    def calls(rounds):
        agents, graph = pair(Cube())
        solve(agents, graph, "rc", rounds, 0, broker="memory")
        return np.array([local.domain.calls for local in agents.values()])

    assert list(calls(75) - calls(25)) == [50, 50]


def test_agents_may_have_different_domains():
    random = np.random.default_rng(0)
    parts = [(random.normal(size=(8, 4)), 3 * random.normal(size=8)) for _ in range(3)]
    domains = [L1Ball(4, 0.7), L2Ball(4, 0.45), L1Ball(4, 5.0)]
    agents = {i: Local(LeastSquares(*parts[i]), domains[i]) for i in range(3)}
    result = solve(agents, nx.path_graph(3), tolerance=1e-7, broker="memory")
    x = cp.Variable(4)
    total = sum(cp.sum_squares(a @ x - b) for a, b in parts)
    cp.Problem(cp.Minimize(total), [cp.norm1(x) <= 0.7, cp.norm2(x) <= 0.45]).solve(cp.CLARABEL)
    assert result.summary.status == "converged" and result.summary.consensus_error <= 1e-7
    np.testing.assert_allclose(result.solution, x.value, atol=1e-3)


async def test_both_forms_work_inside_a_running_loop(mosquitto):
    options = {"rounds": 30, "tolerance": 0}
    blocking = solve(*pair(), **options)
    results = await asyncio.gather(
        solve_async(*pair(), **options), solve_async(*pair(), **options, broker=mosquitto.url)
    )
    assert all(result.solution.tobytes() == blocking.solution.tobytes() for result in results)


def test_an_exception_in_an_oracle_ends_the_run_with_the_agent_and_the_users_traceback():
    def my_oracle(calls):
        return 1.0 / (calls < 9)

    with pytest.raises(
        RunError, match=r'(?s)agent "b" failed in round \d+.*in my_oracle'
    ) as raised:
        solve(*pair(Cube(my_oracle)))
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_a_number_names_the_agent_and_round(value):
    def round_named(method, sound_calls):
        cube = Cube(lambda calls: 1.0 if calls <= sound_calls else value)
        with pytest.raises(RunError) as raised:
            solve(*pair(cube), method, broker="memory")
        words = r'agent "b" .* not a number in round (\d+): the domain'
        return int(re.match(words, str(raised.value))[1])

    assert round_named("rlc-block", 12) <= round_named("rc", 12) == round_named("rc", 9) + 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"graph": nx.Graph([("a", "c")])}, "different agents"),
        ({"graph": nx.empty_graph("ab")}, "not connected"),
        ({"graph": [("a", "b")]}, "networkx"),
        ({"method": "fastest"}, "rlc-block"),
        ({"method": "projected-gradient"}, "project"),
        ({"rounds": 0}, "rounds"),
        ({"broker": "localhost"}, "mqtt://"),
        (
            {"agents": {"a": Local(Distance(1), Cube()), "b": Local(Cube(), Cube())}},
            "loss of agent",
        ),
    ],
)
def test_a_bad_argument_is_named(change, words):
    agents, graph = pair()
    with pytest.raises(InputError, match=words):
        solve(**{"agents": agents, "graph": graph, "broker": "memory"} | change)


FACTORY = """
    import numpy as np
    from rcagents import Local
    from rcagents.sets import L1Ball

    class Distance:
        smoothness = 2.0

        def __init__(self, name):
            self.point = np.array([float(name), {height}])

        def value_and_gradient(self, x):
            print("a user's print")
            if self.point[0] == {broken} and x.any():
                raise KeyError("my mistake")
            return np.sum((x - self.point) ** 2), 2 * (x - self.point)

    def build(name):
        return Local(Distance(name), L1Ball(2, 10.0))
"""


def custom(folder, height=1.0, broken=None):
    (folder / "mine.py").write_text(textwrap.dedent(FACTORY.format(height=height, broken=broken)))
    run = '[problem]\nkind = "custom"\nfactory = "mine:build"\n[data]\nagents = 3'
    (folder / "run.toml").write_text(run)
    return ["run", folder / "run.toml", "--out", folder / "out", "--workers", 2]


@pytest.mark.slow
def test_a_run_file_can_name_a_factory_whose_changes_are_noticed_on_resuming(tmp_path):
    rcagents(*custom(tmp_path), "--tolerance", 1e-9)
    np.testing.assert_allclose(np.load(tmp_path / "out" / "solution.npy"), [1, 1], atol=1e-3)
    assert summary_of(tmp_path / "out")["status"] == "converged"
    assert "cannot resume" in rcagents(*custom(tmp_path, height=2.25), "--resume", status=2).stderr


@pytest.mark.slow
def test_a_users_traceback_comes_back_from_a_worker(tmp_path):
    log = rcagents(*custom(tmp_path, broken=2), status=3).stderr
    assert 'agent "2" failed' in log and "mine.py" in log and "my mistake" in log


def lasso(radius=1.0):
    random = np.random.default_rng(1)
    losses = [LeastSquares(random.normal(size=(12, 6)), 3 * random.normal(size=12)) for _ in "abc"]
    agents = {
        name: Local(loss, L1Ball(6, radius)) for name, loss in zip("abc", losses, strict=True)
    }
    return agents, nx.cycle_graph(agents)


def test_a_start_at_an_earlier_result_saves_rounds_and_is_moved_into_a_smaller_domain():
    cold = solve(*lasso(), tolerance=1e-8, broker="memory")
    warm = solve(*lasso(), tolerance=1e-8, broker="memory", start=cold)
    assert warm.summary.status == "converged" and warm.summary.rounds <= cold.summary.rounds / 2
    assert warm.summary.objective == pytest.approx(cold.summary.objective, rel=1e-7)
    smaller = solve(*lasso(0.3), "rlc-block", 1, 0, broker="memory", start=cold)
    assert smaller.summary.start_objective > cold.summary.objective
    assert np.abs(smaller.solution).sum() <= 0.3 + 1e-12
    with pytest.raises(InputError, match="shape"):
        solve(*lasso(), broker="memory", start=np.zeros(5))


def test_the_callback_gets_each_row_of_the_history_once_and_can_end_the_run():
    rows = []

    def watch(row):
        rows.append(row)
        return row.round >= 60

    result = solve(*lasso(), "rc", broker="memory", on_progress=watch, faults="crash=b@35")
    assert (result.summary.status, result.summary.rounds) == ("interrupted", 60)
    assert result.history["round"].tolist() == [10, 20, 30, 40, 50, 60]
    assert result.history["objective"].tolist() == [row.objective for row in rows]
    whole = solve(*lasso(), "rc", 60, 0, broker="memory")
    assert result.solution.tobytes() == whole.solution.tobytes()


def test_a_result_prints_briefly_draws_its_curves_and_saves_the_usual_files(tmp_path):
    result = solve(*lasso(), broker="memory")
    assert str(result).startswith("Converged") and len(str(result).splitlines()) == 2
    assert "polyline" in result._repr_html_() or "path" in result._repr_html_()

    assert "Converged" in result.save(tmp_path).read_text()
    assert np.load(tmp_path / "solution.npy").tobytes() == result.solution.tobytes()
    assert np.load(tmp_path / "agents/b/iterate.npy").tobytes() == result.iterates["b"].tobytes()
    metrics = np.genfromtxt(tmp_path / "metrics.csv", delimiter=",", names=True, ndmin=1)
    assert metrics.dtype.names == tuple(result.history)
    assert metrics["objective"].tolist() == result.history["objective"].tolist()
    result.save(tmp_path)
    assert (tmp_path / "earlier" / "1" / "summary.json").exists()

    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "summary.json").write_text("my own")
    with pytest.raises(InputError, match=r"summary\.json"):
        result.save(tmp_path / "mine")
    assert (tmp_path / "mine" / "summary.json").read_text() == "my own"
