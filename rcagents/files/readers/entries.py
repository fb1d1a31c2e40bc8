"""Known entries of a matrix, from whichever kind of file holds them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.files.cells import roles
from rcagents.files.formats.market import is_market, read_market
from rcagents.files.formats.tsplib import is_tsplib, read_tsplib
from rcagents.files.options import ReadOptions
from rcagents.files.readers.layouts import layout_of
from rcagents.files.readers.lists import take_pair_header
from rcagents.files.readers.matrices import read_matrix
from rcagents.files.readers.triangles import triangle_table
from rcagents.files.readers.triples import (
    by_name,
    chosen_columns,
    has_header,
    holds_times,
    read_triples,
    records_in,
    triple_columns,
    two_ends,
)
from rcagents.files.records import Entries
from rcagents.files.source import Text, as_table, load
from rcagents.files.table import Table, matching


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


def read_choices(path: Path | str, options: ReadOptions, *, valued: bool) -> Entries:
    """As entries, but a table may have two ids alone, unless the records must be `valued`."""
    source = load(path, options)
    if isinstance(source, Text) and (is_market(source) or is_tsplib(source)):
        return entries_of(source)
    table = as_table(source)
    trial, columns = table.copy(), options.columns or table.used_columns()
    top = [table.cell(0, column) for column in table.used_columns()]
    if options.format != "matrix" and len(columns) == 2:
        if options.header is None and _names_an_id(trial, top):
            trial.take_header(True)
        else:
            take_pair_header(trial, ())
        ends = chosen_columns(trial, 2) or two_ends(
            trial, *by_name(trial, trial.used_columns(), ("row", "column"))
        )
    elif layout_of(table, False)[0] == "triples":
        trial.take_header(has_header(trial))
        *ends, third = triple_columns(trial)
        if not (trial.holds_text(third) or holds_times(trial, third)):
            return replace(read_triples(table, False), warnings=())
    else:
        return read_matrix(table, False)
    if valued:
        raise InputError(
            f"{path} has no values for liked; remove that key, or name their column in columns"
        )
    return records_in(trial, ends, np.ones(trial.height))


def _names_an_id(table: Table, top: list[str]) -> bool:
    wanted = [name for name in table.options.columns or [] if isinstance(name, str)]
    plain = any(roles.role(name) and roles.is_plain(name) for name in top)
    recurs = any(
        name in table.sample(column, 1)
        for column, name in zip(table.used_columns(), top, strict=True)
    )
    return any(matching(name, top) for name in wanted) or (plain and not recurs)
