"""Sites that stay up while their data, their settings and their number change."""

import json
import re
import shutil
import signal
import time
import urllib.request

import cvxpy as cp
import numpy as np
import pytest
import tomli_w

from rcagents.results.files import read_summary
from rcagents.results.status import read_status
from tests.deploy.fleet import PATIENCE, checkpoints, edit
from tests.processes import free_port

RADIUS, FEATURES = 3.0, 12

pytestmark = pytest.mark.slow


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Sites:
    """A deployed regression, run in the folder that it was deployed to."""

    def __init__(self, fleet, shell):
        self.fleet, self.shell, self.root = fleet, shell, fleet.root
        self.run_file, self.hub = fleet.folder / "run.toml", fleet.root / "coordinator"
        self.agents, self._random = {}, np.random.default_rng(0)

    def rows(self, count):
        features = self._random.normal(size=(count, FEATURES)) @ (np.eye(FEATURES) + 0.3)
        targets = features[:, :3] @ [2.0, -1.0, 1.0] + self._random.normal(size=count)
        return "".join(",".join(map(str, row)) + "\n" for row in np.c_[features, targets].round(4))

    def describe(self, names, **network):
        for name in names:
            if not (path := self.fleet.folder / f"{name}.csv").exists():
                header = ",".join([*(f"x{n}" for n in range(FEATURES)), "y"])
                path.write_text(f"{header}\n{self.rows(60)}")
        problem = {"radius": RADIUS, "standardize": False, "intercept": False}
        keys = {
            "problem": {"kind": "regression"} | problem,
            "agents": {name: {"file": f"{name}.csv"} for name in names},
            "method": {"name": "rlc-block", "tolerance": 1e-6},
            "network": network,
        }
        self.run_file.write_text(tomli_w.dumps(keys))
        self.names = names

    async def open(self, names, **network):
        self.describe(names, **network)
        self.fleet.deploy(self.run_file, f"mqtts://localhost:{free_port()}")
        await self.fleet.start_broker()
        self.start(*names)

    async def update(self, names):
        self.describe(names)
        printed = self.shell("deploy", self.run_file, "--update", "--out", self.root).stdout
        broker = self.fleet.running["broker"]
        since = len(broker.output)
        broker.child.send_signal(signal.SIGHUP)
        await broker.says("Reloading config", since)
        return printed

    def start(self, *names):
        for name in names:
            self.agents[name] = self.shell.start("agent", self.root / "agents" / name, "--stay")

    def file(self, name):
        return self.root / "agents" / name / "data" / f"{name}.csv"

    def out(self, name):
        return self.root / "agents" / name / "out"

    def grow(self, name):
        with self.file(name).open("a") as file:
            file.write(self.rows(3))

    def solve(self, *options):
        """Make a run, check it against the pooled optimum, and return its rounds."""
        self.shell("coordinator", self.hub, *options)
        return self.check()

    def check(self):
        table = np.vstack([np.loadtxt(self.file(n), delimiter=",", skiprows=1) for n in self.names])
        x = cp.Variable(FEATURES)
        loss = cp.sum_squares(table[:, :-1] @ x - table[:, -1])
        optimum = cp.Problem(cp.Minimize(loss), [cp.norm1(x) <= RADIUS]).solve()
        summary = read_summary(self.hub / "out")
        assert summary["status"] == "converged"
        assert summary["objective"] == pytest.approx(optimum, rel=1e-5)
        for name in self.names:
            until(lambda name=name: read_status(self.out(name))["staying"])
            assert np.load(self.out(name) / "solution.npy") == pytest.approx(x.value, abs=1e-2)
        return summary["rounds"]


@pytest.fixture
def sites(fleet, shell):
    return Sites(fleet, shell)


async def test_three_sites_stay_up_as_data_grows_and_sites_come_and_go(sites):
    await sites.open(["a", "b", "c"])
    first = sites.solve()
    answers = [(sites.out("a") / "solution.npy").read_bytes()]
    sites.grow("b")
    assert sites.solve("--again") <= 0.8 * first
    answers.append((sites.out("a") / "solution.npy").read_bytes())

    printed = await sites.update(["a", "b", "c", "d"])
    assert "all of agents/d" in printed and "password " not in printed and "data/" not in printed
    sites.start("d")
    sites.solve("--again")
    kept = [(sites.out("a") / f"earlier/{n}/solution.npy").read_bytes() for n in (1, 2)]
    assert kept == answers and answers[0] != answers[1]
    assert read_summary(sites.hub / "out/earlier/1")["rounds"] == first

    ignored = shutil.ignore_patterns("out")
    copy = shutil.copytree(sites.root / "agents/a", sites.root.with_name("a"), ignore=ignored)
    assert 'Agent "a" was removed' in await sites.update(["b", "c", "d"])
    assert "not authorized" in sites.shell("agent", copy, "--stay", status=3).stderr
    removed = sites.agents.pop("a").process
    until(lambda: removed.exitcode in (2, 3))  # whichever it finds gone first: bundle or account
    sites.solve("--again")
    assert all(agent.process.is_alive() for agent in sites.agents.values())


