"""What a release stored opens in every later one.

Each folder of `stored/` was written by a release: `1` holds the first version of every format, and
`0.1.0` each kind as users ran it, less pages and secrets. Never edit or regenerate one: when a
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

pytestmark = pytest.mark.slow


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def predictions(text):
    return [float(row[-1]) for row in list(csv.reader(text.splitlines()))[1:]]


def assert_same_answer(out, released, kind):
    """Not the same bits: the processor may differ, and so may the default method."""
    name = "positions.csv" if kind == "localization" else "solution.npy"
    if kind == "localization":
        now, then = (
            np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=(1, 2))
            for folder in (out, released)
        )
    else:
        now, then = (np.load(folder / name) for folder in (out, released))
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


@pytest.mark.parametrize("kind", KINDS)
def test_released_results_predict_and_make_a_page(shell, tmp_path, kind):
    shutil.copytree(STORED / "0.1.0" / kind, tmp_path, dirs_exist_ok=True)
    shell("report", "finished")
    rounds = summary_of(tmp_path / "finished")["rounds"]
    assert f"{rounds} rounds" in (tmp_path / "finished" / "report.html").read_text()
    if kind == "custom":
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


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_run_that_stopped_at_round_10_resumes_to_the_end(shell, tmp_path, kind):
    shutil.copytree(STORED / "0.1.0" / kind, tmp_path, dirs_exist_ok=True)
    done = shell("run", "run.toml", "--broker", "memory", "--out", "stopped", "--resume")
    assert "going on from round 10" in done.stderr
    assert summary_of(tmp_path / "stopped")["status"] == "converged"
    assert_same_answer(tmp_path / "stopped", tmp_path / "finished", kind)


@pytest.mark.parametrize("kind", KINDS)
def test_released_bundles_run_under_their_own_acl(shell, tmp_path, kind):
    shutil.copytree(STORED / "0.1.0" / kind, tmp_path, dirs_exist_ok=True)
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
        assert_same_answer(out, tmp_path / "finished", kind)
        assert all(
            (out / name).is_file() for name in ("outcome.json", "iterate.npy", "report.html")
        )


def run_bundles(shell, bundles, url):
    roles = [("coordinator", bundles / "coordinator")]
    roles += [("agent", folder) for folder in bundles.glob("agents/*")]
    for command in [shell.start(*role, "--broker", url) for role in roles]:
        command.ends()
