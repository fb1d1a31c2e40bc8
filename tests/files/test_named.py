"""Parquet, JSON lines and ARFF, which name their own columns."""

import datetime
import decimal
import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import arff

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_graph, read_pairs, read_points, read_samples
from rcagents.files.source import as_table, load
from tests.files.saving import FORMATS, as_bytes, entries, records, saved


def patients(rows=30):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "dose (mg)": random.normal(50, 20, rows).round(6),
            "visits": random.integers(0, 40, rows),
            "ward": random.choice(["A, east", "O'Neill", "Süd"], rows),
            "smoker": random.random(rows) < 0.5,
            "seen": pd.Timestamp("2024-02-27") + pd.to_timedelta(random.integers(0, 99, rows), "D"),
            "stay": random.uniform(1, 9, rows).round(2),
        }
    )
    frame.loc[[0, 7], "dose (mg)"] = frame.loc[[4], "ward"] = np.nan
    return frame


def cells(folder, content, **keys):
    table = as_table(load(saved(folder, content), ReadOptions(**keys)))
    return [table.row(row) for row in range(table.height)]


@pytest.mark.parametrize("save", FORMATS.values(), ids=FORMATS)
def test_a_table_gives_the_same_samples_in_every_format(tmp_path, save):
    frame = patients()
    read = read_samples(saved(tmp_path, save(frame)), ReadOptions(), None, quantity=True)
    assert (read.features, read.target_name) == (list(frame)[:-1], "stay")
    np.testing.assert_array_equal(read.targets, frame.stay)
    numbers = frame[["dose (mg)", "visits", "smoker"]].astype(float)
    np.testing.assert_array_equal(read.matrix[:, [0, 1, 3]], numbers)
    np.testing.assert_array_equal(read.matrix[:, 4], (frame.seen - pd.Timestamp(0)).dt.days)
    wards = dict(enumerate(read.others[2].labels))
    assert [wards.get(code, "") for code in read.matrix[:, 2]] == frame.ward.fillna("").tolist()


@pytest.mark.parametrize("save", FORMATS.values(), ids=FORMATS)
def test_every_reader_of_tables_takes_every_format(tmp_path, save):
    links = pd.DataFrame({"to": ["b", "007"], "from": ["a", "b"], "km": [1.5, 2.0]})
    path = saved(tmp_path, gzip.compress(save(links)), "links")
    assert records(entries(tmp_path, save(links))) == [("a", "b", 1.5), ("b", "007", 2)]
    assert read_pairs(path, ReadOptions(), "ab") == [("a", "b"), ("b", "007")]
    assert read_graph(path, None).edges == [("a", "b"), ("b", "007")]
    points = saved(tmp_path, save(pd.DataFrame({"y": [1.5], "node": ["a"], "x": [-2]})))
    assert read_points(points, ReadOptions()).coordinates.tolist() == [[-2, 1.5]]
    frame = patients().drop(columns=["seen", "smoker"])
    read, plain = (
        entries(tmp_path, content, exclude=["stay"], format="matrix")
        for content in (save(frame), FORMATS["csv"](frame))
    )
    assert (records(read), read.column_labels) == (records(plain), ["dose (mg)", "visits"])


def test_the_index_of_a_data_frame_labels_the_rows(tmp_path):
    frame = pd.DataFrame(np.arange(12.0).reshape(3, 4), list("xyz"), list("pqrs"))
    assert records(entries(tmp_path, frame.to_parquet())) == records(
        entries(tmp_path, frame.to_csv())
    )


