import numpy as np
import pytest

from rcagents.core.errors import InputError
from rcagents.files.options import ReadOptions
from rcagents.files.readers.ranges import read_ranges

ANCHORS = ["A0", "A1", "A2"]
RANGES = 4000 + np.arange(18).reshape(6, 3) * 37


def read(folder, text, anchors=ANCHORS, timed=True, **keys):
    """The records as (time, from, to, range), and their moments."""
    (folder / "log.txt").write_text(text)
    entries, times = read_ranges(folder / "log.txt", ReadOptions(**keys), anchors, timed)
    stamps = [times.stamps[code] for code in times.codes] if times else [None] * len(entries.rows)
    ends = zip(stamps, entries.rows, entries.columns, entries.values.tolist(), strict=True)
    records = [(t, entries.row_labels[a], entries.column_labels[b], d) for t, a, b, d in ends]
    return records, times and times.moments[times.codes]


def expected(stamp, tag, timed=True):
    return [
        (stamp.format(t=t) if timed else None, tag, ANCHORS[a], length)
        for (t, a), length in np.ndenumerate(RANGES)
    ]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("header", "line", "stamp", "tag"),
    [
        ("", "15062{t}000\t0\t{0}\t{1}\t{2}", "15062{t}000", "0"),
        ("", "0.{t}5 cart {0} {1} {2}", "0.{t}5", "cart"),
        ("", "{t},7,{0},{1},{2}", "{t}", "7"),
        ("", "2025-03-01 12:00:0{t} cart {0} {1} {2}", "2025-03-01 12:00:0{t}", "cart"),
        ("time,tag,A2,A0,A1", "{t},cart,{2},{0},{1}", "{t}", "cart"),
        ("t;id;r1;r2;r3", "{t},5;4;{0};{1};{2}", "{t},5", "4"),
        ("stamp,A0,A1,A2", "12:00:0{t}.5,{0},{1},{2}", "12:00:0{t}.5", "tag"),
        ("node,time,a0 (mm),A1_rssi,range_A1,A2,battery", "x,{t},{0},-80,{1},{2},3.3", "{t}", "x"),
    ],
)
def test_wide_logs_are_told_by_their_content(tmp_path, header, line, stamp, tag, timed):
    lines = [header] * bool(header) + [line.format(*row, t=t) for t, row in enumerate(RANGES)]
    records, _ = read(tmp_path, "\n".join(lines), timed=timed)
    assert sorted(records) == sorted(expected(stamp, tag, timed))


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("header", "line", "stamp", "keys"),
    [
        ("time,from,to,distance", "{t}.0,cart,{a},{d}", "{t}.0", {}),
        ("tag,anchor,range,rssi,timestamp", "cart,{a},{d},-70,170000000{t}", "170000000{t}", {}),
        ("", "{t}00,cart,{a},{d}", "{t}00", {}),
        ("", "2025-03-01T10:00:0{t}Z,cart,{a},{d}", "2025-03-01T10:00:0{t}Z", {}),
        ("", "cart,{a},{d},{t}", "{t}", {"time": 4}),
        ("frame,a,b,mm", "{t},cart,{a},{d}", "{t}", {"time": "frame"}),
        ("date,time,from,to,mm", "1.3.2025,9:00:0{t},cart,{a},{d}", "1.3.2025 9:00:0{t}", {}),
    ],
)
def test_the_times_of_long_logs_never_become_nodes(tmp_path, header, line, stamp, keys, timed):
    lines = [line.format(t=t, a=ANCHORS[a], d=d) for (t, a), d in np.ndenumerate(RANGES)]
    records, _ = read(tmp_path, "\n".join([header] * bool(header) + lines), timed=timed, **keys)
    assert records == expected(stamp, "cart", timed)


@pytest.mark.parametrize("more", ["", ",80", ",0.9,17", ",120,300,110"])
def test_triples_sorted_by_numbered_nodes_are_no_log(tmp_path, more):
    pairs = [(a, b) for a in range(1, 9) for b in range(a + 1, 9)]
    text = "".join(f"{a},{b},{1000 + 91 * a + b}{more}\n" for a, b in pairs)
    records, _ = read(tmp_path, text, ["1", "2", "3"], timed=False)
    assert records == [(None, str(a), str(b), 1000 + 91 * a + b) for a, b in pairs]


def test_anchors_with_numbers_for_names_head_a_wide_log(tmp_path):
    records, _ = read(tmp_path, "time,tag,12,11\n0.5,7,1.5,2.5\n0.6,7,,2.6\n", ["11", "12"])
    assert records == [("0.5", "7", "12", 1.5), ("0.5", "7", "11", 2.5), ("0.6", "7", "11", 2.6)]


@pytest.mark.parametrize(
    "stamps",
    [
        ("23:59:59.5", "00:00:01"),
        ("2025-12-31T23:59:59.5+01:00", "2025-12-31T23:00:01Z"),
        ("03/01/2025 11:59:59.5 PM", "03/02/2025 12:00:01 AM"),
        ("01/03/2025 23:59:59.5", "02/03/2025 00:00:01"),
        ("Sat 1 Mar 2025 23:59:59.5", "Sun 2 Mar 2025 00:00:01"),
    ],
)
def test_dates_become_seconds(tmp_path, stamps):
    text = "when,from,to,distance\n" + "".join(f"{stamp},cart,A0,1.5\n" for stamp in stamps)
    assert np.diff(read(tmp_path, text)[1]) == pytest.approx([1.5])


@pytest.mark.parametrize(
    ("text", "anchors", "words"),
    [
        ("from,to,distance\na,b,1.5\n", ANCHORS, "name it with time"),
        ("1000000 0 970 2041 2885\n1000100 0 937 2049 2881\n", [], "names no anchors"),
        ("1000000 0 970 2041 2885\n1000100 0 937 2049 2881\n", ["A", "B"], "there are 2 anchors"),
        ("time,from,to,d\n9:00:01,a,b,1\n9:00:02,a,b,1\nsoon,a,b,1\n", [], 'line 4.*"soon" is no'),
    ],
)
def test_a_log_that_cannot_be_read_is_told_what_it_lacks(tmp_path, text, anchors, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, anchors)


def test_a_triangle_of_distances_may_lack_its_diagonal(tmp_path):
    records, _ = read(tmp_path, "3\n4 5\n6 7 8\n9 10 11 12\n", [], timed=False)
    assert len({node for record in records for node in record[1:3]}) == 5
