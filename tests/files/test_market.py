import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rcagents.core.errors import InputError
from tests.files.saving import entries, records

REAL = "%%MatrixMarket matrix coordinate real general\n"
ARRAY = "%%MatrixMarket matrix array real general\n"


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("field", ["real", "integer"])
def test_the_records_are_those_of_scipy_in_its_order(tmp_path, symmetry, kind, field):
    random = np.random.default_rng(0)
    values = random.normal(0, 9, (5, 5)) * (random.random((5, 5)) < 0.6)
    values = values.astype(int) if field == "integer" else values
    sign = {"symmetric": 1, "skew-symmetric": -1}.get(symmetry)
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, kind(values + sign * values.T if sign else values[:3]))
    assert symmetry.encode() in stream.getvalue()
    theirs = scipy.io.mmread(io.BytesIO(stream.getvalue()))
    if kind is np.array:
        cells = (*np.indices(theirs.shape).reshape(2, -1), theirs.ravel())
    else:
        cells = (theirs.row, theirs.col, theirs.data)
    expected = [(str(r + 1), str(c + 1), v) for r, c, v in zip(*cells, strict=True)]
    assert records(entries(tmp_path, stream.getvalue())) == expected


@pytest.mark.parametrize(
    "content",
    [
        REAL[1:] + "2 3 2\n1 1 1.5\n2 3 20\n",
        REAL + "2 3 2\n+1 1 +1.5\n2 03 2e+01",
        REAL.upper() + "% made\n\n  2\t3 2 \n\n1 1 .15D1 % first\n% more\n2 3 20.\n\n",
        REAL + "2 3 3\n1 1 1.5\n1 2 NaN\n2 3 20\n",
    ],
)
def test_every_spelling_that_the_format_allows_is_read(tmp_path, content):
    assert records(entries(tmp_path, content)) == [("1", "1", 1.5), ("2", "3", 20)]


def test_a_column_is_excluded_by_its_number(tmp_path):
    read = entries(tmp_path, ARRAY + "1 3\n4\n5\n6\n", exclude=[2])
    assert (records(read), read.column_labels) == ([("1", "1", 4), ("1", "3", 6)], ["1", "3"])
    with pytest.raises(InputError, match="count from 1 to 3"):
        entries(tmp_path, ARRAY + "1 3\n4\n5\n6\n", exclude=[4])


REFUSED = [
    (ARRAY.replace("general", "symmetric") + "3 3\n1\n2\n", "2 of 6 values"),
    (ARRAY + "1 2\n1\n2\n3\n", "3 of 2 values"),
    (ARRAY + "2 2\n1 2\n3 4\n", 'line 3 .*"1 2" is not one real value'),
    (ARRAY + "0 4\n", "is empty"),
    (ARRAY + "% no more\n", "should count the rows, columns"),
    (ARRAY.replace("general", "symmetric") + "3 2\n1\n", "must be square"),
    (REAL + "2 2 3\n1 1 1\n", "1 of 3 values"),
    (REAL + "2 2 2\n1 1 1\n% c\n1 3 1\n", "line 5 .*outside 2 × 2"),
    (REAL + "2 2 1\n0 1 1\n", "line 3 .*counting from 1"),
    (REAL + "2 2 1\n1 2.5 4\n", "line 3 .*whole row and column"),
    (REAL + "2 2 1\n1 1 1,5\n", "line 3"),
    (REAL + "2 2 1\n1 1 1 5\n", "line 3"),
    (REAL + "2 2 1\n1 1\n", "line 3"),
    (REAL + "2 2 1\n1 1 1e999\n", "not finite"),
    (REAL + "2 2 99999999999\n1 1 1\n", "past the limit"),
    (REAL.replace("real", "pattern") + "2 2 1\n1 1 7\n", "line 3"),
    (REAL.replace("real", "integer") + "2 2 1\n1 1 7.5\n", "one integer value"),
    (REAL.replace("real", "complex") + "2 2 1\n1 1 7 1\n", "complex"),
    (REAL.replace("matrix ", "vector ") + "2 1\n1 7\n", "first line should be"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, content)
