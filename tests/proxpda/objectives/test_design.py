"""A tall matrix, which is multiplied in blocks, gives the products of the formulas."""

import numpy as np
import pytest

from proxpda.objectives.design import Dense


@pytest.mark.parametrize("order", "CF")
def test_the_products_of_a_tall_matrix(order):
    random = np.random.default_rng(0)
    matrix = np.asarray(random.standard_normal((20_001, 7)), order=order)
    features, signed = Dense(matrix), random.standard_normal(len(matrix))
    assert features.matrix is matrix
    for weights in (signed, np.abs(signed)):
        expected = np.einsum("r,ra,rb->ab", weights, matrix, matrix)
        np.testing.assert_allclose(features.gram(weights), expected, atol=1e-9)
    assert features.squared_norm() == pytest.approx(np.linalg.norm(matrix, 2) ** 2)
    assert features.squared_norm(weights) == pytest.approx(np.linalg.norm(expected, 2))
