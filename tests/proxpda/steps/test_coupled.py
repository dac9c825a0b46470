"""Coupled blocks over a network."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

import proxmesh
from tests.proxpda.minimizer.problems import METHODS, kkt_residual, slsqp_gain
from tests.proxpda.steps.blocks import Whole, blocks_of
from tests.support import assert_same_bits

KITE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)])
UNEQUAL = [1, 4, 2, 3, 1]


def assert_solves(result, blocks):
    assert result.status == "converged", result.message
    whole, y = Whole(blocks), result.x.ravel()
    assert [len(own) for own in result.blocks.values()] == [block.dim for block in blocks]
    assert kkt_residual(whole.gradient, whole.matrix, whole.target, y) < 1e-6
    assert slsqp_gain(whole.value, whole.gradient, whole.matrix, whole.target, y) < 1e-6
    assert result.objective == pytest.approx(whole.value(y))
    for multipliers in result.arrays["multipliers"]:
        assert np.linalg.norm(whole.gradient(y) + multipliers @ whole.matrix) < 1e-5


@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS)))
def test_kkt_residuals_are_small_and_slsqp_does_no_better(seed, method):
    blocks = blocks_of([3] * 5 if seed % 2 else UNEQUAL, seed=seed)
    blocks[1].hessian = None
    assert_solves(proxmesh.solve(blocks, KITE, backend="sim", method=method), blocks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "graph"), [("prox-pda", nx.path_graph(8)), ("prox-gpda", nx.star_graph(7))]
)
def test_other_graphs_and_more_rows(method, graph):
    blocks = blocks_of([1 + node % 4 for node in graph], rows=4, seed=9)
    assert_solves(proxmesh.solve(blocks, graph, backend="sim", method=method), blocks)


def test_rows_that_repeat_or_that_only_some_agents_use():
    blocks = blocks_of(UNEQUAL, rows=3)
    for index, block in enumerate(blocks):
        block.matrix[2], block.target[2] = 2 * block.matrix[0], 2 * block.target[0]
        block.matrix[1] *= 1e3 * (index == 4)
    assert_solves(proxmesh.solve(blocks, KITE, backend="sim", method="prox-gpda"), blocks)


def test_an_agent_with_tiny_coefficients_does_not_try_to_meet_its_target_alone():
    blocks = blocks_of(UNEQUAL, rows=1)
    blocks[4].matrix *= 1e-4
    result = proxmesh.solve(blocks, KITE, backend="sim", method="prox-gpda")
    assert_solves(result, blocks)
    assert result.history["objective"].max() < 3 * result.history["objective"][0]


def test_one_agent_alone():
    blocks = blocks_of([5])
    assert_solves(proxmesh.solve(blocks, nx.empty_graph(1), backend="sim"), blocks)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda", "prox-pda-ip", "prox-gpda-ip"])
def test_iterates_are_those_of_problem_1_with_a_flow_on_each_edge(method):
    blocks, rounds, rows = blocks_of(UNEQUAL), 15, np.eye(2)
    increasing, whole = method.endswith("-ip"), Whole(blocks)
    beta = {"start": 5.0, "increment": 0.5} if increasing else 5.0
    result = proxmesh.solve(
        blocks, KITE, backend="sim", method=method, beta=beta, tolerance=0, max_rounds=rounds
    )

    own = block_diag(*(block.matrix for block in blocks))
    incidence = nx.incidence_matrix(KITE, oriented=True).toarray()
    matrix = np.hstack([own, np.kron(incidence, rows)])
    target, dim = np.concatenate([block.target for block in blocks]), sum(UNEQUAL)
    capacities = np.diag([2.0 * (KITE.degree[i] + KITE.degree[j]) for i, j in KITE.edges])
    # AᵀA + BᵀB, with the B that lets every block and every flow move on its own.
    kernel = block_diag(2 * own.T @ own + np.eye(dim), np.kron(capacities, rows))
    assert np.linalg.eigvalsh(kernel - matrix.T @ matrix)[0] > 0
    x, mu = np.zeros(len(kernel)), np.zeros(len(matrix))
    x[:dim] = np.concatenate([block.start for block in blocks])
    for beta in 5.0 + 0.5 * increasing * np.sqrt(np.arange(rounds)):
        z, pull = x, matrix.T @ (mu + beta * (matrix @ x - target))
        # β exceeds L, so (6a) is the fixed point of a contraction. One pass is (29a).
        for _ in range(1 if "gpda" in method else 60):
            slope = np.pad(whole.gradient(z[:dim]), (0, len(x) - dim))
            z = x - np.linalg.solve(beta * kernel, slope + pull)
        x, mu = z, mu + beta * (matrix @ z - target)
    np.testing.assert_allclose(result.x, x[:dim], rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.arrays["multipliers"].ravel(), mu, rtol=0, atol=1e-9)
    slope = np.pad(whole.gradient(x[:dim]), (0, len(x) - dim)) + matrix.T @ mu
    assert result.gap == pytest.approx(np.sum(slope**2) + np.sum((matrix @ x - target) ** 2))


def test_the_potential_falls_with_beta_theory():
    result = proxmesh.solve(
        blocks_of(UNEQUAL), KITE, backend="sim", beta="theory", tolerance=0, max_rounds=40
    )
    assert (np.diff(result.history["potential"]) < 0).all()


def test_an_infeasible_constraint_is_named():
    blocks = blocks_of(UNEQUAL)
    for block in blocks:
        block.matrix[1] = block.matrix[0]
    result = proxmesh.solve(blocks, KITE, backend="sim", method="prox-gpda")
    assert result.status == "diverged"
    assert "infeasible" in result.message


def test_blocks_must_agree_on_the_number_of_constraints():
    blocks = blocks_of([2, 2]) + blocks_of([2], rows=3)
    with pytest.raises(proxmesh.InputError, match=r"agent '?2"):
        proxmesh.solve(blocks, nx.path_graph(3), backend="sim")


def test_survivors_solve_their_own_problem():
    blocks = blocks_of(UNEQUAL)
    result = proxmesh.solve(
        blocks,
        KITE,
        backend="sim",
        method="prox-gpda",
        faults=[{"kind": "kill", "target": "1", "at_round": 25}],
        recovery={"on_loss": "continue", "loss_timeout": 5},
    )
    assert result.lost == ("1",)
    assert_solves(result, blocks[:1] + blocks[2:])


def test_processes_give_the_bits_of_the_simulator(tmp_path):
    blocks, graph = blocks_of([1, 4, 2]), nx.path_graph(3)
    real = proxmesh.solve(blocks, graph, backend="processes", out=tmp_path)
    simulated = proxmesh.solve(blocks, graph, backend="sim")
    assert_solves(real, blocks)
    assert_same_bits(real, simulated)
    with np.load(tmp_path / "solution.npz") as solution:
        assert solution["offsets"].tolist() == [0, 1, 5, 7]
        assert solution["multipliers"].tobytes() == simulated.arrays["multipliers"].tobytes()
