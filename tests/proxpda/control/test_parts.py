"""The pieces of `beta: auto`, each against something independent."""

import json

import networkx as nx
import numpy as np
import pytest

from proxpda.control.auto import AutoBeta
from proxpda.control.constants import problem_constants
from proxpda.control.plan import Settings
from proxpda.control.trend import Window
from proxpda.forms import profile
from proxpda.linalg.spectrum import DENSE_AGENTS_MAX, spectrum
from proxpda.methods import Method
from proxpda.objectives import QuadraticForm
from proxpda.steps import curvature, metric
from proxpda.steps.measures import Measures
from proxpda.steps.metric import LOCAL_METRIC
from tests.proxpda.control.problems import Altered, cancer, quartics, slope
from tests.proxpda.lockstep import Lockstep, network_of

RING = nx.cycle_graph(4)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_controller_restored_after_every_lease_makes_the_same_run(method):
    straight, restored = Lockstep(quartics(4), RING, method), Lockstep(quartics(4), RING, method)
    straight.run()
    while restored.run(restored.outcome.rounds + 1).status == "max_rounds":
        dumped = json.dumps(restored.controller.dump(), allow_nan=False)
        restored.controller = restored.fresh_pilot()
        restored.controller.load(json.loads(dumped))
    assert restored.outcome.plans == straight.outcome.plans
    assert restored.x.tobytes() == straight.x.tobytes()


@pytest.mark.parametrize("method", list(Method))
def test_the_survivors_of_a_loss_solve_their_own_problem(method):
    run = Lockstep(cancer(4, columns=2), RING, method)
    run.run(20)
    run.lose(1)
    assert run.run(1500).status == "converged"
    assert slope(run.problems, run.x) < 1e-5


def test_with_unit_metrics_and_no_relaxation_the_scaled_round_is_the_papers(monkeypatch):
    monkeypatch.setattr("proxpda.control.auto.RELAXATION", 1.0)
    monkeypatch.setattr("proxpda.control.auto.SUBPROBLEM_CUT", 0.0)
    monkeypatch.setattr(metric.PlainMetric, "refresh", lambda *_: {LOCAL_METRIC: np.eye(2)})
    scaled = Lockstep(cancer(4, columns=2), RING)
    plain = Lockstep(cancer(4, columns=2), RING, beta=scaled.controller.beta_start)
    # The first round only trades metrics.
    scaled.run(watch=lambda run: run.outcome.rounds == 16)
    plain.run(watch=lambda run: run.outcome.rounds == 15)
    np.testing.assert_allclose(scaled.x, plain.x, rtol=1e-9)


def review_descent(auto, objective_slope=-1.0, pairing_slope=0.0):
    """Show `auto` a window in which the agents move far and disagree little."""
    window = Window()
    for r in range(20):
        row = Measures(objective_slope * r, 1.0, 1e-3, 1.0, move=1.0, pairing=pairing_slope * r)
        window.add([row])
    known = problem_constants(
        Settings(Method.PROX_GPDA), list(map(profile, quartics(4))), network_of(RING)
    )
    auto.review(window, 20, known)


def test_the_floor_that_a_blow_up_sets_is_dropped_once_only():
    auto = AutoBeta(beta=1.0, metric=0.0)
    for holds in False, True:
        auto.roll_back(failed := auto.beta)
        for _ in range(5):
            review_descent(auto)
        assert (auto.beta > failed) == holds


@pytest.mark.parametrize(("slopes", "cut"), [((-1.0, 0.0), True), ((1.0, -2.0), False)])
def test_beta_is_not_cut_while_only_a_growing_violation_lowers_the_lagrangian(slopes, cut):
    auto = AutoBeta(beta=1.0, metric=0.0)
    review_descent(auto, *slopes)
    assert (auto.beta < 1.0) == cut


def estimated_diagonal(hessian):
    f, x = Altered(QuadraticForm(hessian), hessian=False), np.ones(len(hessian))
    return curvature.hessian_diagonal(f, x, f.gradient(x), None)


@pytest.mark.parametrize("sign", [1.0, -1.0, 0.0])
def test_the_estimated_diagonal_of_a_diagonal_hessian_is_exact(sign):
    curvatures = sign * np.logspace(-3, 3, 50)
    np.testing.assert_allclose(estimated_diagonal(np.diag(curvatures)), curvatures, rtol=1e-4)


def test_the_estimated_diagonal_finds_the_units_of_correlated_variables():
    rows = np.random.default_rng(0).normal(0.5, 1.0, size=(100, 50)) * np.logspace(-2, 2, 50)
    ratios = estimated_diagonal(rows.T @ rows) / (rows**2).sum(axis=0)
    assert 0.1 < ratios.min() < 1.0 < ratios.max() < 10.0


@pytest.mark.parametrize("count", [9, DENSE_AGENTS_MAX + 1])
def test_the_spectrum_of_a_path_and_a_star(count):
    path, star = (spectrum(network_of(g)) for g in (nx.path_graph(count), nx.star_graph(count - 1)))
    width = 2 * np.cos(np.pi / count)
    assert list(vars(path).values()) == pytest.approx([2 - width, 2 + width, 2 + width])
    assert list(vars(star).values()) == pytest.approx([1, count, count])
