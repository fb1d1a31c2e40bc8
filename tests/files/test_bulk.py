"""A large file, read in chunks and mostly by pyarrow, gives what a small one gives."""

import json
import random

import pytest

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions
from rcagents.files.cells.grid import NumberColumn
from rcagents.files.source import as_table, load
from rcagents.files.text import chunks
from tests.files.saving import saved

ODD_CELLS = [
    *("", "NA", "nUll", "-0", "0x1F", "inf", "nan(1)", "5.", "+1", "007", "1.234", "1e999", "oops"),
    *('"1,234.5"', '5"', '"a\nb"', ' "q" ', '"a""b"', '="007"', "'=x", "é", "TRUE", "1_0"),
]


def outcome(path):
    """All that can be asked of a table, and whether any of it came as numbers."""
    try:
        table = as_table(load(path, ReadOptions()))
    except InputError as error:
        return str(error), False
    table.take_header(True)
    found = [table.names, table.grid.lines.tolist(), table.positions().tolist()]
    for column in range(table.shape[1]):
        labels, codes = table.labels(column)
        found.append((labels, codes.tolist()))
        try:
            found.append(table.copy().numbers([column]).tobytes())
        except InputError as error:
            found.append(str(error))
    parts = [part for stretch in table.grid.stretches for part in stretch.columns]
    return [*found, table.remarks], any(isinstance(part, NumberColumn) for part in parts)


def both_ways(folder, content, monkeypatch):
    path = saved(folder, content)
    whole, _ = outcome(path)
    with monkeypatch.context() as patch:
        for name, size in {"SMALL": 1000, "HEAD": 100, "BODY": 900}.items():
            patch.setattr(chunks, name, size)
        chunked, in_bulk = outcome(path)
    assert chunked == whole
    return whole, in_bulk


def rows(draw, count=260):
    return [
        [f"u{draw.randrange(9)}", f"{draw.gauss(0, 3):.2f}", "7", str(draw.randrange(999))]
        for _ in range(count)
    ]


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "::", "   "])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_each_dialect_is_read_in_bulk(tmp_path, monkeypatch, separator, end):
    lines = ["Survey of May", *map(separator.join, [list("pqrs"), *rows(random.Random(0))])]
    content = "\ufeff" + end.join([*lines, "Source: our own"])
    content = content.replace(".", ",") if separator == ";" else content
    whole, in_bulk = both_ways(tmp_path, content, monkeypatch)
    assert in_bulk
    assert whole[:2] == [list("pqrs"), list(range(3, 263))]


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_an_odd_cell_in_the_body_is_read_as_anywhere_else(tmp_path, monkeypatch, cell):
    table = rows(random.Random(cell))
    table[100][0] = table[130][1] = table[160][3] = cell
    content = "".join(",".join(row) + "\n" for row in [list("pqrs"), *table])
    assert both_ways(tmp_path, content, monkeypatch)[1]


@pytest.mark.parametrize(
    "line",
    [
        "",
        ",,,",
        "# a, b, c, d",
        "p,q,r,s",
        "u1,2.5",
        "u1,2.5,7,7,7",
        'u1,2,7,"' + "long\n" * 400 + '"',
    ],
    ids=lambda line: line[:12],
)
def test_an_odd_line_in_the_body_is_read_as_anywhere_else(tmp_path, monkeypatch, line):
    lines = list(map(",".join, [list("pqrs"), *rows(random.Random(0))]))
    lines.insert(120, line)
    assert both_ways(tmp_path, "\n".join(lines), monkeypatch)[0]


def test_a_decimal_comma_far_down_changes_how_the_points_above_are_read(tmp_path, monkeypatch):
    content = "p,q\n" + "u,1.234\n" * 400 + 'u,"2,5"\n' + "u,1.234\n" * 100
    whole, in_bulk = both_ways(tmp_path, content, monkeypatch)
    assert in_bulk
    assert set(memoryview(whole[6]).cast("d")) == {1234, 2.5}


@pytest.mark.parametrize("odd", [{}, {"q": "NA"}, {"s": 1.5}, {"new": 1}, {"p": None, "r": None}])
def test_json_lines_are_read_in_bulk(tmp_path, monkeypatch, odd):
    table = rows(random.Random(0))
    table = [{"p": p, "q": float(q), "r": len(s) > 2, "s": int(s)} for p, q, _, s in table]
    table[130] |= odd
    assert both_ways(tmp_path, "\n".join(map(json.dumps, table)), monkeypatch)[1]


@pytest.mark.parametrize("line", ["'u1',?,7,1", "% note", "{1 2.5}", "u1,oops,7,1", "u1,1"])
def test_arff_is_read_in_bulk(tmp_path, monkeypatch, line):
    head = "@relation r\n@attribute p string\n" + "".join(f"@attribute {n} real\n" for n in "qrs")
    lines = list(map(",".join, rows(random.Random(0))))
    lines.insert(120, line)
    whole, in_bulk = both_ways(tmp_path, head + "@data\n" + "\n".join(lines), monkeypatch)
    assert in_bulk or "line 127" in whole
