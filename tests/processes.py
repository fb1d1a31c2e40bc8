"""Real processes for tests: the command line, Mosquitto, and a check that none is left behind."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import asynccontextmanager, suppress

import aiomqtt
import psutil

from tests.forked import Command

COMMAND = [sys.executable, "-P", "-m", "rcagents"]
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
NATS = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
MARK = "RCAGENTS_TEST"  # in the environment of every process that a test starts


def rcagents(*arguments, status=0, **options):
    """Run the command to its end, and check its exit status."""
    if options.keys() <= {"cwd"}:  # a fork is spared the imports
        with tempfile.TemporaryDirectory() as streams:
            command = Command(arguments, options.get("cwd", os.getcwd()), streams)
            try:
                command.ends(status)
            finally:
                command.kill()
            return subprocess.CompletedProcess(arguments, status, command.stdout, command.stderr)
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options
    )
    assert done.returncode == status, done.stderr
    return done


async def start(*arguments, **options):
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), stdout=pipe, stderr=pipe, **options
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def marked_processes(mark):
    """The living processes that a test started, and those that they started."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            started_here = process.pid != os.getpid() and process.environ().get(MARK) == mark
            if started_here and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


class Mosquitto:
    """An open broker on a free loopback port. It starts empty every time."""

    def __init__(self, folder, *settings):
        self._file = folder / "mosquitto.conf"
        self._settings = settings
        self.port = None

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def start(self):
        assert MOSQUITTO, "Mosquitto is not installed; `make test` installs it"
        for _ in range(5):  # another test may take the port first
            port = self.port or free_port()
            lines = [f"listener {port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true"]
            lines += ["log_dest stderr", "connection_messages false", *self._settings]
            self._file.write_text("\n".join(lines) + "\n")
            self._process = subprocess.Popen(
                [MOSQUITTO, "-c", self._file], stderr=subprocess.PIPE, text=True
            )
            if any("running" in line for line in self._process.stderr):
                self.port = port
                return self
            self.kill()
        raise AssertionError("Mosquitto did not start")

    def kill(self):
        with self._process:
            self._process.kill()

    @asynccontextmanager
    async def listening(self, topic="#"):
        async with aiomqtt.Client("127.0.0.1", self.port) as client:
            await client.subscribe(topic)
            yield client

    async def retained(self):
        """The retained topics, which a broker sends before anything that is published later."""
        async with self.listening() as client:
            await client.publish("end-of-retained", b"")
            topics = []
            async for message in client.messages:
                if message.topic.value == "end-of-retained":
                    return topics
                if message.retain:
                    topics.append(message.topic.value)
        return None


class NatsCluster:
    """Three nodes, each on a loopback address of its own, with the same ports."""

    HOSTS = ("127.0.0.11", "127.0.0.12", "127.0.0.13")

    def __init__(self, folder):
        assert NATS, "nats-server is not installed; `make test` installs it"
        self._folder = folder
        self._own, self._routes, self.port = free_port(), free_port(), free_port()
        self.urls = [f"mqtt://{host}:{self.port}" for host in self.HOSTS]
        self.nodes = []

    async def __aenter__(self):
        routes = ", ".join(f"nats://{host}:{self._routes}" for host in self.HOSTS)
        for number, host in enumerate(self.HOSTS, 1):
            (self._folder / f"n{number}.conf").write_text(
                f"server_name: n{number}\nlisten: {host}:{self._own}\n"
                f'jetstream {{ store_dir: "js{number}" }}\n'
                f"cluster {{ name: c, listen: {host}:{self._routes}, routes: [{routes}] }}\n"
                f"mqtt {{ listen: {host}:{self.port} }}\n"
            )
            command = [NATS, "-c", f"n{number}.conf", "-l", f"n{number}.log"]
            self.nodes.append(subprocess.Popen(command, cwd=self._folder))
        try:
            async with asyncio.timeout(120):
                for host in self.HOSTS:
                    await self._lets_clients_in(host)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        for node in self.nodes:
            with node:
                node.kill()

    async def _lets_clients_in(self, host):
        """Which it does once the nodes have elected their leaders."""
        while True:
            with suppress(aiomqtt.MqttError):
                async with aiomqtt.Client(host, self.port, timeout=5):
                    return
            await asyncio.sleep(0.2)
