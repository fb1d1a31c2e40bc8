import io

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_samples
from rcagents.files.readers.samples import read_features
from tests.files.saving import saved

PLAIN = "age,body mass,y\n50,31.5,1\n61,,0\n47,22.25,1\n"
BODY = PLAIN.split("\n", 1)[1]
MATRIX = [[50, 31.5], [61, np.nan], [47, 22.25]]


def samples(folder, content, target=None, features=None, **keys):
    path, options = saved(folder, content), ReadOptions(**keys)
    if features:
        return read_features(path, options, target, dict.fromkeys(features, "numbers"))
    return read_samples(path, options, target)


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("last", ["2.5", "NA", "1 234.5", "oops"])
def test_an_odd_cell_in_the_last_row_is_read_like_any_other(tmp_path, decimal, last):
    rows = np.random.default_rng(0).normal(size=(700, 3)).round(4)
    lines = ["a;b;y", *(";".join(map(str, row)) for row in rows), f"1.5;{last};1.5"]
    content = "\n".join(lines).replace(".", decimal)
    if last == "oops":
        with pytest.raises(InputError, match='line 702, column "b"'):
            samples(tmp_path, content)
    else:
        value = {"2.5": 2.5, "NA": np.nan, "1 234.5": 1234.5}[last]
        expected = np.vstack([rows[:, :2], [1.5, value]])
        np.testing.assert_array_equal(samples(tmp_path, content).matrix, expected)


