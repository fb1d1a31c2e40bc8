"""A text file in pieces of whole lines, so that a large one is never in memory all at once."""

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rcagents.files import limits
from rcagents.files.options import ReadOptions

# In bytes. Up to SMALL, a file is split in Python, which spares pyarrow's import and its memory.
SMALL, HEAD, BODY = 2**20, 2**15, 2**22
HEAD_LINES, TAIL_LINES = 64, 48  # titles and footnotes are looked for within these


class Chunk(NamedTuple):
    data: bytes  # UTF-8, with line feeds
    in_body: bool  # whether it is of a large file, and neither its head nor its tail
    again: Callable[[], bytes]


@dataclass(frozen=True)
class Text:
    """A text file, whose format is still open."""

    path: Path
    options: ReadOptions
    remarks: list[str]
    data: bytes | None  # decoded and made UTF-8; None if it can be read from `path` as it is

    @cached_property
    def size(self) -> int:
        return self.path.stat().st_size if self.data is None else len(self.data)

    @cached_property
    def start(self) -> str:
        """Enough of it to tell its format by."""
        return self._read(0, 2**18).decode(errors="ignore")

    @cached_property
    def content(self) -> str:
        return self._read(0, self.size).decode()

    def chunks(self) -> Iterator[Chunk]:
        if self.size <= SMALL:
            yield self._chunk(0, self.size, in_body=False)
            return
        with self._open() as file:
            lines = len(file.readlines(HEAD))
            for _ in range(HEAD_LINES - lines):
                file.readline()
            start = file.tell()
            line = start // max(lines, HEAD_LINES) + 1
            yield self._chunk(0, start, in_body=False)
            tail = _next_line(file, max(start, self.size - TAIL_LINES * line))
            while start < tail:
                # Each column of a chunk has its cost, so long lines need larger ones.
                end = _next_line(file, start + min(max(BODY, BODY // 2000 * line), 16 * BODY))
                yield self._chunk(start, min(end, tail), in_body=True)
                start = end
            yield self._chunk(tail, self.size, in_body=False)

    def _chunk(self, start: int, end: int, in_body: bool) -> Chunk:
        read = partial(self._read, start, end)
        return Chunk(read(), in_body, read)

    def _open(self) -> BinaryIO:
        return open(self.path, "rb") if self.data is None else io.BytesIO(self.data)

    def _read(self, start: int, end: int) -> bytes:
        if self.data is not None:
            return self.data[start:end]
        with self._open() as file:
            file.seek(start)
            data = file.read(max(0, end - start))
        if not data.isascii():
            data = data.replace(codecs.BOM_UTF8, b"")
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data


def _next_line(file: BinaryIO, offset: int) -> int:
    """Where the first line starts, from this offset on."""
    file.seek(offset - 1)
    file.readline()
    return file.tell()


def can_stay_on_disk(path: Path) -> bool:
    """Whether a file is large, and UTF-8 without any of what `decode` mends or refuses."""
    try:
        if not (path.is_file() and SMALL < path.stat().st_size <= limits.LARGEST_FILE):
            return False
        with open(path, "rb") as file:
            while data := file.read(SMALL):
                rest = file.readline(SMALL)
                if len(rest) == SMALL or any(b"\0" in d or b"\x1a" in d for d in (data, rest)):
                    return False
                if not (data.isascii() and rest.isascii()):
                    (data + rest).decode()
    except (OSError, UnicodeError):
        return False
    return True
