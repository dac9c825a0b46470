"""Bounds, inequalities and the ℓ1 norm."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import optimize, sparse, special
from scipy.optimize import Bounds, LinearConstraint
from sklearn.linear_model import Lasso

from proxpda import minimize
from proxpda.objectives import Composite
from tests.proxpda.minimizer.problems import METHODS, Rippled


def nearest(centre):
    return lambda x: (np.sum((x - centre) ** 2) / 2, x - centre)


def fenced(function, lower, upper, strays):
    """An error raised in a probe would pass for "undefined there", so strays are recorded."""

    def inside(x):
        if anp.any((x < lower) | (x > upper)):
            strays.append(x)
        return function(x)

    return inside


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beta", ["auto", 4.0])
def test_every_method_meets_every_kind_of_limit(method, beta):
    """x₀ is at a bound, x₁ at zero, and the first row at its upper limit; the second has room."""
    rows = LinearConstraint([[0, 0, 1, 1], [1, 0, 1, 0]], [0, -9], [1, 9])
    result = minimize(
        nearest(np.array([3.0, 0.3, 2.0, 1.0])),
        np.full(4, 5.0),
        jac=True,
        A=[[0, 0, 1, -1]],
        b=0.2,
        bounds=[(None, 1), (-1, 1), (None, None), (0, None)],
        constraints=rows,
        l1=[0, 0.5, 0, 0],
        method=method,
        beta=beta,
    )
    assert result.success, result.message
    assert result.x[:2].tolist() == [1.0, 0.0]
    np.testing.assert_allclose(result.x[2:], [0.6, 0.4], atol=1e-8)
    np.testing.assert_allclose(result.multipliers, [0.4, 1.0, 0.0], atol=1e-7)
    assert result.multipliers[2] == 0.0


def test_a_given_beta_is_the_papers_iteration_with_a_slack():
    """The subproblem in (x, t) is a bounded least-squares problem, which scipy solves."""
    rng, beta = np.random.default_rng(0), 2.0
    centre, rows, found = 3 * rng.normal(size=4), rng.normal(size=(3, 4)), []
    minimize(
        nearest(centre),
        np.zeros(4),
        jac=True,
        bounds=(-1, 1),
        constraints=LinearConstraint(rows, -0.3, 0.2),
        beta=beta,
        tol=0,
        options={"maxiter": 8},
        callback=lambda intermediate_result: found.append(intermediate_result),
    )
    x, multipliers, root = np.zeros(4), np.zeros(3), np.sqrt(beta)
    own, whole = np.eye(4, 7), np.hstack([rows, -np.eye(3)])
    limits = [-1] * 4 + [-0.3] * 3, [1] * 4 + [0.2] * 3
    assert len(found) == 8
    for ours in found:
        matrix = np.vstack([own, root * whole, root * own])
        target = np.concatenate([centre, -multipliers / root, root * x])
        both = optimize.lsq_linear(matrix, target, limits, "bvls", tol=1e-14).x
        x, multipliers = both[:4], multipliers + beta * whole @ both
        np.testing.assert_allclose([*ours.x, *ours.multipliers], [*x, *multipliers], atol=1e-9)


@pytest.mark.parametrize("derivatives", ["none", "jac", "hess", "autodiff"])
@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_nothing_is_called_outside_the_bounds(derivatives, method):
    """Among them a narrow range, a fixed variable, and a start outside."""
    lower, upper = np.array([0, 1, 2, -np.inf, -3]), np.array([0.5, 1 + 1e-9, 2, -1, 3])
    centre, strays = np.array([2.0, 0.0, 5.0, 1.0, 0.5]), []
    functions = {
        "fun": lambda x: anp.sum(anp.cosh(x - centre)),
        "jac": lambda x: np.sinh(x - centre),
        "hess": lambda x: np.diag(np.cosh(x - centre)),
    }
    names = {"jac": ["fun", "jac"], "hess": list(functions)}.get(derivatives, ["fun"])
    given = {name: fenced(functions[name], lower, upper, strays) for name in names}
    if derivatives == "autodiff":
        given["jac"] = "autodiff"
    result = minimize(x0=np.full(5, -9.0), bounds=Bounds(lower, upper), method=method, **given)
    assert not strays
    assert result.success, result.message
    assert result.x[:4].tolist() == [0.5, 1.0, 2.0, -1.0]
    assert result.x[4] == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_a_list_of_two_sided_constraints_agrees_with_slsqp(layout):
    f, rows = Rippled(8, 1), np.random.default_rng(1).normal(size=(9, 8))
    parts = [(rows[:2], 0.1, 0.1), (rows[2:6], -0.5, 0.4), (rows[6:], [-9, 0, -1], np.inf)]
    ours = [LinearConstraint(layout(matrix), *limits) for matrix, *limits in parts]
    result = minimize(f.value, f.start, jac=f.gradient, bounds=Bounds(-1, 1), constraints=ours)
    assert result.success, result.message
    assert result.constr_violation < 1e-12
    theirs = optimize.minimize(
        f.value,
        result.x + 1e-3,
        jac=f.gradient,
        bounds=Bounds(-1, 1),
        constraints=[LinearConstraint(*part) for part in parts],
        options={"ftol": 1e-13},
    )
    np.testing.assert_allclose(result.x, theirs.x, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_linear_program_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    rows, point, costs = rng.integers(-2, 3, (14, 6)), rng.integers(0, 2, 6), rng.normal(size=6)
    rows = np.vstack([rows, -rows[:2], 3 * rows[2:4]])
    result = minimize(
        lambda x: (costs @ x, costs),
        rng.normal(size=6),
        jac=True,
        bounds=(0, 5),
        constraints=LinearConstraint(rows, ub=rows @ point + (np.arange(18) % 7 == 6)),
    )
    assert result.success, result.message
    best = optimize.linprog(costs, rows, rows @ point + (np.arange(18) % 7 == 6), bounds=(0, 5))
    assert result.fun == pytest.approx(best.fun, abs=1e-9)


@pytest.mark.parametrize("dim", [12, 450])
def test_the_lasso_has_scikit_learns_zeros(dim):
    rng = np.random.default_rng(2)
    table = rng.normal(size=(60, dim))
    label = table[:, :3] @ [3, -2, 1] + rng.normal(size=60)

    def loss(x):
        errors = table @ x - label
        return errors @ errors / 120, errors @ table / 60

    result = minimize(loss, np.zeros(dim), jac=True, l1=0.2)
    expected = Lasso(0.2, fit_intercept=False, tol=1e-14).fit(table, label).coef_
    assert result.success, result.message
    np.testing.assert_array_equal(result.x == 0, expected == 0)
    np.testing.assert_allclose(result.x, expected, atol=1e-8)
    assert result.fun == pytest.approx(loss(expected)[0] + 0.2 * np.abs(expected).sum())


def test_basis_pursuit_agrees_with_highs():
    rng = np.random.default_rng(3)
    matrix, target = rng.normal(size=(5, 12)), rng.normal(size=5)
    result = minimize(lambda x: 0.0, np.zeros(12), A=matrix, b=target, l1=1.0)
    parts = optimize.linprog(np.ones(24), A_eq=np.hstack([matrix, -matrix]), b_eq=target).x
    assert result.success, result.message
    np.testing.assert_allclose(result.x, parts[:12] - parts[12:], atol=1e-9)
    assert np.count_nonzero(result.x) == 5


def test_a_composite_brings_its_own_term():
    class Distance:
        dim = 3

        def value(self, x):
            return np.sum((x - [3, -4, 12]) ** 2) / 2

        def gradient(self, x):
            return x - [3, -4, 12]

    boxed = minimize(Composite(Distance(), l1=1.0), np.zeros(3), bounds=(None, 5))
    np.testing.assert_allclose(boxed.x, [2, -3, 5])
    ball = Composite(Distance(), prox=lambda v, step: v / max(np.linalg.norm(v), 1.0))
    result = minimize(ball, np.zeros(3))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.array([3, -4, 12]) / 13, atol=1e-7)


@pytest.mark.parametrize("jac", [True, False])
def test_entropy_from_a_corner_where_it_is_undefined(jac):
    costs = np.array([0.0, 1.0, 3.0, 9.0])
    result = minimize(
        lambda x: x @ (np.log(x) + costs),
        [1, 0, 0, 0],
        jac=(lambda x: np.log(x) + 1 + costs) if jac else None,
        bounds=(0, None),
        A=np.ones(4),
        b=1,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, special.softmax(-costs), rtol=1e-6)


def test_a_product_is_not_left_at_its_flat_corner():
    """Hock and Schittkowski's problem 37."""
    rows = LinearConstraint([1, 2, 2], 0, 72)
    result = minimize(lambda x: -x.prod(), [10, 10, 10], bounds=(0, 42), constraints=rows)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [24, 12, 12], rtol=1e-7)


