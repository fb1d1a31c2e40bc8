"""What a release stored opens in every later one.

Each folder of `stored/` was written by the release that introduced its formats. Never edit or
regenerate one: when a format changes, add a folder, and a migration for the older ones.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.cli.runs import summary_of
from tests.processes import rcagents, start

STORED = Path(__file__).parent / "stored"
RUNS = sorted(path.parent for path in STORED.glob("*/*/run.toml"))


def predictions(text):
    return [float(row[-1]) for row in list(csv.reader(text.splitlines()))[1:]]


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_stored_results_predict_make_a_page_and_resume(tmp_path, run):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    predicted = rcagents("predict", "out", "data.csv", cwd=tmp_path).stdout
    assert predictions(predicted) == pytest.approx(predictions((run / "predicted.csv").read_text()))
    rcagents("report", "out", cwd=tmp_path)
    assert "20 rounds" in (tmp_path / "out" / "report.html").read_text()

    options = ["run", "run.toml", "--broker", "memory", "--rounds", 40]
    assert "going on from round 20" in rcagents(*options, "--resume", cwd=tmp_path).stderr
    rcagents(*options, "--out", "fresh", cwd=tmp_path)
    resumed, fresh = (np.load(tmp_path / name / "solution.npy") for name in ("out", "fresh"))
    # Not the same bits: the stored rounds were made on another processor.
    assert np.linalg.norm(resumed - fresh) <= 1e-3 * np.linalg.norm(fresh)


@pytest.mark.parametrize("bundles", sorted(STORED.glob("*/bundles")), ids=lambda p: p.parent.name)
async def test_stored_bundles_run(tmp_path, mosquitto, monkeypatch, bundles):
    shutil.copytree(bundles, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("RCAGENTS_PASSWORD", "any: the test's broker is open")
    roles = [("coordinator", tmp_path / "coordinator")]
    roles += [("agent", folder) for folder in tmp_path.glob("agents/*")]
    for process in [await start(*role, "--broker", mosquitto.url) for role in roles]:
        _, log = await process.communicate()
        assert process.returncode == 0, log
    expected = summary_of(bundles.parent / "completion" / "out")["objective"]
    assert summary_of(tmp_path / "coordinator" / "out")["objective"] == pytest.approx(
        expected, 1e-3
    )
