"""What passes on the agents' remainders would pass the whole check."""

from dataclasses import replace

import numpy as np
import pytest

from proxpda.convex_term import ConvexTerm
from proxpda.optimality.criterion import STRICT, assess
from proxpda.optimality.model import Model
from proxpda.optimality.proximal import FaceModel
from proxpda.optimality.remainder import Margins


def model_at(x, gradients, hessians):
    sizes, noise = np.linalg.norm(gradients, axis=0), np.zeros_like(gradients)
    total = gradients.sum(axis=0)
    return Model(x, np.abs(x), 0.0, total, hessians.sum(axis=0), sizes, gradients, noise)


def shares_and_next_model(derivatives, x):
    """Take Newton's step from x. `derivatives` gives each agent's gradient and Hessian."""
    gradients, hessians = derivatives(x)
    model = model_at(x, gradients, hessians)
    step = -np.linalg.solve(model.hessian, model.gradient)
    margins, after = Margins.at(model, x + step), derivatives(x + step)
    if not margins.curvature:
        return np.inf, model_at(x + step, *after)
    remainders = after[0] - gradients - hessians @ step
    remainders[0] += margins.left
    shares = map(margins.share_used, remainders, after[1] - hessians)
    return sum(shares), model_at(x + step, *after)


@pytest.mark.parametrize("seed", range(10))
def test_the_shares_bound_the_error_in_any_units(seed):
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(5, 40, 3)) @ (np.eye(3) + generator.normal(size=(3, 3)) / 3) / 2
    rows *= 10.0 ** generator.uniform(-2, 2, 3)
    counts = generator.poisson(1.5, (5, 40))

    def poisson(x):
        means = np.exp(rows @ x)
        gradients = np.einsum("ar,ark->ak", means - counts, rows)
        return gradients, np.einsum("ar,ark,arl->akl", means, rows, rows)

    x, shares = np.zeros(3), np.inf
    for _ in range(8):
        shares, model = shares_and_next_model(poisson, x)
        assert assess(model, STRICT).errors.max() <= shares + 1e-5
        x = model.x
    assert shares < 1


def test_a_step_onto_a_saddle_does_not_pass():
    """With ε = 1e-6, (u − ε)² + (ε − 2u)·v² curves up along v at u = 0, and down at u = ε."""

    def derivatives(x):
        u, v = x
        shared = np.array([u - 1e-6 - v * v, (1e-6 - 2 * u) * v])
        hessian = np.array([[1, -2 * v], [-2 * v, 1e-6 - 2 * u]])
        return shared + np.array([[1.0, 1.0], [-1.0, -1.0]]), np.array([hessian, hessian])

    shares, model = shares_and_next_model(derivatives, np.zeros(2))
    assert np.abs(model.gradient).max() < 1e-15
    assert model.hessian[1, 1] < 0
    assert 1 < shares < np.inf


@pytest.mark.parametrize(
    ("x", "slack", "holds"),
    [([1.01, 0], 0.1, True), ([1.4, 0], 0.2, False), ([1.6, 0], 0, False), ([-0.1, 0], 0, False)],
    ids=["near", "too little slack", "pulled off its kink", "across a kink"],
)
def test_remainders_say_nothing_where_a_variable_may_leave_its_face(x, slack, holds):
    """With a weight of 1 on both, v stays at 0 while its slope u − 0.5 is within ±1."""
    smooth = model_at(np.array([1.0, 0]), np.array([[-1, 0.5]]), np.array([[[2.0, 1], [1, 2]]]))
    face = FaceModel.of(smooth, replace(ConvexTerm.zero(2), l1=np.ones(2)))
    assert face.holds_at(np.array(x), np.full(2, slack)) == holds
