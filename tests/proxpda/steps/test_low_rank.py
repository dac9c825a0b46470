"""The metric for many correlated variables."""

import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxmesh.api import job_for
from proxmesh.runtime.chaos.sweep import FaultSweep
from proxpda.objectives import QuadraticForm
from proxpda.steps.low_rank import RANK, LowRankMetric, contrast
from proxpda.steps.metric import DAMPING, LOCAL_METRIC
from proxpda.steps.options import AutoOptions, MetricKind
from tests.proxpda.control.problems import Altered, correlated, slope, wide
from tests.proxpda.control.test_auto import RING, arrive
from tests.proxpda.lockstep import Lockstep
from tests.support import assert_same_bits


def as_matrix(metric):
    return np.diag(metric[0]) + metric[1:].T @ metric[1:]


def kind_of(run):
    return AutoOptions.load(run.outcome.plans[-1].step_options).metric


@pytest.mark.parametrize("method", ["prox-pda", "in-prox-pda", "prox-pda-ip"])
def test_correlated_features_take_few_rounds(method):
    assert kind_of(arrive(correlated(4), RING, 300, method)) is MetricKind.LOW_RANK


def test_the_diagonal_alone_would_take_many_more(monkeypatch):
    monkeypatch.setattr("proxpda.control.constants.CONTRAST_MIN", np.inf)
    monkeypatch.setattr("proxpda.control.constants.CHECK_NUMBERS_MAX", 0)
    assert Lockstep(correlated(4), RING).run(600).status == "max_rounds"


@pytest.mark.parametrize("hessian", [True, False])
def test_neither_the_units_nor_a_missing_hessian_matter(hessian):
    arrive([Altered(f, 1e4, hessian=hessian) for f in correlated(4, spread=1.0)], RING, 400)


def test_uncorrelated_features_keep_the_diagonal():
    run = Lockstep(wide(4), RING)
    run.run(1)
    assert kind_of(run) is MetricKind.DIAGONAL


def test_one_agent_alone():
    objectives = correlated(1)
    run = Lockstep(objectives, nx.empty_graph(1))
    assert run.run(300).status == "converged"
    assert slope(objectives, run.x) < 1e-5


def test_the_survivors_of_a_loss_solve_their_own_problem():
    run = Lockstep(correlated(4), RING)
    run.run(20)
    run.lose(1)
    assert run.run(600).status == "converged"
    assert slope(run.problems, run.x) < 1e-5


def test_the_multipliers_of_an_edge_cancel_exactly():
    run = Lockstep(correlated(2), nx.path_graph(2))
    run.run(20)
    one, other = (state["duals"] for state in run.states)
    assert one.any()
    assert np.array_equal(one, -other)


def test_a_local_metric_is_close_to_a_hessian_with_a_few_sharp_directions():
    factors = np.random.default_rng(0).normal(size=(5, 300))
    hessian = np.eye(300) + factors.T @ factors
    f, x = QuadraticForm(hessian, np.zeros(300)), np.zeros(300)
    local_metric = LowRankMetric().refresh(f, {"x": x, "gradient": f.gradient(x)}, 1.0, 1.0)[
        LOCAL_METRIC
    ]
    damped = hessian + DAMPING * np.diag(np.diag(hessian))
    ratios = np.linalg.eigvals(np.linalg.solve(as_matrix(local_metric), damped)).real
    assert 0.4 < ratios.min() < ratios.max() < 2.5
    assert contrast(f, x, f.gradient(x)) > 10


def test_products_and_weights_match_the_matrices():
    rng, metric = np.random.default_rng(0), LowRankMetric()
    own, *theirs = rng.uniform(0.1, 1.0, size=(3, 1 + RANK, 40))
    metrics = metric.of_edges(own, [metric.pack(local_metric) for local_metric in theirs])
    matrices = np.array([as_matrix(own) + as_matrix(local_metric) for local_metric in theirs]) / 2
    vectors = rng.normal(size=(2, 40))
    products = np.einsum("eij,ej->ei", matrices, vectors)
    np.testing.assert_allclose(metric.times(metrics, vectors), products)
    weight = 3.0 * (2.0 * matrices.sum(axis=0) + as_matrix(own))
    product = metric.weight(metrics, own, 3.0, 1.0).times(vectors[0])
    np.testing.assert_allclose(product, weight @ vectors[0])


def test_faults_and_real_processes_give_the_same_bits():
    graph, options = nx.path_graph(3), {"lease": 4, "max_rounds": 12, "tolerance": 0}
    sweep = FaultSweep(job_for(correlated(3), graph, options))
    assert [sweep.trial(seed).difference for seed in range(4)] == [None] * 4
    results = [
        proxmesh.solve(correlated(3), graph, backend=backend, **options)
        for backend in ("processes", "sim")
    ]
    assert_same_bits(*results)