def test_curvature_counts_only_in_feasible_directions():
    blocked = minimize(lambda x: x[0] * x[1], [0, 0], bounds=(0, 1))
    assert (blocked.success, blocked.fun) == (True, 0.0)
    open_ = minimize(lambda x: -x[0] * x[1], [0, 0], bounds=(0, 1))
    assert (open_.success, open_.fun) == (True, -1.0)


def test_a_large_sparse_problem_agrees_with_isotonic_regression():
    dim = 3000
    data = np.linspace(0, 300, dim) + np.random.default_rng(4).normal(size=dim)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(dim - 1, dim))
    rising = LinearConstraint(steps, lb=0)
    result = minimize(nearest(data), np.zeros(dim), jac=True, bounds=(5, 290), constraints=rising)
    assert result.success, result.message
    expected = np.clip(optimize.isotonic_regression(data).x, 5, 290)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_keep_feasible_on_a_row_is_not_silently_ignored():
    rows = LinearConstraint([1, 1], 0, 1, keep_feasible=True)
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible"):
        minimize(nearest(np.ones(2)), np.zeros(2), jac=True, constraints=rows)


@pytest.mark.parametrize("seed", range(6))
def test_an_excursion_off_the_constraints_loosens_nothing(seed):
    """f is unbounded off Ax = 0, where the first iterations run far away."""
    rng = np.random.default_rng(seed)
    mixing, slope = rng.normal(size=(2, 4)), 1e-7 * rng.normal(size=6)
    matrix, curvature = np.hstack([mixing, -np.eye(2)]), np.diag([0, 0, 0, 0, -1.0, -0.3])
    result = minimize(
        lambda x: (x @ (slope + curvature @ x / 2), slope + curvature @ x),
        np.zeros(6),
        jac=True,
        A=matrix,
        bounds=[(0, 1)] * 4 + [(None, None)] * 2,
    )
    assert result.success, result.message
    assert np.abs(matrix @ result.x).max() < 1e-12
    assert result.gap < 1e-20


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_starts_and_ends_at_zero(method, seed):
    rows = np.random.default_rng(seed).normal(size=(3, 3))
    result = minimize(nearest(np.ones(3)), np.zeros(3), jac=True, A=rows, method=method)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, 0, atol=1e-9)