SAME = {
    "plain": PLAIN,
    "german": PLAIN.replace(",", ";").replace(".", ",").replace(";1\n", ";1,0\n"),
    "signed targets": PLAIN.replace(",1\n", ",+1\n").replace(",0\n", ",0.0\n"),
    "pandas index": ",age,body mass,y\n0,50,31.5,1\n1,61,,0\n2,47,22.25,1\n",
    "r row names": '"age" "body mass" "y"\n"1" 50 31.5 1\n"2" 61 NA 0\n"3" 47 22.25 1\n',
    "aligned": "age  body mass  y\n 50       31.5  1\n 61          ?  0\n 47      22.25  1\n",
    "commented header": "# " + PLAIN,
    "title": "Patients,,\n" + PLAIN,
    "group names": "Patient,,Outcome\n" + PLAIN,
    "units": PLAIN.replace("y\n", "y\n(years),(kg),(0/1)\n"),
    "bare units": PLAIN.replace("y\n", "y\nyears,kg,\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "rows without a target": PLAIN + "33,20,?\n34,21,\n",
    "totals": PLAIN + "Total,53.75,2\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_feature_table_is_the_same_however_it_is_saved(tmp_path, content):
    read = samples(tmp_path, content)
    assert (read.features, read.named, read.target_name) == (["age", "body mass"], True, "y")
    assert read.targets == ["1", "0", "1"]
    np.testing.assert_array_equal(read.matrix, MATRIX)


def test_without_a_header_features_are_named_by_their_columns(tmp_path):
    read = samples(tmp_path, BODY, 1)
    assert (read.features, read.named, read.targets) == (["2", "3"], False, ["50", "61", "47"])


def test_a_feature_that_a_site_never_measured_keeps_its_column(tmp_path):
    read = samples(tmp_path, ",1,,0\n,2,,1\n")
    np.testing.assert_array_equal(read.matrix, [[np.nan, 1, np.nan], [np.nan, 2, np.nan]])


@pytest.mark.parametrize("target", ["age", "AGE", 1, "1"])
def test_the_target_is_found_by_name_or_number(tmp_path, target):
    assert samples(tmp_path, PLAIN, target).features == ["body mass", "y"]


@pytest.mark.parametrize("header", ["", "a,b,class\n", "0,1,class\n"])
@pytest.mark.parametrize(
    "classes", [["None", "mild", "None"], ["+", "-", "+"], ["True", "False", "True"]]
)
def test_classes_may_be_words(tmp_path, header, classes):
    content = header + "".join(f"1.5,{row},{name}\n" for row, name in enumerate(classes))
    assert samples(tmp_path, content).targets == classes


def test_markers_apply_to_features_and_targets(tmp_path):
    read = samples(tmp_path, "a,y\n-9,1\n2,-9.0\nTRUE,0\n", missing=[-9])
    np.testing.assert_array_equal(read.matrix, [[np.nan], [1]])
    assert "1 row without a target skipped; 1 missing value" in read.note


def test_columns_and_exclude_choose_the_features(tmp_path):
    content = "name,a,y,b\nann,1,0,5\nbob,2,1,6\n"
    assert samples(tmp_path, content, exclude=["name", 4]).features == ["a"]
    assert samples(tmp_path, content, columns=["a", "b", "y"]).matrix.tolist() == [[1, 5], [2, 6]]
    assert samples(tmp_path, content, "y", columns=["b"]).targets == ["0", "1"]


def test_a_header_alone_is_a_site_without_rows(tmp_path):
    read = samples(tmp_path, "a,b,y\n")
    assert (read.features, read.matrix.shape, read.targets) == (["a", "b"], (0, 2), [])


@pytest.mark.parametrize(
    "content",
    [
        "Body_Mass,id,AGE\n31.5,ann,50\n,bob,61\n22.25,cy,47\n",
        "y,body mass,age\n1,31.5,50\n,,61\n0,22.25,47\n",
        "50,31.5\n61,\n47,22.25\n",
        BODY,
    ],
)
def test_rows_to_predict_are_matched_to_the_model_and_never_skipped(tmp_path, content):
    read = samples(tmp_path, content, "y", ["age", "body mass"])
    np.testing.assert_array_equal(read.matrix, MATRIX)


@pytest.mark.parametrize("content", ["9,1.5,2\n", "1.5,2\n"])
def test_numbered_features_are_found_with_or_without_the_target(tmp_path, content):
    assert samples(tmp_path, content, 1, ["2", "3"]).matrix.tolist() == [[1.5, 2]]


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_stays_sparse(tmp_path, zero_based):
    values = np.array([[0, 0, 0], [1.5, 0, 2], [0, -3, 0]])
    stream = io.BytesIO()
    dump_svmlight_file(values, [1, -1, 1], stream, zero_based=zero_based, comment="made here")
    read = samples(tmp_path, stream.getvalue())
    assert (read.matrix.format, read.matrix.nnz, read.targets) == ("csr", 3, ["1", "-1", "1"])
    assert read.matrix.toarray().tolist() == values.tolist()
    assert read.features == list("012" if zero_based else "123")


def test_libsvm_rows_to_predict_get_the_columns_of_the_model(tmp_path):
    read = samples(tmp_path, "1:5 9:1\n2:7\n", features=["2", "1", "12"])
    assert (read.matrix.toarray().tolist(), read.targets) == ([[0, 5, 0], [7, 0, 0]], None)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (PLAIN, {"target": "agee"}, 'did you mean "age"'),
        (PLAIN, {"target": 0}, "count from 1 to 3"),
        (BODY, {"target": "age"}, "no header"),
        (PLAIN, {"features": ["age", "height"]}, 'no column "height"'),
        ("1,2,3,4,5\n", {"features": ["a", "b"]}, "5 columns and the model has 2 features"),
        ("a,a,y\n1,2,3\n", {}, '2 columns called "a"'),
        ("y\n1\n2\n", {}, "no feature"),
        ("old,31.5,1\n61,2,0\n47,22,1\n", {}, 'line 1, column 1: "old"'),
        ("a,b,y\nold,31.5,1\n61,2,0\n", {}, 'line 2, column "a": "old"'),
        ("1 1:2 3:x\n", {}, 'line 1: "3:x"'),
        ("1 1:2\n1 3:1 3:2\n", {}, "line 2 has an index twice"),
        ("1 1:2 99999999999999999999:1\n", {}, "past the limit"),
    ],
)
def test_a_fault_is_named(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        samples(tmp_path, content, **keys)
