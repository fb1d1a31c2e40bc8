"""Stands in for a Docker engine: builds a Dockerfile's steps and runs a compose file's services.

This machine's Python and Mosquitto stand in for the two base images. A key or an instruction that
is not acted on here is an error, so that nothing in the files goes untested unnoticed.
"""

import asyncio
import json
import os
import shlex
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

from tests.deploy.hosts import run, tool
from tests.processes import MARK, MOSQUITTO

_KEYS = {
    *("build", "image", "entrypoint", "command", "environment", "working_dir", "user", "volumes"),
    *("read_only", "tmpfs", "cap_drop", "cap_add", "security_opt", "networks", "network_mode"),
    *("depends_on", "healthcheck", "restart", "container_name"),
}


def compose_config(folder):
    """The services as Compose itself understands them."""
    text = run(tool("docker-compose"), "config", cwd=folder)
    services = yaml.safe_load(text.replace("$$", "$"))["services"]
    return {
        name: {key: value for key, value in service.items() if value is not None}
        | {"volumes": list(map(_short_form, service["volumes"]))}
        for name, service in services.items()
    }


def own_service(folder):
    """The one service of a bundle's compose.yml."""
    file = folder / "compose.yml"  # Compose 1 knows no project's name
    file.write_text(file.read_text().replace("\nname: rcagents-", "\nx-name: "))
    (pair,) = compose_config(folder).items()
    return pair


def _short_form(volume):
    """Compose 2 spells a volume out."""
    if isinstance(volume, str):
        return volume
    return f"{volume['source']}:{volume['target']}:{'ro' if volume.get('read_only') else 'rw'}"


class Image:
    def __init__(self, layer):
        self.layer = layer
        self._system = f"{Path(sys.base_prefix)}/bin:{Path(MOSQUITTO).parent}:/usr/bin:/bin"
        self.environment = {"PATH": self._system}
        self.user, self.folder, self.entrypoint = "0:0", "/", []
        for name in ("opt", "src"):
            (layer / name).mkdir(parents=True)

    def root(self, bind="--ro-bind"):
        """Bubblewrap's arguments for a file system with nothing but the system and the image."""
        arguments = ["--proc", "/proc", "--dev", "/dev"]
        for name in ("opt", "src"):
            arguments += [bind, self.layer / name, f"/{name}"]
        for parent in reversed(Path(sys.base_prefix).parents):
            arguments += ["--perms", "0755", "--dir", parent]
        for path in ("/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc", sys.base_prefix):
            arguments += ["--ro-bind-try", path, path]
        return arguments

    def build(self, context):
        lines = (context / "Dockerfile").read_text().splitlines()
        for step, _, rest in (line.partition(" ") for line in lines if line and line[0] != "#"):
            match step:
                case "FROM":
                    assert rest.startswith("docker.io/library/python:3.")
                case "COPY":
                    self._copy(context, *rest.split())
                case "RUN":
                    if self._is_new(rest):
                        self._run(rest)
                case "ENV":
                    self.environment |= dict(word.split("=", 1) for word in shlex.split(rest))
                case "USER":
                    self.user = rest
                case "WORKDIR":
                    self.folder = rest
                case _:
                    assert step == "ENTRYPOINT"
                    self.entrypoint = json.loads(rest)
        return self

    def _is_new(self, script):
        """The environment is made once, however many builds go into it."""
        return "-m venv" not in script or not (self.layer / "opt/rcagents").exists()

    def _copy(self, context, *paths):
        ignore = context / ".dockerignore"
        target = self.layer / paths[-1].lstrip("/")
        for source in paths[:-1]:
            assert not ignore.exists() or f"!{source}" in ignore.read_text().splitlines()
            (shutil.copytree if (context / source).is_dir() else shutil.copy)(
                context / source, target
            )

    def _run(self, script):
        # The whole machine stays in view here, since pip's settings may point anywhere on it.
        view = ["--tmpfs", "/"]
        for path in Path("/").iterdir():
            view += ["--dev-bind-try", path, path]
        for name in ("opt", "src"):
            view += ["--bind", self.layer / name, f"/{name}"]
        for path in Path("/opt").glob("*"):
            view += ["--ro-bind-try", path, path] * (path.name != "rcagents")
        environment = os.environ | {"PATH": self._system}
        run(tool("bwrap"), *view, "--chdir", "/", "sh", "-c", script, env=environment)


