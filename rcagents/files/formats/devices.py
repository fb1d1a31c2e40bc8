"""What ranging radios send: the payloads of their messages, and logs of those."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files.cells import roles
from rcagents.files.cells.grid import Grid, block_of
from rcagents.files.table import Table
from rcagents.files.text.chunks import Text

LONE_TAG = "tag"  # the node of a log that names none
_LONGEST_NAME = 200
_RANGES = {"r", "d", "range", "ranges", "distance", "distances", "dist"}
_METRES = {"mm": 1e-3, "cm": 1e-2}
_ENDS = {"a": "column", "mac": "id", "addr": "id", "address": "id"}  # beside the usual roles
_CLOCKS = "time", "timestamp", "ts", "t", "tst", "millis", "uptime"
_LEC = re.compile(r"(?:\[?(\d.*?)\]?[,;:\s]+)?(?:dwm> *)?DIST,\d+,(AN\d.*)")
_VERBOSE = re.compile(r"(?:(\d\S*) )?([^\s,;]*[A-Za-z][^\s,;]*/\S*) ([{\[].*|[\d.]+)")


class Range(NamedTuple):
    near: str
    far: str
    length: float


class Reading(NamedTuple):
    time: str | None
    ranges: list[Range]
    levels: tuple[str, ...] = ()  # of a captured message's topic, without any anchor


def message_in(payload: str, anchors: Sequence[str], named: Mapping[str, str]) -> Reading:
    """`named` has what the topic says: `from`, `to` or both. Raises ValueError for any other."""
    try:
        if found := _LEC.fullmatch(payload.strip()):
            cells = found[2].partition(",POS")[0].split(",")
            links = [{"to": cells[n + 1], "range": cells[n + 5]} for n in range(0, len(cells), 6)]
            return Reading(found[1], list(_ranges(links, anchors, named)))
        if found := _VERBOSE.fullmatch(payload.strip()):
            value = dict(zip(("time", "topic", "payload"), found.groups(), strict=True))
            return _message(value, anchors, named)
        return _message(json.loads(payload), anchors, named)
    except (TypeError, LookupError, RecursionError, OverflowError, json.JSONDecodeError):
        raise ValueError("it has no ranges in a known shape") from None


def _message(value: Any, anchors: Sequence[str], named: Mapping[str, str]) -> Reading:
    fields = {key.lower(): it for key, it in value.items()} if isinstance(value, dict) else {}
    time = next((str(fields[key]) for key in _CLOCKS if fields.get(key) is not None), None)
    if not ("topic" in fields and "payload" in fields):
        return Reading(time, list(_ranges(value, anchors, named)))
    payload, levels = fields["payload"], str(fields["topic"]).split("/")  # as by mosquitto_sub
    places = [place for place, level in enumerate(levels) if level in anchors]
    ends = {"to": levels.pop(places[-1])} if places else {}
    inner = message_in(payload if isinstance(payload, str) else json.dumps(payload), anchors, ends)
    return Reading(inner.time or time, inner.ranges, tuple(levels))


def _ranges(value: Any, anchors: Sequence[str], named: Mapping[str, str]) -> Iterator[Range]:
    if isinstance(value, list):
        for link in value:
            is_triple = isinstance(link, list)
            parts = dict(zip(("from", "to", "range"), link, strict=True)) if is_triple else {**link}
            yield from _ranges(parts, anchors, named)
        return
    fields = value if isinstance(value, dict) else {"r": value}
    keys = [it for it in fields if _RANGES & {*roles.words(it)[:1]} and len(roles.words(it)) <= 2]
    key = min(keys or [it for it in fields if _are_links(fields[it])] or ["links"], key=len)
    lengths, unit = fields[key], _METRES.get("".join(roles.words(key)[1:]), 1.0)
    near, far = _ends(fields, anchors, named, is_link=not isinstance(lengths, list | dict))
    if _are_links(lengths):
        yield from _ranges(lengths, anchors, {} if near is None else {"from": near})
        return
    if isinstance(lengths, list):  # in the anchors' order, with zeros for those that are not there
        if any(float(length or 0) > 0 for length in lengths[len(anchors) :]):
            raise ValueError(f"it has more ranges than the {len(anchors)} anchors")
        lengths = dict(zip(anchors, lengths, strict=False))
        if float(lengths.get(str(near)) or 0) > 0:  # tags and anchors are numbered apart
            near = f"{LONE_TAG}{near}"
    for other, length in (lengths if isinstance(lengths, dict) else {far: lengths}).items():
        if isinstance(length, bool) or not math.isfinite(length := float(length or 0) * unit):
            raise ValueError("a range is no finite number")
        if length > 0:
            yield Range(_name(LONE_TAG if near is None else near), _name(other), length)


def _are_links(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(it, dict | list) for it in value)


def _ends(
    fields: dict[str, Any], anchors: Sequence[str], named: Mapping[str, str], is_link: bool
) -> tuple[Any, Any]:
    """The near and the far end. A plain id is the far one of a link, if it is an anchor's."""
    found: dict[str | None, Any] = {}
    # An address names an end only where nothing else does, since a phone keeps changing its own.
    for key, value in sorted(fields.items(), key=lambda pair: pair[0].lower() in _ENDS):
        role = _ENDS.get(key.lower()) or (roles.role(key) if roles.is_plain(key) else None)
        if role == "id" and is_link and ("from" in named or str(value) in anchors):
            role = "far id"
        if not isinstance(value, list | dict):
            found.setdefault(role, value)
    near = named.get("from", found.get("row", found.get("id")))
    return near, named.get("to", found.get("column", found.get("far id")))