async def test_a_bad_file_is_named_at_the_hub_and_its_site_stays_up(sites):
    await sites.open(["a", "b"])
    sites.solve("--again")
    good, before = sites.file("b").read_text(), (sites.out("a") / "solution.npy").read_bytes()
    sites.file("b").write_text(good + "1," * FEATURES + "a secret\n")
    told = sites.shell("coordinator", sites.hub, "--again", status=2).stderr
    assert 'agent "b" cannot use its files' in told and "secret" not in told
    assert "b.csv" in sites.agents["b"].stderr
    assert read_status(sites.hub / "out")["status"] == "failed"
    assert (sites.out("a") / "solution.npy").read_bytes() == before

    sites.file("b").write_text(good)
    sites.grow("a")  # which may have read its file already, and must read it again
    sites.solve("--again")
    assert [path.name for path in (sites.out("a") / "earlier").iterdir()] == ["1"]


async def test_kill_9_between_and_during_runs_loses_nothing(sites):
    await sites.open(["a", "b"])
    sites.solve()
    first = (sites.out("a") / "solution.npy").read_bytes()
    sites.agents["a"].kill()
    sites.grow("a")
    sites.start("a")

    def cut_short():
        """Leaves a run under way, with the coordinator and one agent killed."""
        for name in sites.names:
            edit(sites.root / "agents" / name / "bundle.toml", "network", period=0.2)
        before = checkpoints(sites.hub)
        hub = sites.shell.start("coordinator", sites.hub, "--again")
        until(lambda: checkpoints(sites.hub) - before)
        hub.kill()
        sites.agents["b"].kill()
        assert read_status(sites.hub / "out")["status"] == "interrupted"
        for name in sites.names:
            edit(sites.root / "agents" / name / "bundle.toml", "network", period=0.0)
        sites.start("b")

    cut_short()
    assert (sites.out("a") / "solution.npy").read_bytes() == first
    assert "going on from round" in sites.shell("coordinator", sites.hub, "--again").stderr
    sites.check()
    assert (sites.out("a") / "earlier/1/solution.npy").read_bytes() == first

    sites.grow("b")
    cut_short()
    sites.grow("a")
    assert "beginning it anew" in sites.shell("coordinator", sites.hub, "--again").stderr
    sites.check()
    assert sorted(path.name for path in (sites.out("b") / "earlier").iterdir()) == ["1", "2"]


async def test_status_and_metrics_tell_who_is_awaited(sites):
    def status(folder):
        return json.loads(sites.shell("status", folder, "--json").stdout)

    await sites.open(["a", "b"], period=0.02)
    assert status(sites.hub)["status"] == "not_started"
    hub = sites.shell.start("coordinator", sites.hub, "--metrics-port", 0)
    until(lambda: read_status(sites.hub / "out")["gap"] is not None)
    sites.agents["b"].kill()
    until(lambda: read_status(sites.hub / "out")["waiting_for"] == ["b"])
    until(lambda: read_status(sites.out("a"))["waiting_for"] == ["b"])
    at_hub, at_site = status(sites.root), status(sites.root / "agents/a")
    assert at_hub["status"] == at_site["status"] == "running"
    assert at_site["rounds"] >= at_hub["rounds"] > 0 and at_site["gap"] == at_hub["gap"]
    assert 'Waiting for agent "b" since' in sites.shell("status", sites.hub).stdout

    url = re.search(r"metrics at (http://127\.0\.0\.1:\S+)", hub.stderr)[1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        lines = [line.rpartition(" ") for line in page.read().decode().splitlines()]
    figures = {name: float(value) for name, _, value in lines if not name.startswith("#")}
    assert figures["rcagents_rounds"] == at_hub["rounds"]
    assert figures["rcagents_gap"] == at_hub["gap"]
    assert figures['rcagents_waiting_seconds{agent="b"}'] >= 1

    sites.start("b")
    hub.ends()
    rounds = sites.check()
    assert [status(sites.hub)[key] for key in ("status", "rounds")] == ["converged", rounds]


FACTORY = """
from pathlib import Path
import numpy as np
from rcagents import Local
from rcagents.losses import LeastSquares
from rcagents.sets import L2Ball

POINT = np.loadtxt(Path(__file__).with_name("point.txt"))

def build(name):
    return Local(LeastSquares(np.eye(2), POINT), L2Ball(2, 9.0))
"""


def test_a_factory_that_loads_its_data_on_import_loads_it_anew(fleet, shell, mosquitto):
    (fleet.folder / "mine.py").write_text(FACTORY)
    run_file = fleet.folder / "run.toml"
    run_file.write_text('problem = {kind = "custom", factory = "mine:build"}\ndata.agents = 1')
    fleet.deploy(run_file, mosquitto.url)
    shell.start("agent", fleet.bundles[0], "--stay")
    again = "coordinator", fleet.root / "coordinator", "--again"
    assert "point.txt" not in shell(*again, status=2).stderr
    for point in ([1.0, 2.0], [3.0, -1.0]):
        np.savetxt(fleet.bundles[0] / "point.txt", point)
        shell(*again)
        assert np.load(fleet.bundles[0] / "out/solution.npy") == pytest.approx(point, abs=0.05)
        shutil.rmtree(fleet.root / "coordinator/out")  # the hub may lose all that it knows
