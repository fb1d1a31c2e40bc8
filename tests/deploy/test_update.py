"""`rcagents deploy --update` changes what it must, and nothing else."""

import re
import shutil
from pathlib import Path

import pytest

from rcagents.core.errors import InputError
from rcagents.deploy.build import package
from rcagents.deploy.build.deployment import deploy, update
from rcagents.deploy.bundle import Bundle
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.storage.disk import locked
from tests.deploy.fleet import edit, write_run

RELEASED = Path(__file__).parents[1] / "stored" / "0.1.0"
HUB = Broker.parse("mqtts://hub.example")


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(package, "package_tree", lambda _: {"README.md": "stands for the source"})
    deploy(write_run(tmp_path), HUB, tmp_path / "out", ["c=mqtts://plant.example"])
    return tmp_path / "out"


def contents(root):
    names = (path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())
    return {name: (root / name).read_bytes() for name in names if not name.startswith("earlier/")}


def updated(root, broker=None, **options):
    """The files for other machines that an update changed or added, and what it printed."""
    before = contents(root)
    printed = update(root.parent / "run.toml", broker, root, **options)
    changed = {name for name, now in contents(root).items() if before.get(name) != now}
    return {name for name in changed if "/" in name and "compose" not in name}, printed


def listed(printed):
    return set(re.findall(r"(?:agents/\w+|coordinator|broker(?:-\d)?)/[\w./]+", printed))


def test_without_a_change_there_is_nothing_to_copy(root):
    changed, printed = updated(root)
    assert not changed and "nothing to copy" in printed and not (root / "earlier").exists()


def test_a_new_setting_changes_the_bundles_settings_alone(root):
    edit(root.parent / "run.toml", "problem", radius=3.0)
    changed, printed = updated(root)
    folders = "coordinator", "agents/a", "agents/b", "agents/c"
    assert changed == listed(printed) == {f"{folder}/bundle.toml" for folder in folders}
    assert Bundle.read(root / "agents/c").settings.problem.radius == 3.0
    assert Bundle.read(root / "agents/c").broker().host == "plant.example"
    assert "radius = 8.0" in (root / "earlier/1/agents/c/bundle.toml").read_text()


def test_those_who_stay_keep_their_secrets_when_their_numbers_change(root):
    logins = {name: Bundle.read(root / "agents" / name).broker() for name in "abc"}
    run_file = root.parent / "run.toml"
    text = run_file.read_text().replace('[agents.a]\nfile = "site0.csv"', "")
    run_file.write_text(f'{text}\n[agents.A]\nfile = "site0.csv"\n')
    changed, printed = updated(root)
    assert [Bundle.read(root / "agents" / name).who for name in "bc"] == [0, 1]
    assert all(Bundle.read(root / "agents" / name).broker() == logins[name] for name in "bc")
    (new,) = {path for path in (root / "agents").iterdir() if path.name not in "bc"}
    assert new.name.casefold() != "a" and f"all of 'agents/{new.name}'" in printed
    assert listed(printed) == {name for name in changed if not name.startswith("agents/A")}
    assert not any(name.endswith((".crt", ".key", "/password")) for name in listed(printed))
    assert logins["a"].username not in (root / "broker/passwords").read_text()
    assert (root / "earlier/1/agents/a/password").read_text() == logins["a"].password


def test_a_sites_own_data_and_settings_outlast_an_update(root):
    grown = (root / "agents/a/data/site0.csv").read_text() + "r0,c0,1.0\n"
    (root / "agents/a/data/site0.csv").write_text(grown)
    edit(root / "agents/b/bundle.toml", "agents", b={"file": "/srv/b.csv"})
    edit(root / "agents/b/bundle.toml", "broker", cert_file="mine.pem")
    for number in (0, 2):
        with (root.parent / f"site{number}.csv").open("a") as file:
            file.write("r1,c1,2.0\n")
    edit(root.parent / "run.toml", "method", rounds=7)
    _, printed = updated(root)
    assert (root / "agents/a/data/site0.csv").read_text() == grown
    assert {name for name in listed(printed) if "data/" in name} == {"agents/c/data/site2.csv"}
    bundle = Bundle.read(root / "agents/b")
    assert bundle.settings.agents["b"].file == Path("/srv/b.csv")
    assert (bundle.access.cert_file.name, bundle.settings.method.rounds) == ("mine.pem", 7)


def test_a_new_host_needs_new_certificates_and_no_new_passwords(root):
    changed, printed = updated(root, fallbacks=["mqtts://spare.example"])
    assert {"broker/server.crt", "broker-2/server.crt", "agents/a/ca.crt"} <= changed
    assert changed == listed(printed) and "restart Mosquitto" in printed
    assert not any("password" in name for name in changed)
    hosts = [node.host for node in Bundle.read(root / "agents/a").broker().nodes]
    assert hosts == ["hub.example", "spare.example"]
    assert not updated(root)[0]


def test_removing_a_password_file_gives_that_site_a_new_one(root):
    (root / "agents/a/password").unlink()
    assert updated(root)[0] == {"agents/a/password", "broker/passwords"}


def test_an_existing_brokers_account_stays(root):
    deploy(root.parent / "run.toml", Broker.parse("mqtts://me:secret@cloud.example"), root)
    assert not updated(root)[0]


def test_an_update_waits_for_the_run_and_needs_a_deployment(root):
    with locked(root / "coordinator/out/.lock"), pytest.raises(InputError, match="between runs"):
        updated(root)
    with pytest.raises(InputError, match="no deployment to update"):
        updated(root.parent / "elsewhere")


def test_a_released_deployment_can_be_updated(tmp_path):
    shutil.copytree(RELEASED / "regression", tmp_path, dirs_exist_ok=True)
    root = tmp_path / "bundles"
    (root / "agents/north/password").write_text("ab" * 24)
    before = Bundle.read(root / "agents/north")
    login = before.broker()
    edit(tmp_path / "run.toml", "agents", west={"file": "test.csv"})
    updated(root)
    after = Bundle.read(root / "agents/north")
    assert (after.run.id, after.broker()) == (before.run.id, login)
    assert after.run.agents == ["north", "south", "west"]
