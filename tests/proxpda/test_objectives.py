"""Every built-in objective against finite differences and its written-out formula."""

import pickle

import numpy as np
import pytest
from scipy import sparse, special

from proxpda.errors import InputError
from proxpda.objectives import (
    Design,
    LeastSquares,
    Localization,
    Logistic,
    Multinomial,
    Penalty,
    Poisson,
    Quadratic,
    QuadraticForm,
    Robust,
    Smooth,
    Sum,
)

rng = np.random.default_rng(0)
F = rng.normal(size=(12, 4)) * (rng.random((12, 4)) < 0.6)
SIGNS, TARGETS, CLASSES = rng.choice([-1, 1], 12), rng.normal(size=12), rng.integers(3, size=12)
SHIFT, SCALE, SQUARE = rng.normal(size=4), rng.random(4), rng.normal(size=(4, 4))
DESIGN = Design(sparse.csr_matrix(F), SHIFT, SCALE, intercept=True)
EXPLICIT = np.column_stack([(F - SHIFT) * SCALE, np.ones(12)])
ANCHORS, PAIRS, DISTANCES = [[0, 0], [2, 1]], [(0, 1), (1, 2), (2, 4), (3, 0)], [1, 0.5, 2, 0]
M = 30
WEIGHTS, COUNTS = 3 * rng.random(12), rng.poisson(2, 12)


def stress(x):
    points = np.vstack([x.reshape(3, 2), ANCHORS])
    return sum(
        (np.hypot(np.linalg.norm(points[i] - points[j]), d / 4) - np.hypot(d, d / 4)) ** 2 / 2
        for (i, j), d in zip(PAIRS, DISTANCES, strict=True)
    )


def cross_entropy(features, x):
    return -special.log_softmax(features @ x.reshape(-1, 3), axis=1)[range(12), CLASSES].sum() / M


def smooth(name, formula):
    return Smooth(name, F, TARGETS, SIGNS), lambda x: SIGNS @ formula(F @ x - TARGETS)


CASES = {
    "logistic": (
        Logistic(F, SIGNS, M, Penalty("nonconvex", 0.1, 2.0, free=1)),
        lambda x: (
            np.log(1 + np.exp(-SIGNS * (F @ x))).sum() / M
            + 0.1 * (2 * x[:3] ** 2 / (1 + 2 * x[:3] ** 2)).sum()
        ),
    ),
    "sparse logistic": (
        Logistic(DESIGN, SIGNS, M),
        lambda x: np.log(1 + np.exp(-SIGNS * (EXPLICIT @ x))).sum() / M,
    ),
    "ridge": (
        LeastSquares(sparse.coo_array(F), TARGETS, M, Penalty("ridge", 0.3)),
        lambda x: ((F @ x - TARGETS) ** 2).sum() / (2 * M) + 0.15 * x @ x,
    ),
    "cauchy": (
        Robust(F, TARGETS, M, Penalty("log", 0.2, 3.0), scale=2.0),
        lambda x: (
            2 * np.log(1 + (F @ x - TARGETS) ** 2 / 4).sum() / M + 0.2 * np.log(1 + 3 * x**2).sum()
        ),
    ),
    "welsch": (
        Robust(F, TARGETS, M, loss="welsch", scale=2.0),
        lambda x: 2 * (1 - np.exp(-((F @ x - TARGETS) ** 2) / 4)).sum() / M,
    ),
    "multinomial": (Multinomial(F, CLASSES, 3, M), lambda x: cross_entropy(F, x)),
    "sparse multinomial": (
        Multinomial(DESIGN, CLASSES, 3, M, Penalty("ridge", 0.2, free=3)),
        lambda x: cross_entropy(EXPLICIT, x) + 0.1 * x[:-3] @ x[:-3],
    ),
    "weighted logistic": (
        Logistic(F, SIGNS, M, weights=WEIGHTS),
        lambda x: WEIGHTS @ np.log(1 + np.exp(-SIGNS * (F @ x))) / M,
    ),
    "weighted least squares": (
        LeastSquares(DESIGN, TARGETS, M, weights=WEIGHTS),
        lambda x: WEIGHTS @ (EXPLICIT @ x - TARGETS) ** 2 / (2 * M),
    ),
    "weighted cauchy": (
        Robust(F, TARGETS, M, weights=WEIGHTS),
        lambda x: WEIGHTS @ np.log(1 + (F @ x - TARGETS) ** 2) / (2 * M),
    ),
    "weighted multinomial": (
        Multinomial(F, CLASSES, 3, M, weights=WEIGHTS),
        lambda x: -WEIGHTS @ special.log_softmax(F @ x.reshape(-1, 3), 1)[range(12), CLASSES] / M,
    ),
    "poisson": (
        Poisson(F / 9, COUNTS, M, weights=WEIGHTS, offsets=TARGETS),
        lambda x: WEIGHTS @ (np.exp(F @ x / 9 + TARGETS) - COUNTS * (F @ x / 9 + TARGETS)) / M,
    ),
    "quadratic": (Quadratic(SHIFT), lambda x: ((x - SHIFT) ** 2).sum() / 2),
    "indefinite": (QuadraticForm(SQUARE, SHIFT), lambda x: x @ SQUARE @ x / 2 + SHIFT @ x),
    "sigmoid": smooth("sigmoid", special.expit),
    "logit": smooth("logit", lambda t: np.exp(t) / (np.exp(t) + 1)),
    "arctan": smooth("arctan", np.arctan),
    "tanh": smooth("tanh", np.tanh),
    "log-square": smooth("log-square", lambda t: np.log(1 + t**2)),
    "sin": smooth("sin", np.sin),
    "cos": smooth("cos", np.cos),
    "sinc": smooth("sinc", lambda t: np.sin(t) / t),
    "sum": (
        Sum(Quadratic(SHIFT), Smooth("cos", np.eye(4))),
        lambda x: ((x - SHIFT) ** 2).sum() / 2 + np.cos(x).sum(),
    ),
    "localization": (Localization(3, ANCHORS, PAIRS, DISTANCES), stress),
}
every_objective = pytest.mark.parametrize(("objective", "formula"), CASES.values(), ids=CASES)


