"""Constraints that no x meets are named, and no others."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from proxpda import minimize


def square(x):
    return x @ x / 2, x


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_the_least_squares_solution_is_that_of_lstsq(layout):
    matrix, target = np.outer(np.arange(1.0, 7), np.arange(1.0, 5)), np.ones(6)
    result = minimize(lambda x: 0.0, np.ones(4), A=layout(matrix), b=target)
    assert (result.status, result.nit) == (2, 0)
    assert "least-squares solution" in result.message
    np.testing.assert_allclose(result.x, np.linalg.lstsq(matrix, target)[0], rtol=1e-12)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("rows", [4, 7])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_badly_scaled_columns_hide_neither_a_solution_nor_a_conflict(layout, rows, bounds):
    rng, unit = np.random.default_rng(rows), np.array([1e-9, 1e-3, 1e4, 1e9])
    matrix, answer = rng.normal(size=(rows, 4)), rng.uniform(1, 2, 4)

    def solve(matrix, target):
        return minimize(
            lambda x: 0.0, np.zeros(4), A=layout(matrix / unit), b=target, bounds=bounds
        )

    result = solve(matrix, matrix @ answer)
    assert result.success, result.message
    np.testing.assert_allclose(result.x / unit, answer, rtol=1e-9)
    repeated = np.vstack([matrix, matrix[0] + matrix[1]])
    assert solve(repeated, repeated @ answer + 1e-6 * np.eye(rows + 1)[-1]).status == 2


def test_dependent_rows_that_were_rounded_are_no_conflict():
    matrix = np.array([[1, 1, 0], [0, 1, 1], [1, 2, 1]])
    target = np.array([np.pi, np.e, np.pi + np.e]).round(10)
    target[2] += 1e-10
    result = minimize(square, np.zeros(3), jac=True, A=matrix, b=target)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.linalg.lstsq(matrix, target)[0], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("excess", [1.0, 1e-7])
def test_a_demand_above_all_capacity_is_named_at_once(unit, excess):
    def solve(demand):
        rows = [LinearConstraint([1, -1, 0], -unit, unit), LinearConstraint(np.ones(3), demand)]
        return minimize(square, np.zeros(3), jac=True, bounds=(0, unit), constraints=rows)

    result = solve((3 + excess) * unit)
    assert (result.success, result.status, result.nit) == (False, 2, 0)
    assert "infeasible" in result.message
    assert "row 1" in result.message
    assert result.constr_violation == pytest.approx(excess * unit, rel=1e-4)
    assert solve(3 * unit).success


def test_a_conflict_among_thousands_of_rows_is_named_early():
    dim = 2500
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(dim - 1, dim))
    rising = LinearConstraint(steps, lb=0.3)
    result = minimize(square, np.zeros(dim), jac=True, bounds=(0, 1), constraints=rising)
    assert result.status == 2
    assert result.nit < 100
