"""`rcagents run --start-from`: hands each agent an earlier result to begin at."""

from dataclasses import replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.jobs.job import Job
from rcagents.results.files import read_earlier
from rcagents.results.layout import MODEL
from rcagents.results.series import last_archived_answer


def starting_from(job: Job, folder: Path, out: Path) -> Job:
    if not (folder / MODEL).is_file() and folder.resolve() == out.resolve():
        # An earlier try of this very command moved the result aside.
        folder = last_archived_answer(out) or folder
    agents, kind = [], job.settings.problem.kind
    for data in job.agents:
        if (found := read_earlier(folder, data.name)) is None:
            raise InputError(
                f"--start-from: {folder} holds no solution; give a run's --out folder, "
                "or an agent's"
            )
        if found[0] != kind:
            raise InputError(
                f'--start-from: {folder} holds a result of kind "{found[0]}", and this run is '
                f'of kind "{kind}"; give another folder, or leave the option out'
            )
        agents.append(replace(data, warm_start=found[1]))
    return replace(job, agents=agents)
