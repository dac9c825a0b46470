"""`minimize` has scipy's habits, and names bad input."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import optimize, sparse

from proxpda import InputError, ObjectiveError, minimize

#: The point of x₀ + x₁ + x₂ = 3 that is nearest to CENTRE, and its multiplier.
CENTRE, NEAREST, MULTIPLIER = np.array([1.0, 2.0, 6.0]), [-1, 0, 4], 4
PLANE = {"A": [[1, 1, 1]], "b": [3]}


def distance(x, centre=CENTRE):
    return anp.sum((x - centre) ** 2)


def slope(x, centre=CENTRE):
    return 2 * (x - centre)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"jac": slope, "hess": lambda x: 2 * np.eye(3)},
        {"jac": slope, "hess": lambda x: 2 * sparse.eye_array(3)},
        {"jac": "autodiff"},
        {"fun": lambda x: (distance(x), slope(x)), "jac": True},
        {"fun": lambda x, c: distance(x, c), "jac": lambda x, c: slope(x, c), "args": CENTRE},
        {"A": [1, 1, 1], "b": 3},
        {"A": sparse.coo_matrix([[1, 1, 1]])},
        {"A": np.matrix([[1, 1, 1]]), "b": np.array([[3]])},
        {"A": None, "b": None, "constraints": optimize.LinearConstraint([[1, 1, 1]], 3, 3)},
        {"method": "Prox_GPDA_IP", "W": 0.5},
        {"beta": 2, "W": [1, 0, 2], "tol": 1e-14, "options": {"maxiter": 1e3}},
    ],
)
def test_ways_to_say_the_same(changes):
    result = minimize(**{"fun": distance, "x0": [0, 0, 0], **PLANE, **changes})
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status) == (True, 0), result.message
    np.testing.assert_allclose(result.x, NEAREST, atol=1e-5)
    np.testing.assert_allclose(result.multipliers, [MULTIPLIER], atol=1e-5)
    np.testing.assert_allclose(result.jac, slope(result.x), atol=1e-6)
    assert result.fun == distance(result.x)
    assert result.history["round"].tolist() == list(range(1, result.nit + 1))


def test_calls_are_counted_and_arguments_left_alone():
    calls, start = [], np.zeros(3)

    def overwriting(x):
        calls.append(value := distance(x))
        x[:] = np.nan
        return value

    result = minimize(overwriting, start, jac=slope, **PLANE)
    assert (result.success, result.nfev) == (True, len(calls))
    assert not start.any()


def test_a_callback_sees_x_and_may_stop_the_run():
    seen = []

    def watch(x):
        seen.append(x)
        if len(seen) == 3:
            raise StopIteration

    result = minimize(distance, np.zeros(3), callback=watch, **PLANE)
    assert (result.success, result.status, result.nit) == (False, 99, 3)
    np.testing.assert_array_equal(result.x, seen[-1])


def test_the_iteration_limit_and_an_unknown_option():
    with pytest.warns(optimize.OptimizeWarning, match="ftol"):
        result = minimize(distance, np.zeros(3), options={"maxiter": 2, "ftol": 1}, **PLANE)
    assert (result.success, result.status, result.nit) == (False, 1, 2)
    assert "maxiter" in result.message


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"x0": [0, np.nan, 0]}, "x0 holds NaN"),
        ({"x0": []}, "length of x0"),
        ({"A": [[1, 1]]}, "A has shape"),
        ({"A": sparse.csr_array([[1, np.inf, 1]])}, "A holds NaN or infinite"),
        ({"b": [1, 2]}, "one entry for each row"),
        ({"b": "three"}, "real numbers"),
        ({"A": None}, "b is given without A"),
        ({"method": "prox-gdpa"}, "did you mean"),
        ({"beta": -1}, "beta"),
        ({"beta": "theory"}, "needs `lipschitz`"),
        ({"beta": {"start": 1, "increment": 1}, "method": "prox-pda"}, "keeps β constant"),
        ({"beta": {"start": 1, "increment": 1, "power": 2}}, "at most 1"),
        ({"B": np.zeros((1, 3))}, "singular"),
        ({"W": -1}, "positive semidefinite"),
        ({"W": "big"}, "real numbers"),
        ({"upper_bound": max, "method": "prox-gpda"}, "exact step"),
        ({"constraints": {"type": "eq", "fun": sum}}, "no nonlinear constraints"),
        ({"constraints": [optimize.NonlinearConstraint(sum, 0, 1)]}, r"\[0\] is a Nonlinear"),
        ({"constraints": optimize.Bounds(0, 1)}, "go in `bounds`"),
        ({"constraints": optimize.LinearConstraint([1, 1], 0, 1)}, "A of constraints has shape"),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], 2, 1)}, "row 0 .* crossed"),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], np.nan, 1)}, "no NaN"),
        ({"bounds": [(0, 1), (3, 2), (0, 1)]}, r"x\[1\] are crossed"),
        ({"bounds": [(0, 1), (0, 1)]}, "limits for 2 variables"),
        ({"l1": -1}, "at least 0"),
        ({"jac": "cs"}, "jac must be"),
        ({"tol": -1}, "tol"),
        ({"options": {"maxiter": 0}}, "maxiter"),
    ],
)
def test_bad_input_is_named(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        minimize(**{"fun": distance, "x0": [0, 0, 0], **PLANE, **changes})


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"jac": lambda x: x[:2]}, r"shape \(2,\)"),
        ({"jac": True}, "pair"),
        ({"fun": lambda x: x[7]}, "IndexError"),
    ],
)
def test_a_misbehaving_function_is_named(changes, complaint):
    with pytest.raises(ObjectiveError, match=complaint):
        minimize(**{"fun": distance, "x0": [0, 0, 0], **PLANE, **changes})


def test_a_function_that_is_not_finite_at_the_start_fails_plainly():
    result = minimize(lambda x: np.log(x).sum(), [-1, -1, -1], **PLANE)
    assert (result.success, result.status) == (False, 3)
    assert "finite at x0" in result.message
