"""One rule for all problems: `beta: auto` arrives, whatever the graph, the scale and the method."""

import networkx as nx
import numpy as np
import pytest

from proxpda.methods import Method
from proxpda.objectives import Quadratic, QuadraticForm
from proxpda.steps import metric
from tests.proxpda.control.problems import (
    Altered,
    cancer,
    quartics,
    slope,
    wide,
    with_a_concave_agent,
)
from tests.proxpda.lockstep import Lockstep

RING = nx.cycle_graph(4)
GRAPHS = {
    "ring": nx.cycle_graph(8),
    "path": nx.path_graph(6),
    "star": nx.star_graph(6),
    "grid": nx.grid_2d_graph(3, 3),
}
every_method = pytest.mark.parametrize("method", list(Method))
both_steps = pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])


def arrive(objectives, graph, rounds, method=None, **settings):
    """A run that converged within `rounds`, at a point that is stationary by its own gradients."""
    run = Lockstep(objectives, graph, method, **settings)
    outcome = run.run(rounds)
    assert outcome.status == "converged", outcome.message
    assert slope(objectives, run.x) < 1e-5
    assert np.ptp(run.x, axis=0).max() < 1e-6 * np.abs(run.x).max()
    return run


def went_back(run):
    return any(plan.base < plan.first - 1 for plan in run.outcome.plans)


@pytest.mark.parametrize("shape", GRAPHS)
def test_shards_of_one_class_on_any_graph(shape):
    graph = GRAPHS[shape]
    arrive(cancer(len(graph), columns=10, by_label=True), graph, 300)


@pytest.mark.parametrize("hessian", [True, False])
def test_unscaled_features_cost_few_rounds(hessian):
    objectives = [Altered(f, hessian=hessian) for f in cancer(4, columns=10, standardize=False)]
    arrive(objectives, RING, 200)


@every_method
def test_the_scale_of_f_changes_neither_rounds_nor_answer(method):
    plain, small, large = (
        arrive([Altered(f, scale) for f in cancer(4, columns=2)], RING, 1000, method)
        for scale in (1.0, 1e-4, 1e4)
    )
    for scaled in small, large:
        assert abs(scaled.outcome.rounds - plain.outcome.rounds) <= 10
        np.testing.assert_allclose(scaled.x, plain.x, rtol=1e-6)


@both_steps
@pytest.mark.parametrize("claim", [None, 0.01])
def test_a_lipschitz_constant_that_is_missing_or_far_too_small(method, claim):
    arrive([Altered(f, claim=claim) for f in cancer(4, columns=2)], RING, 1000, method)


@every_method
@pytest.mark.parametrize("graph", [nx.path_graph(4), nx.star_graph(3)], ids=["leaf", "hub"])
def test_a_concave_agent(method, graph):
    objectives = with_a_concave_agent(4)
    run = arrive(objectives, graph, 1500, method)
    answer = np.linalg.solve(
        sum(f.curvature for f in objectives), -sum(f.linear for f in objectives)
    )
    np.testing.assert_allclose(run.x[0], answer, atol=1e-5)


def test_a_swing_that_a_concave_agent_feeds_is_damped():
    arrive(with_a_concave_agent(8), nx.path_graph(8), 400)


@every_method
def test_curvature_that_the_start_does_not_show(method):
    run = arrive(quartics(4), RING, 500, method)
    if method.linearised:
        assert went_back(run)
        assert run.outcome.plans[-1].betas[0] > 10 * run.controller.beta_start


@pytest.mark.parametrize("hessian", [True, False])
def test_thousands_of_features_cost_little_more_than_their_iterates(hessian):
    objectives = wide(4)
    if not hessian:
        objectives = [Altered(f, hessian=False) for f in objectives]
    outcome = arrive(objectives, RING, 150).outcome
    assert outcome.numbers < 2 * outcome.rounds * 2 * len(RING.edges) * objectives[0].dim


def test_many_unscaled_variables_without_a_hessian():
    rng = np.random.default_rng(0)
    units = np.logspace(-1.5, 1.5, 120)
    roots = (np.eye(120) + rng.normal(size=(4, 120, 120)) / 40) * units
    forms = [QuadraticForm(root.T @ root, units * rng.normal(size=120)) for root in roots]
    arrive([Altered(f, hessian=False) for f in forms], RING, 150)


@both_steps
@pytest.mark.parametrize("lease", [1, 37])
def test_any_lease(method, lease):
    arrive(quartics(4), RING, 1000, method, lease=lease)


@both_steps
def test_beta_and_the_metric_end_up_constant(method, monkeypatch):
    monkeypatch.setattr(metric, "FROZEN_AGE", 100)
    run = Lockstep(quartics(3), nx.path_graph(3), method, tolerance=0)
    sent = run.run(300).numbers
    outcome = run.run(400)
    assert (
        len({(plan.betas, plan.step_options.get("relaxation")) for plan in outcome.plans[-10:]})
        == 1
    )
    assert outcome.numbers - sent == 100 * 4 * 3, "only iterates travel"


def test_leases_lengthen_but_stay_a_small_share_of_the_run():
    controller = Lockstep([Quadratic([1.0])], nx.empty_graph(1)).controller
    plans = [controller.plan() for _ in range(200)]
    assert (len(plans[0].betas), len(plans[-1].betas)) == (10, 50)
    assert all(len(plan.betas) <= max(10, 0.05 * plan.first) for plan in plans)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "rounds"), [(nx.path_graph(16), 1000), (nx.star_graph(30), 400)], ids=["path", "star"]
)
def test_larger_graphs_with_all_features(graph, rounds):
    arrive(cancer(len(graph), by_label=True), graph, rounds)
