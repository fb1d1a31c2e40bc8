"""Tables of things and their measurements: which columns are fitted, and the way back."""

import io

import msgpack
import numpy as np
import pandas as pd
import pytest

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, filled_rows, read_entries, sheet_of, write_rows
from tests.files.saving import entries, records, saved

MEASURED = ["age", "height", "weight"]


def animals(rows=40):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "name": [f"no. {number}" for number in range(rows)],
            "kind": random.choice(["goat", "sheep", "cow"], rows),
            "origin": random.choice(["east", "west"], rows),
            "age": random.integers(1, 5, rows).astype(float),
            "height": random.uniform(50, 150, rows).round(1),
            "weight": random.integers(20, 900, rows).astype(float),
        }
    )
    frame.loc[[3, 17], "height"] = frame.loc[[5], "weight"] = np.nan
    return frame


def dense(read):
    matrix = np.full((len(read.row_labels), len(read.column_labels)), np.nan)
    matrix[read.rows, read.columns] = read.values
    return pd.DataFrame(matrix, read.row_labels, read.column_labels)


def filled(read, sheet):
    whole, stream = dense(read).fillna(-1), io.StringIO()
    write_rows(stream, filled_rows(sheet, lambda rows, columns: whole.loc[rows, columns].values))
    return stream.getvalue()


@pytest.mark.parametrize(
    "order",
    [
        "kind origin age height weight",
        "name kind age height weight",
        "age kind height weight",
        "age height kind weight origin",
        "height weight age origin name",
        "kind age height weight",
        "name age origin height weight kind",
    ],
)
def test_a_table_with_words_and_gaps_is_fitted_by_its_numbers_and_comes_back_whole(tmp_path, order):
    frame = animals()[order.split()]
    read = entries(tmp_path, frame.to_csv(index=False))
    np.testing.assert_array_equal(dense(read)[MEASURED], frame[MEASURED])
    assert (len(read.column_labels), read.warnings) == (3, ())
    assert read.numbered_rows == ("name" not in order)
    again = pd.read_csv(io.StringIO(filled(read, msgpack.unpackb(msgpack.packb(read.sheet)))))
    pd.testing.assert_frame_equal(again, frame.fillna(-1), check_dtype=False)


@pytest.mark.parametrize("style", [None, "%.2f", "%g"])
def test_known_values_come_back_as_they_were_written(tmp_path, style):
    content = animals().dropna().to_csv(index=False, float_format=style)
    read = entries(tmp_path, content)
    assert filled(read, read.sheet) == content


def test_a_row_of_totals_is_not_fitted(tmp_path):
    content = animals().drop(columns="name").to_csv(index=False)
    assert records(entries(tmp_path, content + "Total,,9,9,9\n")) == records(
        entries(tmp_path, content)
    )


def test_a_sheet_can_be_cut_to_some_rows(tmp_path):
    read = entries(tmp_path, ",a,b,c,note\nx,1,,3,=1+1\ny,4,5,6,ok\nz,NA,8.5,9,late\n")
    assert filled(read, sheet_of(read.sheet, [2, 0])) == (
        ",a,b,c,note\nz,-1,8.5,9,late\nx,1,-1,3,'=1+1\n"
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"exclude": ["AGE"]},
        {"exclude": [3]},
        {"exclude": ["age", "kind", 2]},
        {"format": "matrix", "columns": ["weight", "height"]},
    ],
)
def test_columns_that_are_left_out_are_not_fitted_but_carried(tmp_path, keys):
    frame = animals().drop(columns="name")
    read = entries(tmp_path, frame.to_csv(index=False), **keys)
    np.testing.assert_array_equal(dense(read), frame[["height", "weight"]])
    again = pd.read_csv(io.StringIO(filled(read, read.sheet)))
    pd.testing.assert_frame_equal(again, frame.fillna(-1), check_dtype=False)


def test_excluded_row_labels_are_in_no_record(tmp_path):
    read = entries(tmp_path, animals()[["name", *MEASURED]].to_csv(index=False), exclude=["name"])
    assert read.row_labels == [str(number) for number in range(40)]


