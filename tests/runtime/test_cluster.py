"""Real processes on a real NATS cluster, whose node in use goes away for good."""

import signal

import aiomqtt
import pytest

from tests.cli.runs import bits, reaches, summary_of, write_run
from tests.processes import NatsCluster, rcagents, start


@pytest.mark.slow
@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "stopped"])
async def test_a_run_leaves_a_node_that_is_gone_and_keeps_its_bits(tmp_path, end):
    run_file = write_run(tmp_path, more="[network]\nperiod = 0.02")
    command = ["run", run_file, "--rounds", 150, "--tolerance", 0]
    async with NatsCluster(tmp_path) as cluster:
        first, *others = cluster.urls
        nodes = ["--broker", first, *(word for url in others for word in ("--fallback", url))]
        async with aiomqtt.Client(cluster.HOSTS[0], cluster.port, timeout=60) as listener:
            await listener.subscribe("rcagents/+/round/0")
            process = await start(*command, *nodes, "--workers", 2, cwd=tmp_path)
            await reaches(listener, 40)
        cluster.nodes[0].send_signal(end)
        _, log = await process.communicate()
    assert process.returncode == 0 and b"going on through" in log, log.decode()
    assert summary_of(tmp_path / "out")["recoveries"]["reconnections"] >= 5
    rcagents(*command, "--broker", "memory", "--out", tmp_path / "calm")
    assert bits(tmp_path / "out") == bits(tmp_path / "calm")
