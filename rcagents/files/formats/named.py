"""Formats that name their columns themselves: Parquet, JSON lines and ARFF."""

from collections.abc import Sequence
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.files.cells.grid import Block, Grid, block_of
from rcagents.files.options import ReadOptions
from rcagents.files.table import Table
from rcagents.files.text.splitting import cleaned


def named_table(
    names: Sequence[str],
    blocks: Sequence[Block],
    path: Path,
    options: ReadOptions,
    remarks: list[str],
    separator: str | None = None,
) -> Table:
    """The names become a first row, which is the header whatever the run's other files have."""
    if not names:
        raise InputError(f"{path} is empty; add records")
    header = block_of([list(map(cleaned, names))], [0])
    options = options.model_copy(update={"header": True})
    table = Table(Grid([header, *blocks]), path, options, remarks, separator)
    table.is_named = True
    return table
