"""An agent of `rcagents run`, wherever it is hosted: its store, and where its results go."""

from functools import partial
from pathlib import Path
from typing import Any

from rcagents.core.site import Site
from rcagents.protocol.agent import Agent
from rcagents.protocol.privacy.keys import PROCESS_SECRET, LaunchKeyring
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.summary import RESULTS_VERSION
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.protocol.work import Ending
from rcagents.results.files import OWN_WARNINGS, folder_names, write_answer, write_json, write_own
from rcagents.results.layout import AGENTS, STATE
from rcagents.runtime.host import Factory
from rcagents.runtime.storage.stores import CheckpointStore, FolderStore


def store_of(out: Path, who: int) -> FolderStore:
    if who == COORDINATOR:
        return FolderStore(out / STATE / "coordinator")
    return CheckpointStore(out / STATE / str(who))


def agent_factories(
    spec: RunSpec, sites: dict[int, Site[Any]], out: Path, secret: bytes = PROCESS_SECRET
) -> dict[int, Factory]:
    folders = folder_names(spec.names)

    def deliver(ending: Ending) -> None:
        folder = out / AGENTS / folders[ending.agent]
        write_own(folder, ending)
        if warnings := ending.answer.own_warnings:
            write_json(folder / OWN_WARNINGS, {"version": RESULTS_VERSION, "warnings": warnings})
        if ending.is_root:
            write_answer(out, spec.problem["kind"], ending.answer)

    return {
        who: partial(
            Agent,
            spec,
            who,
            site,
            store_of(out, who),
            deliver,
            keyring=LaunchKeyring(who, len(folders), secret),
        )
        for who, site in sites.items()
    }