def _name(value: Any) -> str:
    if not isinstance(value, str | int) or not 0 < len(name := str(value).strip()) <= _LONGEST_NAME:
        raise ValueError("it does not name both ends of a range")
    if not name.isprintable():
        raise ValueError("a name holds a control character")
    return name


def is_device_log(source: Text) -> bool:
    """Flat records are left to the reader of tables."""
    for line in source.start.splitlines()[:20]:
        if _LEC.fullmatch(line.strip()) or _VERBOSE.fullmatch(line.strip()):
            return True
        with suppress(ValueError, RecursionError):
            value = json.loads(line)
            parts = value.values() if isinstance(value, dict) else ()
            if (parts and "topic" in value) or any(isinstance(part, list) for part in parts):
                return True
            if isinstance(value, list) and value and isinstance(value[0], list):
                return True
    return False


def device_table(source: Text, anchors: Sequence[str]) -> Table:
    """A long log. Lines count as the times where there are none."""
    readings, faults = {}, []
    parts = (chunk.data.decode().removesuffix("\n").split("\n") for chunk in source.chunks())
    for number, line in enumerate(chain.from_iterable(parts), 1):
        try:
            if line.strip():
                readings[number] = message_in(line, anchors, {})
        except ValueError as error:
            faults.append(f"{source.path}, line {number} cannot be read: {error}")
    readings = {number: reading for number, reading in readings.items() if reading.ranges}
    if len(faults) > len(readings):
        raise InputError(f"{faults[0]}. Write lines of time,from,to,distance instead")
    tags = _tags_by_topic({reading.levels for reading in readings.values()})
    has_clock = any(reading.time for reading in readings.values())
    rows, lines = [["time", "from", "to", "distance"]], [0]
    for number, (time, ranges, levels) in readings.items():
        stamp = (time or "") if has_clock else str(number)
        for near, far, length in ranges:
            rows.append([stamp, tags[levels] if near == LONE_TAG else near, far, repr(length)])
        lines += [number] * len(ranges)
    remarks = ["a device's log", *[f"{counted(len(faults), 'other line')} skipped"] * bool(faults)]
    keys = {"header": True, "decimal": ".", "time": "time", "columns": None, "format": "triples"}
    options = source.options.model_copy(update=keys)
    table = Table(Grid([block_of(rows, lines)]), source.path, options, remarks, ",")
    table.is_named = True
    return table


def _tags_by_topic(topics: set[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """For payloads that name no tag: the levels in which topics differ, or one topic's last."""
    shared = set.intersection(*map(set, topics)) if len(topics) > 1 else set()
    return {
        levels: "/".join([it for it in levels if it not in shared][0 if shared else -1 :])
        or LONE_TAG
        for levels in topics
    }
