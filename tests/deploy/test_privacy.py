"""Sites whose files never meet, as real processes: keys, pins, fingerprints and the radius."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from rcagents.deploy.build.deployment import update
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import read_summary
from tests.processes import rcagents

pytestmark = pytest.mark.slow

SITES = "east", "north", "west"


def patients(seed, count):
    """Five of 25 measurements matter, and so does the ward."""
    random = np.random.default_rng(seed)
    matrix, ward = random.normal(size=(count, 25)), random.integers(3, size=count)
    target = matrix[:, :5] @ [3, -2, 2, 1, 1] + ward + 2 * random.normal(size=count)
    matrix[random.random(matrix.shape) < 0.03] = np.nan
    table = pd.DataFrame(matrix * np.geomspace(0.1, 100, 25)).add_prefix("x").round(4)
    return table.assign(ward=np.array(["acute", "day", "long"])[ward], stay=target.round(3))


async def deployed(fleet, **tables):
    """The files reach the bundles only after the deployment."""
    agents = {name: {"file": f"{name}.csv"} for name in SITES}
    keys = {"problem": {"kind": "regression", "target": "stay"}, "agents": agents} | tables
    (fleet.folder / "run.toml").write_text(tomli_w.dumps(keys))
    fleet.deploy(fleet.folder / "run.toml")
    assert not list(fleet.root.glob("**/site"))
    for who, name in enumerate(SITES):
        patients(who, 60).to_csv(fleet.bundles[who] / "data" / f"{name}.csv", index=False)
    await fleet.start_broker()


async def all_end(fleet, status=0):
    await fleet.start()
    return [await fleet.running[who].ends(status) for who in fleet.bundles]


def fingerprints(fleet):
    shown = (rcagents("status", folder, "--json").stdout for folder in fleet.bundles.values())
    return {json.loads(text)["fingerprint"] for text in shown}


GIVEN = {"problem": {"kind": "regression", "radius": 9.0}}


async def test_three_sites_choose_their_radius_as_well_as_pooled_tuning_also_after_kill_9(fleet):
    await deployed(fleet, network={"period": 0.02})
    await fleet.start()
    await fleet.running[COORDINATOR].says(r"(?s)radius \S+: held.*radius \S+: held")
    for who in COORDINATOR, 1:
        await fleet.running[who].kill()
    assert fleet.is_mid_run()
    await fleet.start(COORDINATOR, 1)
    for who in fleet.bundles:
        await fleet.running[who].ends()
    summary = read_summary(fleet.bundles[COORDINATOR] / "out")
    assert summary["privacy"] == {"encrypted": True, "secure_aggregation": True}
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    assert (fleet.bundles[COORDINATOR] / "out/tuning.csv").is_file()

    pooled, test = pd.concat(patients(who, 60) for who in range(3)), patients(9, 5000)
    test.to_csv(fleet.folder / "test.csv", index=False)
    printed = rcagents("predict", fleet.bundles[2] / "out", fleet.folder / "test.csv").stdout
    ours = np.loadtxt(printed.splitlines()[1:], delimiter=",")[:, 1]
    encoding = make_column_transformer((OneHotEncoder(), ["ward"]), remainder=SimpleImputer())
    peer = make_pipeline(encoding, StandardScaler(), LassoCV()).fit(
        pooled.iloc[:, :-1], pooled.stay
    )
    errors = [np.linalg.norm(it - test.stay) for it in (ours, peer.predict(test.iloc[:, :-1]))]
    assert errors[0] <= 1.02 * errors[1]

    for who, name in enumerate(SITES):
        shutil.copy(fleet.bundles[who] / "data" / f"{name}.csv", fleet.folder)
    rcagents("run", "run.toml", "--broker", "memory", cwd=fleet.folder)
    solutions = (folder / "out/solution.npy" for folder in (fleet.folder, fleet.bundles[0]))
    assert len({path.read_bytes() for path in solutions}) == 1


async def test_a_site_sends_no_data_until_its_fingerprint_matches_and_updates_spare_it(fleet):
    await deployed(fleet, **GIVEN)
    own = fleet.bundles[1] / "site" / "privacy.toml"
    own.parent.mkdir()
    own.write_text('fingerprint = ""\n')
    async with fleet.client(0) as listener:
        await listener.subscribe(fleet.spec.topics.round(1))
        await listener.subscribe(fleet.spec.topics.link(1, 0))
        logs = await all_end(fleet, 2)
        assert len(listener.messages) == 0
    (seen,) = fingerprints(fleet)
    assert re.search(rf"sees the fingerprint {seen}", logs[2])

    own.write_text(f'[privacy]\nfingerprint = "{seen.upper()}"\n')
    before = {path: path.read_bytes() for path in fleet.root.glob("**/site/*")}
    (fleet.folder / "run.toml").write_text(
        (fleet.folder / "run.toml").read_text().replace("9.0", "8.0")
    )
    for folder in fleet.bundles.values():
        shutil.rmtree(folder / "out")
    update(fleet.folder / "run.toml", None, fleet.root)
    await all_end(fleet)
    assert {path: path.read_bytes() for path in fleet.root.glob("**/site/*")} == before
    assert (fleet.bundles[0] / "site/key.pem").stat().st_mode & 0o077 == 0


async def test_a_changed_key_is_refused_until_each_site_accepts_it(fleet):
    await deployed(fleet, **GIVEN)
    await all_end(fleet)
    old = fingerprints(fleet)
    shutil.rmtree(fleet.bundles[2] / "site")
    for folder in fleet.bundles.values():
        shutil.rmtree(folder / "out")

    def accept(who):
        pins = fleet.bundles[who] / "site/pins.toml"
        pins.write_text(re.sub(r"(?m)^west = .*", "", pins.read_text()))

    await fleet.start()
    assert "has pinned another key" in await fleet.running[2].ends(2)
    await fleet.running[COORDINATOR].says('key of agent "west" is not .* site/pins.toml')
    accept(COORDINATOR)
    await fleet.start(2)
    for who in fleet.bundles:
        assert 'key of agent "west" is not the one' in await fleet.running[who].ends(2)
    accept(0)
    accept(1)
    await all_end(fleet)
    assert len(fingerprints(fleet) | old) == 2


async def test_the_hub_learns_only_which_site_has_a_warning(fleet):
    await deployed(fleet, **GIVEN)
    table = patients(2, 60)
    table.assign(x3=table.x3 + 50).to_csv(fleet.bundles[2] / "data/west.csv", index=False)
    hub, *_, west = await all_end(fleet)
    (told,) = read_summary(fleet.bundles[COORDINATOR] / "out")["warnings"]
    (own,) = read_summary(fleet.bundles[2] / "out")["warnings"]
    assert '"west"' in told and told in hub and '"x3"' not in hub
    assert '"x3"' in own and own in west
    assert read_summary(fleet.bundles[0] / "out")["warnings"] == []


async def test_a_sites_own_stricter_setting_holds(fleet):
    await deployed(fleet, privacy={"min_records": 5}, **GIVEN)
    (fleet.bundles[0] / "site").mkdir()
    (fleet.bundles[0] / "site/privacy.toml").write_text("min_records = 100")
    hub, *_ = await all_end(fleet, 2)
    assert '"east" has fewer than min_records = 100' in hub
