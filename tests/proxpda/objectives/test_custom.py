"""A user's own objective: adoption, misbehaviour, autodiff and the gradient check."""

import math
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest

from proxpda.errors import InputError, ObjectiveError
from proxpda.objective import Objective
from proxpda.objectives import Quadratic, adopt, check_gradient
from proxpda.steps.coupled import CoupledBlock
from proxpda.steps.factorization import FactorShard

X = np.array([0.3, -1.2, 2.0])


def own(**changes):
    parts = {"dim": 3, "value": lambda x: np.sin(x).sum(), "gradient": np.cos} | changes
    return SimpleNamespace(**{name: part for name, part in parts.items() if part is not None})


def test_optional_attributes():
    bare = adopt(own())
    assert (bare.lipschitz, bare.has_hessian, bare.start.tolist()) == (None, False, [0, 0, 0])
    full = adopt(own(lipschitz=lambda: 1, start=[1, 2, 3], hessian=lambda x: np.diag(-np.sin(x))))
    assert (full.lipschitz, full.has_hessian, full.start.tolist()) == (1, True, [1, 2, 3])
    np.testing.assert_array_equal(full.hessian_diagonal(X), -np.sin(X))


def test_built_in_shares_pass_through():
    quadratic = Quadratic(X)
    for share in (quadratic, CoupledBlock(quadratic, X, 1), FactorShard(np.eye(3), 2)):
        assert adopt(share) is share


def test_matrix_and_target_make_a_coupled_block():
    for source in (own(matrix=[1, 1, 1], target=2), CoupledBlock(own(), [[1, 1, 1]], [2])):
        block = adopt(source)
        assert (block.matrix.tolist(), block.target.tolist()) == ([[1, 1, 1]], [2])
        assert block.objective.value_and_gradient(X)[0] == np.sin(X).sum()


def test_a_subclass_of_objective_is_guarded_too():
    class Mine(Objective):
        dim = 3

        def value(self, x):
            return 0.0

        def gradient(self, x):
            return x[:2]

    objective = adopt(Mine())
    assert not objective.has_hessian
    with pytest.raises(ObjectiveError, match=r"shape \(2,\)"):
        objective.gradient(X)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (None, "NoneType.*no `value`"),
        (own(dim=None), "no `dim`"),
        (own(dim=2.5), "whole number"),
        (own(dim=0), "at least 1"),
        (own(gradient=X), "`gradient` must be a function"),
        (own(lipschitz=-1), "`lipschitz` must be"),
        (own(lipschitz=math.inf), "`lipschitz` must be"),
        (own(start=[1, 2]), r"`start` has shape \(2,\)"),
        (own(start=[1, 2, math.nan]), "NaN"),
        (own(matrix=np.ones((2, 4)), target=[1, 2]), "`matrix`.*any × 3"),
        (own(matrix=np.ones((2, 3)), target=[1]), "`target`.*must be 2"),
    ],
)
def test_a_bad_attribute_is_named(source, complaint):
    with pytest.raises(InputError, match=complaint):
        adopt(source)


@pytest.mark.parametrize(
    ("method", "function", "complaint"),
    [
        ("value", lambda x: {}["key"], r"value\(x\) raised KeyError.*test_custom.py, line"),
        ("value", lambda x: x, r"value\(x\) returned an array of shape \(3,\)"),
        ("value", lambda x: None, r"value\(x\) returned None"),
        ("gradient", lambda x: x[:, None], r"gradient\(x\) returned an array of shape \(3, 1\)"),
        ("gradient", lambda x: x * 1j, "real numbers"),
        ("hessian", lambda x: x, r"hessian\(x\).*shape \(3, 3\)"),
    ],
)
def test_a_misbehaving_method_is_named(method, function, complaint):
    with pytest.raises(ObjectiveError, match=complaint):
        getattr(adopt(own(**{method: function})), method)(X)


def test_a_blow_up_is_nan_and_not_an_error():
    objective = adopt(own(value=lambda x: math.exp(x[0]) + math.sin(x[1])))
    assert math.isnan(objective.value(np.array([1e4, 0, 0])))
    assert math.isnan(objective.value(np.array([0, math.inf, 0])))


def test_the_user_may_overwrite_x_and_reuse_a_buffer():
    buffer = np.empty(3)

    def gradient(x):
        x *= 2
        buffer[:] = x
        return buffer

    objective, x = adopt(own(gradient=gradient)), X.copy()
    first = objective.gradient(x)
    objective.gradient(np.zeros(3))
    np.testing.assert_array_equal([x, first], [X, 2 * X])


@pytest.mark.parametrize("module", ["autograd.numpy", "jax.numpy", "torch"])
def test_the_gradient_comes_from_the_framework_that_value_uses(module):
    framework = pytest.importorskip(module)

    def value(x):
        return framework.sum(framework.sin(x) if x[0] < 5 else x)

    objective = adopt(own(value=value, gradient=None))
    for copy in (objective, cloudpickle.loads(cloudpickle.dumps(objective))):
        np.testing.assert_allclose(copy.gradient(X), np.cos(X), rtol=1e-14)
        assert copy.value(X) == pytest.approx(np.sin(X).sum(), rel=1e-14)


def test_a_value_that_no_framework_can_trace_is_refused():
    with pytest.raises(InputError, match=r"cannot be differentiated.*Write `gradient`"):
        adopt(own(value=lambda x: math.sin(x[0]), gradient=None))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_gradient_check_tells_right_from_wrong_at_any_scale(scale):
    def error(gradient):
        source = own(value=lambda x: scale * (x**4).sum(), gradient=lambda x: scale * gradient(x))
        return check_gradient(adopt(source), seed=0)

    assert error(lambda x: 4 * x**3) < 1e-6
    assert 0.01 < error(lambda x: 4.2 * x**3) < 0.1
    assert error(lambda x: 4 * x**2) > 0.3
    assert error(lambda x: x * np.nan) == math.inf


def test_the_gradient_check_stays_in_the_domain_and_is_cheap_at_any_size():
    calls = []

    def value(x):
        calls.append(1)
        return np.log(x).sum()

    source = own(dim=100_000, value=value, gradient=np.reciprocal, start=np.full(100_000, 0.1))
    assert check_gradient(adopt(source), seed=0) < 1e-5
    assert len(calls) < 50
