"""Tables that are not delimited text."""

import gzip
import io
import pickle
import sys

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets

from proxmesh.data.tables import read_table, samples
from proxmesh.runfile.problem import Reading
from proxpda.errors import InputError

NUMBERS = np.array([[1.234, 0.0, 1.0], [0.1 + 0.2, -4.0, 0.0], [5.0, 6.0, 1.0]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, Reading(**options))


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, NUMBERS),
        saved(np.save, np.asfortranarray(NUMBERS).astype(">f8")),
        saved(np.save, np.rec.fromarrays(NUMBERS.T, names="a,b,c")),
        gzip.compress(saved(np.save, NUMBERS)),
        saved(np.savez, NUMBERS),
        saved(np.savez_compressed, y=NUMBERS[:, 2].astype(int), X=NUMBERS[:, :2]),
        saved(np.savetxt, NUMBERS),
    ],
    ids=["npy", "big-endian", "records", "gzip", "npz", "X and y", "savetxt"],
)
def test_numpy_files(path, content):
    np.testing.assert_array_equal(read(path, content).cells, NUMBERS)


def test_a_scipy_matrix_stays_sparse(path):
    table = read(path, saved(sparse.save_npz, sparse.csc_array(NUMBERS)))
    np.testing.assert_array_equal(table.cells.toarray(), NUMBERS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([[{}, 1]], dtype=object)), "pickled"),
        (saved(np.savez, X=np.array([[{}, 1]], dtype=object)), "pickled"),
        (pickle.dumps(NUMBERS), "pickle"),
        (saved(np.save, np.zeros((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (saved(np.save, NUMBERS * 1j), "complex"),
        (saved(np.savez, train=NUMBERS, test=NUMBERS), "'train', 'test'"),
        (saved(np.savez, X=NUMBERS, y=np.ones(2)), "one label for each row"),
        ("1 1:2\n1 1:x\n1 1:3\n", "line 2: '1:x' is not INDEX:VALUE"),
        ("1 1:2\n1 1:0,5\n", "line 2: '1:0,5'"),
        ("1 1:2\n1 2:1 2:3\n", "line 2: the index 2 is there twice"),
        ("1 1:2\n1:2 3:4\n1 1:2\n", "line 2: a row must start with one label"),
        ("1 1:2\n1 1000000000000:1\n", "line 2: the index '1000000000000' is beyond the limit"),
        (f"1 1:2\n1 {10**30}:1\n", "line 2: .* beyond the limit"),
    ],
    ids=range(13),
)
def test_refusals(path, content, message):
    with pytest.raises(InputError, match=message):
        read(path, content)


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


def test_parquet(path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {"x": [1.234, None], "n": [1, 2], "kind": ["a", None], "__index_level_0__": [7, 9]}
    parquet.write_table(arrow.table(columns), path)
    table = read(path)
    assert (table.names, table.words) == (("x", "n", "kind"), {2: ("a",)})
    np.testing.assert_array_equal(table.cells, [[1.234, 1, 0], [np.nan, 2, np.nan]])


def test_workbook(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in (["Survey"], [], [None, "x", "y"], [None, 1.234, "2"], [None, 3, None]):
        sheet.append(row)
    book.save(path)
    table = read(path)
    assert table.names == ("x", "y")
    np.testing.assert_array_equal(table.cells, [[1.234, 2], [3, np.nan]])

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"'data', 'data Copy'.*problem\.sheet"):
        read(path)
    assert read(path, sheet="data").rows == 2


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"proxmesh\[parquet\]"):
        read(path, b"PAR1....PAR1")


@pytest.mark.parametrize("name", samples.FEATURES)
def test_bundled_sets_equal_scikit_learn_s(name):
    expected = getattr(datasets, f"load_{name}")()
    table = samples.read_sample(f"sklearn:{name}")
    assert table.names == (*expected.feature_names, "target")
    np.testing.assert_allclose(table.cells, np.c_[expected.data, expected.target], atol=1e-15)


def test_scikit_learn_s_loader_serves_if_its_files_move(monkeypatch):
    expected = samples.read_sample("sklearn:iris").cells
    monkeypatch.setattr(samples, "_bundled", lambda name: np.loadtxt("moved.csv"))
    np.testing.assert_array_equal(samples.read_sample("sklearn:iris").cells, expected)
