"""Range logs: long ones with a range on each line, and wide ones with a column for each anchor."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array, Indices
from rcagents.core.wording import counted, some
from rcagents.files.cells import roles
from rcagents.files.cells.numerals import is_number
from rcagents.files.cells.times import Times, in_stretches, named_time_columns, read_times
from rcagents.files.formats.devices import LONE_TAG, device_table, is_device_log
from rcagents.files.formats.market import is_market
from rcagents.files.formats.tsplib import is_tsplib
from rcagents.files.options import ReadOptions
from rcagents.files.readers.entries import entries_of
from rcagents.files.readers.long_logs import is_quality, long_log, sample_of
from rcagents.files.readers.triangles import triangle_table
from rcagents.files.readers.triples import has_header, ids, triple_columns
from rcagents.files.records import Entries
from rcagents.files.source import Text, as_table, recognized, unpacked
from rcagents.files.table import Table, matching

_LARGEST_ID = 1e5  # a rising column of larger numbers is a clock

Labelled = tuple[list[str], Indices]


def read_ranges(
    path: Path, options: ReadOptions, anchors: Sequence[str], timed: bool
) -> tuple[Entries, Times | None]:
    """Ranges from any file of entries, or from a log; with their times if `timed` asks for them."""
    source = unpacked(path, options)
    if isinstance(source, Text) and not options.columns and is_device_log(source):
        source = device_table(source, anchors)
    source = recognized(source)
    options = source.options
    if isinstance(source, Text) and (is_market(source) or is_tsplib(source)):
        if timed:
            raise _no_times(path)
        return entries_of(source, nodes=True), None
    triangle = None if timed or options.format == "wide" else triangle_table(source, distances=True)
    if triangle:
        return entries_of(triangle, nodes=True), None
    table = as_table(source)
    log = table.copy()
    log.take_header(_has_header(log, anchors))
    if not log.height:  # a header alone
        nothing = np.zeros(0, dtype=np.int64)
        if timed or options.format == "wide":
            return _entries(log, ([], nothing), ([], nothing), np.zeros(0), nothing, None, "log")
        return entries_of(table, nodes=True), None
    by_anchor = _by_header(log, log.used_columns(), anchors)
    clock = (
        []
        if options.format == "matrix"
        else named_time_columns(log) or _rising(log, timed, anchors)
    )
    clock = [column for column in clock if column not in by_anchor or options.time is not None]
    headed = timed and len(by_anchor) > 1 and not (options.format or options.columns)
    if options.format == "wide" or headed or (clock and _looks_wide(log, clock, anchors)):
        return _read_wide(log, clock, anchors, timed)
    found = long_log(log, [c for c in log.used_columns() if c not in clock], anchors)
    if timed and not (clock or (found and found.in_turns)):
        raise _no_times(path)
    if found and not found.nodes and (timed or log.names):
        values, rows = log.numbers([found.length])[:, 0], np.arange(log.height)
        log.remarks.insert(0, "columns " + ", ".join(map(log.title, [*clock, *found[:2]])))
        near, far = ([LONE_TAG], 0 * rows), ids(log, found.anchor)
        return _entries(log, near, far, values, rows, clock if timed else None, "long log")
    if not timed:
        if clock and len(log.used_columns()) - len(clock) >= 3 and options.columns is None:
            table.excluded = table.excluded | set(clock)
        return entries_of(table, nodes=True), None
    spare = {column for column, name in enumerate(log.names or []) if is_quality(name)}
    if found:
        spare = set(log.used_columns()) - {found.anchor, found.length, *found.nodes}
    log.excluded = log.excluded | set(clock) | spare
    if len(log.used_columns()) < 3:
        raise _no_times(path)
    first, second, third = chosen = triple_columns(log)
    values = log.numbers([third], "pick other columns with columns, ")[:, 0]
    log.remarks.insert(0, "columns " + ", ".join(map(log.title, [*clock, *chosen])))
    rows = np.arange(log.height)
    return _entries(log, ids(log, first), ids(log, second), values, rows, clock, "long log")


def _no_times(path: Path) -> InputError:
    return InputError(
        f"{path}: moving needs a time for each range, and no column evidently holds one; name it "
        'with time = "…" or its number under [data], or remove moving. If each line has a range to '
        'every anchor, set format = "wide"'
    )


def _has_header(table: Table, anchors: Sequence[str]) -> bool:
    top, time = table.row(0)[:50], table.options.time
    if isinstance(time, str) and not is_number(time) and matching(time, top):
        return True
    # Anchors may have numbers for names; a time under a word then shows the header.
    named = table.markers.is_text(top[0]) and not any(map(str.isdigit, top[0]))
    return (named and len(set(top[2:]) & set(anchors)) > 1) or has_header(table)


def _rising(table: Table, expected: bool, anchors: Sequence[str]) -> list[int]:
    """A column that only its numbers show to be a clock."""
    used = table.used_columns()
    expected |= table.options.format == "wide"
    is_short = len(used) == 3 and expected and {*table.sample(used[1])} <= {*anchors}
    if (len(used) < 4 and not is_short) or (table.names and not expected):
        return []
    first = sample_of(table, used[0])
    if first is None or table.height < 2 - expected:
        return []
    rises = np.mean(np.diff(first) >= 0) > 0.9 if len(first) > 1 else True
    overlap = set(table.sample(used[0])) & set(table.sample(used[1]))
    if table.names and roles.role(table.names[used[0]]) in ("row", "column", "id"):
        return []
    if is_short:  # numbered tags rise too, but seldom by fractions or so far
        return [used[0]] * bool(rises and (first.max() >= _LARGEST_ID or (first % 1).any()))
    if table.options.format == "wide":
        return [used[0]] * bool(rises or table.holds_ids(used[0]))
    if not (rises and table.holds_ids(used[1])) or table.is_hollow():
        return []
    unlike_ids = first.max() >= _LARGEST_ID or not table.holds_ids(used[0])
    if table.holds_text(used[2]) or (unlike_ids and not overlap - {"0"}):
        return [used[0]]
    lone = len(set(table.sample(used[1]))) < len(set(first)) / 3 and len(used) > 4
    return [used[0]] if expected or lone else []


def _looks_wide(table: Table, clock: list[int], anchors: Sequence[str]) -> bool:
    if table.options.format or table.options.columns:
        return False
    _, columns = _wide_columns(table, clock, anchors)
    if table.names:
        if len(_by_header(table, columns, anchors)) > 1:
            return True
        if len({_stem(table.names[column]) for column in columns}) > 1:
            return False
    samples = [sample_of(table, column) for column in columns]
    sizes = [
        np.median(sample[sample > 0])
        for sample in samples
        if sample is not None and sample.max() > 0
    ]
    if len(columns) < 3 or len(sizes) < len(columns):
        return False
    # In a long log, the first of these would name the range's other end.
    alike = bool(sizes[0] >= 100 and max(sizes) < 100 * min(sizes))
    return alike or not table.holds_ids(columns[0])


def _wide_columns(
    table: Table, clock: list[int], anchors: Sequence[str]
) -> tuple[int | None, list[int]]:
    """The column of the node, if there is one, and those that may hold ranges."""
    rest = [column for column in table.used_columns() if column not in clock]
    if table.names:
        ranged = _by_header(table, rest, anchors)
        names = {column: table.names[column] for column in rest if column not in ranged}
        stems = [_stem(table.names[column]) for column in rest]
        named = [c for c, name in names.items() if stems.count(_stem(name)) == 1]
        nodes = [c for c in named if roles.role(names[c]) in ("row", "id") or table.holds_text(c)]
        nodes += [c for c in named if c == rest[0] and len(table.labels(c)[0]) <= table.height / 2]
    else:
        nodes = [c for c in rest[:1] if table.holds_text(c) or len(rest) != len(anchors)]
    node = nodes[0] if nodes and table.holds_ids(nodes[0]) else None
    return node, [column for column in rest if column != node]


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name)


def _by_header(table: Table, columns: list[int], anchors: Sequence[str]) -> dict[int, str]:
    """The columns that are named after an anchor, as "A0", "a0" or "range_A0 (mm)" are."""
    names, found = table.names or [], {}
    for anchor in anchors:
        within = re.compile(rf"(?<![^\W_]){re.escape(anchor)}(?![^\W_])", re.IGNORECASE)
        fitting = [column for column in matching(anchor, names) if column in columns]
        fitting = fitting or [c for c in columns if names and within.search(names[c])]
        if fitting:
            best = min(fitting, key=lambda c: (roles.role(names[c]) != "value", len(names[c])))
            found[best] = anchor
    return found


def _far_ends(table: Table, columns: list[int], anchors: Sequence[str]) -> dict[int, str]:
    """Each column of ranges, and the node that they are to."""
    names = table.names
    if names and (found := _by_header(table, columns, anchors)):
        # A column named like those of the anchors is of a node that was not surveyed.
        stems = {_stem(names[column]) for column in found if names[column] == found[column]}
        alike = {c: names[c] for c in columns if _stem(names[c]) in stems}
        if len(found) > 1 or len(columns) != len(anchors):
            return dict(sorted((alike | found).items()))
    if len(columns) == len(anchors):
        table.remarks.append(f"columns taken in the anchors' order, {some(anchors)}")
        return dict(zip(columns, anchors, strict=True))
    if names and not anchors:
        return {column: names[column] for column in columns if not table.holds_text(column)}
    have = f"there are {len(anchors)} anchors" if anchors else "the run file names no anchors"
    raise InputError(
        f"{table.path} is a wide range log (a time, a node, and a range to each anchor) with "
        f'{counted(len(columns), "column")} of ranges, but {have}. Give anchors = "…" under '
        "[problem] a line for each column, in their order, or give the log a header with the "
        'anchors\' names. Under [data], exclude leaves out other columns, and format = "triples" '
        "reads one range from each line"
    )


def _read_wide(
    table: Table, clock: list[int], anchors: Sequence[str], timed: bool
) -> tuple[Entries, Times | None]:
    node, columns = _wide_columns(table, clock, anchors)
    ends = _far_ends(table, columns, anchors)
    if ignored := [table.title(column) for column in columns if column not in ends]:
        table.remarks.append(f"ignored: {', '.join(ignored[:8])}")
    values = table.numbers(list(ends), "leave the column out with exclude, ")
    rows, far = np.nonzero(~np.isnan(values))
    nodes, codes = (
        ([LONE_TAG], np.zeros(table.height, np.int64)) if node is None else ids(table, node)
    )
    near, others = (nodes, codes[rows]), (list(ends.values()), far)
    return _entries(
        table, near, others, values[rows, far], rows, clock if timed else None, "wide log"
    )


def _entries(
    table: Table,
    near: Labelled,
    far: Labelled,
    values: Array,
    rows: Indices,
    clock: list[int] | None,
    form: str,
) -> tuple[Entries, Times | None]:
    """The records that lack nothing. `rows` are their rows in the table.

    With an empty `clock` the lines count as the times, and with None no times are wanted.
    """
    times = read_times(table, clock) if clock else None
    if clock == []:
        table.remarks.append("no clock, so the lines are counted")
        ticks = np.arange(table.height)
        times = Times(
            [str(tick + 1) for tick in ticks.tolist()], np.arange(1.0, table.height + 1), ticks
        )
    kept = ~np.isnan(values)
    for labels, codes in near, far:
        kept &= np.array([bool(label) for label in labels], dtype=bool)[codes]
    if times:
        kept &= np.isfinite(times.moments)[times.codes[rows]]
        times = Times(times.stamps, times.moments, times.codes[rows[kept]])
        times, restarts = in_stretches(times, near[1][kept], far[1][kept])
        table.remarks += [f"the clock starts again {counted(restarts, 'time')}"] * bool(restarts)
    if not kept.all():
        table.remarks.append(f"{counted(int((~kept).sum()), 'incomplete record')} skipped")
    ends = []
    for labels, codes in near, far:
        used, renumbered = np.unique(codes[kept], return_inverse=True)
        ends.append(([labels[index] for index in used], renumbered))
    (sources, first), (targets, second) = ends
    found = f"{counted(int(kept.sum()), 'range')} from a {form}, of {counted(len(sources), 'node')}"
    return Entries(sources, targets, first, second, values[kept], table.note(found)), times
