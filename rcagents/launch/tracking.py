"""`rcagents track`: subscribes to ranges, and publishes positions."""

import asyncio
import json
import logging
import math
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import IO
from urllib.parse import quote

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import write_rows
from rcagents.files.formats.devices import message_in
from rcagents.jobs.settings import read_settings
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.live import Fix, Tracker
from rcagents.results.files import read_answer
from rcagents.runfile.tables import LiveTable
from rcagents.runtime import blas, loop
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.transport import Mqtt
from rcagents.runtime.session import warn_if_exposed
from rcagents.runtime.signals import on_stop_signal
from rcagents.runtime.transport import Subscriptions

log = logging.getLogger("rcagents")

_BATCH_SECONDS, _PING_SECONDS = 0.015, 1.0
_LARGEST_PAYLOAD = 2**16
_NAMES = {"{from}": "from", "{to}": "to"}


def track(run_file: Path, broker: Broker, out: Path, start_from: Path | None) -> str:
    """Until a signal. Returns what was done, in words."""
    settings = read_settings(run_file)
    if not isinstance(settings.problem, LocalizationKeys) or not settings.live.topic:
        raise InputError(
            f'{run_file}: track needs kind = "localization", and a [live] table with topic = "…"'
        )
    warm_start = read_answer(start_from) if start_from else None
    if start_from and (warm_start is None or warm_start[0] != "localization"):
        raise InputError(f"{start_from} holds no localization; give the --out folder of one")
    tracker = Tracker(
        AnchorFrame(settings.problem, settings.data.options), warm_start and warm_start[1]
    )
    transport = Mqtt(broker, settings.network.timeout, patient=True)
    warn_if_exposed(broker, sealed=False)
    path = out / f"ranges-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.csv"
    try:
        out.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from None
    service = Tracking(tracker, settings.live, transport, file)
    with blas.one_thread():
        try:
            loop.run(service.serve())
        finally:
            service.close_log()
    counts = service.counts
    return (
        f"Published {counted(counts['positions'], 'position')} from "
        f"{counted(counts['messages'], 'message')}, of which {counts['dropped']:,} were dropped. "
        f"The ranges are in {path}."
    )


class Tracking:
    def __init__(self, tracker: Tracker, live: LiveTable, transport: Mqtt, file: IO[str]) -> None:
        self._tracker, self._live, self._transport, self._file = tracker, live, transport, file
        self._levels = live.topic.split("/")
        self._waiting: asyncio.TimerHandle | None = None
        self.counts: Counter[str] = Counter()
        self._note([("time", "tag", "anchor", "range")])

    async def serve(self) -> None:
        wanted = ["/".join("+" if level in _NAMES else level for level in self._levels)]
        serving = asyncio.create_task(
            self._transport.serve(Subscriptions(wanted, wanted, ""), self)
        )

        def stop(again: bool) -> None:
            self.publish()
            serving.cancel()

        with on_stop_signal(stop):
            while not serving.done():
                await asyncio.wait([serving], timeout=_PING_SECONDS)
                self._transport.confirm(lambda: None)
                self._note([], flush=True)
        if not serving.cancelled():
            serving.result()

    def on_connection(self, online: bool) -> None:
        if online:
            log.info("listening on %s", self._live.topic)

    def on_payload(self, topic: str, payload: bytes) -> None:
        # A wide filter brings our own positions back.
        if payload.startswith(b'{"node": ') and b'"error": ' in payload:
            return
        now, self.counts["messages"] = time.time(), self.counts["messages"] + 1
        pairs = zip(self._levels, topic.split("/"), strict=False)
        named = {_NAMES[level]: name for level, name in pairs if level in _NAMES}
        try:
            if len(payload) > _LARGEST_PAYLOAD:
                raise ValueError("it is too long")
            stamp, ranges, _ = message_in(payload.decode(), self._tracker.anchors, named)
            if not (used := self._tracker.hear(ranges, stamp or repr(now), now)):
                raise ValueError("it has no range between a tag and an anchor")
        except ValueError as error:
            self.counts["dropped"] += 1
            if math.log10(self.counts["dropped"]).is_integer():
                count = self.counts["dropped"]
                log.warning("dropped a message on %r (%d so far): %s", topic[:200], count, error)
            return
        self._note([(repr(now), *one) for one in used])  # devices' own clocks may not agree
        if self._tracker.is_full:
            self.publish()
        elif self._waiting is None:
            self._waiting = asyncio.get_running_loop().call_later(_BATCH_SECONDS, self.publish)

    def publish(self) -> None:
        if self._waiting:
            self._waiting.cancel()
        self._waiting = None
        for fix in self._tracker.fixes():
            level = "".join(quote(sign, safe="") if sign in "/+#$%" else sign for sign in fix.node)
            self._transport.send(self._live.publish.replace("{node}", level), self._payload(fix))
            self.counts["positions"] += 1

    def close_log(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            log.warning("the end of the log is lost: %s", error.strerror)

    def _payload(self, fix: Fix) -> bytes:
        fields: dict[str, object] = {"node": fix.node, "time": _as_number(fix.time)}
        fields |= dict(zip("xyz", fix.point.tolist(), strict=False)) | {"error": fix.error}
        if earth := self._tracker.earth:
            fields |= dict(
                zip(("lat", "lon"), earth.degrees(fix.point[None])[0].tolist(), strict=True)
            )
        return json.dumps(fields).encode()

    def _note(self, rows: list[tuple[str | float, ...]], flush: bool = False) -> None:
        """Positions are worth more than the log, so a full disk stops only that."""
        if self._file.closed:
            return
        try:
            write_rows(self._file, rows)
            if flush:
                self._file.flush()
        except OSError as error:
            log.warning("the log of ranges ends here: %s", error.strerror)
            self.close_log()


def _as_number(stamp: str) -> float | str:
    try:
        return number if math.isfinite(number := float(stamp)) else stamp
    except ValueError:
        return stamp
