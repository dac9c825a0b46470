"""With β given, `minimize` is the paper's iteration, and obeys its theorems."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from proxpda import minimize
from tests.proxpda.minimizer.problems import Rippled, constraint, kkt_residual

DIM, BETA = 6, 5.0
F = Rippled(DIM, 0)
A, TARGET = constraint(4, DIM, 0, rank=3)
A, TARGET = A / 3, TARGET / 3
OWN_B = np.vstack([np.eye(DIM), 0.3 * np.random.default_rng(1).normal(size=(2, DIM))])
OWN_W = np.diag(np.arange(DIM, dtype=float))
SIGMA = np.linalg.svd(A, compute_uv=False)[2] ** 2


def exact(z, x):
    return F.gradient(z), F.curvatures(z)


def linearised(z, x):
    return F.gradient(x), 0.0


def literal(betas, model, root=None, extra=0.0):
    """(x, μ) from round 0 on, by (6), (29), (36) or (40), with `model`'s derivatives for f's."""
    proximal = np.eye(DIM) if root is None else root.T @ root
    x, mu = F.start, np.zeros(len(A))
    found = [(x, mu)]
    for beta in betas:
        z, weight = x, beta * proximal + extra
        for _ in range(8):
            slope, curvature = model(z, x)
            slope = slope + A.T @ (mu + beta * (A @ z - TARGET)) + weight @ (z - x)
            z = z - np.linalg.solve(curvature + beta * A.T @ A + weight, slope)
        x, mu = z, mu + beta * (A @ z - TARGET)
        found.append((x, mu))
    return found


def watched(rounds, matrix=A, **options):
    """The result, and (x, μ) from round 0 on."""
    found = [(F.start, np.zeros(len(A)))]

    def note(intermediate_result):
        found.append((intermediate_result.x, intermediate_result.multipliers))

    limits = {"tol": 0, "options": {"maxiter": rounds}, "callback": note}
    return minimize(F, F.start, A=matrix, b=TARGET, **limits, **options), found


def assert_same(found, expected):
    assert len(found) == len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(np.concatenate(ours), np.concatenate(theirs), rtol=0, atol=1e-9)


def gap(x, mu):
    return np.sum((F.gradient(x) + A.T @ mu) ** 2) + np.sum((A @ x - TARGET) ** 2)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda", "prox-pda-ip", "prox-gpda-ip"])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("own", [False, True])
def test_iterates_equal_the_literal_equations(method, layout, own):
    beta, betas = BETA, np.full(20, BETA)
    if method.endswith("-ip"):
        beta = {"start": 4.0, "increment": 0.5, "power": 0.8}
        betas = 4.0 + 0.5 * np.arange(20) ** 0.8
    config = {"B": layout(OWN_B), "W": layout(OWN_W)} if own else {}
    result, found = watched(20, layout(A), method=method, beta=beta, **config)
    model = linearised if "gpda" in method else exact
    expected = literal(betas, model, *((OWN_B, OWN_W) if own else ()))
    assert_same(found, expected)
    np.testing.assert_allclose(result.history["beta"], betas)
    np.testing.assert_allclose(result.history["gap"], [gap(*pair) for pair in expected[1:]], 1e-7)
    assert result.gap == pytest.approx(gap(*expected[-1]))


def test_an_upper_bound_takes_the_place_of_f():
    def bound(z, x):
        """The square is kept, and each sine gives way to a parabola above it."""
        slope = 2 * np.cos(x + F.phase)
        waves = 2 * (1 + np.sin(x + F.phase)) + slope * (z - x) + (z - x) ** 2
        return np.sum((z - F.centre) ** 2 / 2 + waves), z - F.centre + slope + 2 * (z - x)

    _, found = watched(20, beta=BETA, upper_bound=bound)
    assert_same(found, literal([BETA] * 20, lambda z, x: (bound(z, x)[1], 3 * np.eye(DIM))))
    result = minimize(F, F.start, A=A, b=TARGET, upper_bound=bound)
    assert result.success, result.message
    assert kkt_residual(F.gradient, A, TARGET, result.x) < 1e-6


def test_in_prox_pda_has_square_summable_residuals_and_the_same_limit():
    _, found = watched(400, method="in-prox-pda", beta=BETA)
    residuals = [
        np.linalg.norm(F.gradient(z) + A.T @ mu + BETA * (z - x))
        for (x, _), (z, mu) in pairwise(found)
    ]
    first = np.linalg.norm(F.gradient(F.start) + BETA * A.T @ (A @ F.start - TARGET))
    assert (residuals <= first / np.arange(1, 401)).all()
    assert residuals[0] > 1e-6, "the step should be inexact"
    assert_same(found[-1:], literal([BETA] * 400, exact)[-1:])


def test_the_lemmas_behind_theorem_3_1_hold_in_every_round():
    result, found = watched(60, beta="theory", B=OWN_B)
    beta, lipschitz, proximal = result.beta, F.lipschitz, OWN_B.T @ OWN_B
    norm = np.linalg.norm(proximal, 2)
    c = 4 * norm / SIGMA
    x, mu = map(np.array, zip(*found, strict=True))
    residuals, steps = x @ A.T - TARGET, np.diff(x, axis=0)
    violation = np.sum(residuals**2, axis=1)
    lagrangian = np.array([*map(F.value, x)]) + np.sum(mu * residuals, 1) + beta / 2 * violation
    slack = violation[1:] + np.sum((steps @ OWN_B.T) ** 2, axis=1)
    potential = lagrangian[1:] + c * beta / 2 * slack
    np.testing.assert_allclose(result.history["potential"], potential, 1e-6)

    # Each of these starts at round 2, the first with a second difference of x.
    move, turns = np.sum(steps[1:] ** 2, axis=1), np.diff(steps, axis=0)
    turn = np.sum((turns @ OWN_B.T) ** 2, axis=1)
    dual_step = np.sum(np.diff(mu[1:], axis=0) ** 2, axis=1) / beta
    dual_share = 2 * lipschitz**2 / (beta * SIGMA)
    descent = (beta - lipschitz) / 2 - dual_share
    pushed = np.sum((steps[1:] @ A.T) ** 2, axis=1)
    lemmas = {
        "3.1": (
            dual_step,
            dual_share * move + 2 * beta / SIGMA * np.sum((turns @ proximal) ** 2, 1),
        ),
        "3.2": (np.diff(lagrangian[1:]), -descent * move + 2 * beta * norm / SIGMA * turn),
        "3.3": (beta / 2 * np.diff(slack), lipschitz * move - beta / 2 * (turn + pushed)),
        "3.4": (np.diff(potential), -(descent - c * lipschitz) * move),
        "3.5": (0.0, potential),
    }
    assert descent > c * lipschitz
    for name, (left, right) in lemmas.items():
        assert np.all(left <= right + 1e-12), f"Lemma {name}"


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda", "in-prox-pda"])
def test_beta_theory_reaches_a_stationary_point(method):
    """Theorem 3.1, and Corollaries 5.1 and 5.2. Long orthogonal rows keep the bound small."""
    matrix = 6 * np.linalg.svd(A)[2][:3]
    target = matrix @ F.phase
    result = minimize(F, F.start, A=matrix, b=target, method=method, beta="theory", tol=1e-14)
    assert result.success, result.message
    assert kkt_residual(F.gradient, matrix, target, result.x) < 1e-6


@pytest.mark.parametrize("method", ["prox-pda-ip", "prox-gpda-ip"])
def test_an_increasing_penalty_makes_up_for_too_small_a_start(method):
    """Theorem 6.1."""
    options = {"A": A, "b": TARGET, "options": {"maxiter": 300}}
    assert not minimize(F, F.start, method=method[:-3], beta=0.03, **options).success
    rising = minimize(F, F.start, method=method, beta={"start": 0.03, "increment": 1.0}, **options)
    assert rising.success, rising.message
    assert kkt_residual(F.gradient, A, TARGET, rising.x) < 1e-6
