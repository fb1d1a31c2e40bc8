import numpy as np
import openpyxl
import pandas as pd
import pytest

from rcagents.core.errors import InputError
from tests.files.saving import as_bytes, entries, records

FRAME = pd.DataFrame(
    [[0, 1.5, np.nan, 7], [2, 0, 3, 8], [4, 5.25, 0, 9]], list("xyz"), list("zyxw"), dtype=float
)
PLAIN = FRAME.to_csv()


def known(frame):
    return sorted((str(r), str(c), v) for (r, c), v in frame.stack().dropna().items())


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return as_bytes(book.save)


SAME = {
    "blank corner": PLAIN,
    "named corner": "site" + PLAIN,
    "no corner": PLAIN[1:],
    "tabs": FRAME.to_csv(sep="\t"),
    "german": FRAME.to_csv(sep=";", decimal=","),
    "printed": FRAME.to_string(),
    "title": "Delays,,,,\n\n" + PLAIN,
    "title over a printed table": "Delays in ms\n" + FRAME.to_string(),
    "columns in another order": FRAME[list("wxyz")].to_csv(),
    "labels last": FRAME.assign(site=FRAME.index).to_csv(index=False),
    "remarks": FRAME.assign(remarks="checked").to_csv(),
    "totals": FRAME.assign(Total=FRAME.sum(axis=1)).to_csv() + "Total,6,6.75,3,24,39.75\n",
    "units": PLAIN.replace("w\n", "w\n,ms,ms,ms,ms\n"),
    "dashes for units": PLAIN.replace("w\n", "w\n,-,-,-,-\n"),
    "xlsx": as_bytes(FRAME.to_excel),
    "xlsx with margins": as_bytes(lambda stream: FRAME.to_excel(stream, startrow=3, startcol=2)),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_labelled_matrix_is_matched_by_label(tmp_path, content):
    assert sorted(records(entries(tmp_path, content))) == known(FRAME)


@pytest.mark.parametrize("corner", [None, "id", "user"])
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 4), (30, 5), (5, 30)])
@pytest.mark.parametrize("start", [0, 101])
def test_labels_may_be_numbers(tmp_path, corner, shape, start):
    values = np.random.default_rng(0).integers(1, 6, shape).astype(float)
    frame = pd.DataFrame(values, *(np.arange(size) + start for size in shape))
    content = frame.to_csv(index_label=corner, float_format="%g")
    assert sorted(records(entries(tmp_path, content))) == known(frame)


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 4), (30, 3), (30, 5), (3, 30)])
@pytest.mark.parametrize("save", [np.savetxt, np.save])
def test_a_bare_matrix_is_labelled_from_zero(tmp_path, shape, save):
    values = np.random.default_rng(0).normal(size=shape)
    values[0, 0] = values[1, 1] = np.nan
    read = entries(tmp_path, as_bytes(lambda stream: save(stream, values)))
    assert sorted(records(read)) == known(pd.DataFrame(values))


@pytest.mark.parametrize("shape", [(5, 5), (40, 20), (6, 40)])
def test_a_bare_matrix_of_ratings_is_not_taken_for_triples(tmp_path, shape):
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 6, shape))
    for header in (False, True):
        read = entries(tmp_path, frame.to_csv(header=header, index=False))
        assert sorted(records(read)) == known(frame)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (",1.5,2,3\n1.5,,4,5\n2,4,,6\n3,5,6,\n", "-abc/a-de/bd-f/cef-"),
        ("1.5,2,,3\n,,,\n4,5,,6\n2,3,,4\n", "ab-c/----/de-f/bc-d"),
        (",1.5,2,\n,3,4,\n,5,6,\n,2,2,\n", "-ab-/-cd-/-ef-/-bb-"),
        ("1.5\n2,3\n4,5,6\n2,2,2,2\n", "a---/bc--/def-/bbbb"),
        ("1.5\n2 3\n4 5 6\n2 2 2 2\n", "a---/bc--/def-/bbbb"),
    ],
)
def test_blanks_keep_their_places_in_a_bare_matrix(tmp_path, content, rows):
    value = dict(zip("abcdef-", [1.5, 2, 3, 4, 5, 6, np.nan], strict=True))
    frame = pd.DataFrame([[value[letter] for letter in row] for row in rows.split("/")])
    read = entries(tmp_path, content, format="matrix")
    assert sorted(records(read)) == known(frame)
    assert read.row_labels == read.column_labels == list("0123")


@pytest.mark.parametrize("keys", [{"index": False}, {"header": False}])
def test_a_square_matrix_labelled_on_one_edge_uses_those_labels_on_both(tmp_path, keys):
    frame = pd.DataFrame(np.arange(16).reshape(4, 4) * 1.5, list("pqrs"), list("pqrs"))
    assert sorted(records(entries(tmp_path, frame.to_csv(**keys)))) == known(frame)


@pytest.mark.parametrize("films", [["Movie A", "Movie B", "Heat"], ["Up", "Scary Movie", "Heat"]])
def test_column_labels_that_sound_like_roles_do_not_make_triples(tmp_path, films):
    frame = pd.DataFrame([[1, 2, 3], [2, 5, 4]], ["ann", "bob"], films)
    assert sorted(records(entries(tmp_path, frame.to_csv(index_label="user")))) == known(frame)


