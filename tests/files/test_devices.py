"""Logs and payloads as ranging radios write them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions
from rcagents.files.formats.devices import message_in
from rcagents.files.readers.ranges import read_ranges

ANCHORS = ["A0", "A1", "A2"]
LENGTHS = np.random.default_rng(0).uniform(1, 9, (30, 3)).round(2).tolist()


def each_link(write):
    return lambda t, own: "\n".join(write(t, *link) for link in zip(ANCHORS, own, strict=True))


def links(t, own):
    listed = [{"A": far, "R": str(length)} for far, length in zip(ANCHORS, own, strict=True)]
    return json.dumps({"time": t, "links": listed[::-1]})


def lec(t, own):
    parts = (f"AN{n},{ANCHORS[n]},0.00,0.00,0.00,{own[n]}" for n in (2, 0, 1))
    return f"{t},DIST,3,{','.join(parts)},POS,1.0,2.0,0.1,80"


def captured(t, far, length):
    return json.dumps(
        {
            "tst": t,
            "topic": f"x/devices/tag/{far}",
            "qos": 0,
            "payload": {"rssi": -70, "distance": length},
        }
    )


FORMS = {
    "links": ("", links),
    "lec": ("dwm> lec\n", lec),
    "array": ("", lambda t, own: json.dumps({"range": [*own, 0, 0]})),
    "triples": (
        "",
        lambda t, own: json.dumps([["tag", *it] for it in zip(ANCHORS, own, strict=True)]),
    ),
    "capture": ("", each_link(captured)),
    "one tag": (
        "time,anchor,range,rssi\n",
        each_link(lambda t, far, d: f"{t},{far},{d},-{70 + t}"),
    ),
    "unknown qualities": (
        "time,anchor,range,strength,nlos\n",
        each_link(lambda t, far, d: f"{t},{far},{d},-{70 + t % 9},{int(d * 100) % 2}"),
    ),
    "remarks": (
        "time,anchor,range,remark\n",
        each_link(lambda t, far, d: f"{t},{far},{d},{'checked' * (t % 7 == 0)}"),
    ),
    "no header": ("", each_link(lambda t, far, d: f"{t / 4},{far},{d},-{70 + t % 9}")),
    "verbose": ("", each_link(lambda t, far, d: f'{t} x/tag/{far} {{"distance": {d}}}')),
    "lec with dates": (
        "",
        lambda t, own: lec(f"[2025-03-01 10:00:{t:02d}]", own).replace("],", "] "),
    ),
    "links by id": (
        "",
        lambda t, own: json.dumps(
            {"anchors": [{"id": a, "dist": d} for a, d in zip(ANCHORS, own, strict=True)]}
        ),
    ),
    "no clock": ("A0,A1,A2\n", lambda t, own: ",".join(map(str, own))),
    "restart": ("t,tag,anchor,range\n", each_link(lambda t, far, d: f"{t % 25},tag,{far},{d}")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_gives_one_tags_ranges_in_their_order(form, tmp_path):
    header, write = FORMS[form]
    (tmp_path / "log").write_text(header + "\n".join(map(write, range(30), LENGTHS)) + "\n")
    entries, times = read_ranges(tmp_path / "log", ReadOptions(), ANCHORS, timed=True)
    fixes, table = np.unique(times.moments[times.codes], return_inverse=True)[1], np.zeros((30, 3))
    table[fixes, [ANCHORS.index(entries.column_labels[n]) for n in entries.columns]] = (
        entries.values
    )
    assert entries.row_labels == ["tag"] and table.tolist() == LENGTHS


@pytest.mark.parametrize(
    "write",
    [
        lambda t, tag, far, d: json.dumps({"t": t, "tagId": tag, "links": [{"A": far, "R": d}]}),
        lambda t, tag, far, d: json.dumps({"tst": t, "topic": f"u/{far}/{tag}/m", "payload": d}),
        lambda t, tag, far, d: (
            "t,cart,anchor,range\n" * (not t and far + tag == "A07") + f"{t},{tag},{far},{d}"
        ),
    ],
)
def test_two_tags_are_never_read_as_one(write, tmp_path):
    lines = [
        write(t, tag, far, length + t / 100)
        for t in range(30)
        for tag, own in zip("78", LENGTHS, strict=False)
        for far, length in zip(ANCHORS, own, strict=True)
    ]
    (tmp_path / "log").write_text("\n".join(lines) + "\n")
    entries, _ = read_ranges(tmp_path / "log", ReadOptions(), ANCHORS, timed=True)
    assert entries.row_labels == ["7", "8"]


def test_a_numbered_tag_is_not_the_anchor_of_that_number():
    ranges = message_in('{"id": 1, "range": [5, 6, 7, -1]}', list("012"), {}).ranges
    assert {near for near, _, _ in ranges} == {"tag1"}


def test_a_log_that_cannot_be_understood_is_refused(tmp_path):
    (tmp_path / "log").write_text('{"time": 1, "seen": [{"x": "A0", "y": 3}]}\n' * 3)
    with pytest.raises(InputError, match="line 1 cannot be read"):
        read_ranges(tmp_path / "log", ReadOptions(), ANCHORS, timed=True)


def test_a_topic_names_the_nodes_and_a_key_its_unit():
    assert message_in("2.5", ANCHORS, {"from": "t", "to": "A1"}).ranges == [("t", "A1", 2.5)]
    payload = '{"tag": "T", "anchor": "A0", "distance_cm": 250}'
    assert message_in(payload, ANCHORS, {}).ranges == [("T", "A0", 2.5)]


KEYS = st.sampled_from(["range", "links", "A", "R", "id", "time", "topic", "payload", "to", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4),
)


@given(VALUES)
def test_any_payload_gives_sound_ranges_or_a_value_error(value):
    try:
        ranges = message_in(json.dumps(value), ANCHORS, {"to": "A0"}).ranges
    except ValueError:
        return
    assert all(near and far and 0 < length < np.inf for near, far, length in ranges)
