"""Known entries of a matrix, from whichever kind of file holds them."""

from dataclasses import replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.files.formats.market import is_market, read_market
from rcagents.files.formats.tsplib import is_tsplib, read_tsplib
from rcagents.files.options import ReadOptions
from rcagents.files.readers.layouts import layout_of
from rcagents.files.readers.matrices import read_matrix
from rcagents.files.readers.triangles import triangle_table
from rcagents.files.readers.triples import read_triples
from rcagents.files.records import Entries
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table


def read_entries(
    path: Path | str, options: ReadOptions, *, nodes: bool = False, allow_infinite: bool = False
) -> Entries:
    """Read triples or a matrix. With `nodes`, both axes are expected to name the same things."""
    return entries_of(load(path, options), nodes=nodes, allow_infinite=allow_infinite)


def entries_of(
    source: Text | Table, *, nodes: bool = False, allow_infinite: bool = False
) -> Entries:
    if source.options.format == "wide":
        raise InputError(
            f'{source.path}: format = "wide" is for the range logs of a localization; '
            'set format = "matrix" or format = "triples" under [data]'
        )
    if isinstance(source, Text) and is_market(source):
        return read_market(source, allow_infinite)
    if isinstance(source, Text) and is_tsplib(source):
        return read_tsplib(source, mirrored=not nodes)
    table = (triangle_table(source, distances=False) if nodes else None) or as_table(source)
    if not table.options.refuses_absent_columns and table.shape[1] <= 3:
        table.excluded = set()  # the numbers are those of the data's columns
    layout, warnings = layout_of(table, nodes)
    entries = (read_triples if layout == "triples" else read_matrix)(table, allow_infinite)
    return replace(entries, warnings=(*warnings, *entries.warnings))
