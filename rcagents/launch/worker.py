"""A child process that hosts some of a run's agents. Its orders come on standard input."""

import asyncio
import gc
import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from rcagents import methods
from rcagents.core.errors import InputError, RunError
from rcagents.core.site import Site
from rcagents.core.types import State
from rcagents.launch.agents import agent_factories
from rcagents.problems import kind_named
from rcagents.problems.base import AgentData
from rcagents.protocol.machine import Stop, error_for
from rcagents.protocol.privacy.keys import PROCESS_SECRET
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.packing import pack, unpack
from rcagents.runtime import blas, loop
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Host
from rcagents.runtime.mqtt.embedded import exit_with_parent
from rcagents.runtime.session import transport_for

log = logging.getLogger("rcagents")

_MOST_RESTARTS = 5
_PACKING = threading.Lock()


async def supervise(
    spec: RunSpec,
    agents: dict[int, AgentData],
    out: Path,
    url: str,
    faults: Faults,
    fallbacks: Sequence[str] = (),
) -> list[Stop]:
    """Run a worker, again if it is killed, and return how its agents failed."""
    # The URL may hold a password, and the keys come from the secret, so
    # none of this goes into the arguments.
    orders = {
        "spec": spec.state(),
        "agents": [[who, data.state()] for who, data in agents.items()],
        "out": str(out),
        "url": url,
        "secret": PROCESS_SECRET,
        "fallbacks": list(fallbacks),
        "faults": asdict(faults),
    }
    for _ in range(_MOST_RESTARTS + 1):
        status, output = await _run_child(orders)
        if status == 0:
            return [Stop(code, error_for(code, text), True) for code, text in json.loads(output)]
        if status > 0:
            break
        log.warning("the process of %s was killed; starting it again", spec.titles(agents))
    raise RunError(f"the process of {spec.titles(agents)} ended with status {status}")


def _send(orders: State, pipe: IO[bytes]) -> None:
    """One agent's data at a time, since packing makes several copies of it."""
    with suppress(OSError):  # it has died, and its status says how
        for part in orders | {"agents": len(orders["agents"])}, *orders["agents"]:
            with _PACKING:
                packed = pack(part)
            for unsent in memoryview(len(packed).to_bytes(8, "little")), memoryview(packed):
                while unsent:
                    unsent = unsent[pipe.write(unsent) :]
            del packed, unsent


def _receive(pipe: IO[bytes]) -> Any:
    return unpack(pipe.read(int.from_bytes(pipe.read(8), "little")))


async def _run_child(orders: State) -> tuple[int, bytes]:
    """A thread waits for the child, since the loop that aiomqtt needs on Windows cannot."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    child = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, start_new_session=True)

    def attend() -> tuple[int, bytes]:
        assert child.stdin is not None and child.stdout is not None
        _send(orders, child.stdin)
        output = child.stdout.read()
        return child.wait(), output

    with child, ThreadPoolExecutor(1) as thread:
        try:
            return await asyncio.wrap_future(thread.submit(attend))
        finally:
            child.kill()


async def _host(orders: State) -> list[tuple[int, str]]:
    spec = RunSpec.restore(orders["spec"])
    kind = kind_named(spec.problem["kind"])
    try:
        sites: dict[int, Site[Any]] = {
            who: kind(AgentData.restore(it)) for who, it in orders["agents"]
        }
        methods.load(spec.method.name, Path(orders["agents"][0][1]["folder"]))
        factories = agent_factories(spec, sites, Path(orders["out"]), orders["secret"])
        transport = transport_for(orders["url"], spec.network.timeout, True, orders["fallbacks"])
        gc.freeze()  # or a round would pause while the collector walks all modules and data
        with blas.one_thread():
            stops = await Host(spec, factories, transport, Faults(**orders["faults"])).run()
    except (InputError, RunError) as error:
        return [(2 if isinstance(error, InputError) else 3, str(error))]
    return [(stop.status, str(stop.error)) for stop in stops.values() if stop.own_fault]


def _main() -> None:
    # Whatever a user's code prints must not mix with our answer.
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    orders = _receive(sys.stdin.buffer)
    orders["agents"] = [_receive(sys.stdin.buffer) for _ in range(orders["agents"])]
    exit_with_parent()
    with answer:
        json.dump(loop.run(_host(orders)), answer)


if __name__ == "__main__":
    _main()
