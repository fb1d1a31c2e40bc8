"""The last lines of a run: what was found, where it is, and what to be wary of."""

import logging
from collections.abc import Sequence
from pathlib import Path

from rcagents.cli.console import printable
from rcagents.core.types import State
from rcagents.core.wording import counted
from rcagents.results import outcome
from rcagents.results.files import read_answer

log = logging.getLogger("rcagents")


def announce(summary: State, out: Path, more: Sequence[str] = (), resumable: bool = True) -> None:
    found = read_answer(out) if summary["objective"] is not None else None
    agents = len(summary["agents"]) - len(summary["missing_agents"])
    findings = found[1].findings if found else []
    before, after = outcome.in_order(summary, findings)
    # What is about the data goes with the findings, and what is about the run to the log.
    warnings = outcome.all_warnings(summary, findings, resumable)
    about_data = [it for it in (*findings, *warnings) if it.startswith("Warning: ")]
    lines = [
        *before,
        *dict.fromkeys(about_data),
        *after,
        *more,
        f"{counted(agents, 'agent')} took {summary['seconds']:.1f} s and sent "
        f"{summary['bytes_sent'] / 1e6:,.1f} MB.",
        f"The results are in {out}; open {out / 'report.html'} to see them.",
    ]
    print(printable("\n".join(lines)), flush=True)
    for warning in warnings:
        if warning not in (*findings, *about_data):
            log.warning("%s", warning)
