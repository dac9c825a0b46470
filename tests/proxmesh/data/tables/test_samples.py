"""The data sets that come with scikit-learn."""

import numpy as np
import pytest
from sklearn import datasets

from proxmesh.data.tables import samples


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
