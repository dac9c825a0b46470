"""LIBSVM files."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets

from proxpda.errors import InputError
from tests.proxmesh.data.tables.files import read


def test_libsvm_as_people_write_it(path):
    table = read(path, "# two rows\r\n+1 qid:3 7:2\t2:1.5 # unsorted\r\n\r\n-1\r\n")
    assert table.indexed
    assert table.names == ("2", "7", "label")
    assert table.cells.tolist() == [[1.5, 2, 1], [0, 0, -1]]
    assert read(path, "spam 1:1\nham 2:1\n").words == {2: ("spam", "ham")}


def test_a_large_libsvm_file_is_sparse_and_agrees_with_scikit_learn(path):
    matrix = sparse.random(2000, 300, density=0.02, format="csr", random_state=0)
    datasets.dump_svmlight_file(matrix, np.arange(2000) % 2, str(path))
    features, labels = datasets.load_svmlight_file(path)
    table = read(path)
    assert table.sparse
    np.testing.assert_array_equal(table.cells.toarray(), np.c_[features.toarray(), labels])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1:2\n1 1:x\n1 1:3\n", "line 2: '1:x' is not INDEX:VALUE"),
        ("1 1:2\n1 1:0,5\n", "line 2: '1:0,5'"),
        ("1 1:2\n1 2:1 2:3\n", "line 2: the index 2 is there twice"),
        ("1 1:2\n1:2 3:4\n1 1:2\n", "line 2: a row must start with one label"),
        ("1 1:2\n1 1000000000000:1\n", "line 2: the index '1000000000000' is beyond the limit"),
        (f"1 1:2\n1 {10**30}:1\n", "line 2: .* beyond the limit"),
    ],
    ids=range(6),
)
def test_a_bad_line_is_named(path, content, message):
    with pytest.raises(InputError, match=message):
        read(path, content)
