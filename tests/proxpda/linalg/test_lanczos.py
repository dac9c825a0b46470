"""The largest eigenvalue, from products alone."""

import numpy as np
import pytest

from proxpda.linalg.lanczos import largest_eigenvalue


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (400, 300), (1, 1)])
def test_lanczos_finds_the_largest_eigenvalue(shape):
    matrix = np.random.default_rng(2).normal(size=shape)
    found = largest_eigenvalue(lambda x: matrix.T @ (matrix @ x), shape[1])
    assert 1 - 1e-12 <= found / np.linalg.norm(matrix, 2) ** 2 < 1.001
