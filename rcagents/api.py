"""`solve` and `solve_async`: every agent and the coordinator in the caller's process."""

import asyncio
import logging
import secrets
import threading
from collections.abc import Coroutine, Hashable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.site import Plan
from rcagents.core.types import Array, State
from rcagents.problems.custom.kind import Given
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator, Duties
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.topics import COORDINATOR
from rcagents.protocol.work import Ending
from rcagents.results import outcome
from rcagents.runfile.graphs import graph_on
from rcagents.runfile.reading import validated
from rcagents.runfile.tables import MethodTable, NetworkTable
from rcagents.runtime import blas, loop
from rcagents.runtime.embedded import EmbeddedBroker
from rcagents.runtime.host import Factory, Host
from rcagents.runtime.session import raise_failure, transport_for
from rcagents.runtime.stores import NoStore

log = logging.getLogger("rcagents")


@dataclass(frozen=True)
class Result:
    solution: Array
    summary: SimpleNamespace  # the fields of summary.json
    iterates: dict[Any, Array]  # each agent's own, after the last update


async def solve_async(
    agents: Mapping[Any, Local],
    graph: Any,
    method: str = "auto",
    rounds: int = 10_000,
    tolerance: float = 1e-4,
    r0: float | None = None,
    broker: str | None = None,
    *,
    oracle: Literal["exact", "approximate"] | None = None,
    kappa: float = 1.0,
    seed: int = 0,
) -> Result:
    """Minimize the sum of the agents' losses over all their domains and constraints.

    `graph` is a connected networkx graph on the keys of `agents`. `broker` is a URL, "memory", or
    None for the embedded broker. The other arguments are the run file's [method] keys.
    Raises InputError for a bad argument, and RunError if the run fails.
    """
    keys = {"name": method, "rounds": rounds, "tolerance": tolerance, "r0": r0}
    keys |= {"oracle": oracle, "kappa": kappa, "seed": seed}
    keys = {key: getattr(value, "item", lambda v=value: v)() for key, value in keys.items()}
    spec = _spec(agents, graph, validated(MethodTable, keys, "solve"))
    endings: list[Ending] = []
    summary: State = {}
    duties = Duties(Plan(), lambda fields, rows: summary.update(fields), checkpoint_seconds=None)
    factories: dict[int, Factory] = {COORDINATOR: partial(Coordinator, spec, duties, NoStore())}
    one_domain = len({id(getattr(local, "domain", None)) for local in agents.values()}) == 1
    for who, local in enumerate(agents.values()):
        site = Given(spec.names[who], local, one_domain)
        factories[who] = partial(Agent, spec, who, site, NoStore(), endings.append)
    with ExitStack() as stack:
        if broker is None:
            broker = await asyncio.to_thread(stack.enter_context(EmbeddedBroker()).url)
        stack.enter_context(blas.one_thread())
        stops = await Host(spec, factories, transport_for(broker, spec.network.timeout)).run()
    raise_failure(stops[COORDINATOR], stops.values())
    for warning in outcome.warnings(summary, resumable=False):
        log.warning("%s", warning)
    endings.sort(key=lambda ending: ending.agent)
    iterates = {key: ending.iterate for key, ending in zip(agents, endings, strict=True)}
    return Result(endings[0].answer.solution, SimpleNamespace(**summary), iterates)


def solve(
    agents: Mapping[Any, Local],
    graph: Any,
    method: str = "auto",
    rounds: int = 10_000,
    tolerance: float = 1e-4,
    r0: float | None = None,
    broker: str | None = None,
    *,
    oracle: Literal["exact", "approximate"] | None = None,
    kappa: float = 1.0,
    seed: int = 0,
) -> Result:
    """`solve_async`, run to its end. It works inside a running loop too, as in a notebook."""
    solving = solve_async(
        agents, graph, method, rounds, tolerance, r0, broker, oracle=oracle, kappa=kappa, seed=seed
    )
    with suppress(RuntimeError):
        running = None
        running = asyncio.get_running_loop()
    return loop.run(solving) if running is None else _run_beside(solving)


def _run_beside(solving: Coroutine[Any, Any, Result]) -> Result:
    """Run on a loop of its own, in a thread that does not outlive an interruption."""
    outcome: Future[Result] = Future()
    started: Future[asyncio.Task[Result]] = Future()

    async def main() -> Result:
        started.set_result(asyncio.create_task(solving))
        return await started.result()

    def work() -> None:
        try:
            outcome.set_result(loop.run(main()))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        return outcome.result()
    finally:
        task = started.result()
        with suppress(RuntimeError):  # its loop has closed already
            task.get_loop().call_soon_threadsafe(task.cancel)
        thread.join()


def _spec(agents: Mapping[Hashable, Local], graph: Any, method: MethodTable) -> RunSpec:
    if not isinstance(agents, Mapping) or not agents:
        raise InputError("solve needs a dict from each agent's name to its Local")
    names = tuple(map(str, agents))
    if len(set(names)) < len(names):
        raise InputError("two agents' names are the same as text; rename one")
    if not (hasattr(graph, "nodes") and hasattr(graph, "edges")):
        raise InputError("graph must be a networkx graph on the agents' names")
    edges = ((str(a), str(b)) for a, b in graph.edges())
    topology = graph_on(names, map(str, graph.nodes), edges, "the graph")
    return RunSpec(
        secrets.token_hex(8), names, topology, {"kind": "custom"}, method, NetworkTable()
    )
