"""Standard error: log lines, and the progress line that they must not garble."""

import json
import logging
import shutil
import sys
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from rcagents.results.outcome import closeness

if TYPE_CHECKING:
    from rcagents.protocol.schedule import Row

log = logging.getLogger("rcagents")

_CLEAR = "\r\x1b[K"


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = f"{record.levelname.lower()}: " * (record.levelno >= logging.WARNING)
        return _CLEAR * sys.stderr.isatty() + label + printable(record.getMessage())


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": when, "level": record.levelname.lower(), "message": record.getMessage()}
        return json.dumps(entry, ensure_ascii=False)


def start_logging(as_json: bool = False) -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Plain())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def complain(error: BaseException) -> None:
    log.error("%s", str(error) or type(error).__name__)


def printable(text: str) -> str:
    """A label must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


class ProgressLine:
    """Takes the rows of a run. A terminal gets one live line; a log, a line now and then."""

    def __init__(self, rounds: int, live: bool | None = None) -> None:
        self._rounds = rounds
        self._live = sys.stderr.isatty() if live is None else live
        self._every = 0.1 if self._live else 2.0
        self._first: tuple[float, int] | None = None
        self._shown = 0.0

    def __call__(self, row: "Row", gap: float | None) -> None:
        now = time.monotonic()
        if self._first is None or row.round <= self._first[1]:
            self._first, self._shown = (now, row.round), now
        if now - self._shown < self._every or now == self._first[0]:
            return
        self._shown = now
        rate = (row.round - self._first[1]) / (now - self._first[0])
        state = _standing(row)
        left = _duration((self._rounds - row.round) / rate)
        line = f"round {row.round:,} of {self._rounds:,}, {state}, "
        line += f"{rate:,.{int(rate < 10)}f} rounds/s, at most {left} left"
        if self._live:
            sys.stderr.write(_CLEAR + line[: shutil.get_terminal_size().columns - 1])
            sys.stderr.flush()
        else:
            log.info("%s", line)
            self._every = min(2 * self._every, 60.0)

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        sys.stderr.write(_CLEAR * self._live)
        sys.stderr.flush()


def _standing(row: "Row") -> str:
    # While the agents disagree, their objective can lie below the bound.
    above = row.lower_bound is not None and row.objective >= row.lower_bound
    close = closeness(row.objective, row.lower_bound) if above else None
    return close or f"objective {row.objective:.6g}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
