"""What linear models add to an objective: minibatches, scores and sparse rows."""

import itertools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, special

from proxpda.objectives import (
    Design,
    LeastSquares,
    Logistic,
    Multinomial,
    Poisson,
    Robust,
    Smooth,
    Sum,
    adopt,
)

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(5, 3))
SIGNS, COUNTS, WEIGHTS = np.array([1, -1, 1, 1, -1]), np.array([0, 2, 1, 1, 2]), RNG.random(5)
DESIGN = Design(sparse.csr_array(ROWS), shift=0.5, scale=2.0, intercept=True)


class Renamed(Logistic):
    pass


class Doubled(Logistic):
    def value_and_gradient(self, x):
        return tuple(2 * part for part in super().value_and_gradient(x))


CASES = {
    "logistic": Logistic(ROWS, SIGNS, 12, weights=WEIGHTS),
    "sparse": LeastSquares(DESIGN, COUNTS, 12),
    "robust": Robust(ROWS, COUNTS, 5),
    "poisson": Poisson(ROWS, COUNTS, 9, offsets=WEIGHTS),
    "multinomial": Multinomial(DESIGN, COUNTS, 3, 7, weights=WEIGHTS),
    "sum": Sum(Logistic(ROWS, SIGNS, 5), Smooth("sin", ROWS)),
    "subclass": adopt(Renamed(ROWS, SIGNS, 5)),
}


@pytest.mark.parametrize("objective", CASES.values(), ids=CASES)
def test_the_mean_over_all_minibatches_is_exact(objective):
    x = np.linspace(-1, 1, objective.dim)
    samples = [
        objective.sample_minibatch(x, SimpleNamespace(choice=lambda *_, r=rows, **__: r), 2)
        for rows in np.array(list(itertools.combinations(range(5), 2)))
    ]
    values, gradients = zip(*samples, strict=True)
    assert np.std(values) > 0
    assert np.mean(values) == pytest.approx(objective.value(x))
    np.testing.assert_allclose(np.mean(gradients, axis=0), objective.gradient(x))


def test_a_subclass_with_another_function_inherits_no_minibatches():
    assert not adopt(Doubled(ROWS, SIGNS, 5)).has_minibatches


def test_scores():
    x = np.array([1.0])
    features = [[1.0], [-2.0], [3.0]]
    assert Logistic(features, [1, 1, 1], 9).scores(x) == {"rows": 3, "correct": 2}
    robust = Robust(features, [1, 0, 0], 9, scale=0.9)
    assert robust.scores(x) == {"rows": 3, "squared_error": 13, "outliers": 1}
    assert Multinomial(features, [1, 0, 0], 2, 9).scores(np.array([0.0, 1.0]))["correct"] == 2


def test_a_wide_sparse_table_stays_sparse():
    # 200,000 × 200,000 would take 320 GB if centring made it dense.
    size = 200_000
    design = Design(sparse.eye_array(size), np.full(size, 1 / size), 2.0, intercept=True)
    model = LeastSquares(design, np.ones(size), size)
    assert model.lipschitz == pytest.approx(1.0)
    assert model.gradient(model.start)[-1] == pytest.approx(-1.0)
    assert model.hessian_diagonal(model.start)[0] == pytest.approx(4 / size, rel=1e-4)


def test_dense_objectives_do_not_import_scipy():
    code = (
        "import sys; from proxpda.objectives import Logistic\n"
        "model = Logistic([[1.0]], [1], 1); model.hessian(model.start)\n"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_logistic_loss_of_a_tall_table_holds_far_from_the_boundary():
    margins = np.linspace(-800, 800, 20_001)
    value, gradient = Logistic(margins[:, None], np.ones(20_001), 20_001).value_and_gradient(
        np.ones(1)
    )
    assert value == pytest.approx(-special.log_expit(margins).mean(), rel=1e-14)
    assert gradient == pytest.approx(-(margins * special.expit(-margins)).mean(), rel=1e-13)
