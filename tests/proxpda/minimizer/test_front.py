"""With default settings, `minimize` reaches a local minimiser."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

from proxpda import minimize
from tests.proxpda.minimizer.hock_schittkowski import PROBLEMS
from tests.proxpda.minimizer.problems import METHODS, Rippled, constraint, kkt_residual, slsqp_gain


def solved(f, matrix, target, **options):
    result = minimize(f.value, f.start, jac=f.gradient, A=matrix, b=target, **options)
    assert result.success, result.message
    assert kkt_residual(f.gradient, matrix, target, result.x) < 1e-6
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("seed", "rank"), [(0, None), (1, None), (2, 3), (3, 3)])
def test_kkt_residuals_are_small_and_slsqp_does_no_better(method, layout, seed, rank):
    f, (matrix, target) = Rippled(12, seed), constraint(5, 12, seed, rank)
    result = solved(f, layout(matrix), target, method=method)
    assert slsqp_gain(f.value, f.gradient, matrix, target, result.x) < 1e-7
    assert np.linalg.norm(f.gradient(result.x) + matrix.T @ result.multipliers) < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", PROBLEMS)
@pytest.mark.slow
def test_hock_schittkowski_problems_reach_their_published_optima(number, method):
    problem = PROBLEMS[number]
    # The minimum of problem 49 is flat to the fourth order, which gradient steps cross slowly.
    tol = 1e-9 if number == 49 and "gpda" in method else None
    result = minimize(problem.fun, problem.start, A=problem.A, b=problem.b, method=method, tol=tol)
    assert result.fun == pytest.approx(problem.minimum, abs=1e-6)
    np.testing.assert_allclose(np.dot(problem.A, result.x), problem.b, atol=1e-6)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, problem.minimiser, atol=0.1 if number == 49 else 1e-4)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_f_and_of_each_row_do_not_matter(method, scale):
    f, (matrix, target) = Rippled(10, 4), constraint(4, 10, 4)
    units = np.array([1e-4, 1.0, 1e3, 1e5])
    plain = solved(f, matrix, target, method=method)
    scaled = minimize(
        lambda x: scale * f.value(x),
        f.start,
        jac=lambda x: scale * f.gradient(x),
        A=units[:, None] * matrix,
        b=units * target,
        method=method,
    )
    assert scaled.success, scaled.message
    assert scaled.nit <= 2 * plain.nit
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-6)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_an_indefinite_quadratic_that_is_convex_only_on_the_constraint(method):
    rng = np.random.default_rng(5)
    matrix, target = constraint(3, 8, 5)
    curvature, linear = np.eye(8) - matrix.T @ matrix, rng.normal(size=8)
    assert np.linalg.eigvalsh(curvature)[0] < -1
    system = np.block([[curvature, matrix.T], [matrix, np.zeros((3, 3))]])
    exact = np.linalg.solve(system, np.concatenate([-linear, target]))
    result = minimize(
        lambda x: (x @ curvature @ x / 2 + linear @ x, curvature @ x + linear),
        np.zeros(8),
        jac=True,
        A=matrix,
        b=target,
        method=method,
    )
    assert result.success, result.message
    np.testing.assert_allclose(np.concatenate([result.x, result.multipliers]), exact, atol=1e-6)


@pytest.mark.parametrize(("method", "side"), [("prox-pda", 13), ("prox-gpda", 25)])
def test_a_large_sparse_constraint_of_deficient_rank(method, side):
    """Flows on a grid: the rows of an incidence matrix add up to zero."""
    matrix = nx.incidence_matrix(nx.grid_2d_graph(side, side), oriented=True)
    f = Rippled(matrix.shape[1], 6)
    target = matrix @ f.phase
    result = minimize(f.value, f.start, jac=f.gradient, A=matrix, b=target, method=method)
    assert result.success, result.message
    assert np.linalg.norm(matrix @ result.x - target) < 1e-6
    assert np.linalg.norm(f.gradient(result.x) + matrix.T @ result.multipliers) < 1e-6


def test_rosenbrock_with_and_without_a_constraint():
    start = np.array([1.2, 0.1, 0.5, 0.8])
    derivatives = {"jac": optimize.rosen_der, "hess": optimize.rosen_hess}
    tied = minimize(optimize.rosen, start, A=np.ones(4), b=4, **derivatives)
    free = minimize(optimize.rosen, start, **derivatives)
    for result in tied, free:
        assert result.success, result.message
        np.testing.assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_users_own_proximal_terms(method):
    f, (matrix, target) = Rippled(8, 7), constraint(3, 8, 7)
    root = np.diag(np.linspace(1, 3, 8))
    solved(f, matrix, target, method=method, B=sparse.csr_array(root))
    solved(f, matrix, target, method=method, W=root)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("miss", [1.0, 1e-5])
def test_an_infeasible_constraint_is_named(layout, miss):
    f, (matrix, target) = Rippled(6, 8), constraint(4, 6, 8, rank=2)
    target[0] += miss
    result = minimize(f.value, f.start, jac=f.gradient, A=layout(matrix), b=target)
    assert (result.success, result.status, result.nit) == (False, 2, 0)
    assert "infeasible" in result.message
    assert result.constr_violation == pytest.approx(np.linalg.norm(matrix @ result.x - target))


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_problem_with_no_lower_bound_is_not_called_solved(method):
    result = minimize(lambda x: -x @ x, [1.0, 2.0], A=[[1, 1]], b=[3], method=method)
    assert (result.success, result.status) == (False, 3)
    assert "bounded below" in result.message
    assert np.isfinite(result.x).all()
