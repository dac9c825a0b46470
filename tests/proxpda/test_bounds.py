"""The paper's bounds, and what it proves above them."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq

import proxmesh
from proxpda.bounds import penalty_bound
from proxpda.objectives import Quadratic
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.steps.paper import GRAPHS, Paper, Wavy
from tests.proxpda.steps.test_consensus import networked

KITE = GRAPHS["kite"]


@pytest.mark.parametrize("shape", GRAPHS)
@pytest.mark.parametrize("scale", [0.01, 1.0])
def test_the_potential_falls_in_every_round_with_beta_theory(shape, scale):
    graph = GRAPHS[shape]
    objectives = [Wavy(seed, scale) for seed in graph]
    result = networked(objectives, graph, 80, method="prox-pda", beta="theory")
    paper = Paper(objectives, graph)
    dense = paper.iterates(result.history["beta"], linearised=False)
    potential = result.history["potential"]
    np.testing.assert_allclose(potential, paper.potentials(dense, result.beta, paper.least_c), 1e-7)
    assert (np.diff(potential) < 0).all()


@pytest.mark.parametrize("scale", [0.01, 1.0, 100.0])
def test_beta_theory_is_just_above_the_root_of_the_descent_condition(scale):
    objectives = [Wavy(seed, scale * (1 + seed)) for seed in KITE]
    paper = Paper(objectives, KITE)
    root = brentq(paper.descent, 1e-6, 1e9, args=(paper.least_c,))
    assert root < networked(objectives, KITE, 1, beta="theory").beta < 1.002 * root


def test_the_printed_bound_is_too_small_for_a_small_lipschitz_constant():
    paper = Paper([Wavy(seed, 0.01) for seed in KITE], KITE)
    c, lipschitz = paper.least_c, paper.L
    root = np.sqrt((2 * c + 1) ** 2 + 16 * lipschitz**2 / paper.sigma)
    assert paper.descent(lipschitz / 2 * (2 * c + 1 + root), c) < -1e-6
    corrected = penalty_bound(lipschitz, paper.sigma, paper.norm_BtB)
    assert paper.descent(corrected, c) == pytest.approx(0, abs=1e-12)


def test_beta_theory_of_the_inexact_step_is_that_of_corollary_5_2():
    objectives = [Wavy(seed) for seed in KITE]
    paper = Paper(objectives, KITE)
    c, lifted = 6 * paper.norm_BtB / paper.sigma, paper.L + 1
    bound = lifted / 2 * (2 * c + 1 + np.sqrt((2 * c + 1) ** 2 + 16 * lifted**2 / paper.sigma))
    beta = networked(objectives, KITE, 1, method="in-prox-pda", beta="theory").beta
    assert bound < beta < 1.002 * bound


def test_beta_theory_names_an_agent_without_a_lipschitz_constant():
    objectives = [Wavy(seed) for seed in KITE]
    objectives[3].lipschitz = None
    with pytest.raises(proxmesh.InputError, match="agent '3' has none"):
        proxmesh.solve(objectives, KITE, backend="sim", beta="theory")


def test_the_least_gap_so_far_falls_as_one_over_r():
    """Theorem 3.1, with the constant ν that its proof yields."""
    objectives, rounds = [Wavy(seed) for seed in KITE], 200
    paper = Paper(objectives, KITE)
    c, norm = 1.5 * paper.least_c, paper.norm_BtB
    beta = 2 * brentq(paper.descent, 1e-6, 1e9, args=(c,))
    # Q ≤ ξ·(a, b) and the potential falls by at least falls·(a, b), where a = ‖x⁺ − x‖² and b is
    # the squared second difference of x in the norm of BᵀB.
    xi = (beta * norm) ** 2 + 2 * paper.L**2 / (beta**2 * paper.sigma), 2 * norm / paper.sigma
    falls = paper.descent(beta, c), c * beta / 2 - 2 * beta * norm / paper.sigma
    ratio = np.divide(xi, falls).max()
    potential = paper.potentials(paper.iterates([beta] * rounds, linearised=False), beta, c)

    gaps = networked(objectives, KITE, rounds, method="prox-pda", beta=beta).history["gap"][1:]
    assert (gaps <= ratio * -np.diff(potential)).all()
    # The potential stays above inf f ≥ 0, so the gaps add up to ν at most.
    nu = ratio * potential[0]
    assert (np.minimum.accumulate(gaps) <= nu / np.arange(1, rounds)).all()


@pytest.mark.parametrize("beta", [0.05, 1.0, 10.0])
def test_prox_pda_converges_with_any_beta_where_f_is_convex(beta):
    centres = np.random.default_rng(0).normal(size=(5, 3))
    result = proxmesh.solve(list(map(Quadratic, centres)), KITE, backend="sim", beta=beta)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, np.tile(centres.mean(axis=0), (5, 1)), atol=1e-5)


@pytest.mark.parametrize("method", ["prox-pda-ip", "prox-gpda-ip"])
@pytest.mark.parametrize("beta", [2.0, "theory", "auto"])
def test_the_default_schedules_obey_37(method, beta):
    centres = np.random.default_rng(0).normal(size=(3, 2))
    run = Lockstep(map(Quadratic, centres), nx.path_graph(3), method=method, beta=beta, tolerance=0)
    history = np.array(run.run(600).history)
    # `auto` may move the schedule a finite number of times first.
    rounds, betas = history[300 if beta == "auto" else 0 :, :2].T
    # a + b·√(r − 1) with a, b > 0 never falls, has steps of at most b, grows without bound, and
    # has reciprocals whose sum diverges.
    slope, start = np.polyfit(np.sqrt(rounds - 1), betas, 1)
    np.testing.assert_allclose(betas, start + slope * np.sqrt(rounds - 1), rtol=1e-9)
    assert start > 0
    assert slope > 1e-3 * start
