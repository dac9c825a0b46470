"""NumPy's and SciPy's files."""

import gzip
import io
import pickle

import numpy as np
import pytest
from scipy import sparse

from proxpda.errors import InputError
from tests.proxmesh.data.tables.files import read

NUMBERS = np.array([[1.234, 0.0, 1.0], [0.1 + 0.2, -4.0, 0.0], [5.0, 6.0, 1.0]])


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
    ],
    ids=range(7),
)
def test_refusals(path, content, message):
    with pytest.raises(InputError, match=message):
        read(path, content)
