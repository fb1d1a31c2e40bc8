"""From `rcagents deploy` to a result, as a user would go."""

import shlex
import shutil

import numpy as np
import pytest

from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import read_summary
from tests.deploy.fleet import (
    AWKWARD,
    edit,
    outcome_of_deployment,
    outcome_of_run,
    undisturbed,
    write_run,
)
from tests.processes import COMMAND, free_port, rcagents

pytestmark = pytest.mark.slow

FACTORY = """
import numpy as np
from rcagents import Local
from rcagents.sets import L1Ball

class Loss:
    def __init__(self, centre):
        self.centre = centre

    def value_and_gradient(self, x):
        return float(((x - self.centre) ** 2).sum()), 2 * (x - self.centre)

def make(name):
    return Local(Loss(np.random.default_rng(int(name)).normal(size=100_000)), L1Ball((100_000,), 9))
"""


async def test_the_printed_commands_work_whatever_the_agents_are_called(fleet, tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    done = rcagents("deploy", write_run(tmp_path, AWKWARD), "--broker", url, "--out", fleet.root)
    assert "warning" not in done.stderr
    folders = {path.name.casefold() for path in (fleet.root / "agents").iterdir()}
    assert len(folders) == len(AWKWARD)
    await fleet.start_broker()
    lines = [line.partition(": rcagents ")[2] for line in done.stdout.splitlines()]
    services = [
        await fleet.spawn(*COMMAND, *shlex.split(line), cwd=fleet.root) for line in lines if line
    ]
    assert len(services) == 1 + len(AWKWARD)
    for service in services:
        assert "Made the 20 rounds" in await service.ends(0)
    assert read_summary(fleet.root / "coordinator/out")["agents"] == list(AWKWARD)
    assert outcome_of_deployment(fleet.root) == undisturbed(AWKWARD)


async def test_a_site_brings_its_own_file_and_the_embedded_broker_will_do(fleet, tmp_path):
    run_file = write_run(tmp_path)
    at_the_site = shutil.move(tmp_path / "site1.csv", tmp_path / "elsewhere.csv")
    assert "put the site's file at agents/b/data/site1.csv" in fleet.deploy(run_file)
    refusal = rcagents("agent", fleet.bundles[1], status=2).stderr
    assert f"needs its data file at {fleet.bundles[1] / 'data/site1.csv'}" in refusal
    shutil.copy(at_the_site, fleet.bundles[1] / "data/site1.csv")
    broker = await fleet.spawn(*COMMAND, "broker", "--port", fleet.url.rpartition(":")[2])
    await fleet.start()
    assert await fleet.finish() == undisturbed()
    broker.child.terminate()
    await broker.ends(0)


async def test_a_custom_problem_sends_large_messages_over_tls(fleet, tmp_path):
    (tmp_path / "mine.py").write_text(FACTORY)
    run_file = tmp_path / "run.toml"
    run_file.write_text('problem = {kind = "custom", factory = "mine:make"}\ndata.agents = 2')
    edit(run_file, "method", rounds=5, tolerance=0.0)
    rcagents("run", run_file, "--broker", "memory", "--out", tmp_path / "out")
    fleet.deploy(run_file, f"mqtts://127.0.0.1:{free_port()}")
    (tmp_path / "mine.py").unlink()
    await fleet.start_broker()
    await fleet.start()
    assert await fleet.finish() == outcome_of_run(tmp_path / "out")
    assert np.load(fleet.bundles[1] / "out/solution.npy").any()
    assert read_summary(fleet.bundles[COORDINATOR] / "out")["bytes_sent"] > 1_600_000


def test_plain_mqtt_beyond_loopback_warns_and_the_wrong_folder_is_explained(tmp_path):
    deploy = "deploy", write_run(tmp_path), "--broker", "mqtt://hub.example"
    assert "is not encrypted" in rcagents(*deploy, cwd=tmp_path).stderr
    out = tmp_path / "out-deploy"
    assert "run `rcagents coordinator`" in rcagents("agent", out / "coordinator", status=2).stderr
    assert "is not a bundle" in rcagents("coordinator", out, status=2).stderr
