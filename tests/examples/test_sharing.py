import csv
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from rcagents.results.files import read_summary
from tests.deploy.conftest import fleet  # noqa: F401

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_robots_take_the_tasks_of_the_hungarian_method():
    example = runpy.run_path(str(EXAMPLES / "tasks.py"))
    _, shares = example["divide"](example["DISTANCES"])
    hands, tasks = linear_sum_assignment(np.repeat(example["DISTANCES"], 2, axis=0))
    assert np.argwhere(shares > 0.9).tolist() == sorted(np.c_[hands // 2, tasks].tolist())


@pytest.mark.slow
async def test_deployed_cars_keep_their_plans_and_plan_again_from_the_last(fleet):  # noqa: F811
    shutil.copytree(EXAMPLES / "charging", fleet.folder / "source")
    run_file = fleet.folder / "source/run.toml"
    run_file.write_text(run_file.read_text().replace("agents = 6", "agents = 3"))
    fleet.deploy(run_file)
    await fleet.start_broker()
    for who in range(3):
        (fleet.bundles[who] / "need.csv").write_text(f"power,energy,leaves\n11,{30 + who},12\n")
    cars = [await fleet.service(who, "--stay") for who in range(3)]
    rounds = []
    for energy in 32, 32, 40:
        (fleet.bundles[2] / "need.csv").write_text(f"power,energy,leaves\n11,{energy},12\n")
        seen = [len(car.output) for car in cars]
        await (await fleet.service(-1, "--again")).ends()
        for car, since in zip(cars, seen, strict=True):
            await car.says("Converged", since)
        summary = read_summary(fleet.bundles[-1] / "out")
        assert summary["privacy"] == {"encrypted": True, "secure_aggregation": True}
        plans = np.array([np.load(fleet.bundles[who] / "out/iterate.npy") for who in range(3)])
        assert plans.sum(axis=1) == pytest.approx([30, 31, energy])
        assert plans.sum(axis=0).max() <= 22.003
        rounds.append(summary["rounds"])
    assert rounds[1] < rounds[0]
    with (fleet.bundles[0] / "out/prices.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["use"]) for row in rows] == pytest.approx(plans.sum(axis=0))
    assert "Limits and their prices" in (fleet.bundles[0] / "out/report.html").read_text()
