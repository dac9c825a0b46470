"""A run that finds no minimiser says why, and says so only when it is true."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint

from proxpda import minimize


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: x[0] - x[1], {"bounds": (0, None)}),
        (lambda x: (x[0] - x[1]) ** 2 + x.sum(), {}),
        (lambda x: -x.sum(), {"constraints": LinearConstraint([1, -3], -1, 1)}),
        (lambda x: x[1] ** 2 - 2 * x[0], {"l1": 1.0}),
        (lambda x: x[1] ** 2 - np.exp(x[0]), {}),
    ],
)
def test_no_lower_bound(fun, options):
    result = minimize(fun, [1.0, 2.0], **options)
    assert (result.success, result.status) == (False, 3), result.message
    assert "bounded below" in result.message
    assert result.nit < 300


def test_a_distant_bound_or_minimiser_is_not_taken_for_none():
    bounded = minimize(lambda x: (-x[0], [-1.0]), [1.0], jac=True, bounds=(0, 1e14))
    assert (bounded.success, bounded.x[0]) == (True, 1e14)
    huber = minimize(lambda x: (h := np.hypot(1, x[0] - 1e11), (x - 1e11) / h), [0.0], jac=True)
    assert huber.success, huber.message
    assert huber.x[0] == pytest.approx(1e11, abs=1e-3)


@pytest.mark.parametrize("jac", [True, False])
def test_separable_classes_are_running_off(jac):
    margins = np.array([[1.0, 0.2], [2.0, -1.0], [0.5, 0.4]])
    gradient = (lambda x: -(1 / (1 + np.exp(margins @ x))) @ margins) if jac else None
    result = minimize(lambda x: np.logaddexp(0, -margins @ x).sum(), [0, 0], jac=gradient)
    assert (result.success, result.status) == (False, 4)
    assert "running off" in result.message


def test_a_narrow_valley_is_not_running_off():
    """Three exponentials, fitted to made-up data."""
    times, answer = np.linspace(0, 1.15, 24), np.array([0.1, 1.0, 0.9, 3.0, 1.5, 5.0])
    data = np.exp(-times[:, None] * answer[1::2]) @ answer[::2]

    def loss(b):
        decays = np.exp(-times[:, None] * b[1::2])
        errors = decays @ b[::2] - data
        slopes = np.stack([decays, -times[:, None] * b[::2] * decays], 2).reshape(-1, 6)
        return errors @ errors / 2, errors @ slopes

    start = [0.5, 0.7, 3.6, 4.2, 4.0, 6.3]
    result = minimize(loss, start, jac=True, options={"maxiter": 300})
    assert result.success, result.message
    np.testing.assert_allclose(np.sort(result.x[1::2]), answer[1::2], rtol=1e-6)
    for method, maxiter in ("prox-pda", 30), ("prox-gpda", 600):
        cut = minimize(loss, start, jac=True, method=method, options={"maxiter": maxiter})
        assert cut.status == 1
        assert "running off" not in cut.message


@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize("weight", [1e-2, 1e-6])
@pytest.mark.slow
def test_a_log_barrier_has_not_diverged(jac, weight):
    """Made-up generators, whose limits only the barrier knows."""
    low, high = np.array([50, 20, 15, 10, 10, 12]), np.array([200, 80, 50, 35, 30, 40])
    linear, bend = np.array([2, 1.7, 1, 3.3, 3, 3.1]), np.array([4, 17, 60, 8, 25, 25]) / 1000

    def cost(p):
        return np.sum(linear * p + bend * p**2 - weight * (np.log(p - low) + np.log(high - p)))

    def price(p):
        return linear + 2 * bend * p + weight * (1 / (high - p) - 1 / (p - low))

    result = minimize(cost, (low + high) / 2, jac=price if jac else None, A=np.ones(6), b=283)
    assert result.success, result.message
    assert result.x.sum() == pytest.approx(283)
    np.testing.assert_allclose(price(result.x), -result.multipliers[0], rtol=1e-5)


def test_a_saddle_is_left_or_named():
    def saddle(x):
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]

    left = minimize(saddle, [1.0, 0.0], jac=True)
    assert left.success, left.message
    assert left.fun == pytest.approx(0, abs=1e-20)
    held = minimize(saddle, [1.0, 0.0], jac=True, beta=10.0)
    assert (held.success, held.status) == (False, 4)
    assert "saddle" in held.message


@pytest.mark.slow
def test_a_wrong_gradient_is_named_soon():
    result = minimize(optimize.rosen, [-1.0, 2.0], jac=lambda x: optimize.rosen_der(x) * [1, -1])
    assert result.status == 4
    assert "entry 1 is not the slope" in result.message
    assert result.nit < 1000


def test_an_infinite_slope_at_a_bound_is_not_taken_for_rounding_error():
    weights = np.array([1.0, 3.0])
    result = minimize(lambda x: np.sum(x - weights * np.sqrt(x)), [0, 0], bounds=(0, None))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, weights**2 / 4, rtol=1e-7)


def test_a_flat_minimum_is_found_from_values_alone():
    result = minimize(lambda x: 1 + np.sum(x**4), [1.0, 2.0], options={"maxiter": 200})
    assert result.success, result.message
    np.testing.assert_allclose(result.x, 0, atol=1e-3)


@pytest.mark.parametrize("jac", [True, False])
def test_single_precision_is_no_obstacle(jac):
    def rounded(x):
        offset = x.astype(np.float32) - np.float32([1.1, 2.2])
        return float(np.sum(offset**2 + np.cos(offset))), 2 * offset - np.sin(offset)

    result = minimize(rounded if jac else lambda x: rounded(x)[0], [0, 0], jac=jac)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1.1, 2.2], atol=1e-4)
