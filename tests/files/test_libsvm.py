import io

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_samples
from tests.files.saving import saved


def samples(folder, content, **keys):
    return read_samples(saved(folder, content), ReadOptions(**keys), None)


def test_the_format_is_read_as_scikit_learn_reads_it(tmp_path):
    content = "# made\n3 # no features\n+1.5 qid:7 1:.5\t03:+2e1 # note 2:9\n\n-1e0 2:-4 \n"
    matrix, targets = load_svmlight_file(io.BytesIO(content.encode()))
    read = samples(tmp_path, content)
    np.testing.assert_array_equal(read.matrix.toarray(), matrix.toarray())
    assert list(map(float, read.targets)) == targets.tolist()


def test_a_feature_is_excluded_by_its_index(tmp_path):
    read = samples(tmp_path, "1 1:5 2:6\n0 3:7\n", exclude=[2])
    assert (read.features, read.matrix.toarray().tolist()) == (["1", "3"], [[5, 0], [0, 7]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1:2\n4,7 2:1\n", "line 2 has several labels"),
        ("4,7 2:1\n1 1:2\n", "line 1 has several labels"),
        ("4, 7 2:1\n1 1:2\n", "line 1 has several labels"),
        ("1 1:2\n1 1_0:2\n", "line 2"),
        ("1 1:2\n1 1.5:2\n", "line 2"),
        ("1 1:2\ninf 1:2\n", "line 2.*not finite"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        samples(tmp_path, content)