def test_parquet_types_are_spelled_as_people_write_them(tmp_path):
    noon = datetime.datetime(2024, 3, 1, 12, 30)
    columns = {
        "id": (pa.array([2**62 + 1, None]), "4611686018427387905"),
        "unsigned": (pa.array([2**64 - 1, None], pa.uint64()), "18446744073709551615"),
        "half": (pa.array([0.5, None], pa.float32()), "0.5"),
        "price": (pa.array([decimal.Decimal("1.10"), None]), "1.1"),
        "kind": (pa.array(["é", None]).dictionary_encode(), "é"),
        "old text": (pa.array([b"ab", None]), "ab"),
        "bytes": (pa.array([b"\xff", None]), "ff"),
        "day": (pa.array([noon.date(), None]), "2024-03-01"),
        "time": (pa.array([noon, None], pa.timestamp("ns")), "2024-03-01 12:30:00"),
        "zoned": (
            pa.array([noon, None], pa.timestamp("ms", "+01:00")),
            "2024-03-01 13:30:00+01:00",
        ),
        "nothing": (pa.nulls(2), ""),
        "site": (pa.array([{"x": 4}, None]), "4"),
    }
    table = pa.table({name: array for name, (array, _) in columns.items()} | {"tags": [[1], []]})
    content = as_bytes(lambda stream: parquet.write_table(table, stream))
    names, first, second = cells(tmp_path, content)
    assert names == [*list(columns)[:-1], "site.x"]
    assert (first, any(second)) == ([text for _, text in columns.values()], False)
    assert '"tags"' in load(tmp_path / "data.csv", ReadOptions()).note("")


def test_json_lines_may_lack_keys_and_nest(tmp_path):
    content = '{"a": 1.50, "y": "NA"}\n\n{"b": {"c": null, "d": [true]}, "y": 12345678901234567891}'
    assert cells(tmp_path, f"```json\n// made\n{content},\n```") == [
        ["a", "b.c", "b.d.0", "y"],
        ["1.50", "", "", "NA"],
        ["", "", "True", "12345678901234567891"],
    ]


HEAD = "% weather\n@RELATION w\n@ATTRIBUTE 'the sky' {sunny, 'a, b'}\n@attribute t REAL\n"
HEAD += "@attribute ward {1,2,3} % codes\n@DATA\n"


def test_arff_is_read_as_scipy_reads_it(tmp_path):
    content = HEAD.replace(" % codes", "") + "'a, b',1.5,3\n% no\nsunny,?,1\n?,-2e1,2\n"
    theirs, meta = arff.loadarff(io.StringIO(content))
    table = load(saved(tmp_path, content), ReadOptions())
    table.take_header(False)
    assert (table.names, table.coded) == (meta.names(), {2})
    np.testing.assert_array_equal(table.numbers([1])[:, 0], theirs["t"])
    assert [table.cell(row, 0) or "?" for row in range(3)] == [
        s.decode() for s in theirs["the sky"]
    ]


def test_nominal_tickets_of_which_some_are_numbers_are_text_as_in_csv(tmp_path):
    frame = patients().assign(ticket=[f"{'A' * (row % 3 == 0)}{row}" for row in range(30)])
    assert not load(saved(tmp_path, FORMATS["arff"](frame)), ReadOptions()).coded


def test_a_sparse_arff_row_leaves_out_zeros_and_first_levels(tmp_path):
    assert cells(tmp_path, HEAD + "{1 4.5}\n{0 'a, b', 2 ?}\n{}\nsunny 7 2 % spaces\n")[1:] == [
        ["sunny", "4.5", "1"],
        ["a, b", "0", ""],
        ["sunny", "0", "1"],
        ["sunny", "7", "2"],
    ]


REFUSED = [
    (patients().to_parquet()[:-9], "not a readable Parquet file"),
    (b"PAR1" + bytes(40) + b"PAR1", "not a readable Parquet file"),
    ('{"a": 1}\n{"a": 2', "line 2 is not a record in JSON"),
    ('{"a": 1}\n[1]\n', "line 2 .*no object"),
    ('{"a": 1, "a": 2}\n', '"a" twice'),
    ('{"a": ' + "[" * 5000, "too deep"),
    (patients().to_json(date_format="iso"), "whole columns.*lines=True"),
    (patients().to_json(date_format="iso", indent=1), "one JSON document"),
    (HEAD + "sunny,1\n", "line 7 .*2 values for 3 attributes"),
    (HEAD + "sunny,1,1\nsuny,1,1\n", 'line 8 .*"suny" is not among the levels'),
    (HEAD + "sunny,warm,1\n", '"warm" is not a number'),
    (HEAD + "sunny,1,1,{5}\n", "weights"),
    (HEAD + "{3 1}\n", "indices below 3"),
    (HEAD + "'sunny,1,1\n", "quote is not closed"),
    (HEAD.replace("REAL", "relational"), 'line 4 .*"relational"'),
    (HEAD.replace("@DATA", ""), "without @data"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        cells(tmp_path, content)
