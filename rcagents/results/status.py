"""How a run stands: noted in its folder while it goes on, and read by `rcagents status`."""

import asyncio
import os
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator
from rcagents.protocol.machine import Machine
from rcagents.protocol.store import DamagedError
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.results.files import AGENT_SUMMARY, SUMMARY, read_summary
from rcagents.results.layout import LOCK, STATE
from rcagents.runtime.storage import container
from rcagents.runtime.storage.disk import is_locked

if TYPE_CHECKING:
    from rcagents.runtime.mqtt.transport import Mqtt

VERSION = 1
BROKER = "the broker"
_CERTIFICATE = "certificate"
_EVERY_SECONDS = 0.5
# In a healthy run everyone is awaited, for a moment.
_NOTABLE_SECONDS = 1.0


class StatusNote:
    """The note of the process that holds a folder. A run that has ended leaves none."""

    def __init__(self, out: Path) -> None:
        self._path = _note_in(out)
        self.latest: State = {}
        self.certificate_ends: float | None = None

    async def follow(
        self, machine: Callable[[], Machine | None], transport: "Mqtt | None" = None
    ) -> None:
        """Note where the agent or coordinator stands, until this is cancelled."""
        online_at, noted = time.time(), None
        while True:
            self.certificate_ends = transport.certificate_ends if transport else None
            if self.certificate_ends != noted:
                noted = self.certificate_ends
                self.note_certificate()
            outage = transport.describe_outage() if transport else ""
            if isinstance(current := machine(), Agent | Coordinator):
                now, names = time.time(), current.spec.names
                online_at = now if current.online else online_at
                since = {
                    "the coordinator" if who == COORDINATOR else names[who]: now - seconds
                    for who, seconds in current.awaited().items()
                    if seconds >= _NOTABLE_SECONDS
                }
                if now - online_at >= _NOTABLE_SECONDS:
                    since = {BROKER: online_at}
                figures = {"rounds": current.round, "gap": current.gap, "online": current.online}
                trouble = {"trouble": outage} if BROKER in since else {}
                self.write({"status": "running", "since": since} | figures | trouble)
            elif not outage or time.time() - online_at >= _NOTABLE_SECONDS:
                self.trouble(outage)
            await asyncio.sleep(_EVERY_SECONDS)

    def begin(self) -> None:
        self.write({"status": "running"})

    def fail(self, error: BaseException) -> None:
        reason = str(error).partition("\n")[0]
        self.write(self.latest | {"status": "failed", "reason": reason, "since": {}})

    def trouble(self, why: str) -> None:
        """Why an agent that stays cannot connect, or "" once it can."""
        if why != self.latest.get("trouble", ""):
            self.write(self.latest | {"trouble": why})

    def end(self) -> None:
        """From now on the summary tells."""
        self.write({})

    def stay(self) -> None:
        """The process lives on between runs, and what is noted of the last one stands."""
        self.write((self.latest or _read_note(self._path)) | {"staying": True})

    def write(self, note: State) -> None:
        if note == self.latest and note:
            return
        self.latest = note
        try:
            if note:
                container.write(self._path, note, lasting=False)
            elif container.is_state(self._path):
                self._path.unlink()
        except InputError:  # a run is worth more than its note
            pass
        except OSError:  # a full disk still has room for a mark on the old note
            with suppress(OSError):
                os.utime(self._path, (0, 0))

    def note_certificate(self) -> None:
        """Kept apart from the note, since it outlasts a run."""
        path = self._path.with_name(_CERTIFICATE)
        if self.certificate_ends and _read_note(path).get("ends") != self.certificate_ends:
            with suppress(OSError, InputError):
                container.write(path, {"ends": self.certificate_ends}, lasting=False)


def read_status(out: Path) -> State:
    """docs/operating.md describes the fields."""
    alive, note = is_locked(out / LOCK), _read_note(_note_in(out))
    staying = alive and bool(note.get("staying"))
    summarized = any((out / name).is_file() for name in (SUMMARY, AGENT_SUMMARY))
    if summarized and "status" not in note:  # its process may not have let go of the folder yet
        note = read_summary(out)
    elif alive and not staying:
        note = (note if note.get("status") == "running" else {}) | {"status": "running"}
    elif note.get("status") == "running":
        note |= {"status": "interrupted", "since": {}}
    if _note_in(out).is_file() and not _note_in(out).stat().st_mtime:
        note |= {"status": "failed", "reason": "it cannot write; its disk may be full", "since": {}}
    ends = _read_note(_note_in(out).with_name(_CERTIFICATE)).get("ends")
    since = note.get("since", {})
    return {
        "version": VERSION,
        "status": note.get("status", "not_started"),
        "reason": note.get("reason"),
        "rounds": note.get("rounds", 0),
        "gap": note.get("gap"),
        "waiting_for": list(since),
        "waiting_since": {
            name: datetime.fromtimestamp(when, UTC).isoformat(timespec="seconds")
            for name, when in since.items()
        },
        "staying": staying,
        "cannot_connect": (alive and note.get("trouble")) or None,
        "missing_agents": note.get("missing_agents", []),
        "certificate_ends": ends and datetime.fromtimestamp(ends, UTC).isoformat(),
    }


def _note_in(out: Path) -> Path:
    return out / STATE / "status"


def _read_note(path: Path) -> State:
    try:
        note: State = container.read(path)
    except DamagedError:
        return {"status": "running"} if container.is_state(path) else {}  # cut off by a crash
    return note
