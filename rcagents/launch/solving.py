"""The run behind `solve`: every agent and the coordinator in the caller's process."""

import asyncio
import logging
import math
import secrets
from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.site import AUTO, Plan
from rcagents.core.types import State
from rcagents.launch.result import Result, history_of
from rcagents.methods.admm.problem import suits_all
from rcagents.problems.custom.kind import Given
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator, CoordinatorOptions
from rcagents.protocol.schedule import Row
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.store import Store
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.protocol.work import Ending
from rcagents.results import outcome
from rcagents.results.progress import ProgressLine
from rcagents.runfile.graphs import graph_on
from rcagents.runfile.tables import MethodTable, NetworkTable
from rcagents.runtime import blas
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Factory, Host
from rcagents.runtime.mqtt.embedded import EmbeddedBroker
from rcagents.runtime.session import MEMORY, raise_failure, transport_for
from rcagents.runtime.storage.stores import FolderStore, NoStore

log = logging.getLogger("rcagents")

OnProgress = Callable[[Row], object]
# An agent that is lost on purpose is not worth the usual minute's wait.
_AFTER_A_LOSS = NetworkTable(on_loss="drop", timeout=5.0)


async def solve_here(
    agents: Mapping[Any, Local],
    graph: Any,
    method: MethodTable,
    *,
    broker: str | None,
    start: Any,
    on_progress: OnProgress | None,
    faults: str,
) -> Result:
    names = _names(agents)
    if on_progress is not None and not callable(on_progress):
        raise InputError("on_progress must be a function, which gets each row of the history")
    if not isinstance(faults, str):
        raise InputError('faults must be text, such as "drop=0.1,crash=0@200"')
    planned = Faults.parse(faults, names)
    spec = _spec(names, graph, method, _AFTER_A_LOSS if planned.lose else NetworkTable())
    spec = replace(spec, privacy=spec.privacy.on_broker(broker not in (None, MEMORY)))
    one_domain = len({id(getattr(local, "domain", None)) for local in agents.values()}) == 1
    # The keys r0 and oracle tune `rlc-block`.
    by_admm = (
        method.name == AUTO and not (method.r0 or method.oracle) and suits_all(agents.values())
    )
    sites = [
        Given(
            name,
            local,
            one_domain,
            _start_for(key, local, start),
            "admm" if by_admm else "rlc-block",
        )
        for name, (key, local) in zip(names, agents.items(), strict=True)
    ]
    endings: dict[int, Ending] = {}
    summary: State = {}
    rows: list[Row] = []

    def on_row(row: Row, gap: float | None) -> None:
        line(row, gap)
        if not rows or row.round > rows[-1].round:  # after a crash, rounds come a second time
            rows.append(row)
            # Not any true value: a callback that only logs may return what its logger does.
            if on_progress and on_progress(row) in (True,):
                cast(Coordinator, host.machines[COORDINATOR]).interrupt()

    with ExitStack() as stack:
        line = stack.enter_context(ProgressLine.for_python(method.rounds))
        folder = (
            stack.enter_context(TemporaryDirectory()) if planned.crash or planned.lose else None
        )

        def store(who: int) -> Store:
            return FolderStore(Path(folder, str(who))) if folder else NoStore()

        every = 0.0 if folder else None
        options = CoordinatorOptions(
            Plan(), lambda fields, _: summary.update(fields), on_row, every
        )
        factories: dict[int, Factory] = {
            who: partial(Agent, spec, who, site, store(who), partial(endings.__setitem__, who))
            for who, site in enumerate(sites)
        }
        factories[COORDINATOR] = partial(Coordinator, spec, options, store(COORDINATOR))
        if broker is None:
            broker = await asyncio.to_thread(stack.enter_context(EmbeddedBroker()).url)
        stack.enter_context(blas.one_thread())
        host = Host(spec, factories, transport_for(broker, spec.network.timeout), planned)
        stops = await host.run()
    raise_failure(stops[COORDINATOR], stops.values())
    about_problem = [it for _, end in sorted(endings.items()) for it in end.answer.own_warnings][:3]
    about_problem += [*_one_way_edges(graph), *endings[min(endings)].answer.warnings]
    summary = outcome.with_warnings(summary, about_problem)
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    if outcome.contradiction(summary):
        # Still true, and still numbers for a program that prints or compares them.
        summary |= {"lower_bound": -math.inf, "gap": math.inf}
    iterates = {key: endings[who].iterate for who, key in enumerate(agents) if who in endings}
    answer = endings[min(endings)].answer
    prices = np.array(answer.model["prices"]) if answer.model else None
    measured = SimpleNamespace(**summary), iterates, history_of(rows)
    return Result(answer.solution, *measured, prices, answer.model)


def _start_for(key: Hashable, local: Any, start: Any) -> Any:
    if isinstance(start, Result):
        return start._for(key)
    if start is not None and getattr(local, "shares_limits", False):
        raise InputError("with limits, start must be an earlier Result; or give Local(start=…)")
    return start


def _names(agents: Mapping[Hashable, Local]) -> tuple[str, ...]:
    if not isinstance(agents, Mapping) or not agents:
        raise InputError("solve needs a dict from each agent's name to its Local")
    names = tuple(map(str, agents))
    if len(set(names)) < len(names):
        raise InputError("two agents' names are the same as text; rename one")
    return names


def _spec(
    names: tuple[str, ...], graph: Any, method: MethodTable, network: NetworkTable
) -> RunSpec:
    if not (hasattr(graph, "nodes") and hasattr(graph, "edges")):
        raise InputError("graph must be a networkx graph on the agents' names")
    edges = ((str(a), str(b)) for a, b in graph.edges())
    topology = graph_on(names, map(str, graph.nodes), edges, "the graph")
    return RunSpec(secrets.token_hex(8), names, topology, {"kind": "custom"}, method, network)


def _one_way_edges(graph: Any) -> list[str]:
    if not (hasattr(graph, "is_directed") and graph.is_directed()):
        return []
    return [
        f"Warning: the graph is directed, but every link carries messages both ways: {b} hears "
        f"{a} and is heard by it too. Pass graph.to_undirected() if that is what you mean."
        for a, b in [edge for edge in graph.edges() if not graph.has_edge(*edge[::-1])][:1]
    ]
