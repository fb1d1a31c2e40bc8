"""From a run file's settings to its agents: their names, their graph, and what each one holds."""

import hashlib
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcagents import methods
from rcagents.core.errors import InputError
from rcagents.core.site import Plan
from rcagents.core.topology import Topology
from rcagents.core.types import State
from rcagents.files import read_graph
from rcagents.files.limits import MOST_AGENTS
from rcagents.files.options import ReadOptions
from rcagents.files.records import EdgeList
from rcagents.files.steady import read_steadily
from rcagents.jobs.settings import own_problem
from rcagents.problems import kind_named
from rcagents.problems.base import ASIDE, AgentData
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.packing import pack
from rcagents.runfile.graphs import graph_on, named_graph
from rcagents.runfile.tables import AgentTable, Settings

log = logging.getLogger("rcagents")


@dataclass(frozen=True)
class Job:
    settings: Settings
    topology: Topology
    agents: list[AgentData]
    plan: Plan

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(data.name for data in self.agents)

    @property
    def searches(self) -> bool:
        """Whether the run chooses its radius."""
        first = self.plan.stage([])
        return bool(first and first.trial)

    def spec(self, run: str) -> RunSpec:
        settings = self.settings
        problem = {
            key: "file" if isinstance(value, Path) else _in_json(value)
            for key, value in settings.problem.given().items()
            if key == "radius" or value not in (math.inf, -math.inf)  # no bound at all
        }
        return RunSpec(
            run,
            self.names,
            self.topology,
            problem,
            settings.method,
            settings.network,
            settings.privacy,
        )

    @property
    def cells(self) -> int:
        """About how many numbers an iterate has."""
        kind = kind_named(self.settings.problem.kind)
        return kind.cells(self.settings.method.name, self.agents)

    def files(self) -> list[Path]:
        """Every file that the run file names."""
        settings = self.settings
        tables = (settings.problem, settings.data, settings.graph, *settings.agents.values())
        return [value for table in tables for _, value in table if isinstance(value, Path)]


def load_job(
    settings: Settings, source: Path, read_own_files: bool = True, quietly: bool = False
) -> Job:
    """Read the files of the run file `source`. Agents' own may be left for their machines."""
    tell = log.debug if quietly else log.info
    problem, data = settings.problem, settings.data
    kind = kind_named(problem.kind)
    methods.load(settings.method.name, source.absolute().parent)
    options = data.options

    def read(path: Path | None, keys: ReadOptions = options) -> State | None:
        if path is None:
            return None
        records, note = read_steadily(path, lambda: kind.read(path, problem, keys))
        tell("%s", note)
        return records

    own_files = {name: agent.file for name, agent in settings.agents.items() if agent.file}
    _check_sources(settings, source, bool(own_files))
    pooled = read(data.file)
    names = _listed_names(settings, source)
    implied = kind.own_network(pooled) if pooled is not None and not names else None
    links = None
    if settings.graph.file:
        links = read_graph(settings.graph.file, names or None, encoding=data.encoding)
        tell("%s", links.note)
    names, topology = _network(settings, source, names, links, implied)

    shares: list[State | None]
    if implied and set(implied[0]) == set(names):
        shares = [implied[0][name] for name in names]
    elif pooled is not None:
        shares = [*kind.deal(pooled, problem, len(names))]
    else:
        shares = [read(own_files.get(name)) if read_own_files else None for name in names]
    everything_read = not problem.code and (read_own_files or pooled is not None)
    if everything_read and not any(share and kind.count(share) for share in shares):
        files = ", ".join(map(str, [data.file] if data.file else own_files.values()))
        raise InputError(f"there are no records in {files}; add some")

    test = read(data.test, options.lenient())
    tests = kind.share_test(test, problem, shares) if test else [None] * len(names)
    agents = [
        AgentData(
            name,
            own_problem(settings, name, source),
            options,
            share,
            tests[index],
            settings.method.seed,
            source.absolute().parent,
            own_file=name in own_files,
        )
        for index, (name, share) in enumerate(zip(names, shares, strict=True))
    ]
    return Job(settings, topology, agents, kind.plan(problem))


def fingerprints(data: AgentData) -> State:
    """What decides an agent's iterates beyond the shared settings, for `FolderStore.bind`."""
    whose = f'of agent "{data.name}"'
    records = data.records and {k: v for k, v in data.records.items() if k != ASIDE}
    prints = {f"the data {whose}": _hash(pack(records))}
    for key, value in data.problem:
        if isinstance(value, Path) or (key in AgentTable.model_fields and value is not None):
            content = value.read_bytes() if isinstance(value, Path) else pack(value)
            prints[f"the {key} setting {whose}"] = _hash(content)
    return prints


def _in_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_in_json, value))
    return str(value) if value in (math.inf, -math.inf) else value


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _check_sources(settings: Settings, source: Path, has_own_files: bool) -> None:
    data = settings.data
    if settings.problem.code:
        if data.file or data.test or has_own_files:
            raise InputError(
                f"{source}: a custom problem's factory loads its data; remove the files"
            )
    elif data.file and has_own_files:
        raise InputError(f"{source}: both [data] and [agents.NAME] give a file; keep one way")
    elif not data.file and not has_own_files:
        raise InputError(f'{source}: no data; add file = "…" under [data] or each [agents.NAME]')


def _listed_names(settings: Settings, source: Path) -> list[str]:
    count = settings.data.agents
    if "" in settings.agents:
        raise InputError(f"{source}: an agent's name is empty; give it one")
    if count is None:
        return list(settings.agents)
    numbered = [str(number) for number in range(count)]
    if set(settings.agents) <= set(numbered):
        return numbered
    if len(settings.agents) == count:
        return list(settings.agents)
    raise InputError(
        f"{source}: [data] agents = {count}, but there are {len(settings.agents)} "
        "[agents.NAME] tables; remove one or the other"
    )


def _network(
    settings: Settings,
    source: Path,
    names: list[str],
    links: EdgeList | None,
    implied: tuple[dict[str, State], list[tuple[str, str]]] | None,
) -> tuple[list[str], Topology]:
    graph = settings.graph
    names = names or (links.nodes if links else list(implied[0]) if implied else [])
    if not names:
        raise InputError(f"{source}: say how many agents there are, with agents = N under [data]")
    if len(names) > MOST_AGENTS:
        raise InputError(
            f"{source}: {len(names):,} agents are more than the limit, {MOST_AGENTS:,}"
        )
    if links:
        return names, graph_on(names, links.nodes, links.edges, f"the graph in {graph.file}")
    if implied and not graph.kind:
        return names, graph_on(names, names, implied[1], f"the network in {settings.data.file}")
    return names, named_graph(graph.kind, len(names))
