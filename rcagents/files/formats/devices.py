"""What ranging radios send: the payloads of their messages, and logs of those."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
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
_NEAR, _FAR = ("from", "tag", "device", "source", "id", "node"), ("to", "anchor", "a", "target")
_CLOCKS = "time", "timestamp", "ts", "t", "tst"
_LEC = re.compile(r"(?:(.*?)[,;:\s]+)??DIST,\d+,(AN\d.*)")


class Range(NamedTuple):
    near: str
    far: str
    length: float


class Reading(NamedTuple):
    time: str | None
    ranges: list[Range]


def message_in(payload: str, anchors: Sequence[str], named: Mapping[str, str]) -> Reading:
    """`named` has what the topic says: `from`, `to` or both. Raises ValueError for any other."""
    try:
        if found := _LEC.fullmatch(payload.strip()):
            cells = found[2].partition(",POS")[0].split(",")
            links = [{"to": cells[n + 1], "range": cells[n + 5]} for n in range(0, len(cells), 6)]
            return Reading(found[1], list(_ranges(links, anchors, named)))
        return _message(json.loads(payload), anchors, named)
    except (TypeError, LookupError, RecursionError, OverflowError):
        raise ValueError("it has no ranges in a known shape") from None


def _message(value: Any, anchors: Sequence[str], named: Mapping[str, str]) -> Reading:
    fields = {key.lower(): it for key, it in value.items()} if isinstance(value, dict) else {}
    time = next((str(fields[key]) for key in _CLOCKS if fields.get(key) is not None), None)
    if "topic" in fields and "payload" in fields:  # as mosquitto_sub writes a message
        payload, levels = fields["payload"], str(fields["topic"]).split("/")
        ends = {"to": levels[-1]} if levels[-1] in anchors else {}
        if ends and len(levels) > 1:
            ends["from"] = levels[-2]
        inner = message_in(
            payload if isinstance(payload, str) else json.dumps(payload), anchors, ends
        )
        return Reading(inner.time or time, inner.ranges)
    return Reading(time, list(_ranges(value, anchors, named)))


def _ranges(value: Any, anchors: Sequence[str], named: Mapping[str, str]) -> Iterator[Range]:
    if isinstance(value, list):
        for link in value:
            is_triple = isinstance(link, list)
            parts = dict(zip(("from", "to", "range"), link, strict=True)) if is_triple else {**link}
            yield from _ranges(parts, anchors, named)
        return
    fields = (
        {key.lower(): it for key, it in value.items()} if isinstance(value, dict) else {"r": value}
    )
    near, far = (
        named.get(keys[0], next((fields[key] for key in keys if key in fields), None))
        for keys in (_NEAR, _FAR)
    )
    known = {} if near is None else {"from": near}
    keys = [
        key for key in fields if _RANGES & set(roles.words(key)[:1]) and len(roles.words(key)) <= 2
    ]
    key = min(keys or ["links"], key=len)
    lengths, unit = fields[key], _METRES.get(roles.words(key)[-1], 1.0)
    if isinstance(lengths, list) and all(isinstance(it, dict | list) for it in lengths):
        yield from _ranges(lengths, anchors, known)
        return
    if isinstance(lengths, list):  # in the anchors' order, with zeros for those that are not there
        if any(lengths[len(anchors) :]):
            raise ValueError(f"it has more ranges than the {len(anchors)} anchors")
        lengths = dict(zip(anchors, lengths, strict=False))
    for other, length in (lengths if isinstance(lengths, dict) else {far: lengths}).items():
        if isinstance(length, bool) or not math.isfinite(length := float(length or 0) * unit):
            raise ValueError("a range is no finite number")
        if length > 0:
            yield Range(_name(LONE_TAG if near is None else near), _name(other), length)


def _name(value: Any) -> str:
    if not isinstance(value, str | int) or not 0 < len(name := str(value).strip()) <= _LONGEST_NAME:
        raise ValueError("it does not name both ends of a range")
    if not name.isprintable():
        raise ValueError("a name holds a control character")
    return name


def is_device_log(source: Text) -> bool:
    """Flat records are left to the reader of tables."""
    for line in source.start.splitlines()[:20]:
        if _LEC.fullmatch(line.strip()):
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
    rows, lines, faults, number = [["time", "from", "to", "distance"]], [0], [], 0
    for chunk in source.chunks():
        for line in chunk.data.decode().removesuffix("\n").split("\n"):
            number += 1
            try:
                time, ranges = message_in(line, anchors, {}) if line.strip() else (None, [])
            except ValueError as error:
                faults.append(f"{source.path}, line {number} cannot be read: {error}")
                continue
            rows += [[time or str(number), near, far, repr(length)] for near, far, length in ranges]
            lines += [number] * len(ranges)
    if len(faults) > len(set(lines)) - 1:
        raise InputError(f"{faults[0]}. Write lines of time,from,to,distance instead")
    remarks = ["a device's log", *[f"{counted(len(faults), 'other line')} skipped"] * bool(faults)]
    keys = {"header": True, "decimal": ".", "time": "time", "columns": None, "format": "triples"}
    options = source.options.model_copy(update=keys)
    table = Table(Grid([block_of(rows, lines)]), source.path, options, remarks, ",")
    table.is_named = True
    return table
