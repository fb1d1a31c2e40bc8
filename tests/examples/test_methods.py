"""The methods of examples/methods, which use the public names alone."""

import inspect
import runpy
import shutil
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rcagents import Local, solve
from rcagents.losses import LeastSquares
from rcagents.sets import L1Ball
from tests.cli.runs import bits, summary_of
from tests.processes import rcagents, start

EXAMPLES = Path(__file__).parents[2] / "examples" / "methods"
METHODS = [("tracking", "Tracking"), ("tracking", "Extra"), ("admm", "ADMM")]


@pytest.mark.parametrize(("module", "name"), METHODS)
@pytest.mark.slow
def test_each_is_certified_at_cvxpys_optimum_with_the_same_bits_under_faults(
    module, name, monkeypatch
):
    monkeypatch.syspath_prepend(EXAMPLES)
    method = getattr(__import__(module), name)
    assert len(inspect.getsource(method).splitlines()) < 20
    random, w = np.random.default_rng(3), cp.Variable(5)
    features, targets = random.normal(size=(4, 12, 5)), 3 * random.normal(size=(4, 12))
    misfit = cp.sum_squares(features.reshape(-1, 5) @ w - targets.ravel())
    optimum = cp.Problem(cp.Minimize(misfit), [cp.norm1(w) <= 0.6]).solve(cp.CLARABEL)
    agents = {i: Local(LeastSquares(features[i], targets[i]), L1Ball(5, 0.6)) for i in range(4)}

    calm, rough = (
        solve(agents, nx.path_graph(4), method, tolerance=1e-7, broker="memory", faults=faults)
        for faults in ("", "drop=0.01,crash=2@25")
    )
    assert calm.summary.status == "converged" and calm.summary.lower_bound <= optimum * (1 + 1e-8)
    assert calm.summary.objective == pytest.approx(optimum, rel=1e-6)
    assert rough.summary.faults["injected_drops"] and rough.summary.recoveries["rollbacks"]
    assert rough.solution.tobytes() == calm.solution.tobytes()
    assert rough.history["objective"].tolist() == calm.history["objective"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("script", ["tracking.py", "admm.py"])
def test_each_script_shows_its_methods_beside_rc(script, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    *own, rc = capsys.readouterr().out.strip().split("\n\n")
    assert own and all(text.startswith("Converged") for text in own) and "of rc" in rc


@pytest.mark.slow
async def test_one_runs_from_its_run_file_in_workers_and_deployed(tmp_path, mosquitto):
    source = shutil.copytree(EXAMPLES, tmp_path / "source")
    run_file = source / "run.toml"
    run_file.write_text(run_file.read_text().replace("agents = 6", "agents = 2"))
    rcagents("run", run_file, "--workers", 2, "--broker", mosquitto.url, cwd=tmp_path)
    rcagents("deploy", run_file, "--broker", mosquitto.url, "--out", "sent", cwd=tmp_path)
    shutil.rmtree(source)

    roles = [("coordinator", "coordinator"), ("agent", "agents/0"), ("agent", "agents/1")]
    for process in [await start(*role, cwd=tmp_path / "sent") for role in roles]:
        _, log = await process.communicate()
        assert process.returncode == 0, log
    summary = summary_of(tmp_path / "sent" / "coordinator" / "out")
    assert (summary["status"], summary["method"]) == ("converged", "admm:ADMM")
    solution = (tmp_path / "sent" / "agents" / "1" / "out" / "solution.npy").read_bytes()
    assert solution == bits(tmp_path / "out")["solution"]
