"""The deployed coordinator: it goes on with the present run, or begins the next."""

import logging
import re
from collections.abc import Callable
from functools import partial

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.deploy.serve.service import Service
from rcagents.protocol.coordinator import Coordinator, CoordinatorOptions
from rcagents.protocol.schedule import Row
from rcagents.protocol.standby import LATER_RUN
from rcagents.results import files as results
from rcagents.results.outcome import about_shrunk_sites, told_to_hub, with_warnings
from rcagents.results.series import clear_results

log = logging.getLogger("rcagents")

OnRow = Callable[[Row, float | None], None]


def run_coordinator(service: Service, on_row: OnRow, again: bool = False) -> State:
    """Return the summary. With `again`, a run that was cut short goes on if its data still is."""
    workspace = service.workspace
    workspace.require_room(service.bundle)
    with service.noting():
        if not again:
            return _run(service, on_row, again)
        if not workspace.is_under_way():
            workspace.begin(workspace.next_edition())
        try:
            return _run(service, on_row, again)
        except InputError as error:
            later = re.search(re.escape(LATER_RUN).replace(r"\{\}", r"(\d{1,18})"), str(error))
            if not (later or workspace.is_under_way()):
                raise
            log.warning("the run cannot go on (%s); beginning it anew", str(error).split(". ")[0])
        # A clock that was once ahead has left the sites with a higher number than ours.
        workspace.begin(max(workspace.next_edition(), int(later[1]) + 1 if later else 0))
        return _run(service, on_row, again)


def _run(service: Service, on_row: OnRow, again: bool) -> State:
    workspace, delivered = service.workspace, []

    def deliver(summary: State, rows: list[Row]) -> None:
        last = workspace.last_summary()
        if again and summary["objective"] is None and last.get("objective") is not None:
            return  # the last good results stay in use, and `status` tells of the failure
        warnings = told_to_hub(summary) + about_shrunk_sites(summary, last)
        clear_results(workspace.out)
        results.write_summary(workspace.out, with_warnings(summary, warnings), rows)
        delivered.append(summary)

    store = workspace.store()
    service.bind(store, service.spec.fixed)
    plan = service.bundle.job().plan
    options = CoordinatorOptions(plan, deliver, on_row, edition=workspace.edition, again=again)
    stop = service.serve(
        partial(Coordinator, service.spec, options, store, keyring=service.keyring)
    )
    if stop.status == 0 or delivered:
        service.write_page()
    if again and stop.status == 3 and not store.checkpoints():
        log.info("agents wait for a new run only if they were started with --stay")
    if stop.error is not None:
        raise stop.error
    return results.read_summary(workspace.out)