@pytest.mark.parametrize("corner", [None, "Ort"])
def test_numeric_labels_may_be_scattered(tmp_path, corner):
    values = np.random.default_rng(0).integers(1, 6, (6, 4))
    frame = pd.DataFrame(values, [4990, 37, 3967, 580, 70, 2], [4127, 710, 17, 154])
    assert sorted(records(entries(tmp_path, frame.to_csv(index_label=corner)))) == known(frame)


def test_a_blank_row_keeps_its_number_where_blanks_mark_missing_values(tmp_path):
    assert records(entries(tmp_path, "1.5,,2,3,4\n,,,,\n,,,,6\n"))[-1] == ("2", "4", 6)
    assert records(entries(tmp_path, "1.5,1,2,3,4\n,,,,\n1,1,1,1,6\n"))[-1] == ("1", "4", 6)


def test_a_row_without_values_is_still_listed(tmp_path):
    assert entries(tmp_path, PLAIN + "v,,,,\n").row_labels == list("xyzv")


def test_format_settles_a_bare_three_by_three(tmp_path):
    content = "0,1,2\n1,0,3\n2,3,0\n"
    with pytest.raises(InputError, match="format"):
        entries(tmp_path, content, nodes=True)
    assert len(entries(tmp_path, content, format="matrix").values) == 9
    assert len(entries(tmp_path, content, format="triples").values) == 3


def test_a_table_of_nodes_that_is_not_square_is_triples(tmp_path):
    assert records(entries(tmp_path, "1,2,3\n2,4,5", nodes=True)) == [("1", "2", 3), ("2", "4", 5)]


def test_bounds_may_be_infinite(tmp_path):
    content = "0,inf\n-Inf,1.5\n"
    assert entries(tmp_path, content, allow_infinite=True).values.tolist() == [
        0,
        np.inf,
        -np.inf,
        1.5,
    ]
    assert entries(tmp_path, content, missing=["inf", "-inf"]).values.tolist() == [0, 1.5]


def test_triples_may_be_an_array(tmp_path):
    rows = [(0, 7, 1.5), (0, 9, 2.5), (3, 7, 0.5), (3, 9, 1.0)]
    named = np.array(rows, [("user", int), ("item", int), ("rating", float)])
    for array in (np.array(rows), named):
        read = entries(tmp_path, as_bytes(lambda stream, array=array: np.save(stream, array)))
        assert records(read) == [(str(r), str(c), v) for r, c, v in rows]


def test_the_fullest_sheet_is_read_unless_one_is_named(tmp_path):
    book = workbook(
        Notes=[["p", "q", 1]], Data=[["007", 7, 1.234], ["a,b", 'c"', 966], ["e", "f", None]]
    )
    assert records(entries(tmp_path, book)) == [("007", "7", 1.234), ("a,b", 'c"', 966)]
    assert records(entries(tmp_path, book, sheet="notes")) == [("p", "q", 1)]
    with pytest.raises(InputError, match='one of "Notes", "Data"'):
        entries(tmp_path, book, sheet="Other")


REFUSED = [
    ("about 0,1.5,2.5,3.5\n1.5,0,4,5\n2.5,4,0,6\n3.5,5,6,0\n", 'line 1, column 1: "about 0"'),
    ("0,far,2.5,3.5\n1.5,0,4,5\n2.5,4,0,6\n3.5,5,6,0\n", 'line 1, column 2: "far"'),
    ("0 1.5 2 3\n1.5 0 4\n2 4 0 6\n3 5 6 0\n", "line 2 has 3 cells"),
    (PLAIN + "x,1,1,1,1\n", 'line 2 and line 5 are both labelled "x"'),
    (",9,2,3\n9,,4,5\n2,4,,6\n3,5,6,\n", "header = true or header = false"),
    ("1,2,3,4\n2,2,3,1\n1,4,4,4\n3,3,1,2\n4,1,2,2\n", "format"),
    ("city,Jan,Feb\nOslo,1,2\nRome,8,9\n", "format"),
    ("a,b,c\n0,1,2\n1,0,3\n2,3,0\n", "format"),
    ("ann,1,2,3\nbob,4,,1\ncy,1,1,5\n", "header = true"),
    ("1,10\n2,20\n3,30\n", "format"),
    (as_bytes(lambda stream: np.save(stream, np.array([[{}]]))), "pickled"),
    (as_bytes(lambda stream: np.save(stream, np.ones((2, 2, 2)))), "shape"),
    (as_bytes(lambda stream: np.save(stream, np.ones((9, 9))))[:-8], "cut short"),
    (as_bytes(lambda stream: np.savez(stream, np.ones(2))), "not a readable .xlsx"),
    (workbook(Empty=[]), "is empty"),
    (workbook(Data=[[], ["a", "b", 1], ["a", "c", "far"], ["b", "c", 2]]), "row 3, column 3"),
    (workbook(Data=[["a", "b", "1.148"], ["a", "c", "966"]]), "set decimal"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, content)


@pytest.mark.filterwarnings("error")
def test_an_array_that_python_2_saved_is_read_without_numpys_warning(tmp_path):
    new = as_bytes(lambda stream: np.save(stream, np.arange(20.0).reshape(4, 5)))
    old = new.replace(b"(4, 5), }  ", b"(4L, 5L), }")
    assert old != new
    assert records(entries(tmp_path, old)) == records(entries(tmp_path, new))
