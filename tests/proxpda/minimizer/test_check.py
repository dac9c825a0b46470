"""The verdict depends on no variable's unit or origin, nor on the scale of f."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

from proxpda import minimize
from tests.proxpda.minimizer.problems import METHODS
from tests.proxpda.minimizer.units import KINDS, Restated

#: In the original units. An origin a million units away leaves ten digits.
ERROR_MAX = 1e-6


def seeds(quick, slow):
    return [range(quick), pytest.param(range(quick, slow), marks=pytest.mark.slow)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", seeds(6, 40), ids=str)
def test_the_default_arrives(kind, seeds):
    for seed in seeds:
        result, error = Restated(kind, seed).solve()
        assert result.success, (seed, result.message)
        assert error < ERROR_MAX, seed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", seeds(2, 12), ids=str)
def test_the_default_arrives_without_a_gradient(kind, seeds):
    for seed in seeds:
        result, error = Restated(kind, seed).solve(jac=False)
        assert result.success, (seed, result.message)
        assert error < ERROR_MAX, seed


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("kinds", [KINDS[:2], pytest.param(KINDS[2:], marks=pytest.mark.slow)])
def test_no_method_converges_falsely(method, given, kinds):
    """The wider spread defeats most runs, and the narrower shows that they can pass."""
    passed = 0
    for kind in kinds:
        for seed, spread in (1, 0.1), (2, 3.0), (3, 6.0):
            problem = Restated(kind, seed, dim=3, spread=spread)
            stiffest = 100 * problem.factor / problem.unit.min() ** 2
            beta = stiffest * (1.0 if "gpda" in method else 0.01) if given else "auto"
            result, error = problem.solve(method=method, beta=beta, maxiter=110)
            assert not result.success or error < ERROR_MAX, (kind, seed)
            passed += result.success
    assert passed or "gpda" in method or given


@pytest.mark.parametrize("bounded", [False, True])
def test_a_large_problem_in_mixed_units(bounded):
    """Flows on a grid. Its dependent rows let huge multipliers cancel each other."""
    matrix = sparse.csr_array(nx.incidence_matrix(nx.grid_2d_graph(15, 15), oriented=True))
    rng, dim = np.random.default_rng(0), matrix.shape[1]
    unit, flows = 10 ** rng.uniform(-6, 6, dim), rng.uniform(0.1, 0.9, dim)
    centre = flows + rng.normal(size=matrix.shape[0]) @ matrix
    result = minimize(
        lambda x: (np.sum((x / unit - centre) ** 2) / 2, (x / unit - centre) / unit),
        np.zeros(dim),
        jac=True,
        A=matrix @ sparse.diags_array(1 / unit),
        b=matrix @ flows,
        bounds=optimize.Bounds(0, unit) if bounded else None,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x / unit, flows, atol=1e-7)
    np.testing.assert_allclose(result.jac, (result.x / unit - centre) / unit)


@pytest.mark.parametrize("jac", [True, False])
def test_a_small_variable_beside_a_large_one(jac):
    """A saturation curve with made-up data, whose parameters differ by a factor of a million."""
    x = np.linspace(70, 800, 14)
    y = 340 * (1 - (1 + 2e-4 * x) ** -2) + np.random.default_rng(0).normal(0, 0.07, 14)

    def errors(b):
        return b[0] * (1 - (1 + b[1] * x / 2) ** -2) - y

    def jacobian(b):
        return np.array([1 - (1 + b[1] * x / 2) ** -2, b[0] * x * (1 + b[1] * x / 2) ** -3]).T

    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    expected = optimize.least_squares(errors, [340, 4e-4], jacobian, x_scale="jac", **tight).x
    gradient = (lambda b: errors(b) @ jacobian(b)) if jac else None
    for start in [500, 1e-4], [300, 2e-4]:
        result = minimize(lambda b: errors(b) @ errors(b) / 2, start, jac=gradient)
        assert result.success, result.message
        np.testing.assert_allclose(result.x, expected, rtol=1e-7)


def test_differences_do_not_step_over_a_ripple_far_from_the_origin():
    def rippled(x):
        return np.sum((x - 1e6) ** 2 / 2 + 2 * np.sin(x - 1e6))

    result = minimize(rippled, [1e6 + 0.5])
    assert result.success, result.message
    expected = optimize.brentq(lambda u: u + 2 * np.cos(u), -2, 0)
    assert result.x[0] - 1e6 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("beta", ["auto", 3.0])
def test_an_explicit_tol_bounds_the_gap_in_the_users_units(beta):
    result = minimize(optimize.rosen, [0.0, 0.0], jac=optimize.rosen_der, beta=beta, tol=1e-4)
    assert result.success, result.message
    assert result.gap == pytest.approx(np.sum(optimize.rosen_der(result.x) ** 2))
    assert result.history["gap"][-1] <= 1e-4 < result.history["gap"][:-1].min()
    endless = minimize(optimize.rosen, [0.0, 0.0], beta=beta, tol=0, options={"maxiter": 60})
    assert (endless.status, endless.nit) == (1, 60)
