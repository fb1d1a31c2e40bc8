"""The features of a deployment at once, as three clinics and three shops would use them."""

import json

import pandas as pd
import pytest
import statsmodels.formula.api as formulas

from rcagents.protocol.wire.topics import COORDINATOR
from tests.problems.completion.test_implicit import clicks, pairs
from tests.problems.linear.runs import saved
from tests.problems.linear.test_estimates import patients
from tests.problems.sites import write
from tests.processes import free_port

pytestmark = pytest.mark.slow


async def two_nights(fleet, keys):
    agents = "".join(f'[agents.s{n}]\nfile = "{n}.csv"\n' for n in range(3))
    (fleet.folder / "run.toml").write_text(keys + agents)
    fleet.deploy(fleet.folder / "run.toml", f"wss://127.0.0.1:{free_port()}")
    await fleet.start_broker()
    sites = [await fleet.service(who, "--stay") for who in range(3)]
    for _ in range(2):
        await (await fleet.service(COORDINATOR, "--again")).ends()
    await sites[1].says("(?s)The results are in.*The results are in")
    summary = json.loads((fleet.bundles[COORDINATOR] / "out/summary.json").read_text())
    assert summary["status"] == "converged" and all(summary["privacy"].values())
    return fleet.bundles[1] / "out"


async def test_clinics_get_intervals_with_site_effects_and_gaps_in_one_column(fleet):
    frame = patients(7, "classification")
    frame.loc[:4, "age"] = 0
    for site, part in frame.groupby("site"):
        saved(fleet.folder / f"{site}.csv", part.drop(columns="site"))
    out = await two_nights(
        fleet,
        '[problem]\nkind = "classification"\nradius = inf\nsite_effects = true\n'
        'reference = { ward = "east" }\n[data]\nmissing = { age = [0] }\n',
    )
    frame.loc[:4, "age"] = frame.age[5:].mean()
    theirs = formulas.logit("y ~ age + dose + ward + C(site)", frame).fit(disp=0)
    ours = pd.read_csv(out / "estimates.csv", index_col=0).standard_error
    assert [ours["age"], ours["ward=west"]] == pytest.approx(
        theirs.bse[["age", "ward[T.west]"]].tolist(), 1e-5
    )


async def test_shops_choose_a_radius_for_their_clicks(fleet, shell):
    for site in range(3):
        write(fleet.folder / f"{site}.csv", pairs(clicks(0)[80 * site :][:80], 80 * site))
    out = await two_nights(
        fleet, '[problem]\nkind = "completion"\nimplicit = true\nprivate_rows = true\n'
    )
    rows = {line.split(",")[0] for line in shell("recommend", out).stdout.splitlines()[1:]}
    assert len(rows) > 70 and rows <= {f"u{n}" for n in range(80, 160)}
