import csv
import json
import math
import shutil
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris

from rcagents.core.site import Outcome
from rcagents.problems.radius_search import RadiusSearch, best, trials
from rcagents.problems.regression.kind import Regression
from tests.problems.sites import write
from tests.processes import rcagents


def searched(error, objective, reaches_bounds=lambda radius: True):
    """The trials of a search from radius 1, on made-up curves."""
    plan, done = RadiusSearch(Regression, None, solves=False), []
    while stage := plan.stage(done):
        radius = stage.parameters.get("radius", 1.0)
        scores = {"radius": 3 * radius, "unfitted": 3 * objective(0), "sites": 3, "rounds": 1}
        scores |= {"held_count": 10_000, "held_error": 10_000 * error(radius), "size": 1.0}
        scores |= {"objective": objective(radius), "outside": float(not reaches_bounds(radius))}
        done.append(Outcome(stage.parameters, scores))
    return trials(done)


@given(st.floats(-4, 6))
def test_the_search_finds_the_lowest_point_far_from_the_guess(log_best):
    def error(radius):
        return 1 + 0.2 * (math.log(radius) - log_best) ** 2

    curve = searched(error, lambda radius: 1 + 1 / (1 + radius / math.exp(log_best)))
    assert best(curve).error < 1.01
    assert len({trial.radius for trial in curve}) == len(curve) < 20


@given(st.floats(1.5, 100))
def test_the_search_stops_just_short_of_an_exact_fit(exact):
    def residual(radius):
        short = max(1 - radius / exact, 0.0)
        return short + short**2

    curve = searched(lambda r: 0.01 + residual(r) ** 2, lambda r: residual(r) ** 2)
    assert curve[-1].radius <= exact * 1.001
    assert best(curve).radius > 0.99 * exact


def test_of_radii_that_no_longer_bind_the_search_takes_a_small_one():
    curve = searched(lambda r: 2 - min(r / 0.1, 1), lambda r: 2 - min(r / 0.1, 1))
    assert 0.099 < best(curve).radius < 0.13


def test_a_radius_that_cannot_reach_the_bounds_is_never_chosen():
    curve = searched(lambda r: 1 + r, lambda r: 1 / (1 + r), lambda radius: radius >= 5)
    assert 5 <= best(curve).radius < 5.1


def test_a_radius_that_only_lacked_rounds_to_reach_the_bounds_can_be_chosen():
    first_turn = iter([False])
    curve = searched(
        lambda r: 1 + math.log(r) ** 2, lambda r: 1 / (1 + r), lambda r: next(first_turn, True)
    )
    assert best(curve).radius == 1


def test_the_search_ends_on_records_that_hold_nothing_to_fit():
    assert len(searched(lambda radius: 0.0, lambda radius: 0.0)) == 1


def sparse_model(folder, kind, count=240):
    """Three of 40 features matter. Returns the run file, which has no radius."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(count + 1000, 40))
    targets = matrix[:, :3] @ [2.0, -1.0, 1.0] + random.normal(size=len(matrix))
    rows = np.c_[matrix, targets if kind == "regression" else targets > 0].round(4).tolist()
    folder.mkdir(exist_ok=True)
    for name, part in ("a", rows[1000::2]), ("b", rows[1001::2]), ("test", rows[:1000]):
        write(folder / f"{name}.csv", [[*(f"f{n}" for n in range(40)), "y"], *part])
    (folder / "run.toml").write_text(
        f'[problem]\nkind = "{kind}"\n[data]\ntest = "test.csv"\n'
        '[agents.a]\nfile = "a.csv"\n[agents."b.2"]\nfile = "b.csv"\n'
    )
    return folder / "run.toml"


def summary(out):
    return json.loads((out / "summary.json").read_text())


@pytest.mark.slow
def test_tune_writes_a_curve_and_a_run_file_that_repeats_its_result_elsewhere(tmp_path):
    run_file, out = sparse_model(tmp_path / "here", "regression"), tmp_path / "here" / "out"
    rcagents("run", run_file, "--out", tmp_path / "at once", "--broker", "memory")
    printed = rcagents("tune", run_file, "--out", out).stdout

    radius = tomllib.loads((out / "run.toml").read_text())["problem"]["radius"]
    assert 3 < radius < 5  # the true model's is 4
    assert summary(out)["test_rmse"] < 1.08  # the noise is 1
    assert f"radius = {radius:g}" in printed
    assert f"{radius:g}" in (out / "tune.html").read_text()
    with (out / "tuning.csv").open() as file:
        curve = {float(row["radius"]): float(row["held_out_loss"]) for row in csv.DictReader(file)}
    assert min(curve) < radius < max(curve)
    assert curve[radius] <= 1.001 * min(curve.values())

    for name in "solution.npy", "tuning.csv":
        assert (tmp_path / "at once" / name).read_bytes() == (out / name).read_bytes()
    assert summary(tmp_path / "at once")["radius"] == summary(out)["radius"] == radius

    moved = shutil.move(tmp_path / "here", tmp_path / "there")
    rcagents("run", moved / "out/run.toml", "--out", tmp_path / "again", "--broker", "memory")
    again = (tmp_path / "again/solution.npy").read_bytes()
    assert again == (moved / "out/solution.npy").read_bytes()


@pytest.mark.slow
def test_the_test_file_has_no_say_in_the_radius_and_an_earlier_search_is_kept(tmp_path):
    run_file, out = sparse_model(tmp_path / "data", "classification"), tmp_path / "out"
    rcagents("tune", run_file, "--out", out, "--broker", "memory")
    assert summary(out)["test_accuracy"] > 0.84
    shutil.copy(tmp_path / "data/a.csv", tmp_path / "data/test.csv")
    rcagents("tune", run_file, "--out", out, "--broker", "memory")
    assert (out / "tuning.csv").read_text() == (out / "earlier/1/tuning.csv").read_text()


def test_tune_never_overwrites_the_run_file_it_was_given(tmp_path):
    run_file = sparse_model(tmp_path, "regression")
    before = run_file.read_text()
    done = rcagents("tune", run_file, "--out", tmp_path, "--broker", "memory", status=2)
    assert "would overwrite the input" in done.stderr
    assert run_file.read_text() == before


@pytest.mark.parametrize(
    ("kind", "message"),
    [("completion", "too few records"), ("localization", "no radius to choose")],
)
@pytest.mark.slow
def test_tune_says_why_it_cannot_choose(tmp_path, kind, message):
    write(tmp_path / "a.csv", [("from", "to", "distance"), ("a", "b", 1)])
    run_file = tmp_path / "run.toml"
    run_file.write_text(f'[problem]\nkind = "{kind}"\n[data]\nfile = "a.csv"\nagents = 1\n')
    done = rcagents("tune", run_file, "--out", tmp_path / "out", "--broker", "memory", status=2)
    assert message in done.stderr


@pytest.mark.slow
def test_classes_that_can_be_separated_get_a_modest_radius_and_a_certificate(tmp_path):
    iris = load_iris()
    write(tmp_path / "iris.csv", [[*"abcd", "y"], *np.c_[iris.data, iris.target > 0].tolist()])
    (tmp_path / "run.toml").write_text(
        '[problem]\nkind = "classification"\n[data]\nfile = "iris.csv"\nagents = 2\n'
    )
    rcagents("tune", "run.toml", "--out", "out", cwd=tmp_path)
    assert tomllib.loads((tmp_path / "out/run.toml").read_text())["problem"]["radius"] < 50
    assert summary(tmp_path / "out")["status"] == "converged"
