import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rcagents.launch.tuning import tune
from tests.problems.completion.runs import solved

pytestmark = pytest.mark.slow


def example(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "examples" / name, tmp_path / name)
    runpy.run_path(str(folder / "make_data.py"))
    return folder


def test_the_smallest_shop_predicts_better_with_the_others_than_alone(tmp_path):
    folder = example("shops", tmp_path)
    held = pd.read_csv(folder / "held-out.csv")
    held[held.customer.str.startswith("station")].to_csv(folder / "held-out.csv", index=False)
    together, answer = solved(folder / "run.toml")
    assert together["status"] == "converged" and len(answer.findings) == 1
    text = (folder / "run.toml").read_text()
    alone = text[: text.index("[agents.harbour]")] + text[text.index("[agents.station]") :]
    (folder / "alone.toml").write_text(alone)
    tune(folder / "alone.toml", folder / "tuned")
    assert together["test_rmse"] < 0.9 * solved(folder / "tuned/run.toml")[0]["test_rmse"]


def test_the_table_is_filled_far_better_than_by_its_column_means(tmp_path):
    folder = example("table", tmp_path)
    tune(folder / "run.toml", folder / "out")
    solved(folder / "out/run.toml")
    given, truth, filled = (
        pd.read_csv(folder / name) for name in ("trees.csv", "truth.csv", "out/run/filled.csv")
    )
    assert filled.where(given.notna()).equals(given)
    numbers = given.columns[2:-1]
    errors = [
        np.linalg.norm(guess[numbers] - truth[numbers], axis=0)
        for guess in (filled, given.fillna(given[numbers].mean()))
    ]
    assert (errors[0] < 0.75 * errors[1]).all()
