"""Real processes and a real Mosquitto: after any fault, the very same result."""

import json
import shutil
import signal

import pytest

from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import read_summary
from tests.deploy.fleet import edit, undisturbed, write_run

pytestmark = pytest.mark.slow

# The period makes the run outlast its first checkpoint by seconds, however fast the machine.
ROUNDS, PERIOD = 160, 0.02
RESUMED = r"going on from round [1-9]"


@pytest.fixture
def slow(fleet):
    fleet.deploy(write_run(fleet.folder, rounds=ROUNDS, period=PERIOD))
    return fleet


async def get_going(fleet):
    await fleet.start_broker()
    async with fleet.until_a_checkpoint():
        await fleet.start()


async def ends_as_if_undisturbed(fleet):
    assert await fleet.finish() == undisturbed(rounds=ROUNDS)


@pytest.mark.parametrize(
    "victims",
    [[1], [0, 1], [COORDINATOR], ["broker"], ["broker", COORDINATOR, 0, 1, 2]],
    ids=["an agent", "two neighbours", "the coordinator", "the broker", "everything"],
)
async def test_whatever_is_killed_and_restarted_the_result_is_the_same(slow, victims):
    await get_going(slow)
    for who in victims:
        slow.running[who].child.kill()
    for who in victims:
        await slow.running[who].ends(-signal.SIGKILL)
    assert slow.is_mid_run()
    for who in victims:
        await (slow.start_broker() if who == "broker" else slow.start(who))
    await ends_as_if_undisturbed(slow)
    if victims == ["broker"]:
        assert read_summary(slow.bundles[COORDINATOR] / "out")["recoveries"]["reconnections"] >= 4
    else:
        await slow.running[COORDINATOR].says(RESUMED)


async def test_an_agent_frozen_past_its_keep_alive_catches_up(slow):
    edit(slow.bundles[1] / "bundle.toml", "network", timeout=17.0)  # a keep-alive of 2 s
    await get_going(slow)
    slow.running[1].child.send_signal(signal.SIGSTOP)
    await slow.running["broker"].says("exceeded timeout")
    await slow.running[COORDINATOR].says('waiting for agent "b"')
    assert slow.is_mid_run()
    slow.running[1].child.send_signal(signal.SIGCONT)
    await ends_as_if_undisturbed(slow)


async def test_a_twin_is_told_so_and_the_run_goes_on(slow, tmp_path):
    await get_going(slow)
    copy = shutil.copytree(slow.bundles[1], tmp_path / "copy", ignore=shutil.ignore_patterns("out"))
    slow.running[2].child.send_signal(signal.SIGSTOP)  # keeps the run from ending meanwhile
    elsewhere, same_folder = await slow.service(1, bundle=copy), await slow.service(1)
    assert 'another process is already running as agent "b"' in await elsewhere.ends(3)
    assert 'another process is already running as agent "b"' in await same_folder.ends(2)
    assert slow.is_mid_run()
    slow.running[2].child.send_signal(signal.SIGCONT)
    await ends_as_if_undisturbed(slow)


async def test_all_name_an_agent_that_stays_away_and_resume_when_it_is_back(slow):
    await get_going(slow)
    # Only now the short timeout, which slow starts would have run into.
    for who in (2, COORDINATOR):
        await slow.running[who].kill()
    settings = slow.bundles[COORDINATOR] / "bundle.toml"
    edit(settings, "network", timeout=3.0)
    await slow.start(COORDINATOR)
    for who in (COORDINATOR, 0, 1):
        assert 'nothing heard from agent "c"' in await slow.running[who].ends(3)
    assert read_summary(slow.bundles[COORDINATOR] / "out")["status"] == "failed"
    edit(settings, "network", timeout=60.0)
    await slow.start()
    await ends_as_if_undisturbed(slow)
    await slow.running[COORDINATOR].says(RESUMED)


async def test_sigterm_stops_only_that_service_which_then_resumes(slow):
    await get_going(slow)
    for who in (0, COORDINATOR):
        slow.running[who].child.terminate()
    for who in (0, COORDINATOR):
        assert "the same command goes on" in await slow.running[who].ends(130)
    assert slow.is_mid_run()
    await slow.start(0, COORDINATOR)
    await ends_as_if_undisturbed(slow)
    await slow.running[COORDINATOR].says(RESUMED)


async def test_services_start_in_any_order_end_again_and_go_further(fleet):
    fleet.deploy(write_run(fleet.folder, rounds=10))
    await fleet.start(0)
    await fleet.running[0].says("waiting for the broker")
    await fleet.start_broker()
    await fleet.running[0].says("waiting for the coordinator")
    health = fleet.folder / "health"
    coordinator = await fleet.service(COORDINATOR, "--logs", "json", "--health-file", health)
    fleet.running[COORDINATOR] = coordinator
    line = await coordinator.says(r".*waiting for agents.*")
    assert json.loads(line[0])["message"] == 'waiting for agents "b", "c"'
    assert health.exists()
    await fleet.start(1, 2)
    first = await fleet.finish()

    await fleet.running["broker"].kill()
    await fleet.start()
    assert await fleet.finish() == first
    assert all("has ended already" in fleet.running[who].output for who in fleet.bundles)

    for bundle in fleet.bundles.values():
        edit(bundle / "bundle.toml", "method", rounds=20)
    await fleet.start_broker()
    await fleet.start()
    assert (await fleet.finish())["iterates"] == undisturbed(rounds=20)["iterates"]
    await fleet.running[COORDINATOR].says("going on from round 10")
