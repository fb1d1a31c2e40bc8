"""An agent of `rcagents run`, wherever it is hosted: its store, and where its results go."""

from functools import partial
from pathlib import Path

from rcagents.protocol.agent import Agent
from rcagents.protocol.charter import Charter
from rcagents.protocol.topics import COORDINATOR
from rcagents.protocol.work import Ending
from rcagents.results import folder_names, write_answer, write_own
from rcagents.runtime.host import Factory
from rcagents.runtime.stores import FolderStore
from rcagents.site import Site


def store_of(out: Path, who: int) -> FolderStore:
    return FolderStore(out / "state" / ("coordinator" if who == COORDINATOR else str(who)))


def agent_factories(charter: Charter, sites: dict[int, Site], out: Path) -> dict[int, Factory]:
    folders = folder_names(charter.names)

    def deliver(ending: Ending) -> None:
        write_own(out / "agents" / folders[ending.agent], ending)
        if ending.is_root:
            write_answer(out, charter.problem["kind"], ending.answer)

    return {
        who: partial(Agent, charter, who, site, store_of(out, who), deliver)
        for who, site in sites.items()
    }
