"""`rcagents run` under real faults. tests/deploy has those that need a process per agent."""

import asyncio
import shlex
import signal

import psutil
import pytest

from tests.cli.runs import IN_CLEAR, bits, decoded, reaches, summary_of, write_run
from tests.processes import Mosquitto, rcagents, start

pytestmark = pytest.mark.slow

LENGTH = ["--rounds", 300, "--tolerance", 0]
# Slow enough that a fault aimed at an early round lands long before the end.
PACED = "[network]\nperiod = 0.01"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    rcagents("run", write_run(folder), *LENGTH, "--broker", "memory", cwd=folder)
    return bits(folder / "out")


async def test_injected_faults_change_no_bit_and_are_counted(tmp_path, mosquitto, clean):
    faults = "drop=0.1,duplicate=0.05,corrupt=0.01,delay=2ms,crash=3@100,crash=coordinator@200"
    options = ["--broker", mosquitto.url, "--workers", 2, "--faults", faults]
    process = await start("run", write_run(tmp_path), *LENGTH, *options, cwd=tmp_path)
    await process.communicate()
    assert bits(tmp_path / "out") == clean
    summary = summary_of(tmp_path / "out")
    assert summary["faults"]["injected_drops"] > 20 and summary["faults"]["restarts"] == 2
    assert summary["recoveries"]["recovered"] > 20 and summary["recoveries"]["rollbacks"] >= 1


async def test_connections_cut_by_a_proxy_change_no_bit(tmp_path, mosquitto, clean):
    async def pipe(reader, writer, budget):
        try:
            while budget > 0 and (data := await reader.read(min(budget, 4096))):
                budget -= len(data)
                writer.write(data)
        except ConnectionError:
            pass
        writer.transport.abort()

    async def connected(reader, writer):
        upstream = await asyncio.open_connection("127.0.0.1", mosquitto.port)
        await asyncio.gather(pipe(reader, upstream[1], 50_001), pipe(upstream[0], writer, 10**9))

    async with await asyncio.start_server(connected, "127.0.0.1", 0) as proxy:
        url = f"mqtt://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        options = [*LENGTH, "--broker", url, "--workers", 2]
        process = await start("run", write_run(tmp_path), *options, cwd=tmp_path)
        await process.communicate()
    assert bits(tmp_path / "out") == clean
    assert summary_of(tmp_path / "out")["recoveries"]["reconnections"] > 4


async def test_values_past_a_brokers_128_kb_limit_are_sent_in_parts(tmp_path):
    command = [
        "run",
        write_run(tmp_path, size=200, agents=3, known=0.05, more=IN_CLEAR),
        "--method",
        "rlc-block",
        "--rounds",
        5,
    ]
    rcagents(*command, "--broker", "memory", "--out", tmp_path / "clean")
    broker = Mosquitto(tmp_path, "max_packet_size 131072").start()
    try:
        async with broker.listening("rcagents/+/link/#") as listener:
            process = await start(*command, "--broker", broker.url, cwd=tmp_path)
            async for message in listener.messages:
                if getattr(decoded(message), "at", 0) > 131_072:
                    break
        await process.communicate()
    finally:
        broker.kill()
    assert bits(tmp_path / "out") == bits(tmp_path / "clean")
    assert "reconnections" not in summary_of(tmp_path / "out")["recoveries"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_a_stopped_run_prints_the_command_that_finishes_it(tmp_path, mosquitto, clean, stop):
    options = [*LENGTH, "--broker", mosquitto.url, "--workers", 2]
    async with mosquitto.listening("rcagents/+/round/0") as listener:
        process = await start("run", write_run(tmp_path, more=PACED), *options, cwd=tmp_path)
        await reaches(listener, 40)
        process.send_signal(stop)
    _, log = await process.communicate()
    summary = summary_of(tmp_path / "out")
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    command = shlex.split(log.decode().partition("To go on: rcagents ")[2])
    assert f"going on from round {summary['rounds']}" in rcagents(*command, cwd=tmp_path).stderr
    assert bits(tmp_path / "out") == clean


async def test_a_killed_run_takes_its_broker_and_workers_along_and_resumes(tmp_path, clean):
    command = ["run", write_run(tmp_path, more=PACED), *LENGTH, "--workers", 2]
    process = await start(*command, cwd=tmp_path)
    async for line in process.stderr:
        if line.startswith(b"round "):
            break
    assert len(psutil.Process(process.pid).children()) == 3
    process.kill()
    await process.communicate()  # ends when the children, too, have closed standard error
    rcagents(*command, "--resume", cwd=tmp_path)
    assert bits(tmp_path / "out") == clean


async def test_a_killed_worker_is_started_again(tmp_path, mosquitto, clean):
    options = [*LENGTH, "--broker", mosquitto.url, "--workers", 2]
    async with mosquitto.listening("rcagents/+/round/0") as listener:
        process = await start("run", write_run(tmp_path, more=PACED), *options, cwd=tmp_path)
        await reaches(listener, 40)
        psutil.Process(process.pid).children()[0].kill()
    await process.communicate()
    assert bits(tmp_path / "out") == clean
    assert summary_of(tmp_path / "out")["faults"]["restarts"] >= 1


def test_a_damaged_checkpoint_falls_back_to_an_earlier_one(tmp_path, clean):
    command = ["run", write_run(tmp_path), "--broker", "memory", "--tolerance", 0, "--resume"]
    for rounds in (100, 200):
        rcagents(*command, "--rounds", rounds, cwd=tmp_path)
    files = (tmp_path / "out" / "state" / "2").glob("*.checkpoint")
    newest = max(files, key=lambda path: int(path.stem))
    newest.write_bytes(newest.read_bytes()[:-9])
    log = rcagents(*command, "--rounds", 300, cwd=tmp_path).stderr
    assert f"{newest.name} is damaged" in log and "round 0" not in log
    assert bits(tmp_path / "out") == clean


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("run.toml", "40.0", "41.0", "problem.radius was 40.0 and is now 41.0"),
        ("run.toml", "agents = 4", "agents = 3", "the agents changed"),
        ("known.csv", "town 1,town 0,0", "town 1,town 0,1", "the data of agent"),
    ],
)
def test_resuming_on_other_settings_or_data_is_refused(tmp_path, name, old, new, named):
    command = ["run", write_run(tmp_path), "--broker", "memory", "--rounds", 10]
    rcagents(*command, cwd=tmp_path)
    before = bits(tmp_path / "out")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    assert named in rcagents(*command, "--resume", status=2, cwd=tmp_path).stderr
    assert bits(tmp_path / "out") == before


def test_a_lost_agent_fails_the_run_or_is_dropped_as_the_run_file_says(tmp_path):
    options = ["--broker", "memory", "--faults", "lose=2@20"]
    waiting = write_run(tmp_path, more="[network]\ntimeout = 2.0")
    assert 'agent "2"' in rcagents("run", waiting, *options, status=3, cwd=tmp_path).stderr
    assert summary_of(tmp_path / "out")["status"] == "failed"
    dropping = write_run(tmp_path, more='[network]\ntimeout = 2.0\non_loss = "drop"')
    assert 'leaves out the data of "2"' in rcagents("run", dropping, *options, cwd=tmp_path).stderr
    assert summary_of(tmp_path / "out")["missing_agents"] == ["2"]
    assert 'leaves out the data of "2"' in rcagents("status", "out", cwd=tmp_path).stdout
