"""The deployed agent: it takes part in one run, or stays for one after another."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from rcagents.core.errors import InputError, RunError
from rcagents.core.types import State
from rcagents.deploy.bundle import SETTINGS
from rcagents.deploy.serve.service import FAILURES, Service
from rcagents.jobs.job import fingerprints
from rcagents.jobs.modules import forget_modules
from rcagents.problems import kind_named
from rcagents.protocol.standby import LATER_RUN, Caller, Serving, Standby
from rcagents.protocol.summary import shared_fields
from rcagents.protocol.work import Ending
from rcagents.results import files as results
from rcagents.results.layout import PAGE
from rcagents.results.outcome import with_warnings
from rcagents.results.series import clear_results
from rcagents.runtime.mqtt.transport import LoginRefusedError
from rcagents.runtime.storage.stores import NoStore

log = logging.getLogger("rcagents")

_RETRY_SECONDS, _ABSENCE_SECONDS, _LINGER_SECONDS = 1.0, 5.0, 5.0
# What the coordinator is told. The error itself may quote the site's data.
_BAD_FILES = "cannot use its files; its own log says why"
_CHANGED = "has other data or settings than this run began with; begin a new one with --again"


def run_agent(service: Service) -> State:
    """Take part in a run, and return its summary."""
    return _take_part(service, Caller())


def run_once(service: Service) -> State:
    """Take part in the next run that is called, and tell the coordinator if that cannot be."""
    caller, timeout = Caller(), service.spec.network.timeout
    failure: Exception | None = None
    deadline = math.inf

    def gives_up() -> bool:
        nonlocal deadline
        if caller.dismissal:  # after bad input, the coordinator may begin anew at once
            deadline = min(deadline, time.monotonic() + _LINGER_SECONDS)
        return time.monotonic() > deadline

    while True:
        deadline = time.monotonic() + timeout
        _stand_by(service, caller, gives_up)
        if not caller.is_pending:
            silence = RunError(f"no run was called for {timeout:g} s; start the coordinator")
            raise failure or caller.dismissal or silence
        try:
            return _take_part(service, caller)
        except (InputError, RunError) as error:
            if caller.has_twin or isinstance(error, LoginRefusedError):
                raise
            failure = error
            if isinstance(error, InputError) and not caller.refusal:
                caller.dismissal = error


def stay(service: Service, announce: Callable[[State], None]) -> NoReturn:
    """Take part in every run that is called, until a signal, a twin or the site's removal."""
    caller, out = Caller(), service.workspace.out
    if (out / results.AGENT_SUMMARY).is_file() and not (out / PAGE).exists():
        with suppress(InputError):  # the last process died between the results and their page
            service.write_page()
    while True:
        _stand_by(service, caller)
        try:
            announce(_take_part(service, caller))
        except FAILURES as error:
            if caller.has_twin or isinstance(error, LoginRefusedError):
                raise
            log.error("%s", str(error) or type(error).__name__)


def _stand_by(
    service: Service, caller: Caller, gives_up: Callable[[], bool] = lambda: False
) -> None:
    """Wait for a call, on the topics and with the account of the bundle as it is now."""

    def standby(now: float) -> Standby:
        machine = Standby(service.spec, service.bundle.who, NoStore(), now, service.keyring)
        machine.caller = caller
        return machine

    service.workspace.note.stay()
    log.info("waiting for the next run")
    told = ""
    while not (caller.is_pending or gives_up()):
        _require_bundle(service.bundle.folder)
        stamp = service.bundle.stamp()
        try:
            service.reload()
        except InputError as error:
            log.warning("%s", error)
        try:
            service.serve(standby, lambda: gives_up() or service.bundle.stamp() != stamp)  # noqa: B023
        except LoginRefusedError:
            raise
        except (InputError, RunError) as error:  # an update may be only half copied
            service.workspace.note.trouble(str(error))
            if str(error) != told:
                log.warning("%s; trying again", told := str(error))
            time.sleep(_RETRY_SECONDS)


def _require_bundle(folder: Path) -> None:
    """It may be absent for a moment while it is copied; if for longer, the site was removed."""
    deadline = time.monotonic() + _ABSENCE_SECONDS
    while not (folder / SETTINGS).exists():
        if time.monotonic() > deadline:
            raise InputError(f"{folder / SETTINGS} is gone, so this agent stops")
        time.sleep(_RETRY_SECONDS)


def _take_part(service: Service, caller: Caller) -> State:
    workspace = service.workspace
    with service.noting():
        while True:
            stop = service.serve(_prepare(service, caller))
            if not caller.is_pending:
                break
        if stop.error is not None:
            raise stop.error
        service.write_page()
        return results.read_summary(workspace.out)


def _prepare(service: Service, caller: Caller) -> Callable[[float], Serving]:
    """Read the bundle and the data as they are now. If that fails, `caller.refusal` tells why."""
    workspace, call = service.workspace, caller.last
    caller.is_pending, caller.refusal = False, LATER_RUN.format(workspace.edition)
    if call and call.edition < workspace.edition:
        raise InputError(f"{service.spec.title(service.bundle.who)} {caller.refusal}")

    caller.refusal = _BAD_FILES
    if call:
        service.reload()
        forget_modules(service.bundle.folder, service.bundle.settings)
    bundle, spec = service.bundle, service.spec
    workspace.require_room(bundle)
    try:
        data = bundle.agent_data()
    except FAILURES:
        raise
    except Exception as error:  # no file may end an agent that stays
        raise InputError(f"{spec.title(bundle.who)} cannot read its files ({error!r})") from error
    if call and call.edition > workspace.edition:
        workspace.begin(call.edition)
    site = kind_named(data.problem.kind)(replace(data, warm_start=workspace.start(bundle)))

    caller.refusal, store = _CHANGED, workspace.store()
    service.bind(store, spec.fixed | fingerprints(data))
    caller.refusal = None

    def deliver(ending: Ending) -> None:
        clear_results(workspace.out)
        results.write_all(workspace.out, ending)
        summary = ending.summary | shared_fields(spec) | {"name": bundle.run.agent}
        summary["records"] = {bundle.run.agent: site.record_count}
        summary = with_warnings(summary, [*ending.answer.warnings, *ending.answer.own_warnings])
        results.write_json(workspace.out / results.AGENT_SUMMARY, summary)

    def agent(now: float) -> Serving:
        machine = Serving(spec, bundle.who, site, store, deliver, now, service.keyring)
        machine.caller, machine.edition = caller, workspace.edition
        return machine

    return agent
