"""`Composite`: its arguments, and what it leaves alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds

from proxpda import CoupledBlock, InputError, ObjectiveError
from proxpda.differences import differenced_hessian
from proxpda.objectives import Composite, Quadratic, Sum, adopt

INF = np.inf


def own(**attributes):
    return SimpleNamespace(dim=2, value=lambda x: x @ x, gradient=lambda x: 2 * x, **attributes)


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ([(0, None), (None, 1)], [0, -INF], [INF, 1]),
        (np.array([[0, 1], [2, 3]]), [0, 2], [1, 3]),
        ((0, None), [0, 0], [INF, INF]),
        ([(0, 1)], [0, 0], [1, 1]),
        (Bounds(0, [1, 2]), [0, 0], [1, 2]),
        (Bounds(), [-INF, -INF], [INF, INF]),
    ],
)
def test_ways_to_write_bounds(bounds, lower, upper):
    term = Composite(own(), bounds=bounds).convex_term
    assert (term.lower.tolist(), term.upper.tolist()) == (lower, upper)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"x\[1\] are crossed.*infeasible"),
        ({"bounds": [(0, 1)] * 3}, "3 variables"),
        ({"bounds": [(0, 1), (np.nan, 1)]}, r"x\[1\] is NaN"),
        ({"bounds": [(0, 1, 2), (0, 1, 2)]}, "pair"),
        ({"bounds": "positive"}, "pair"),
        ({"bounds": 3}, "pair"),
        ({"l1": [1, -1]}, r"x\[1\]"),
        ({"l1": [1, 1, 1]}, "`l1` has shape"),
        ({"prox": 3}, "must be a function"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Composite(own(), **arguments)


def test_a_users_attributes_stay_the_users_own():
    source = own(bounds=[(1, 2)] * 2, l1=3.0, prox=print, convex_term=1, relation="<=")
    assert adopt(source).convex_term is None


def test_the_term_survives_sums_nesting_subclasses_and_blocks():
    class Mine(Composite):
        pass

    inner = Composite(own(), bounds=(1, 5), l1=1)
    for whole in (Sum(Quadratic(np.ones(2)), inner), Composite(inner), Mine(inner)):
        term = adopt(whole).convex_term
        assert (term.lower.tolist(), term.l1.tolist()) == ([1, 1], [1, 1])
        assert whole.start.tolist() == [1, 1]
    block = adopt(Composite(own(matrix=[[1, 1]], target=[1]), l1=2))
    assert isinstance(block, CoupledBlock)
    assert block.objective.convex_term.l1.tolist() == [2, 2]


def test_differences_at_a_bound_call_f_only_inside():
    def gradient(x):
        assert (x >= 0).all()
        return np.exp(x) + x[::-1]

    source = SimpleNamespace(dim=2, value=lambda x: np.exp(x).sum() + x.prod(), gradient=gradient)
    composite, x = Composite(source, bounds=(0, None)), np.array([0.0, 1.0])
    hessian = differenced_hessian(composite, x, gradient(x)).hessian
    np.testing.assert_allclose(hessian, [[1, 1], [1, np.e]], rtol=1e-3)


def test_an_operator_joins_bounds():
    ball = Composite(own(), bounds=(0, 0.7), prox=lambda v, _: v / max(np.linalg.norm(v), 1.0))
    nearest = ball.convex_term.prox(np.array([5.0, -1.0]), 1.0)
    assert nearest.tolist() == [0.7, 0.0]


def test_a_faulty_operator_is_named():
    term = Composite(own(), prox=lambda v, _: v[:1]).convex_term
    with pytest.raises(ObjectiveError, match=r"prox\(v, step\) returned an array of shape"):
        term.prox(np.ones(2), 1.0)
