"""A subclass of a public objective keeps its overrides."""

import pickle

import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxpda.errors import ObjectiveError
from proxpda.objectives import LeastSquares, Logistic
from proxpda.objectives.custom import as_objective

RNG = np.random.default_rng(0)
ROWS, TARGETS = RNG.normal(size=(30, 3)), RNG.normal(size=30)


class RidgeJointly(LeastSquares):
    def value_and_gradient(self, x):
        value, gradient = super().value_and_gradient(x)
        return value + x @ x / 2, gradient + x


class RidgeApart(LeastSquares):
    def value(self, x):
        return super().value(x) + x @ x / 2

    def gradient(self, x):
        return super().gradient(x) + x


class Counting(Logistic):
    calls = 0

    def value_and_gradient(self, x):
        self.calls += 1
        return super().value_and_gradient(x)

    def scores(self, x):
        return super().scores(x) | {"mine": 2}


@pytest.mark.parametrize("kind", [RidgeJointly, RidgeApart])
def test_an_added_term_counts_and_the_parents_hessian_is_not_trusted(kind):
    shards = [kind(ROWS[i::3], TARGETS[i::3], 30) for i in range(3)]
    assert not as_objective(shards[0]).has_hessian
    result = proxmesh.solve(shards, nx.cycle_graph(3), backend="sim")
    expected = np.linalg.solve(ROWS.T @ ROWS / 30 + 3 * np.eye(3), ROWS.T @ TARGETS / 30)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[0], expected, rtol=1e-7)


def test_a_subclass_of_the_same_function_keeps_its_parents_shortcuts_and_its_own_scores():
    source = Counting(ROWS, np.sign(TARGETS), 30)
    wrapped, x = pickle.loads(pickle.dumps(as_objective(source))), np.ones(3)
    before = wrapped.source.calls
    wrapped.value_and_gradient(x)
    assert wrapped.source.calls == before + 1
    assert wrapped.has_hessian
    assert wrapped.scores(x) == source.scores(x)
    assert wrapped.scores(x)["mine"] == 2


def test_an_own_diagonal_is_used_until_the_hessian_is_overridden():
    class Diagonal(LeastSquares):
        def hessian_diagonal(self, x):
            return np.full(3, 7.0)

    class Whole(Diagonal):
        def hessian(self, x):
            return 5.0 * np.eye(3)

    found = [as_objective(kind(ROWS, TARGETS, 30)) for kind in (Diagonal, Whole)]
    assert [f.hessian_diagonal(np.zeros(3))[0] for f in found] == [7.0, 5.0]


def test_a_subclass_may_switch_the_hessian_off():
    class Without(LeastSquares):
        has_hessian = False

    assert not as_objective(Without(ROWS, TARGETS, 30)).has_hessian


def test_an_override_that_returns_nonsense_is_named():
    class Odd(LeastSquares):
        has_hessian = False

        def value_and_gradient(self, x):
            return 3

        def scores(self, x):
            return np.zeros(30)

    odd = as_objective(Odd(ROWS, TARGETS, 30))
    with pytest.raises(ObjectiveError, match="value_and_gradient"):
        odd.value_and_gradient(np.zeros(3))
    with pytest.warns(UserWarning, match="scores"):
        assert odd.scores(np.zeros(3)) == {}