def test_exclude_leaves_a_column_of_triples_out(tmp_path):
    content = "p,batch,q,r\na,7,b,1.5\na,7,c,2.5\n"
    for exclude in (["batch"], [2]):
        read = entries(tmp_path, content, exclude=exclude)
        assert records(read) == [("a", "b", 1.5), ("a", "c", 2.5)]


def test_exclude_refuses_an_unknown_column_except_in_a_file_beside_the_data(tmp_path):
    path, options = saved(tmp_path, "user,item,rating\na,b,1\n"), ReadOptions(exclude=["usr", 1])
    with pytest.raises(InputError, match='no column "usr" for exclude; did you mean "user"'):
        read_entries(path, options)
    assert records(read_entries(path, options.lenient())) == [("a", "b", 1)]


def test_a_word_that_marks_gaps_is_not_taken_for_a_column_of_words(tmp_path):
    frame = animals()[MEASURED].astype(object)
    frame.loc[4:, "height"] = "unknown"
    with pytest.raises(InputError, match=r'"unknown" is not a number.*missing'):
        entries(tmp_path, frame.to_csv())


def grid():
    pairs = [(f"guest {a}", f"inn {b}") for a in range(8) for b in range(5)]
    return pd.DataFrame(pairs, columns=["who", "where"]).join(animals()[["age", "height"]])


def test_several_values_for_each_pair_of_a_grid_stay_triples_with_a_warning(tmp_path):
    read = entries(tmp_path, grid().to_csv(index=False))
    assert read.values.tolist() == grid().age.tolist()
    assert 'format = "matrix"' in read.warnings[0]
    assert not entries(tmp_path, grid().to_csv(index=False), format="triples").warnings


def test_a_log_of_sales_with_gaps_stays_triples_with_a_warning(tmp_path):
    frame = (
        animals()
        .drop(columns=["name", "weight"])
        .rename(columns={"kind": "shop", "origin": "product"})
    )
    read = entries(tmp_path, frame.to_csv(index=False))
    assert (read.values.tolist(), len(read.warnings)) == (frame.age.tolist(), 1)


def test_a_log_of_links_with_gaps_stays_triples(tmp_path):
    random = np.random.default_rng(0)
    frame = grid().assign(**{end: random.choice(list("abcd"), 40) for end in ("who", "where")})
    read = entries(tmp_path, frame.to_csv(index=False))
    assert (read.values.tolist(), read.warnings) == (frame.age.tolist(), ())


@pytest.mark.parametrize(
    ("name", "values", "doubt"),
    [
        ("timestamp", np.arange(40) * 7, "timestamps"),
        ("r", 1_650_000_000_000 + np.arange(40) * 7, "timestamps"),
        ("playCount", np.arange(40) % 7, "counts"),
        ("r", np.arange(40), "number of each line"),
        ("time", np.arange(40) % 7 + 0.5, None),
        ("rating", np.arange(40) % 5, None),
    ],
)
def test_a_value_that_is_none_gets_a_warning(tmp_path, name, values, doubt):
    content = grid()[["who", "where"]].assign(**{name: values}).to_csv(index=False)
    warnings = entries(tmp_path, content).warnings
    assert [doubt in warning for warning in warnings] == [True] * bool(doubt)
    assert not entries(tmp_path, content, columns=[1, 2, 3]).warnings


@pytest.mark.parametrize("missing", [[], [99]])
def test_a_count_of_the_ratings_gets_a_warning_that_exclude_ends(tmp_path, missing):
    random = np.random.default_rng(0)
    rated = random.random((30, 14)) < 0.6
    ratings = np.where(rated, random.uniform(-10, 10, rated.shape).round(2), 99)
    content = pd.DataFrame(ratings, rated.sum(axis=1)).to_csv(header=False)
    assert "exclude = [1]" in entries(tmp_path, content, missing=missing).warnings[0]
    read = entries(tmp_path, content, missing=[99], exclude=[1])
    np.testing.assert_array_equal(dense(read), np.where(rated, ratings, np.nan))
    assert (read.column_labels[0], read.warnings) == ("1", ())
