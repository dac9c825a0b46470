"""With β given, a network's iterates are the paper's."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxpda.objectives import adopt
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.steps.paper import GRAPHS, Paper, Wavy, WavyWithHessian

BETA = 4.0
SCHEDULE = {"start": 3.0, "increment": 0.4, "power": 0.7}


def networked(objectives, graph, rounds, **options):
    result = proxmesh.solve(
        objectives, graph, backend="sim", tolerance=0, max_rounds=rounds, **options
    )
    assert (result.success, result.rounds) == (True, rounds), result.message
    return result


@pytest.mark.parametrize(("shape", "kind"), [("kite", Wavy), ("path", WavyWithHessian)])
@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda", "prox-pda-ip", "prox-gpda-ip"])
def test_networked_iterates_equal_the_dense_equations(method, shape, kind):
    graph, increasing = GRAPHS[shape], method.endswith("-ip")
    objectives = [kind(seed) for seed in graph]
    paper = Paper(objectives, graph, increasing=increasing)
    betas = 3.0 + 0.4 * np.arange(27) ** 0.7 if increasing else np.full(27, BETA)
    dense = paper.iterates(betas, linearised="gpda" in method)
    for rounds in 1, 2, 27:
        beta = SCHEDULE if increasing else BETA
        result = networked(objectives, graph, rounds, method=method, beta=beta)
        np.testing.assert_allclose(result.x.ravel(), dense[rounds][0], rtol=0, atol=1e-9)
    assert np.abs(dense[-1][0] - dense[-2][0]).max() > 1e-5, "any method agrees at the limit"
    every_round = {
        "beta": betas,
        "objective": [paper.f(x) for x, _ in dense[1:]],
        "gap": [paper.gap(x, mu) for x, mu in dense[1:]],
        "consensus_error": [np.linalg.norm(paper.A @ x) for x, _ in dense[1:]],
    }
    for name, column in every_round.items():
        np.testing.assert_allclose(result.history[name], column, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("shape", GRAPHS)
@pytest.mark.parametrize("lease", [1, 7])
def test_prox_gpda_is_extra(shape, lease):
    graph = GRAPHS[shape]
    objectives = [Wavy(seed) for seed in graph]
    result = networked(objectives, graph, 30, method="prox-gpda", beta=BETA, lease=lease)
    extra = Paper(objectives, graph).extra(BETA, 30)
    np.testing.assert_allclose(result.x.ravel(), extra, rtol=0, atol=1e-9)


def test_in_prox_pda_has_square_summable_residuals_and_the_same_limit():
    graph, rounds = GRAPHS["kite"], 300
    objectives = [Wavy(seed) for seed in graph]
    paper = Paper(objectives, graph)
    # A result holds only the last iterate, so the others come from a run with the same bits.
    run = Lockstep(map(adopt, objectives), graph, method="in-prox-pda", beta=BETA, tolerance=0)
    iterates = [paper.start]
    run.run(rounds, watch=lambda run: iterates.append(run.x.ravel()))
    for stop in 1, 12, rounds:
        result = networked(objectives, graph, stop, method="in-prox-pda", beta=BETA)
        assert result.x.tobytes() == iterates[stop].tobytes()

    mu, residuals = np.zeros(len(paper.A)), []
    first = np.linalg.norm(paper.residual(paper.start, paper.start, mu, BETA))
    for x, following in pairwise(iterates):
        residuals.append(np.linalg.norm(paper.residual(following, x, mu, BETA)))
        mu = mu + BETA * paper.A @ following
    assert (residuals <= first / np.arange(1, rounds + 1)).all()
    assert residuals[0] > 1e-6, "the step should be inexact"
    limit = paper.iterates([BETA] * rounds, linearised=False)[-1]
    assert paper.gap(*limit) < 1e-18
    np.testing.assert_allclose(iterates[-1], limit[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_lone_agent_takes_proximal_or_gradient_steps(method):
    f = Wavy(0)
    x = networked([f], nx.empty_graph(1), 1, method=method, beta=BETA).x[0]
    slope = f.gradient(x if method == "prox-pda" else f.start)
    np.testing.assert_allclose(x, f.start - slope / BETA, rtol=0, atol=1e-9)