class Engine:
    def __init__(self, services, image, network, fleet):
        self.services, self.containers = services, {}
        self._image, self._network, self._fleet = image, network, fleet
        self._stock = Image(Path(tempfile.mkdtemp(dir=fleet.folder)))
        self._hosts = fleet.folder / "hosts"
        lines = ["127.0.0.1 localhost"]
        for name, service in self.services.items():
            assert set(service) <= _KEYS
            if service.get("network_mode") != "none":
                aliases = (service.get("networks", {}).get("default") or {}).get("aliases", [])
                lines.append(" ".join([network.add(name), name, *aliases]))
            # Docker makes a missing folder, as root.
            for volume in service["volumes"]:
                Path(volume.split(":")[0]).mkdir(parents=True, exist_ok=True)
        self._hosts.write_text("\n".join(lines) + "\n")
        self._hosts.chmod(0o644)

    async def up(self):
        """Start every service once its conditions are met."""
        self.containers, met = {}, set()
        for name in sorted(self.services, key=self._depth):
            for other, need in self.services[name].get("depends_on", {}).items():
                if other not in met and need["condition"] != "service_started":
                    await {
                        "service_completed_successfully": self._completed,
                        "service_healthy": self.healthy,
                    }[need["condition"]](other)
                    met.add(other)
            await self.start(name)

    async def start(self, name):
        service, image = self.services[name], self._image_of(name)
        assert service["read_only"]
        view = [*image.root(), "--ro-bind", self._hosts, "/etc/hosts"]
        for path in service["tmpfs"]:
            view += ["--perms", "1777", "--tmpfs", path]
        for volume in service["volumes"]:
            source, target, access = volume.split(":")
            for parent in reversed(Path(target).parents):
                view += ["--perms", "0755", "--dir", parent]
            view += ["--ro-bind" if "ro" in access.split(",") else "--bind", source, target]
        view += ["--remount-ro", "/", "--chdir", service.get("working_dir", image.folder)]
        command = [*service.get("entrypoint", image.entrypoint), *service["command"]]
        self.containers[name] = await self._fleet.spawn(
            # A container inherits no ignored signal; under nohup its shell could not trap SIGHUP.
            *(tool("env"), "--default-signal"),
            *self._network.on(name),
            *(self._network.bwrap, "--unshare-pid", "--die-with-parent", *view),
            *self._confined(name, command),
            env=self._environment(name),
        )

    def signal(self, name, number, generation=0):
        """To a container's first process, or to a descendant of it."""
        process = psutil.Process(self.containers[name].child.pid).children()[0].children()[0]
        for _ in range(generation):
            process = process.children()[0]
        process.send_signal(number)

    def execute(self, name, *command):
        """The command line that runs something inside a living container."""
        inside = psutil.Process(self.containers[name].child.pid).children()[0].pid
        enter = [tool("nsenter"), f"--target={inside}", "--mount", "--net", "--pid", "--root"]
        return [*enter, *self._confined(name, command)]

    async def is_healthy(self, name):
        form, *command = self.services[name]["healthcheck"]["test"]
        with suppress(IndexError):  # not started yet
            line = self.execute(name, *["sh", "-c"] * (form == "CMD-SHELL"), *command)
            check = await self._fleet.spawn(*line, env=self._environment(name))
            return await check.child.wait() == 0
        return False

    async def healthy(self, name):
        async with asyncio.timeout(60):
            while not await self.is_healthy(name):
                assert self.containers[name].child.returncode is None, self.containers[name].output

    async def _completed(self, name):
        await self.containers[name].ends(0)

    def _depth(self, name):
        return 1 + max(map(self._depth, self.services[name].get("depends_on", {})), default=0)

    def _image_of(self, name):
        service = self.services[name]
        assert (
            "build" in service or service["image"] == "docker.io/library/eclipse-mosquitto:2.0.20"
        )
        return self._image if "build" in service else self._stock

    def _environment(self, name):
        own = self.services[name].get("environment", {})
        own = {key: value for key, value in own.items() if value is not None}
        return self._image_of(name).environment | own | {MARK: os.environ[MARK]}

    def _confined(self, name, command):
        service = self.services[name]
        assert service["cap_drop"] == ["ALL"]
        user, group = service.get("user", self._image_of(name).user).split(":")
        kept = "".join(f",+{power.lower()}" for power in service.get("cap_add", []))
        options = [f"--reuid={user}", f"--regid={group}", "--clear-groups", "--inh-caps=-all"]
        return [tool("setpriv"), *options, f"--bounding-set=-all{kept}", "--nnp", *command]
