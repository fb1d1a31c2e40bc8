"""Standard error: log lines, which first wipe any progress line."""

import json
import logging
import sys
from datetime import UTC, datetime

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
