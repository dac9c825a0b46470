"""The verdict on a consensus problem depends on no unit, no origin and no scale."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from proxpda.objective import Objective
from proxpda.objectives import LeastSquares, Logistic, Penalty, Quadratic, QuadraticForm
from tests.proxpda.control.problems import Altered
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.optimality.units import Restated, Units

GRAPHS = (nx.cycle_graph(3), nx.path_graph(5), nx.star_graph(4), nx.empty_graph(1))
PAPER_METHODS = ("prox-pda", "prox-gpda", "in-prox-pda", "prox-pda-ip", "prox-gpda-ip")


class DoubleWell(Objective):
    dim = 2

    def __init__(self, centre):
        self.centre = centre

    def value(self, x):
        return (x[0] - self.centre) ** 2 / 2 + x[1] ** 4 / 4 - x[1] ** 2 / 2

    def gradient(self, x):
        return np.array([x[0] - self.centre, x[1] ** 3 - x[1]])


def quadratics(rng, agents, dim):
    roots = rng.normal(size=(agents, dim + 2, dim))
    curvatures = roots.transpose(0, 2, 1) @ roots / dim + 0.1 * np.eye(dim)
    linear = rng.normal(size=(agents, dim))
    answer = np.linalg.solve(curvatures.sum(axis=0), -linear.sum(axis=0))
    return list(map(QuadraticForm, curvatures, linear)), answer


def classifiers(rng, agents, dim):
    rows = rng.normal(size=(20 * agents, dim))
    labels = np.sign(rows.sum(axis=1) + 2 * rng.normal(size=len(rows)))
    whole = Logistic(rows, labels, len(rows), Penalty("ridge", 0.05))
    answer = minimize(whole.value_and_gradient, np.zeros(dim), jac=True, tol=1e-12).x
    share = Penalty("ridge", 0.05 / agents)
    own = [Logistic(rows[i::agents], labels[i::agents], len(rows), share) for i in range(agents)]
    return own, answer


def restated_run(seed, problem, method, rounds, dim=None, **settings):
    """The outcome, and the largest error in the problem's own units."""
    rng = np.random.default_rng(seed)
    graph, dim = GRAPHS[seed % len(GRAPHS)], dim or int(rng.integers(1, 7))
    objectives, answer = problem(rng, len(graph), dim)
    units, (hessian, far) = Units.drawn(rng, dim), rng.integers(2, size=2).astype(bool)
    far &= problem is quadratics
    restated = [Restated(f, units, hessian=hessian, far=far) for f in objectives]
    run = Lockstep(restated, graph, method, **settings)
    return run.run(rounds), np.abs(units.own(run.x) - answer).max()


@pytest.mark.parametrize("problem", [quadratics, classifiers])
@pytest.mark.parametrize("seed", range(12))
def test_the_default_arrives_in_any_units(problem, seed):
    outcome, error = restated_run(seed, problem, None, 500)
    assert outcome.status == "converged", outcome.message
    assert error < 1e-5


def test_it_arrives_with_too_many_variables_for_a_differenced_hessian():
    rng = np.random.default_rng(0)
    objectives, answer = quadratics(rng, 3, 410)
    units = Units.drawn(rng, 410)
    run = Lockstep([Restated(f, units, hessian=False, far=False) for f in objectives], GRAPHS[0])
    assert run.run(500).status == "converged"
    assert np.abs(units.own(run.x) - answer).max() < 1e-5


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_no_method_converges_falsely(method):
    for seed in range(100, 104):
        outcome, error = restated_run(seed, quadratics, method, 200)
        assert outcome.status != "converged" or error < 1e-5, seed


@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_a_given_beta_converges_only_once_every_variable_has(method, unit):
    """The variable in large units has a gradient that is lost in any norm, and hardly moves."""
    centres = [[1.0, 2.0], [3.0, -1.0], [5.0, 5.0]]
    units = Units(np.array([1.0, unit]), np.array([1e6, 0.0]), 1.0)
    objectives = [Restated(Quadratic(c), units, hessian=True, far=False) for c in centres]
    run = Lockstep(objectives, GRAPHS[0], method, beta=1.0)
    outcome = run.run(400)
    if unit == 1.0:
        assert outcome.status == "converged", outcome.message
        np.testing.assert_allclose(units.own(run.x), [[3.0, 2.0]] * 3, rtol=1e-7)
    else:
        assert outcome.status == "max_rounds"
        assert "x[1]" in outcome.message


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_so_does_a_problem_too_large_for_a_dense_hessian(unit):
    centres = np.random.default_rng(0).normal(1.0, 1.0, (3, 500))
    units = Units(np.append(np.ones(499), unit), np.zeros(500), 1.0)
    objectives = [Restated(Quadratic(c), units, hessian=False, far=False) for c in centres]
    run = Lockstep(objectives, GRAPHS[0], "prox-gpda")
    status = run.run(300).status
    arrived = np.abs(units.own(run.x) - centres.mean(axis=0)).max() < 1e-6
    assert (status == "converged", arrived) == (unit == 1.0, unit == 1.0)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_variable_that_starts_at_its_answer_of_zero_passes(method):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 6)) * [1, 0, 1, 1, 0, 1]
    labels = np.sign(rows.sum(axis=1) + 2 * rng.normal(size=60))
    own = [Logistic(rows[i::3], labels[i::3], 60, Penalty("nonconvex", 0.01)) for i in range(3)]
    assert Lockstep(own, GRAPHS[0], method).run(500).status == "converged"


def test_a_saddle_point_is_left_and_never_called_converged():
    """Σ f_i = x²/2 + y⁴/4 − y²/2 has no slope in y at the start."""
    objectives = [DoubleWell(centre) for centre in (-1.0, 0.0, 4.0)]
    run = Lockstep(objectives, GRAPHS[0])
    assert run.run(200).status == "converged"
    np.testing.assert_allclose(np.abs(run.x), 1.0, rtol=1e-7)
    outcome = Lockstep(objectives, GRAPHS[0], beta=2.0).run(300)
    assert outcome.status == "max_rounds"
    assert "saddle" in outcome.message


@pytest.mark.parametrize(("dim", "unchecked"), [(5, False), (1001, True)])
def test_the_message_says_when_there_are_too_many_variables_to_check_curvature(dim, unchecked):
    objectives = [Quadratic(np.full(dim, centre)) for centre in (-1.0, 0.0, 4.0)]
    outcome = Lockstep(objectives, GRAPHS[0]).run(200)
    assert outcome.status == "converged"
    assert ("curvature was not checked" in outcome.message) == unchecked


@pytest.mark.parametrize("hessian", [True, False])
@pytest.mark.parametrize("column", range(5))
def test_a_variable_that_the_objective_ignores_stays_where_it_started(column, hessian):
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(size=(60, 5)) * (np.arange(5) != column), rng.normal(size=60)
    own = [Altered(LeastSquares(rows[i::3], targets[i::3], 60), hessian=hessian) for i in range(3)]
    run = Lockstep(own, GRAPHS[0])
    assert run.run(100).status == "converged"
    assert not run.x[:, column].any()
