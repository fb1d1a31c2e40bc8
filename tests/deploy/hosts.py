"""Several hosts on this machine: network namespaces on a switch that leads nowhere else."""

import os
import shutil
import subprocess
import uuid

import pytest

PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"

_CUT = """
table inet cut {
    chain in { type filter hook input priority 0; policy drop; }
    chain out { type filter hook output priority 0; policy drop; }
}
"""


def require(condition, what):
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def tool(name):
    path = shutil.which(name, path=PATH)
    require(path, name)
    return path


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Network:
    def __init__(self):
        require(hasattr(os, "geteuid") and os.geteuid() == 0, "root, for network namespaces")
        self._ip, self._nft, self.bwrap = tool("ip"), tool("nft"), tool("bwrap")
        allowed = subprocess.run([tool("unshare"), "-nm", "true"], capture_output=True)
        require(allowed.returncode == 0, "permission to make namespaces")
        self._prefix, self._made, self.addresses = f"rcagents-{uuid.uuid4().hex[:8]}", [], {}
        self._switch = self.isolated("switch")
        self._configure(self._switch, "link add name lan type bridge", "link set dev lan up")

    def isolated(self, host):
        space = f"{self._prefix}-{host}"
        if space not in self._made:
            run(self._ip, "netns", "add", space)
            self._made.append(space)
            self._configure(space, "link set dev lo up")
        return space

    def add(self, host):
        """Plug a host into the switch, unless it is already, and return its address."""
        if host not in self.addresses:
            space, number = self.isolated(host), len(self.addresses) + 1
            self.addresses[host] = f"10.77.0.{number}"
            self._configure(
                self._switch,
                f"link add name port{number} type veth peer name eth0 netns {space}",
                f"link set dev port{number} master lan up",
            )
            address = f"address add {self.addresses[host]}/24 dev eth0"
            self._configure(space, address, "link set dev eth0 up")
        return self.addresses[host]

    def on(self, host):
        """What goes before a command to run it on that host."""
        return [tool("nsenter"), f"--net=/run/netns/{self.isolated(host)}"]

    def cut_off(self, host):
        run(*self.on(host), self._nft, "-f", "-", input=_CUT)

    def heal(self, host):
        run(*self.on(host), self._nft, "delete table inet cut")

    def close(self):
        for space in self._made:
            run(self._ip, "netns", "delete", space)

    def _configure(self, space, *commands):
        run(self._ip, "-n", space, "-batch", "-", input="\n".join(commands))
