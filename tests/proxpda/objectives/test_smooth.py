"""The smooth nonconvex functions that the paper lists."""

import numpy as np
import pytest
from scipy import sparse, special

from proxpda.objectives import (
    Smooth,
)


@pytest.mark.parametrize("name", ["sigmoid", "arctan", "tanh", "log-square", "sin", "cos", "sinc"])
def test_a_listed_function_reaches_its_lipschitz_constant(name):
    grid = np.linspace(-4, 4, 8001)
    curvatures = Smooth(name, sparse.eye_array(len(grid))).hessian_diagonal(grid)
    assert np.abs(curvatures).max() == pytest.approx(Smooth(name, [[1.0]]).lipschitz, rel=1e-5)


def test_sinc_is_smooth_through_zero():
    sinc = Smooth("sinc", [[1.0]])
    for t in (0.0, 1e-9, 0.0299, 0.0301):
        slope = -special.spherical_jn(1, t)
        assert sinc.gradient(np.array([t]))[0] == pytest.approx(slope, rel=1e-11)
