import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.problems.localization.ranging import aligned_rmse, grid, measured, rmse
from tests.processes import rcagents

EXAMPLE = Path(__file__).parents[3] / "examples" / "localization"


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


def test_the_examples_data_is_what_its_script_writes(tmp_path):
    runpy.run_path(shutil.copy(EXAMPLE / "make_data.py", tmp_path))
    for name in "ranges.csv", "anchors.csv", "truth.csv":
        assert rows_of(tmp_path / name) == rows_of(EXAMPLE / name)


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
