"""`run --start-from` gives the answer of a cold run, sooner."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.cli.runs import bits, summary_of
from tests.deploy.fleet import edit

RELEASED = Path(__file__).parents[1] / "stored" / "0.1.0"
RUN = "run", "run.toml", "--broker", "memory"
# New records, with labels that the earlier result has never seen, and that sort before its own.
NEWS = {
    "completion": "a newcomer,a new film,4.5\na newcomer,film 1,2.0\nuser 2,a new film,3.5\n",
    "localization": "0,A,5.0\n0,B,8.062\n0,C,6.708\n0,n1,1.414\n",
    "classification": "0.5,101.0,1.0,-4.0,yes\n",
}

pytestmark = pytest.mark.slow


def answer(out):
    if (out / "positions.csv").exists():
        return np.loadtxt(out / "positions.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    return np.load(out / "solution.npy")


@pytest.mark.parametrize("kind", [*NEWS, "regression", "custom"])
def test_a_released_result_is_a_start_for_new_labels_sites_and_radius(shell, tmp_path, kind):
    shutil.copytree(RELEASED / kind, tmp_path, dirs_exist_ok=True)
    run_file = tmp_path / "run.toml"
    if kind in NEWS:
        with (tmp_path / "data.csv").open("a") as file:
            file.write(NEWS[kind])
    if kind == "regression":
        for path in tmp_path.glob("*.csv"):
            head, *rows = path.read_text().splitlines()
            lines = [f"new,{head}", *(f"{n % 3},{row}" for n, row in enumerate(rows))]
            path.write_text("\n".join(lines) + "\n")
        edit(run_file, "agents", west={"file": "test.csv"})
    else:
        edit(run_file, "data", agents=3)
    if kind in ("completion", "regression", "classification"):
        edit(run_file, "problem", radius=2.0)  # the earlier result lies outside this ball
    shell(*RUN, "--tolerance", 1e-7, "--out", "cold")
    shell(*RUN, "--tolerance", 1e-7, "--out", "warm", "--start-from", "finished")
    cold, warm = (summary_of(tmp_path / out) for out in ("cold", "warm"))
    assert warm["status"] == "converged"
    assert warm["objective"] == pytest.approx(cold["objective"], rel=1e-3)
    assert answer(tmp_path / "warm") == pytest.approx(answer(tmp_path / "cold"), abs=0.02)
    assert bits(tmp_path / "warm") != bits(tmp_path / "cold")


def test_workers_and_a_start_from_the_same_folder_give_the_same_bits(shell, tmp_path, mosquitto):
    shutil.copytree(RELEASED / "completion", tmp_path, dirs_exist_ok=True)
    shell(*RUN, "--start-from", "finished")
    options = "--start-from", "finished", "--out", "finished", "--workers", 2
    shell("run", "run.toml", "--broker", mosquitto.url, *options)
    assert bits(tmp_path / "finished") == bits(tmp_path / "out")
    assert bits(tmp_path / "finished/earlier/1") == bits(RELEASED / "completion/finished")


@pytest.mark.parametrize(
    ("folder", "words"),
    [("nowhere", "holds no solution"), (RELEASED / "custom/finished", 'of kind "custom"')],
)
def test_a_start_that_cannot_serve_is_refused_before_any_work(shell, tmp_path, folder, words):
    shutil.copytree(RELEASED / "regression", tmp_path, dirs_exist_ok=True)
    assert words in shell(*RUN, "--start-from", folder, status=2).stderr
    assert not (tmp_path / "out").exists()
