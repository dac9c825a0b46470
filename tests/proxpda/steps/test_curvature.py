"""Curvature that is measured from gradients, against the true Hessian."""

import numpy as np
import pytest

from proxpda.objectives import QuadraticForm
from proxpda.steps import curvature
from tests.proxpda.control.problems import Altered


def estimated_diagonal(hessian):
    f, x = Altered(QuadraticForm(hessian), hessian=False), np.ones(len(hessian))
    return curvature.hessian_diagonal(f, x, f.gradient(x), None)


@pytest.mark.parametrize("sign", [1.0, -1.0, 0.0])
def test_the_estimated_diagonal_of_a_diagonal_hessian_is_exact(sign):
    curvatures = sign * np.logspace(-3, 3, 50)
    np.testing.assert_allclose(estimated_diagonal(np.diag(curvatures)), curvatures, rtol=1e-4)


def test_the_estimated_diagonal_finds_the_units_of_correlated_variables():
    rows = np.random.default_rng(0).normal(0.5, 1.0, size=(100, 50)) * np.logspace(-2, 2, 50)
    ratios = estimated_diagonal(rows.T @ rows) / (rows**2).sum(axis=0)
    assert 0.1 < ratios.min() < 1.0 < ratios.max() < 10.0
