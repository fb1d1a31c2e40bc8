"""A deployment's services as real processes, and the run that they must agree with."""

import asyncio
import glob
import re
import tomllib
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import numpy as np
import tomli_w

from rcagents.deploy.build.deployment import bundle_folders, deploy
from rcagents.deploy.bundle import Bundle
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import read_metrics, read_summary
from rcagents.runtime.mqtt.broker import Broker
from tests.processes import COMMAND, MOSQUITTO, free_port, rcagents

PATIENCE = 120
AWKWARD = ("São Paulo", "a/b", "+", "#", "..", "$x", "no", "coordinator", "North", "north")


def write_run(folder, names=("a", "b", "c"), rounds=20, **network):
    """A small completion problem on a path of agents, each with its own file."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    truth = random.normal(size=(6, 2)) @ random.normal(size=(2, 5))
    for number in range(len(names)):
        cells = zip(random.integers(6, size=12), random.integers(5, size=12), strict=True)
        rows = "".join(f"r{i},c{j},{truth[i, j] + random.normal() / 9:.9f}\n" for i, j in cells)
        (folder / f"site{number}.csv").write_text(f"row,column,value\n{rows}")
    keys = {
        "problem": {"kind": "completion", "radius": 8.0},
        "agents": {name: {"file": f"site{number}.csv"} for number, name in enumerate(names)},
        "graph": {"kind": "path"},
        "method": {"rounds": rounds, "tolerance": 0.0},
        "network": network,
    }
    (folder / "run.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    return folder / "run.toml"


def edit(path, table, **keys):
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    content[table] = content.get(table, {}) | keys
    path.write_text(tomli_w.dumps(content), encoding="utf-8")


def outcome(coordinator, agents, solutions):
    """Everything in a run's results that does not depend on the clock or the network."""
    summary = read_summary(coordinator)
    return {
        "summary": [summary[key] for key in ("status", "rounds", "objective", "lower_bound")],
        "metrics": [row | {"seconds": 0, "bytes_sent": 0} for row in read_metrics(coordinator)],
        "iterates": [(folder / "iterate.npy").read_bytes() for folder in agents],
        "solutions": {(folder / "solution.npy").read_bytes() for folder in solutions},
    }


def outcome_of_run(out):
    _, *agents = bundle_folders(read_summary(out)["agents"]).values()
    return outcome(out, [out / folder for folder in agents], [out])


def outcome_of_deployment(root):
    names = read_summary(root / "coordinator/out")["agents"]
    coordinator, *agents = (root / folder / "out" for folder in bundle_folders(names).values())
    assert all((folder / "report.html").stat().st_size for folder in (coordinator, *agents))
    return outcome(coordinator, agents, agents)


@cache
def undisturbed(names=("a", "b", "c"), rounds=20):
    with TemporaryDirectory() as scratch:
        run_file, out = write_run(Path(scratch), names, rounds), Path(scratch) / "out"
        rcagents("run", run_file, "--broker", "memory", "--out", out)
        return outcome_of_run(out)


class Process:
    """A process whose output, both streams in one, can be waited for."""

    @classmethod
    async def start(cls, *command, **options):
        self = cls()
        self.child = await asyncio.create_subprocess_exec(
            *map(str, command),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            **options,
        )
        self.output, self._news = "", asyncio.Event()
        self._reading = asyncio.create_task(self._read())
        return self

    async def _read(self):
        async for line in self.child.stdout:
            self.output += line.decode(errors="replace")
            self._news.set()
        self._news.set()

    async def says(self, pattern, since=0):
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE):
                while not (found := re.search(pattern, self.output[since:])):
                    assert not self._reading.done(), f"ended without {pattern!r}:\n{self.output}"
                    self._news.clear()
                    await self._news.wait()
                return found
        raise AssertionError(f"never said {pattern!r}:\n{self.output}")

    async def ends(self, status=0):
        await asyncio.wait([self._reading], timeout=PATIENCE)
        assert self._reading.done(), f"never ended:\n{self.output}"
        assert await self.child.wait() == status, f"{self.child.returncode}:\n{self.output}"
        assert "Traceback" not in self.output, self.output
        return self.output

    async def kill(self):
        with suppress(ProcessLookupError):
            self.child.kill()
        await self.child.wait()
        await self._reading


def checkpoints(bundle):
    """Their names. Unlike pathlib's, this glob allows a living service to remove folders."""
    return set(glob.glob("out/state/**/*.checkpoint", root_dir=bundle, recursive=True))


class Fleet:
    """Participants go by number, and brokers by their folder's name."""

    def __init__(self, folder):
        self.folder, self.root = folder, folder / "deployment"
        self.running, self._started = {}, []
        self.wrap = lambda who: []  # what goes before a command, to run it somewhere else

    def deploy(self, run_file, url=None, bridges=()):
        self.url = url or f"mqtt://127.0.0.1:{free_port()}"
        text = deploy(run_file, Broker.parse(self.url).with_environment(), self.root, bridges)
        self.spec = Bundle.read(self.root / "coordinator").spec()
        folders = bundle_folders(self.spec.names)
        self.bundles = {who: self.root / folder for who, folder in folders.items()}
        return text

    async def spawn(self, *command, **options):
        self._started.append(await Process.start(*command, **options))
        return self._started[-1]

    async def start_broker(self, name="broker"):
        assert MOSQUITTO, "Mosquitto is not installed; `make test` installs it"
        command = *self.wrap(name), MOSQUITTO, "-c", "mosquitto.conf"
        self.running[name] = await self.spawn(*command, cwd=self.root / name)
        await self.running[name].says(r"mosquitto version \S+ running")

    async def service(self, who, *arguments, bundle=None, **options):
        role = "coordinator" if who == COORDINATOR else "agent"
        command = *self.wrap(who), *COMMAND, role, bundle or self.bundles[who], *arguments
        return await self.spawn(*command, **options)

    async def start(self, *participants):
        for who in participants or self.bundles:
            self.running[who] = await self.service(who)

    async def finish(self):
        for who in self.bundles:
            await self.running[who].ends(0)
        return outcome_of_deployment(self.root)

    def client(self, who, **changes):
        """A plain MQTT client with a participant's credentials."""
        broker = Bundle.read(self.bundles[who]).broker()
        login = {"username": broker.username, "password": broker.password} | changes
        return aiomqtt.Client(broker.host, broker.port, tls_context=broker.tls_context(), **login)

    @asynccontextmanager
    async def until_a_checkpoint(self):
        """Start things inside; it is left when rounds go on after a checkpoint that all hold."""
        before = checkpoints(self.bundles[COORDINATOR])
        async with self.client(0) as client, asyncio.timeout(PATIENCE):
            await client.subscribe(self.spec.topics.commands)
            yield
            async for _ in client.messages:
                if checkpoints(self.bundles[COORDINATOR]) - before:
                    break

    def is_mid_run(self):
        return not any(self.root.glob("agents/*/out/solution.npy"))

    async def close(self):
        for process in self._started:
            await process.kill()
