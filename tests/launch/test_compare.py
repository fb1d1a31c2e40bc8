import csv
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image

from rcagents.core.errors import InputError
from rcagents.launch import compare as module
from rcagents.launch.compare import compare
from rcagents.report.comparison import Comparison, Trace
from tests.methods.network import DENSE_METHODS
from tests.processes import rcagents
from tests.report.runs import look, write_run_file


def curves(out):
    with (out / "compare.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: [r for r in rows if r["method"] == name] for name in {r["method"] for r in rows}}


@pytest.mark.slow
def test_every_method_is_measured_against_cvxpys_optimum(browser, tmp_path):
    text = compare(write_run_file("regression", tmp_path), tmp_path / "out", 100)

    table = np.loadtxt(tmp_path / "data.csv", delimiter=",", skiprows=1, encoding="utf-8")
    table -= table.mean(axis=0)
    features, targets, w = table[:, :-1] / table[:, :-1].std(axis=0), table[:, -1], cp.Variable(6)
    pooled = cp.Problem(cp.Minimize(cp.sum_squares(features @ w - targets)), [cp.norm1(w) <= 3])
    optimum = pooled.solve(cp.CLARABEL)
    found = curves(tmp_path / "out")
    assert set(found) == {*DENSE_METHODS, "newton"}
    for name, rows in found.items():
        assert rows[-1]["round"] == "100" and f"\n{name} " in text
        for row in rows:
            off = abs(float(row["objective"]) - optimum)
            assert float(row["objective_error"]) == pytest.approx(
                off / (targets @ targets), abs=1e-7
            )
            assert float(row["relative_error"]) == pytest.approx(off / optimum, abs=1e-6)
    shown = look(browser, tmp_path / "out" / "compare.html")
    assert all(f"Against {cost}" in shown for cost in ("rounds", "seconds", "bytes"))
    assert len(Image.open(tmp_path / "out" / "compare.png").getcolors(1 << 24)) > 100


@pytest.mark.slow
def test_without_a_file_it_is_the_papers_example_and_slow_baselines_get_fewer_rounds(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(module, "ROUNDS", 30)
    launch = module.launch

    def with_a_slow_defw(job, out, on_row, **options):
        pace = 0.6 if job.settings.method.name == "defw" else 0.01

        def clocked(row, gap):
            on_row(row._replace(seconds=pace * row.round), gap)

        return launch(job, out, on_row=clocked, **options)

    monkeypatch.setattr(module, "launch", with_a_slow_defw)
    text = compare(None, tmp_path, None)
    rounds = {name: rows[-1]["round"] for name, rows in curves(tmp_path).items()}
    assert rounds == {name: "20" if name == "defw" else "30" for name in DENSE_METHODS}
    assert "defw ran out of time" in text and text.count("out of time") == 1


def test_a_method_that_does_not_apply_is_left_out_with_the_reason(tmp_path):
    (tmp_path / "compared_factory.py").write_text(
        "import numpy as np\n"
        "from rcagents import Local, losses, sets\n"
        "def local(name):\n"
        "    return Local(losses.LeastSquares(np.eye(2), [int(name), 2]), sets.LpBall(2, 1, 3))\n"
    )
    run_file = tmp_path / "run.toml"
    run_file.write_text(
        '[problem]\nkind = "custom"\nfactory = "compared_factory:local"\n[data]\nagents = 2\n'
    )
    assert "projected-gradient is left out" in compare(run_file, tmp_path / "out", 20)
    ran = set(curves(tmp_path / "out"))
    assert {"rc", "rlc", "rlc-block"} <= ran <= set(DENSE_METHODS) - {"projected-gradient"}


@pytest.mark.slow
def test_a_users_methods_run_beside_ours(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "examples" / "methods", tmp_path / "own")
    methods = "--method", "tracking:Tracking", "--method", "tracking:Extra"
    rcagents("compare", folder / "run.toml", *methods, "--rounds", 60, cwd=tmp_path)
    found = curves(tmp_path / "out-compare")
    assert set(found) == {*DENSE_METHODS, "admm:ADMM", "tracking:Tracking", "tracking:Extra"}
    assert float(found["admm:ADMM"][-1]["relative_error"]) < 1e-3
    wrong = rcagents("compare", "--method", "tracking:Tracking", cwd=tmp_path, status=2)
    assert 'no module "tracking"' in wrong.stderr


def test_a_target_counts_once_the_error_stays_there_and_only_if_the_optimum_is_that_well_known():
    errors = np.array([1e-5, 0.1, 1e-3, 1e-5, 1e-9])
    columns = dict.fromkeys(["relative_error", "consensus_error", "violation"], errors)
    costs = dict.fromkeys(["round", "seconds", "bytes_sent"], np.arange(10.0, 60, 10))
    trace = Trace("rc", columns | costs)
    row = dict(zip(*Comparison([trace], 5e-6, []).table(), strict=True))
    assert [row[key] for key in ("to 1e-2", "to 1e-4", "to 1e-6")] == ["30", "40", "?"]
    assert row["error"] == "<5e-6"


def test_bad_arguments_are_refused_before_anything_runs(tmp_path):
    run_file = write_run_file("regression", tmp_path)
    with pytest.raises(InputError, match="rounds"):
        compare(run_file, tmp_path / "out", 0)
    (tmp_path / "data.csv").rename(tmp_path / "compare.csv")
    run_file.write_text(run_file.read_text().replace("data.csv", "compare.csv"))
    with pytest.raises(InputError, match="would overwrite"):
        compare(run_file, tmp_path, 10)