def points(dim):
    draws = np.random.default_rng(1)
    return [spread * draws.normal(size=dim) for spread in (0.01, 0.3, 1, 3) for _ in range(3)]


def differences(function, x):
    return np.array([function(x + h) - function(x - h) for h in 1e-5 * np.eye(len(x))]) / 2e-5


@every_objective
def test_value_gradient_and_hessian(objective, formula):
    for x in points(objective.dim):
        assert objective.value(x) == pytest.approx(formula(x), rel=1e-12)
        np.testing.assert_allclose(objective.gradient(x), differences(formula, x), atol=1e-7)
        hessian = objective.hessian(x)
        np.testing.assert_allclose(hessian, differences(objective.gradient, x), atol=1e-7)
        np.testing.assert_allclose(objective.hessian_diagonal(x), np.diag(hessian), atol=1e-12)


@every_objective
def test_lipschitz_constant_bounds_the_curvature_and_is_not_far_above_it(objective, formula):
    if isinstance(objective, Poisson):
        assert objective.lipschitz is None
        return
    steepest = max(np.linalg.norm(objective.hessian(x), 2) for x in points(objective.dim))
    assert steepest * (1 - 1e-9) <= objective.lipschitz < 3 * steepest


@every_objective
def test_pickling_keeps_the_bits_and_nan_flows_through(objective, formula):
    x = points(objective.dim)[-1]
    assert pickle.loads(pickle.dumps(objective)).value(x) == objective.value(x)
    with np.errstate(all="ignore"):
        assert np.isnan(objective.value(x * np.nan))


def test_huge_margins_stay_finite():
    x = np.full(4, 1e6)
    for objective, point in (
        (Logistic(F, SIGNS, M), x),
        (Multinomial(F, CLASSES, 3, M), 1e6 * np.arange(12.0)),
    ):
        value, gradient = objective.value_and_gradient(point)
        assert np.isfinite([value, *gradient, *objective.hessian(point).ravel()]).all()


@pytest.mark.parametrize("features", [F[:0], Design(sparse.csr_array(F[:0]), SHIFT, SCALE)])
def test_an_agent_without_rows_holds_only_the_penalty(features):
    ridge = Penalty("ridge", 2.0)
    models = [kind(features, [], M, ridge) for kind in (Logistic, LeastSquares, Robust)]
    for model in (*models, Multinomial(features, [], 2, M, ridge)):
        x = np.ones(model.dim)
        assert (model.value(x), model.lipschitz, model.scores(x)["rows"]) == (model.dim, 2, 0)
        np.testing.assert_array_equal(model.hessian(x), 2 * np.eye(model.dim))


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: Logistic(F, CLASSES, M), "−1 or \\+1"),
        (lambda: Logistic(F, SIGNS[:3], M), "12 rows of features"),
        (lambda: Logistic(F[0], SIGNS, M), "rows × columns"),
        (lambda: LeastSquares(F, TARGETS, 5), "at least 12"),
        (lambda: LeastSquares(F * np.nan, TARGETS, M), "NaN"),
        (lambda: Robust(F, TARGETS, M, loss="huber"), "cauchy or welsch"),
        (lambda: Robust(F, TARGETS, M, scale=0), "positive"),
        (lambda: Multinomial(F, CLASSES, 2, M), "numbered from 0"),
        (lambda: Penalty("lasso"), "unknown penalty"),
        (lambda: Penalty("ridge", -1), "weight ≥ 0"),
        (lambda: QuadraticForm(F), "square"),
        (lambda: Smooth("relu", F), "unknown function"),
        (lambda: Smooth("sin", F, weights=[1, 2]), "weights has shape"),
        (lambda: Sum(Quadratic([1]), Quadratic([1, 2])), "same dim"),
        (lambda: Localization(3, ANCHORS, [(0, 5)], [1]), "from 0 to 4"),
    ],
)
def test_bad_input_is_named(build, complaint):
    with pytest.raises(InputError, match=complaint):
        build()
