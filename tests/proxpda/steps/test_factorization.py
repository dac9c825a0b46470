"""Algorithm 6 over a network."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits

import proxmesh
from proxpda import FactorShard
from tests.proxpda.minimizer.problems import METHODS
from tests.proxpda.steps.reference import alternate, objective, prox, svd_error
from tests.support import assert_same_bits

PAW = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])


def planted(rows=22):
    """Columns near a plane, with no negative entry but for the noise."""
    rng = np.random.default_rng(0)
    return rng.random((5, 2)) @ rng.random((2, rows)) + 0.02 * rng.normal(size=(5, rows))


def factorise(columns, graph, settings, backend="sim", **options):
    shards = [FactorShard(own, **settings) for own in np.array_split(columns, len(graph), axis=1)]
    return proxmesh.solve(shards, graph, backend=backend, **options)


def error(result, columns):
    return np.linalg.norm(result.x_mean @ result.arrays["codes"] - columns)


@pytest.fixture(params=["stand-in", pytest.param("optdigits", marks=pytest.mark.slow)])
def digits(request, tmp_path):
    """The pixels as columns, the number of agents, and a run of `problem` on them."""
    if request.param == "optdigits":
        folder = request.getfixturevalue("public_data")
        data, agents, rounds = folder / "tables/optdigits.tes", 11, 1000
        topology = str(folder / "topologies/Abilene.gml")
    else:
        data, agents, rounds, topology = tmp_path / "digits.csv", 4, 400, "ring:4"
        np.savetxt(data, np.column_stack(load_digits(return_X_y=True))[:400], "%d", ",")

    def run(**problem):
        problem |= {"kind": "factorization", "data": str(data), "drop": [64], "rank": 8}
        sections = {"topology": topology, "problem": problem, "stop": {"max_rounds": rounds}}
        return proxmesh.run(sections, backend="sim")

    return np.loadtxt(data, delimiter=",")[:, :64].T, agents, run


def test_digits_come_within_half_a_percent_of_the_truncated_svd(digits):
    columns, agents, run = digits
    result = run(split="shuffled") if agents == 4 else run()
    assert result.x.shape == (agents, 64, 8)
    assert 1 <= error(result, columns) / svd_error(columns, 8) + 1e-9 < 1.005


def test_sparse_codes_come_within_two_percent_of_alternating_minimisation(digits):
    columns, agents, run = digits
    result = run(divide_by=16, l1=0.3, gamma=0.5)
    codes, config = result.arrays["codes"], (columns / 16, 0.5 * agents, 0.3)
    central = objective(*alternate(columns / 16, 8, *config[1:], 10.0, False), *config)
    reached = objective(result.x_mean, codes, *config)
    assert reached == pytest.approx(central, rel=0.02)
    assert result.objective == pytest.approx(reached, rel=1e-3)
    assert np.mean(codes == 0) > 0.05


@pytest.mark.parametrize("beta", [2.0, {"start": 1.0, "increment": 0.5}], ids=["fixed", "rising"])
@pytest.mark.parametrize(
    ("l1", "tau", "nonnegative"), [(0.0, 100.0, False), (0.01, 0.05, False), (0.01, 0.05, True)]
)
def test_iterates_and_gap_are_those_of_algorithm_6(beta, l1, tau, nonnegative):
    columns, rounds, gamma, rising = planted(), 8, 0.01, isinstance(beta, dict)
    settings = {"rank": 2, "gamma": gamma, "l1": l1, "tau": tau, "nonnegative": nonnegative}
    settings["seed"] = 3
    result = factorise(columns, PAW, settings, beta=beta, tolerance=0, max_rounds=rounds)

    shares = np.array_split(columns, 4, axis=1)
    owners = np.repeat(range(4), [own.shape[1] for own in shares])
    # The start is the product's choice, and no part of the algorithm.
    directions = np.random.default_rng(3).standard_normal((5, 2))
    if nonnegative:
        directions[:, 0] = np.abs(directions[:, 0])
    directions /= np.linalg.norm(directions, axis=0)
    x = np.array([directions * FactorShard(own, **settings).atom_length() for own in shares])
    incidence = nx.incidence_matrix(PAW, oriented=True).toarray().T
    a = np.kron(incidence, np.eye(10))
    btb = abs(a).T @ abs(a) + rising * np.eye(40)
    y, omega = np.zeros((2, columns.shape[1])), np.zeros(len(a))

    def residual(y):
        return np.einsum("cfk,kc->fc", x[owners], y) - columns

    def slopes(y):
        return np.einsum("cfk,fc->kc", x[owners], residual(y))

    for b in 1.0 + 0.5 * np.sqrt(np.arange(rounds)) if rising else [beta] * rounds:
        theta, old = np.sum(residual(y) ** 2, axis=0), y
        length = 1 / (np.sum(x[owners] ** 2, axis=(1, 2)) + theta)
        for _ in range(1500):
            y = prox(y - length * (slopes(y) + theta * (y - old)), length * l1, tau, nonnegative)
        # (52c) is a quadratic in all the dictionaries, flattened.
        hessian, pull = 2 * gamma * np.eye(40), np.zeros((4, 5, 2))
        for owner, code, column in zip(owners, y.T, columns.T, strict=True):
            hessian += np.kron(np.diag(np.repeat(np.arange(4) == owner, 5)), np.outer(code, code))
            pull[owner] += np.outer(column, code)
        known = pull.ravel() - a.T @ omega + b * btb @ x.ravel()
        x = np.linalg.solve(hessian + b * (a.T @ a + btb), known).reshape(x.shape)
        omega = omega + b * a @ x.ravel()

    np.testing.assert_allclose(result.x, x, rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.arrays["codes"], y, rtol=0, atol=1e-8)
    z1 = hessian @ x.ravel() - pull.ravel() + a.T @ omega
    z2 = y - prox(y - slopes(y), l1, tau, nonnegative)
    assert result.gap == pytest.approx(b * np.sum((a @ x.ravel()) ** 2) + z1 @ z1 + np.sum(z2**2))
    assert np.isclose(np.sum(y**2, axis=0).max(), tau, 1e-3) == (tau < 1), (
        "the small ball should bind"
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_a_stationary_point_with_nonnegative_codes(method):
    columns, gamma, l1, tau = planted(), 0.05, 0.05, 0.5
    settings = {"rank": 2, "gamma": gamma, "l1": l1, "tau": tau, "nonnegative": True}
    result = factorise(columns, PAW, settings, method=method, tolerance=1e-10)
    assert result.status == "converged", result.message
    x, y = result.x_mean, result.arrays["codes"]
    errors = x @ y - columns
    np.testing.assert_allclose(result.x, np.broadcast_to(x, result.x.shape), atol=1e-4)
    np.testing.assert_allclose(errors @ y.T + 2 * gamma * len(PAW) * x, 0, atol=1e-4)
    np.testing.assert_allclose(prox(y - x.T @ errors, l1, tau, True), y, atol=1e-4)
    assert y.min() >= 0
    assert np.linalg.norm(errors) < 0.3 * np.linalg.norm(columns)


def test_beta_theory_meets_the_conditions_of_theorem_8_1():
    tau, gamma = 2.0, 0.1
    settings = {"rank": 2, "gamma": gamma, "tau": tau}
    result = factorise(planted(), PAW, settings, beta="theory", tolerance=0, max_rounds=50)
    incidence = nx.incidence_matrix(PAW, oriented=True).toarray()
    sigma, beta = np.linalg.eigvalsh(incidence @ incidence.T)[1], result.beta
    least_c = 4 * np.linalg.norm(abs(incidence), 2) ** 2 / sigma
    c, d = np.meshgrid(least_c * np.linspace(1.001, 1.1, 20), np.geomspace(1, 1e4, 2000))
    first = (beta + 2 * gamma) / 2 - 8 * (tau**2 + 4 * gamma**2) / (beta * sigma) - c * d / 2
    others = [0.5 - 8 * t / (sigma * beta) - c * t / d for t in (1, tau)]
    assert (np.min([first, *others], axis=0) > 0).any(), "no c and d satisfy (54)"
    assert result.history["gap"][-1] < 0.1 * result.history["gap"][0]


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_units_of_the_data_do_not_matter(scale):
    columns = scale * planted()
    result = factorise(columns, PAW, {"rank": 2})
    assert result.status == "converged", result.message
    assert error(result, columns) == pytest.approx(svd_error(columns, 2), rel=1e-6)


def test_a_lone_agent_and_an_agent_whose_rows_are_zero():
    columns = planted()
    columns[:, :6] = 0
    for graph in nx.empty_graph(1), PAW:
        result = factorise(columns, graph, {"rank": 2})
        assert result.status == "converged", result.message
        assert error(result, columns) == pytest.approx(svd_error(columns, 2), rel=1e-6)


def test_a_strong_penalty_does_not_wipe_out_the_random_start():
    """Word counts of two topics, to which random atoms are nearly orthogonal."""
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.full(600, 0.05), 2)
    columns = np.array([rng.multinomial(60, topics[row % 2]) for row in range(40)], float).T
    result = factorise(columns, PAW, {"rank": 2, "l1": 5.0, "gamma": 0.5}, max_rounds=150)
    config = columns, 0.5 * len(PAW), 5.0
    central = objective(*alternate(columns, 2, *config[1:], 10.0, False), *config)
    assert result.objective < 1.02 * central < 0.8 * np.sum(columns**2) / 2


def test_sparse_columns_give_the_iterates_of_dense_ones():
    columns = planted()
    columns[columns < 0.4] = 0
    shares, settings = np.array_split(columns, 4, axis=1), {"rank": 2, "l1": 0.01}
    dense, thin = (
        proxmesh.solve(
            [FactorShard(layout(own), **settings) for own in shares],
            PAW,
            backend="sim",
            tolerance=0,
            max_rounds=60,
        )
        for layout in (np.array, sparse.coo_matrix)
    )
    for name in "beta", "objective", "gap":
        np.testing.assert_allclose(thin.history[name], dense.history[name], 1e-7, err_msg=name)
    np.testing.assert_allclose(thin.x, dense.x, atol=1e-9)


def test_a_sparse_table_too_large_to_be_dense(tmp_path):
    """Each agent's 30,000 × 30,000 numbers would be past the limit of a dense table."""
    size, rng = 30_000, np.random.default_rng(0)
    words = rng.integers(3, size + 1, 2 * size)
    lines = (f"0 {1 + row % 2}:3 {word}:1\n" for row, word in enumerate(words))
    (tmp_path / "texts").write_text("".join(lines))
    problem = {"kind": "factorization", "data": tmp_path / "texts", "rank": 2}
    stop = {"tolerance": 0, "max_rounds": 10}
    result = proxmesh.run({"topology": "path:2", "problem": problem, "stop": stop}, backend="sim")
    assert result.arrays["codes"].shape == (2, 2 * size)
    assert result.history["objective"][-1] < result.history["objective"][0]


def test_processes_give_the_bits_of_the_simulator():
    settings = {"rank": 2, "l1": 0.02, "nonnegative": True}
    real, simulated = (
        factorise(planted(), nx.path_graph(3), settings, backend, tolerance=0, max_rounds=80)
        for backend in ("processes", "sim")
    )
    assert real.success, real.message
    assert_same_bits(real, simulated)
    assert real.arrays["codes"].tobytes() == simulated.arrays["codes"].tobytes()
