"""The largest inputs that are accepted, and the check made before a large allocation."""

import os
from contextlib import suppress
from pathlib import Path

from rcagents.core.errors import InputError

MOST_AGENTS = 10_000
MOST_CELLS = 500_000_000  # in one table, and in one dense array
MOST_FEATURES = 50_000_000
LONGEST_LINE = 64 * 2**20  # bytes
LARGEST_FILE = 4 * 2**30  # bytes, unpacked


def require_memory(cells: int, arrays: float, what: str) -> None:
    """Refuse `arrays` float64 arrays of `cells` cells each, if they cannot be held here."""
    needed = size_in_words(int(cells) * arrays * 8)
    if cells > MOST_CELLS:
        raise InputError(
            f"{what} has {cells:,} cells, past the limit of {MOST_CELLS:,}, and would take about "
            f"{needed} of memory; use a smaller part of the data"
        )
    memory = machine_memory()
    if memory is not None and int(cells) * arrays * 8 > memory:
        raise InputError(
            f"{what} would take about {needed} of memory, and this machine allows "
            f"{size_in_words(memory)}; use a machine with more, or a smaller part of the data"
        )


def machine_memory() -> int | None:
    """Bytes of physical memory, or of this process's control group if that allows fewer."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _group_limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def _group_limit_files() -> list[Path]:
    groups = {Path()}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    root = Path("/sys/fs/cgroup")
    return [root / group / "memory.max" for group in groups] + [
        root / "memory" / group / "memory.limit_in_bytes" for group in groups
    ]


def size_in_words(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.1f}".removesuffix(".0") + f" {unit}"
        size /= 1024
    return f"{size:,.0f} PiB"
