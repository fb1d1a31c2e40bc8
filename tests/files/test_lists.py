import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_ids, read_pairs, read_points, write_rows
from tests.files.saving import entries, records, saved


@pytest.mark.parametrize(
    "content",
    [
        "node,x,y\n007,1.5,2\nNA,0,-4\n",
        "007 1.5 2\nNA 0 -4\n",
        "Y (m);Name;X (m);note\n2;007;1,5;wall\n-4;NA;0;\n",
        "anchor,east,north\n007,1.5,2\nNA,0,-4\nlost,,\n007,1.5,2\n",
        "node,x,y,z\n007,1.5,2,\nNA,0,-4,\nTotal,1.5,-2,\n",
        ",id,x,y\n0,007,1.5,2\n1,NA,0,-4\n",
    ],
)
def test_positions_are_the_same_however_they_are_saved(tmp_path, content):
    options = ReadOptions(columns=["from", "to", "mm"], header=False)  # meant for the ranges
    read = read_points(saved(tmp_path, content), options)
    assert (read.labels, read.coordinates.tolist()) == (["007", "NA"], [[1.5, 2], [0, -4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n", "node,x,y"),
        ("a,1,2\na,1,3\n", "line 2.*another position in line 1"),
        ("node,x,y\na,1,\nb,1,2\n", 'line 2, column "y"'),
    ],
)
def test_a_faulty_position_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_points(saved(tmp_path, content), ReadOptions())


@pytest.mark.parametrize(
    ("content", "known", "pairs"),
    [
        ("from,to\na,b\n", "ab", ["ab"]),
        ("TO,FROM\nb,a\n", "ab", ["ab"]),
        ("a,b\n", "ab", ["ab"]),
        ("p,q\na,b\n", "ab", ["pq", "ab"]),
        ("8 9\n1 2\n", "12", ["89", "12"]),
        ("u,i\n1,2\n", "12", ["12"]),
        ("city1,city2\na,b\n", "ab", ["ab"]),
        ("p,q,r\na,b,1.5\n", "ab", ["ab"]),
        ("p,q,2\na,b,1.5\n", "ab", ["pq", "ab"]),
        ("rating,userId,movieId\n4,1,2\n", "12", ["12"]),
        (",user,item\n0,1,2\n", "12", ["12"]),
        ("user,item\n", "12", []),
        ("from,to\n", ["from", "to"], [("from", "to")]),
        ("new user,new film\na,b\n", "ab", [("new user", "new film"), "ab"]),
    ],
)
def test_a_first_line_is_a_header_only_if_it_reads_as_one(tmp_path, content, known, pairs):
    read = read_pairs(saved(tmp_path, content), ReadOptions(), set(known))
    assert read == [tuple(pair) for pair in pairs]


@pytest.mark.parametrize(
    ("content", "known", "ids"),
    [
        ("user\nu1\nu9\n", ["u1"], ["u1", "u9"]),
        ("u9\nu1\n", ["u1"], ["u9", "u1"]),
        ("kunde\n7\n8\n", ["7"], ["7", "8"]),
        ("Our regulars\n\nuser,\nu1,\nu2,\n", ["u1"], ["u1", "u2"]),
        ("Our regulars\nuser\nu1\nu2\n", ["u1"], ["u1", "u2"]),
        ("user\n", ["user"], ["user"]),
        (",score,userId\n0,1.5,7\n", ["7"], ["7"]),
        ("Ann Lee\nBo Yu\n", ["Ann Lee"], ["Ann Lee", "Bo Yu"]),
    ],
)
def test_a_list_of_ids_may_have_a_header_and_other_columns(tmp_path, content, known, ids):
    assert read_ids(saved(tmp_path, content), ReadOptions(), known) == ids


def written(rows):
    stream = io.StringIO()
    write_rows(stream, rows)
    return stream.getvalue()


def test_text_cannot_act_as_a_formula_and_numbers_stay_numbers():
    row = ["=1+1", "+A1", "-2+3", "@x", " =x", "a;=b", "-1", -0.1, 3, None]
    assert written([row]) == "'=1+1,'+A1,'-2+3,'@x,' =x,\"a;=b\",-1,-0.1,3,\n"


@given(st.lists(st.text("='+-@1a,\"#%;\n ", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_written_labels_match_when_read_back(tmp_path_factory, labels):
    rows = [(label, "<script>", 0.1) for label in labels]
    content = written([("from", "to", "value"), *rows])
    assert records(entries(tmp_path_factory.getbasetemp(), content)) == rows
