"""The minibatches of the built-in objectives are unbiased."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from proxpda import objectives as built_in

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(5, 3))
SIGNS, COUNTS, WEIGHTS = np.array([1, -1, 1, 1, -1]), np.array([0, 2, 1, 1, 2]), RNG.random(5)
DESIGN = built_in.Design(sparse.csr_array(ROWS), shift=0.5, scale=2.0, intercept=True)


class Renamed(built_in.Logistic):
    pass


class Doubled(built_in.Logistic):
    def value_and_gradient(self, x):
        return tuple(2 * part for part in super().value_and_gradient(x))


CASES = {
    "logistic": built_in.Logistic(ROWS, SIGNS, 12, weights=WEIGHTS),
    "sparse": built_in.LeastSquares(DESIGN, COUNTS, 12),
    "robust": built_in.Robust(ROWS, COUNTS, 5),
    "poisson": built_in.Poisson(ROWS, COUNTS, 9, offsets=WEIGHTS),
    "multinomial": built_in.Multinomial(DESIGN, COUNTS, 3, 7, weights=WEIGHTS),
    "sum": built_in.Sum(built_in.Logistic(ROWS, SIGNS, 5), built_in.Smooth("sin", ROWS)),
    "subclass": built_in.adopt(Renamed(ROWS, SIGNS, 5)),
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
    assert not built_in.adopt(Doubled(ROWS, SIGNS, 5)).has_minibatches
