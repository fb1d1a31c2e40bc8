import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_entries
from tests.files.saving import entries, records

PLAIN = "from,to,distance\nZürich,b,1.5\nb,c,1234.25\nZürich,c,-3\n"
BODY = PLAIN.split("\n", 1)[1]
RECORDS = [("Zürich", "b", 1.5), ("b", "c", 1234.25), ("Zürich", "c", -3.0)]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")

SAME = {
    "plain": PLAIN,
    "no header": BODY,
    "unknown names": "p,q,r\n" + BODY,
    "tabs": PLAIN.replace(",", "\t"),
    "aligning tabs": "Zürich\tb\t1.5\nb\t\tc\t1234.25\nZürich\tc\t-3\n",
    "double colons": BODY.replace(",", "::"),
    "bars": PLAIN.replace(",", "|"),
    "runs of spaces": "  from   to  distance\n Zürich b  1.5 \n b   c 1234.25\nZürich  c -3",
    "decimal commas": GERMAN,
    "decimal commas without a header": GERMAN.split("\n", 1)[1],
    "decimal commas between spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": PLAIN.replace("1.5", '"1,5"').replace("1234.25", '"1234,25"'),
    "thousands commas": PLAIN.replace("1234.25", '"1,234.25"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": PLAIN.replace("1234", "1'234"),
    "scientific": PLAIN.replace("1234.25", "1.23425E+03").replace("1.5", "15d-1"),
    "typographic digits": PLAIN.replace("-3", "−３"),
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": PLAIN.encode("cp1252"),
    "one code page letter in utf-8": PLAIN.encode().replace("ü".encode(), b"\xfc", 1),
    "accents stored apart": PLAIN.replace("ü", "u\u0308", 1),
    "windows line ends": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "gzipped": gzip.compress(PLAIN.encode("utf-16"), mtime=0),
    "title": "Ranges in the hall\n\n" + PLAIN,
    "title with commas": "Ranges, hall B, second floor, May\n" + PLAIN,
    "title as wide as the table": "Ranges, hall B, May\n\n" + PLAIN,
    "title and no header": "Ranges, hall B\n" + BODY,
    "title between spaces": "Ranges in May\n" + PLAIN.replace(",", " "),
    "padded title": "Ranges,,\nExported:,2024-05-01,\n,,\n" + PLAIN,
    "comments": "# by radio, in metres\n% more\n" + PLAIN + "# the end\n",
    "commented header": "# distance,to,from\n1.5,b,Zürich\n1234.25,c,b\n-3,c,Zürich\n",
    "commented record": PLAIN + "#b,c,9\n",
    "code fence": f"```csv\n{PLAIN}```\n",
    "footnote": PLAIN + "\nSource: our own survey\n",
    "totals": PLAIN + "Total,,1232.75\n",
    "units": PLAIN.replace("distance\n", "distance\n,,(m)\n"),
    "excel's separator line": "sep=;\n" + GERMAN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "trailing separators below the header only": "from,to,distance\n" + BODY.replace("\n", ",\n"),
    "blank first column": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "spaces round cells": PLAIN.replace(",", " ,  "),
    "all quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in PLAIN.splitlines()),
    "other order and case": "Distance (m),TO,FROM\n1.5,b,Zürich\n1234.25,c,b\n-3,c,Zürich\n",
    "value first without a header": "1.5,Zürich,b\n1234.25,b,c\n-3,Zürich,c\n",
    "timestamp last": BODY.replace("\n", ",1700000000\n"),
    "timestamp first": "".join(f"2024-05-01 10:00:00,{line}\n" for line in BODY.splitlines()),
    "unix time first": "".join(f"170000000{n},{x}\n" for n, x in enumerate(BODY.splitlines())),
    "export details as wide as the table": "Exported 2024-05-01, 10:00, by Ann\n" + PLAIN,
    "pandas index": ",p,q,r\n0,Zürich,b,1.5\n1,b,c,1234.25\n2,Zürich,c,-3\n",
    "pandas numbered header": "0,1,2\n" + BODY,
    "r row names": '"p" "q" "r"\n"1" "Zürich" "b" 1.5\n"2" "b" "c" 1234.25\n"3" "Zürich" "c" -3\n',
    "two files joined": PLAIN.replace("b,c", "\ufefffrom,to,distance\nb,c"),
    "a note on some lines only": "from,to,distance,note\n" + BODY.replace("1.5", "1.5,windy"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_is_the_same_however_it_is_saved(tmp_path, content):
    assert records(entries(tmp_path, content)) == RECORDS


@pytest.mark.parametrize("separator", [",", ", ", " , ", " ", "\t", ";", "; ", "::"])
@pytest.mark.parametrize("header", [True, False])
def test_numeric_ids_are_read_with_every_separator(tmp_path, separator, header):
    rows = [("1", "10", 4.0), ("1", "31", 2.5), ("2", "10", 3.0), ("7", "31", 1.0)]
    lines = [("u", "i", "r")] * header + rows
    content = "\n".join(separator.join(map(str, line)) for line in lines)
    assert records(entries(tmp_path, content)) == rows


@pytest.mark.parametrize("header", ["user,item,rating", "a,b,c", "row,col,value", "i,j,x"])
@pytest.mark.parametrize("lines", [0, 1, 2, 3])
@pytest.mark.parametrize("rows", [["1,2,3", "4,5,6", "7,8,9"], ["p,q,1", "q,r,2", "r,p,3"]])
def test_a_site_with_a_header_and_few_lines_needs_no_keys(tmp_path, header, lines, rows):
    read = entries(tmp_path, "\n".join([header, *rows[:lines]]))
    assert [f"{r},{c},{v:g}" for r, c, v in records(read)] == rows[:lines]


def test_ids_near_a_billion_make_a_small_problem(tmp_path):
    read = entries(tmp_path, "999999999,1000000007,4\n5,999999998,2\n1000000001,17,3\n")
    assert read.row_labels == ["999999999", "5", "1000000001"]
    assert read.column_labels == ["1000000007", "999999998", "17"]


@pytest.mark.parametrize(
    "labels",
    [
        ["007", "7", "7.0"],
        ["NA", "null", "x"],
        ["#general", "#random", "x"],
        ['5" disk', "it's", "a;b"],
        ["New York", "San Luis Obispo", "Rio"],
        ["x" * 70 + "a", "x" * 70 + "b", "x" * 64],
        ["12345678901234567890", "12345678901234567891", "1e3"],
    ],
)
@pytest.mark.parametrize("header", ["", "from,to,value\n"])
def test_labels_stay_text(tmp_path, labels, header):
    rows = [(a, b, 1.5) for a in labels for b in labels if a != b]
    assert (
        records(entries(tmp_path, header + "".join(f"{a},{b},{v}\n" for a, b, v in rows))) == rows
    )


def test_labels_may_hold_single_spaces_between_runs_of_them(tmp_path):
    read = entries(tmp_path, "New York   Reno, NV   2711\nBoston     New York    215\n")
    assert records(read) == [("New York", "Reno, NV", 2711), ("Boston", "New York", 215)]


def test_ids_saved_as_floats_throughout_are_whole_numbers(tmp_path):
    rows = [(1, 20, 0.5), (1, 3, 2), (0, 20, 1), (4, 3, 1)]
    content = "".join(" ".join(f"{cell:.18e}" for cell in row) + "\n" for row in rows)
    assert records(entries(tmp_path, content)) == [(str(r), str(c), v) for r, c, v in rows]


def test_ids_with_thousands_separators_do_not_make_triples_a_matrix(tmp_path):
    read = entries(tmp_path, "50;1;3,5\n50;2;4\n1.012;1;2\n1.300;7;1\n")
    assert read.row_labels == ["50", "1.012", "1.300"]


@pytest.mark.parametrize("content", ["NA,b,1\nNA,c,2\n", "b,NA,1\nc,NA,2\n"])
def test_a_node_called_na_may_fill_a_whole_column(tmp_path, content):
    read = records(entries(tmp_path, content, nodes=True))
    assert "".join(f"{a},{b},{value:g}\n" for a, b, value in read) == content


@pytest.mark.parametrize("separator", [";", "\t", "::"])
@pytest.mark.parametrize("title", ["My data\n", "Survey of the sites, 2024\n\n"])
def test_a_title_does_not_decide_the_separator(tmp_path, title, separator):
    content = title + "n 1;n 2;4,5\nn 2;n 3;1,5\nn 1;n 3;2,5\n".replace(";", separator)
    assert records(entries(tmp_path, content))[0] == ("n 1", "n 2", 4.5)


def test_a_title_of_three_words_is_not_a_record(tmp_path):
    assert entries(
        tmp_path, "Ratings of 2024\n1 10 4\n1 11 3\n2 10 5\n3 10 5\n"
    ).row_labels == list("123")


def test_one_telling_name_does_not_swap_the_axes(tmp_path):
    assert records(entries(tmp_path, "product,shop,sold\ntea,north,3\n")) == [("tea", "north", 3)]


def test_records_without_a_value_are_skipped_and_counted(tmp_path):
    content = "a,b,\na,c,NA\na,d,?\na,e,NaN\na,f,-1.0\na,g,lost\nh,i,2\na,j\n"
    read = entries(tmp_path, content, missing=[-1, "lost"])
    assert records(read) == [("h", "i", 2)]
    assert (read.row_labels, read.column_labels) == (["h"], ["i"])
    assert "7 records without a value skipped" in read.note


def test_a_first_record_is_no_title_even_above_a_blank_line_and_a_gap(tmp_path):
    assert records(entries(tmp_path, "a,b,1\n\na,c,\nb,c,2\n")) == [("a", "b", 1), ("b", "c", 2)]


def test_columns_picks_by_name_or_number(tmp_path):
    content = "when,P,Q,rssi,mm\n5,a,b,-70,1200\n"
    assert records(entries(tmp_path, content, columns=["q", 2, "MM"])) == [("b", "a", 1200)]


@pytest.mark.parametrize(
    ("content", "keys", "value"),
    [
        ('a,b,"1,234"\na,c,12', {"decimal": "."}, 1234),
        ('a,b,"1,234"\na,c,12', {"decimal": ","}, 1.234),
        ("a;b;1.234\na;c;12", {"decimal": ","}, 1234),
        ("a;b;1.234\na;c;0.5", {}, 1.234),
        ("a;b;1,234\na;c;0,5", {}, 1.234),
        ("a,b,1.234\na,c,966", {}, 1.234),
    ],
)
def test_a_doubtful_number_is_settled_by_the_others_or_the_key(tmp_path, content, keys, value):
    assert entries(tmp_path, content, **keys).values[0] == value


REFUSED = [
    ("", "is empty"),
    (" \r\n\n", "is empty"),
    (",,\n,,\n", "is empty"),
    ("# nothing yet\n", "is empty"),
    (PLAIN + "a,b,far\n", 'line 5, column "distance": "far" is not a number'),
    ("a,b,far\na,c,1\nb,c,2\n", 'line 1, column 3: "far"'),
    ("from,to,distance\na,b,far\n", 'line 2, column "distance": "far"'),
    ("from to distance\na b far\na c 1\n", 'line 2, column "distance": "far"'),
    ("ann,1,good\nbob,2,bad\nann,2,bad\n", "is not a number"),
    (PLAIN + "a,b,1_0\n", '"1_0" is not a number'),
    (PLAIN + "a,b,1e999\n", "line 5.* is not finite"),
    (PLAIN + "a,b,1,5\n", "line 5 has 4 cells"),
    ("from,to,distance\na,b,1,5\nb,c,2,5\nc,d,3,5\n", "line 2 has 4 cells"),
    ('a,b,"1,234"\na,c,12', 'may be 1234 or 1.234; set decimal = ","'),
    ("a;b;1.234\na;c;966", "set decimal"),
    ("a\tb\t1.234\na\tc\t966", "set decimal"),
    ("a;b;1.5\na;c;2,5", "line 2.*another decimal mark.*1.5"),
    ("from,to\na,b\n", "triples need three"),
    ("1,2,3\n4,5,6\n7,8,9\n", 'format = "matrix" or format = "triples"'),
    ('[{"from": "a", "to": "b"}]', "JSON"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_a_fault_is_named_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match="data.csv.*" + message):
        entries(tmp_path, content)


def test_an_unknown_column_gets_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match='did you mean "distance"'):
        entries(tmp_path, PLAIN, columns=["from", "to", "distanse"])


def test_header_and_separator_overrule_the_guess(tmp_path):
    assert records(entries(tmp_path, "1,2,3\n1,5,6\n", header=True)) == [("1", "5", 6)]
    assert records(entries(tmp_path, "a;b,c;d,3\n", separator=",")) == [("a;b", "c;d", 3)]


def test_the_note_says_how_the_file_was_read(tmp_path):
    assert entries(tmp_path, ("Survey\n" + GERMAN + "b;d;\n").encode("utf-16")).note == (
        "data.csv: 3 records as triples, with 2 row and 2 column labels "
        '(columns "from", "to", "distance"; utf-16 text; separated by semicolons; '
        "1 title line skipped; decimal commas; 1 record without a value skipped)"
    )


label = st.text('ab0 ,;"\té|:.', min_size=1, max_size=12).map(str.strip).filter(bool)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(label, label, st.floats(-1e300, 1e300)), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("from", "to", "km"), *rows])
    read = records(entries(tmp_path_factory.getbasetemp(), text.getvalue(), decimal="."))
    assert [value for *_, value in read] == [value for *_, value in rows]
    # A column that is 0.0 throughout is read as whole numbers.
    assert all(got[:2] == row[:2] for got, row in zip(read, rows, strict=True) if "0.0" not in row)


@pytest.mark.parametrize("written", ["{} cm", "{}m", "${}", "{}/5"])
def test_no_other_column_stands_in_for_values_that_have_units(tmp_path, written):
    lines = [f"t{n % 2},a{n},{written.format(n + 1)},-8{n}" for n in range(5)]
    (tmp_path / "log.csv").write_text("\n".join(["tag,anchor,distance,rssi", *lines]))
    with pytest.raises(InputError, match=r'line 2, column "distance": .* is not a number'):
        read_entries(tmp_path / "log.csv", ReadOptions())
