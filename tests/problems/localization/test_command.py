import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from tests.cli.runs import bits, summary_of
from tests.problems.localization.ranging import aligned_rmse, grid, measured, rmse
from tests.processes import rcagents

EXAMPLE = Path(__file__).parents[3] / "examples" / "localization"


pytestmark = pytest.mark.slow


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))[1:]


def points_in(path):
    return np.array([row[1:] for row in sorted(rows_of(path))], dtype=float)


def write(path, log):
    path.write_text("from,to,distance\n" + "".join(f"{a},{b},{d}\n" for a, b, d in log))


def run(folder, tables, *options):
    (folder / "run.toml").write_text(f'[problem]\nkind = "localization"\n{tables}')
    rcagents("run", folder / "run.toml", "--out", folder / "out", *options)
    return json.loads((folder / "out" / "summary.json").read_text())


def test_the_example_is_certified_in_the_anchors_frame_and_names_its_bad_links(tmp_path):
    done = rcagents("run", EXAMPLE / "run.toml", "--out", tmp_path)
    points = points_in(tmp_path / "positions.csv")
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "converged"
    assert rmse(points, points_in(EXAMPLE / "truth.csv")) < 0.08
    assert [row[:2] for row in rows_of(tmp_path / "suspects.csv")] == [["A3", "B4"], ["B2", "B3"]]
    assert "2 suspect links" in done.stdout
    about = points - points.mean(0)
    assert np.load(tmp_path / "solution.npy") == pytest.approx(about @ about.T, abs=1e-3)

    (tmp_path / "pairs.csv").write_text("A1,C4\n")
    predicted = rcagents("predict", tmp_path, tmp_path / "pairs.csv").stdout.split(",")[-1]
    assert float(predicted) == pytest.approx(np.linalg.norm(points[0] - points[-1]))


@pytest.mark.parametrize(
    "example", [EXAMPLE, EXAMPLE.with_name("tracking")], ids=lambda it: it.name
)
def test_an_examples_data_is_what_its_script_writes(tmp_path, example):
    runpy.run_path(shutil.copy(example / "make_data.py", tmp_path))
    for name in "ranges.csv", "anchors.csv", "truth.csv":
        assert rows_of(tmp_path / name) == rows_of(example / name)


def test_a_grid_of_several_hops_settles_over_a_broker(tmp_path):
    truth = grid((5, 5), seed=0)
    write(tmp_path / "ranges.csv", measured(truth, wild=2))
    summary = run(tmp_path, '[data]\nfile = "ranges.csv"\n')
    points = np.array([row[1:] for row in rows_of(tmp_path / "out" / "positions.csv")], dtype=float)
    assert summary["status"] in {"settled", "converged"} and len(summary["agents"]) == 25
    assert aligned_rmse(points, truth) < 0.1


def test_sites_with_their_own_files_stop_at_the_round_limit_and_score_a_test_file(tmp_path):
    truth = grid((3, 3), seed=0)
    log = measured(truth)
    write(tmp_path / "a.csv", log[:8])
    write(tmp_path / "b.csv", log[8:])
    write(tmp_path / "test.csv", [("n0", "n8", cdist(truth, truth)[0, 8] + 1)])
    tables = '[data]\ntest = "test.csv"\n[agents.a]\nfile = "a.csv"\n[agents.b]\nfile = "b.csv"\n'
    summary = run(tmp_path, tables, "--broker", "memory", "--tolerance", 0, "--rounds", 7)
    assert (summary["status"], summary["rounds"]) == ("round_limit", 7)
    assert summary["test_rmse"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("name", "most"), [("with_platform", 0.25), ("poor_samples", 0.5)])
def test_real_radios_are_placed_near_the_survey(tmp_path, data, name, most):
    summary = run(tmp_path, f"[data]\nfile = '{data / 'uwb' / name / 'ranges.csv'}'\n")
    survey = points_in(data / "uwb" / name / "positions.csv")[:, :2]
    assert summary["status"] == "converged"
    assert aligned_rmse(points_in(tmp_path / "out" / "positions.csv"), survey) < most
    suspects = {tuple(row[:2]) for row in rows_of(tmp_path / "out" / "suspects.csv")}
    bad_links = {("DW4806", "DW2D9C"), ("DW43EB", "DW2D9C"), ("DW4806", "DW4848")}
    assert suspects >= bad_links if name == "poor_samples" else not suspects


def test_the_tracking_example_follows_its_cart_and_draws_it(tmp_path, shell):
    shell("run", EXAMPLE.with_name("tracking") / "run.toml", "--out", "out", "--broker", "memory")
    fixes, truth = (
        rows_of(tmp_path / "out/tracks.csv"),
        rows_of(EXAMPLE.with_name("tracking") / "truth.csv"),
    )
    assert [row[0] for row in fixes] == [row[0] for row in truth]
    track = np.array([row[2:] for row in fixes], dtype=float)
    off = np.linalg.norm(track[:, :3] - np.array([row[1:] for row in truth], dtype=float), axis=1)
    assert np.median(off) < 0.06 and (off < 4 * track[:, 3]).all()
    page = (tmp_path / "out/report.html").read_text()
    assert page.count('class="track"') == 2 and page.count('class="halo"') >= 200


def test_faults_change_no_bit_of_the_positions(tmp_path, shell):
    run = ["run", EXAMPLE / "run.toml", "--broker", "memory", "--out"]
    shell(*run, "calm")
    shell(*run, "rough", "--faults", "drop=0.05,duplicate=0.1,crash=B2@15")
    assert bits(tmp_path / "rough") == bits(tmp_path / "calm")
    assert summary_of(tmp_path / "rough")["recoveries"]["recovered"]
    assert rows_of(tmp_path / "rough/uncertainty.csv") == rows_of(tmp_path / "calm/uncertainty.csv")


def test_a_real_walk_is_tracked_as_it_was_logged(tmp_path, data, shell):
    hall = data / "uwb" / "sports_hall"
    keys = f"anchors = '{hall / 'anchors.csv'}'\nmoving = true\nrange_scale = 0.001\n"
    tables = f"[problem]\nkind = 'localization'\n{keys}[data]\nfile = '{hall / 'walking_nlos.txt'}'"
    (tmp_path / "run.toml").write_text(tables)
    shell("run", "run.toml", "--broker", "memory")
    log, anchors = np.loadtxt(hall / "walking_nlos.txt"), points_in(hall / "anchors.csv")[:, :2]
    track = np.array(rows_of(tmp_path / "out/tracks.csv"), dtype=float)
    assert (track[:, 0] == log[:, 0]).all()
    for line, fix in zip(log[::10], track[::10], strict=True):
        fit = least_squares(lambda at, d=line[2:] / 1000: cdist([at], anchors)[0] - d, [10, 10])
        assert np.abs(fit.fun).max() > 0.15 or fix[2:4] == pytest.approx(fit.x, abs=0.03)
    sure = track[track[:, 4] < 0.3]
    steps = np.linalg.norm(np.diff(sure[:, 2:4], axis=0), axis=1)
    assert len(sure) > 0.9 * len(log) and (steps < 2.5 * np.diff(sure[:, 0]) / 1000 + 0.25).all()
