"""An agent of `rcagents run`, wherever it is hosted: its store, and where its results go."""

from functools import partial
from pathlib import Path
from typing import Any

from rcagents.core.site import Site
from rcagents.protocol.agent import Agent
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.protocol.work import Ending
from rcagents.results.files import folder_names, write_answer, write_own
from rcagents.results.layout import AGENTS, STATE
from rcagents.runtime.host import Factory
from rcagents.runtime.storage.stores import CheckpointStore, FolderStore


def store_of(out: Path, who: int) -> FolderStore:
    if who == COORDINATOR:
        return FolderStore(out / STATE / "coordinator")
    return CheckpointStore(out / STATE / str(who))


def agent_factories(spec: RunSpec, sites: dict[int, Site[Any]], out: Path) -> dict[int, Factory]:
    folders = folder_names(spec.names)

    def deliver(ending: Ending) -> None:
        write_own(out / AGENTS / folders[ending.agent], ending)
        if ending.is_root:
            write_answer(out, spec.problem["kind"], ending.answer)

    return {
        who: partial(Agent, spec, who, site, store_of(out, who), deliver)
        for who, site in sites.items()
    }
