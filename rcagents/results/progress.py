"""One line on how a run is getting on: live in a terminal or notebook, now and then in a log."""

import logging
import shutil
import sys
import time
from typing import Self, TextIO

from rcagents.protocol.schedule import Row
from rcagents.results.outcome import closeness

log = logging.getLogger("rcagents")


class ProgressLine:
    """Takes the rows of a run."""

    def __init__(self, rounds: int, live: bool | None = None) -> None:
        self._rounds = rounds
        live = sys.stderr.isatty() if live is None else live
        self._screen: TextIO | None = sys.stderr if live else None
        self._every = 0.1 if live else 2.0
        self._first: tuple[float, int] | None = None
        self._shown = self._quiet_until = 0.0
        self._width = 0

    @classmethod
    def for_python(cls, rounds: int) -> Self:
        """Silent in a short run, and drawn in a notebook too, which shows stderr as an error."""
        in_notebook = "ipykernel" in sys.modules and hasattr(sys.stdout, "parent_header")
        line = cls(rounds, live=in_notebook or bool(sys.stderr and sys.stderr.isatty()))
        line._quiet_until = time.monotonic() + 1.0
        if in_notebook:
            line._screen, line._every = sys.stdout, 0.5
        return line

    def __call__(self, row: Row, gap: float | None) -> None:
        now = time.monotonic()
        if self._first is None or row.round <= self._first[1]:
            self._first, self._shown = (now, row.round), now
        if now - self._shown < self._every or now == self._first[0] or now < self._quiet_until:
            return
        self._shown = now
        rate = (row.round - self._first[1]) / (now - self._first[0])
        left = _duration((self._rounds - row.round) / rate)
        line = f"round {row.round:,} of {self._rounds:,}, {_standing(row)}, "
        line += f"{rate:,.{int(rate < 10)}f} rounds/s, at most {left} left"
        if self._screen:
            self._draw(line)
        else:
            log.info("%s", line)
            self._every = min(2 * self._every, 60.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._draw("", end="\r")

    def _draw(self, line: str, end: str = "") -> None:
        assert self._screen is not None
        if self._screen.isatty():
            line = line[: shutil.get_terminal_size().columns - 1]
        # Spaces wipe the line before, since a notebook knows no code for that.
        self._screen.write(f"\r{line.ljust(self._width)}{end}")
        self._screen.flush()
        self._width = len(line)


def _standing(row: Row) -> str:
    # While the agents disagree, their objective can lie below the bound.
    above = row.lower_bound is not None and row.objective >= row.lower_bound
    close = closeness(row.objective, row.lower_bound) if above else None
    return close or f"objective {row.objective:.6g}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
