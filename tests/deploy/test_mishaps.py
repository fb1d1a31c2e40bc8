"""What operators are told when files, clocks, disks and certificates go wrong."""

import errno
import json
import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from rcagents.core.errors import InputError
from rcagents.deploy.build import certificates
from rcagents.deploy.bundle import Bundle
from rcagents.deploy.serve.workspace import Workspace
from rcagents.files.steady import ends_in_mid_line, read_steadily
from rcagents.protocol.failures import explain
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.status import StatusNote, read_status
from rcagents.runtime.storage import container
from tests.deploy.engine import own_service
from tests.deploy.fleet import edit, write_run
from tests.processes import free_port


@pytest.mark.parametrize("changes", [1, 9])
def test_a_file_that_changes_while_it_is_read_is_read_again_or_refused(tmp_path, changes):
    path = tmp_path / "rows.csv"
    path.write_text("")

    def read():
        if len(text := path.read_text()) < changes:
            path.write_text(text + "x")
            raise IndexError
        return text

    if changes == 1:
        assert read_steadily(path, read) == "x"
    else:
        with pytest.raises(InputError, match="keeps changing"):
            read_steadily(path, read)


@pytest.mark.parametrize(
    ("last", "is_cut"), [("5,6.25\n", False), ("5,6.25", False), ("5", True), ("5,6", True)]
)
def test_a_last_line_without_an_end_is_doubted_only_if_it_is_short(tmp_path, last, is_cut):
    (tmp_path / "rows.csv").write_text(f"x,y\n1,2.50\n3,4.75\n2,1.25\n{last}")
    assert ends_in_mid_line(tmp_path / "rows.csv") == is_cut


def test_a_full_disk_is_named_and_status_does_not_say_running(tmp_path, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    assert "no room on its disk" in explain(full, "a", 3, runs_user_code=True)[1]
    (tmp_path / "state").mkdir()
    note = StatusNote(tmp_path)
    note.begin()

    def refuse(*arguments, **keys):
        raise full

    monkeypatch.setattr(container, "write", refuse)
    note.fail(full)
    assert "disk may be full" in read_status(tmp_path)["reason"]


@pytest.mark.slow
async def test_nights_with_a_cut_file_a_lost_hub_and_a_site_that_is_down(fleet, shell):
    fleet.deploy(write_run(fleet.folder))
    await fleet.start_broker()
    agents = [await fleet.service(who, "--stay") for who in range(3)]
    out, metrics = fleet.bundles[COORDINATOR] / "out", fleet.folder / "night.prom"

    async def night(status=0):
        hub = await fleet.service(COORDINATOR, "--again", "--metrics-file", metrics)
        return await hub.ends(status)

    tomorrow = int(1000 * (time.time() + 86_400))
    (out / "state" / f"edition-{tomorrow}").mkdir(parents=True)
    await night()
    out.rename(fleet.folder / "lost")
    await night()
    file = fleet.bundles[1] / "data" / "site1.csv"
    file.write_text(file.read_text()[:130].rpartition(".")[0])
    assert 'the site "b" has 6 records, and had 12' in await night()
    assert "ends in mid-line" in (fleet.bundles[1] / "out/outcome.json").read_text()

    good = (out / "summary.json").read_bytes()
    await agents[2].kill()
    edit(fleet.bundles[COORDINATOR] / "bundle.toml", "network", timeout=2.0)
    await night(status=3)
    assert (out / "summary.json").read_bytes() == good
    assert json.loads(shell("status", out, "--json").stdout)["status"] == "failed"
    assert "rcagents_failed 1.0" in metrics.read_text()
    assert "rcagents_last_success_seconds 1." in metrics.read_text()


@pytest.mark.slow
async def test_status_tells_of_a_wrong_authority_and_of_a_certificate_that_ends(fleet, shell):
    fleet.deploy(write_run(fleet.folder), f"mqtts://127.0.0.1:{free_port()}")
    authority, since = certificates.Authority("x"), datetime.now(UTC) - certificates.LIFETIME
    issued = authority.issue(["127.0.0.1"], since + timedelta(days=2))
    for name, content in zip(("server.crt", "server.key"), issued, strict=True):
        (fleet.root / "broker" / name).write_bytes(content)
    await fleet.start_broker()
    agent = await fleet.service(0, "--stay")
    await agent.says("is not trusted")
    status = shell("status", fleet.bundles[0]).stdout
    assert "is not trusted" in status and "is up" not in status
    await agent.kill()
    (fleet.bundles[0] / "ca.crt").write_bytes(authority.certificate)
    agent = await fleet.service(0, "--stay")
    await agent.says("A certificate .* ends on")
    agent.child.terminate()
    await agent.ends(130)
    assert "A certificate" in shell("status", fleet.bundles[0]).stdout


@pytest.mark.slow
def test_each_bundle_has_a_compose_file_for_its_own_machine(fleet):
    fleet.deploy(write_run(fleet.folder), "mqtts://hub.example")
    for role, folder in ("broker", "broker"), ("coordinator", "coordinator"), ("agent", "agents/a"):
        name, service = own_service(fleet.root / folder)
        assert name == role and service["volumes"][0].startswith(f"{fleet.root / folder}:/bundle")
        assert role == "broker" or service["build"]["context"] == str(fleet.root / "package")


SLOW_SITE = """
import os
from rcagents import Local
from rcagents.losses import Linear
from rcagents.sets import Box

class Held(Linear):
    def value_and_gradient(self, x):
        if os.path.exists(gate := os.environ.get("GATE", "")):
            open(gate).read()
        return super().value_and_gradient(x)

def build(name):
    return Local(Held([1.0]), Box(0, 1, 1))
"""


@pytest.mark.slow
async def test_the_hub_names_the_site_whose_own_loss_holds_the_others_up(fleet, shell):
    (fleet.folder / "mine.py").write_text(SLOW_SITE)
    run_file, gate = fleet.folder / "run.toml", fleet.folder / "gate"
    keys = 'problem = {kind = "custom", factory = "mine:build"}\ndata.agents = 3\n'
    run_file.write_text(f"{keys}network.timeout = 10.0")
    os.mkfifo(gate)
    fleet.deploy(run_file)
    await fleet.start_broker()
    await fleet.start(COORDINATOR, 0, 2)
    await fleet.service(1, env=os.environ | {"GATE": str(gate)})
    await fleet.running[COORDINATOR].says('waiting for agent "1", at work for')
    assert json.loads(shell("status", fleet.root, "--json").stdout)["waiting_for"] == ["1"]


def test_an_out_folder_that_is_read_only_is_not_blamed_on_its_owner(fleet, monkeypatch):
    def refuse(*arguments, **keys):
        raise OSError(errno.EROFS, "Read-only file system")

    fleet.deploy(write_run(fleet.folder))
    bundle = Bundle.read(fleet.bundles[0])
    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(InputError, match="make it writable"), Workspace.of(bundle):
        pass


@pytest.mark.slow
async def test_a_site_that_missed_an_update_is_told_to_copy_its_settings(fleet, shell):
    fleet.deploy(write_run(fleet.folder))
    before = (fleet.bundles[2] / "bundle.toml").read_text()
    shell("deploy", write_run(fleet.folder, ("b", "c")), "--update", "--out", fleet.root)
    (fleet.bundles[2] / "bundle.toml").write_text(before)
    await fleet.start_broker()
    await (await fleet.service(2, "--stay")).says("copy this machine's new bundle.toml")
