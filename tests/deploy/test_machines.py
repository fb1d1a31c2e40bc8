"""Each service on a host of its own, seeing only its own folder, over TLS."""

import pytest

from rcagents.protocol.wire.topics import COORDINATOR
from tests.deploy.fleet import undisturbed, write_run
from tests.deploy.hosts import run

pytestmark = pytest.mark.slow

NAMES, ROUNDS = ("a", "b", "c", "d", "e"), 240
UNDER_WAY = r"round \d+ of"


def spread(fleet, network, bridged=()):
    """Deploy, and from then on start everything on its own host, with the rest out of sight."""
    run_file = write_run(fleet.folder, NAMES, ROUNDS, period=0.02, timeout=29.0)
    bridges = [f"{name}=mqtts://{network.add('broker-2')}" for name in bridged]
    fleet.deploy(run_file, f"mqtts://{network.add('broker')}", bridges)

    def wrap(who):
        network.add(who)
        own = fleet.bundles.get(who) or fleet.root / who
        view = "--dev-bind", "/", "/", "--tmpfs", fleet.folder, "--bind", own, own
        return [*network.on(who), network.bwrap, "--die-with-parent", *view]

    fleet.wrap = wrap


async def test_five_agents_get_through_a_partition_that_heals(network, fleet):
    spread(fleet, network)
    seen = run(*fleet.wrap(1), "find", fleet.folder, "-name", "*.csv", "-o", "-name", "password")
    assert sorted(seen.split()) == [
        f"{fleet.bundles[1]}/{f}" for f in ("data/site1.csv", "password")
    ]
    await fleet.start_broker()
    await fleet.start()
    await fleet.running[COORDINATOR].says(UNDER_WAY)
    for who in (1, 2):
        network.cut_off(who)
    for who in (1, 2):
        await fleet.running[who].says("waiting for the broker")
    assert fleet.is_mid_run()
    for who in (1, 2):
        network.heal(who)
    assert await fleet.finish() == undisturbed(NAMES, ROUNDS)


async def test_two_sites_with_bridged_brokers_get_through_a_partition(network, fleet):
    spread(fleet, network, bridged=("d", "e"))
    await fleet.start_broker("broker-2")
    await fleet.start_broker()
    await fleet.start()
    coordinator, site = fleet.running[COORDINATOR], fleet.running["broker-2"]
    await coordinator.says(UNDER_WAY)
    network.cut_off("broker-2")
    await coordinator.says('waiting for agents "d", "e"', since=len(coordinator.output))
    assert fleet.is_mid_run()
    network.heal("broker-2")
    assert await fleet.finish() == undisturbed(NAMES, ROUNDS)
    assert "agent-4" in site.output and "agent-4" not in fleet.running["broker"].output
    # Agent 4's only neighbour is at its own site, so its iterates never leave it.
    crossing = (fleet.root / "broker-2/mosquitto.conf").read_text()
    assert "/round/3 out" in crossing and "/round/4" not in crossing
