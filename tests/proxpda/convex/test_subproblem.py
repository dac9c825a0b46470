"""The subproblem with a convex term, against its optimality conditions and scipy."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from proxpda.convex.subproblem import solve_composite, solve_quadratic
from proxpda.objectives import Composite


def quartic(dim, seed, *, hessian, units=1.0):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(dim + 3, dim)) / units, 3 * rng.normal(size=dim + 3)
    rows /= dim**0.5

    def curvatures(x):
        return rows.T * (1 + 3 * (rows @ x - target) ** 2) @ rows

    return SimpleNamespace(
        dim=dim,
        value=lambda x: ((rows @ x - target) ** 2 / 2 + (rows @ x - target) ** 4 / 4).sum(),
        gradient=lambda x: rows.T @ (rows @ x - target + (rows @ x - target) ** 3),
        hessian=curvatures if hessian else None,
    )


def solved(composite, weight):
    zero = np.zeros(composite.dim)
    return solve_composite(composite, composite.convex_term, zero, zero, weight)


@pytest.mark.parametrize("seed", range(10))
def test_a_quadratic_in_a_box_is_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-6, 6, 20)
    rows, target = rng.normal(size=(22, 20)) + 3 * rng.normal(size=(22, 1)), rng.normal(size=22)
    wanted = lsq_linear(rows, target, (-0.1, 0.2), method="bvls", tol=1e-14)
    box = Composite(quartic(20, 0, hessian=False), bounds=np.outer(units, [-0.1, 0.2]))
    rows /= units
    z, _ = solve_quadratic(box.convex_term, np.zeros(20), -rows.T @ target, rows.T @ rows)
    np.testing.assert_allclose(z / units, wanted.x, atol=1e-10)
    assert (box.convex_term.at_kink(z) == (wanted.active_mask != 0)).all()


@pytest.mark.parametrize(("dim", "hessian"), [(12, True), (12, False), (300, False)])
def test_bounds_and_zeros_are_exact_in_any_units(dim, hessian):
    units = 10.0 ** np.random.default_rng(1).uniform(-4, 4, dim)
    smooth = quartic(dim, 2, hessian=hessian, units=units)
    composite = Composite(smooth, bounds=np.outer(units, [-0.3, 0.8]), l1=8 / units)
    x = solved(composite, 0.5 / units**2).x
    slope = smooth.gradient(x) * units + 0.5 * x / units
    kinds = [x == 0, x == -0.3 * units, x == 0.8 * units]
    assert all(kind.any() for kind in kinds)
    step = x / units - slope
    fixed_point = np.clip(np.sign(step) * np.maximum(np.abs(step) - 8, 0), -0.3, 0.8)
    np.testing.assert_allclose(x / units, fixed_point, atol=1e-9)


@pytest.mark.parametrize(("dim", "hessian"), [(8, True), (8, False), (300, False)])
def test_an_operator_without_values_serves_in_a_dense_metric(dim, hessian):
    smooth = quartic(dim, 3, hessian=hessian)
    ball = Composite(smooth, prox=lambda v, _step: v / max(np.linalg.norm(v), 1.0))
    weight = np.diag(np.geomspace(0.01, 10, dim)) + 0.1
    found = solved(ball, weight)
    slope = smooth.gradient(found.x) + weight @ found.x
    assert np.linalg.norm(found.x) == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(-slope / np.linalg.norm(slope), found.x, atol=1e-9)
    np.testing.assert_allclose(found.subgradient, -slope, atol=1e-8)
