"""WebSockets, and a site whose only way out is an HTTP proxy."""

import os

import pytest

from rcagents.core.errors import InputError
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.web import Proxy
from tests.cli.runs import bits, write_run
from tests.deploy import fleet as deployments
from tests.deploy.hosts import run, tool
from tests.processes import Mosquitto, free_port


@pytest.mark.slow
async def test_a_site_behind_a_proxy_takes_part_over_wss_on_port_443(network, fleet):
    hub, gate, _ = map(network.add, ("hub", "gate", "site"))
    only_the_gate = f"type filter hook output priority 0; ip daddr != {gate} drop;"
    rules = f"table inet wall {{ chain out {{ {only_the_gate} }}; }}"
    run(*network.on("site"), tool("nft"), "-f", "-", input=rules)
    fleet.wrap = lambda who: network.on("site" if who == 0 else "hub")
    fleet.deploy(deployments.write_run(fleet.folder), f"wss://{hub}")
    assert "CAP_NET_BIND_SERVICE" in (fleet.root / "broker/rcagents.service").read_text()
    settings = fleet.folder / "proxy.conf"
    settings.write_text(f"Port 3128\nListen {gate}\nConnectPort 443\nBasicAuth site s3cret\n")
    proxy = await fleet.spawn(*network.on("gate"), tool("tinyproxy"), "-d", "-c", settings)
    await proxy.says("Starting main loop")
    await fleet.start_broker()

    def through(password):
        return {"env": os.environ | {"HTTPS_PROXY": f"http://site:{password}@{gate}:3128"}}

    refused = await fleet.service(0, **through("mistaken"))
    await refused.says(f"the proxy {gate}:3128 refuses the login")
    await refused.kill()
    assert "mistaken" not in refused.output
    fleet.running[0] = await fleet.service(0, **through("s3cret"))
    await fleet.start(COORDINATOR, 1, 2)
    assert await fleet.finish() == deployments.undisturbed()
    assert "s3cret" not in fleet.running[0].output


@pytest.mark.slow
def test_large_values_cross_a_websocket_with_the_same_bits(shell, tmp_path):
    port = free_port()
    broker = Mosquitto(tmp_path, f"listener {port} 127.0.0.1", "protocol websockets").start()
    command = "run", write_run(tmp_path, size=200, agents=3, known=0.05), "--rounds", 3
    command += "--method", "projected-gradient"
    try:
        shell(*command, "--broker", f"ws://127.0.0.1:{port}/any/path", "--out", "web")
        plain = shell(*command, "--broker", f"ws://127.0.0.1:{broker.port}", status=3)
    finally:
        broker.kill()
    shell(*command, "--broker", "memory", "--out", "memory")
    assert bits(tmp_path / "web") == bits(tmp_path / "memory")
    assert "cannot reach ws://" in plain.stderr


def test_urls_and_the_variables_that_name_a_proxy():
    broker = Broker.parse("wss://hub.example/mqtt")
    assert broker.address == "wss://hub.example:443/mqtt" and Broker.parse(broker.address) == broker
    with pytest.raises(InputError):
        Broker.parse("mqtts://hub.example/mqtt")
    named = {"ALL_PROXY": "gate:3128"}
    assert Proxy.on_the_way_to(broker, named) == Proxy("gate", 3128)
    assert not Proxy.on_the_way_to(broker, named | {"NO_PROXY": "a.test, .example"})
    assert not Proxy.on_the_way_to(Broker.parse("ws://localhost"), named)
