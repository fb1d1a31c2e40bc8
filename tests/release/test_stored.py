"""What a release stored opens in every later one.

Each folder of `stored/` was written by a release: `1` holds the first version of every format, and
the others each kind as users ran it, less pages and secrets. Never edit or regenerate one: when a
format changes, add a folder, and a migration for the older ones.
"""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.processes import Mosquitto

STORED = Path(__file__).parents[1] / "stored"
KINDS = ["completion", "localization", "regression", "classification", "custom"]

SAMPLES = [
    f"{path.parent.parent.name}/{path.parent.name}"
    for path in sorted(STORED.glob("0.*/*/run.toml"))
]
STOPPED = [path.relative_to(STORED).as_posix() for path in sorted(STORED.glob("0.*/*/stopped-*"))]

pytestmark = pytest.mark.slow


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def predictions(text):
    return [float(row[-1]) for row in list(csv.reader(text.splitlines()))[1:]]


def answer_in(folder):
    if (folder / "positions.csv").exists():
        return np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    if (folder / "solution.npy").exists():
        return np.load(folder / "solution.npy")
    return np.linalg.norm(np.load(folder / "factors.npz")["V"], axis=1)


def assert_same_answer(out, released):
    """Not the same bits: the processor may differ, and so may the default method."""
    now, then = answer_in(out), answer_in(released)
    assert np.linalg.norm(now - then) <= 0.02 * np.linalg.norm(then)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_the_first_formats_predict_make_a_page_and_resume(shell, tmp_path, kind):
    shutil.copytree(STORED / "1" / kind, tmp_path, dirs_exist_ok=True)
    expected = predictions((tmp_path / "predicted.csv").read_text())
    assert predictions(shell("predict", "out", "data.csv").stdout) == pytest.approx(expected)
    shell("report", "out")
    assert "20 rounds" in (tmp_path / "out" / "report.html").read_text()

    # A run goes on with the method that it began with, whatever `auto` means today.
    options = ["run", "run.toml", "--broker", "memory", "--rounds", 120]
    method = summary_of(tmp_path / "out")["method"]
    assert "going on from round 20" in shell(*options, "--resume").stderr
    shell(*options, "--out", "fresh", "--method", method)
    resumed, fresh = (np.load(tmp_path / name / "solution.npy") for name in ("out", "fresh"))
    # Not the same bits: the stored rounds were made on another processor, and from no multipliers.
    assert np.linalg.norm(resumed - fresh) <= 1e-3 * np.linalg.norm(fresh)


def test_the_first_bundles_run(shell, tmp_path, mosquitto, monkeypatch):
    shutil.copytree(STORED / "1" / "bundles", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("RCAGENTS_PASSWORD", "any: the test's broker is open")
    run_bundles(shell, tmp_path, mosquitto.url)
    expected = summary_of(STORED / "1" / "completion" / "out")["objective"]
    assert summary_of(tmp_path / "coordinator" / "out")["objective"] == pytest.approx(
        expected, 1e-3
    )


@pytest.mark.parametrize("kind", SAMPLES)
def test_released_results_predict_and_make_a_page(shell, tmp_path, kind):
    shutil.copytree(STORED / kind, tmp_path, dirs_exist_ok=True)
    shell("report", "finished")
    rounds = summary_of(tmp_path / "finished")["rounds"]
    assert f"{rounds} rounds" in (tmp_path / "finished" / "report.html").read_text()
    if kind.endswith("custom"):
        assert "solution.npy" in shell("predict", "finished", "run.toml", status=2).stderr
        return
    now, then = (
        [cell for row in csv.reader(text.splitlines()) for cell in row]
        for text in (
            shell("predict", "finished", "ask.csv").stdout,
            (tmp_path / "predicted.csv").read_text(),
        )
    )
    for cell, released in zip(now, then, strict=True):
        assert cell == released or float(cell) == pytest.approx(float(released))


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_released_run_that_stopped_early_resumes_to_the_end(shell, tmp_path, kind):
    shutil.copytree(STORED / kind, tmp_path, dirs_exist_ok=True)
    rounds = summary_of(tmp_path / "stopped")["rounds"]
    done = shell("run", "run.toml", "--broker", "memory", "--out", "stopped", "--resume")
    assert f"going on from round {rounds}" in done.stderr
    assert summary_of(tmp_path / "stopped")["status"] == "converged"
    assert_same_answer(tmp_path / "stopped", tmp_path / "finished")


@pytest.mark.parametrize("sample", STOPPED)
def test_a_released_run_of_a_named_method_goes_on_as_a_fresh_one_would(shell, tmp_path, sample):
    shutil.copytree((STORED / sample).parent, tmp_path, dirs_exist_ok=True)
    out = Path(sample).name
    options = ["run", "run.toml", "--broker", "memory", "--rounds", 40]
    options += ["--method", out.removeprefix("stopped-")]
    assert "going on from round 10" in shell(*options, "--out", out, "--resume").stderr
    shell(*options, "--out", "fresh")
    assert_same_answer(tmp_path / out, tmp_path / "fresh")


@pytest.mark.parametrize("kind", SAMPLES)
def test_released_bundles_run_under_their_own_acl(shell, tmp_path, kind):
    shutil.copytree(STORED / kind, tmp_path, dirs_exist_ok=True)
    bundles = tmp_path / "bundles"
    acl, passwords = bundles / "broker" / "acl", bundles / "broker" / "passwords"
    users = re.findall(r"^user (.+)", acl.read_text(), re.MULTILINE)
    passwords.write_text("".join(f"{user}:made-up\n" for user in users))
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    for settings in bundles.rglob("bundle.toml"):
        settings.with_name("password").write_text("made-up")
    guards = ["allow_anonymous false", f"password_file {passwords}", f"acl_file {acl}", "user root"]
    broker = Mosquitto(tmp_path, *guards).start()
    try:
        run_bundles(shell, bundles, broker.url)
    finally:
        broker.kill()
    assert summary_of(bundles / "coordinator" / "out")["status"] == "converged"
    for out in bundles.glob("agents/*/out"):
        assert_same_answer(out, tmp_path / "finished")
        assert (out / "outcome.json").is_file() and (out / "report.html").is_file()
        assert (out / "iterate.npy").is_file() or kind.endswith("shops")


def run_bundles(shell, bundles, url):
    roles = [("coordinator", bundles / "coordinator")]
    roles += [("agent", folder) for folder in bundles.glob("agents/*")]
    for command in [shell.start(*role, "--broker", url) for role in roles]:
        command.ends()
