"""Consensus in which agents have convex terms of their own."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso

import proxmesh
from proxpda.objectives import Composite, adopt
from tests.proxpda.convex.problems import linear, quadratic
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.minimizer.problems import METHODS
from tests.support import assert_same_bits

RING = nx.cycle_graph(4)


def table(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rows, columns)) + 0.3 * rng.normal(size=(rows, 1))
    return features, features[:, :3] @ [2, -1, 1] + 0.5 * rng.normal(size=rows)


def losses(features, labels, *, hessian=True):
    def loss(a, b):
        return SimpleNamespace(
            dim=a.shape[1],
            value=lambda x: ((a @ x - b) ** 2).sum() / (2 * len(labels)),
            gradient=lambda x: a.T @ (a @ x - b) / len(labels),
            hessian=(lambda _: a.T @ a / len(labels)) if hessian else None,
        )

    return list(map(loss, np.split(features, 4), np.split(labels, 4)))


def lasso(features, labels, weight):
    return Lasso(weight, fit_intercept=False, tol=1e-14, max_iter=10**6).fit(features, labels).coef_


def run(objectives, method=None, rounds=2000, **settings):
    network = Lockstep(map(adopt, objectives), RING, method, **settings)
    return network.run(rounds), network.x


def solved(objectives, method=None, **settings):
    outcome, x = run(objectives, method, **settings)
    assert outcome.status == "converged", outcome.message
    return x


def with_terms(objectives, **terms):
    """`_1={...}` gives agent 1 that term, and the others none."""
    return [
        Composite(own, **terms[f"_{i}"]) if f"_{i}" in terms else own
        for i, own in enumerate(objectives)
    ]


class SoftThreshold:
    def __call__(self, x):
        return 0.2 * np.abs(x).sum()

    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - 0.2 * step, 0)


@pytest.mark.parametrize(
    "term", [{"l1": 0.2}, pytest.param({"prox": SoftThreshold()}, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("method", "beta"), [*((one, "auto") for one in METHODS), (None, 0.2)])
def test_one_agents_norm_gives_scikit_learns_lasso(method, beta, term):
    data = table(40, 6)
    wanted, x = lasso(*data, 0.2), solved(with_terms(losses(*data), _2=term), method, beta=beta)
    np.testing.assert_allclose(x, [wanted] * 4, atol=1e-6)
    assert (wanted == 0).any()
    assert ((x[2] == 0) == (wanted == 0)).all()


@pytest.mark.parametrize(
    ("rows", "columns"), [(20, 40), pytest.param(200, 450, marks=pytest.mark.slow)]
)
def test_more_columns_than_rows(rows, columns):
    data = table(rows, columns)
    x = solved([Composite(own, l1=0.05) for own in losses(*data, hessian=False)])
    np.testing.assert_allclose(x[0], lasso(*data, 0.2), atol=1e-6)


@pytest.mark.parametrize(
    "seed", [*range(1), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
)
def test_two_agents_bounds_hold_in_any_units(seed):
    rng, (features, labels) = np.random.default_rng(seed), table(40, 5, seed)
    units, shift = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(0, 5, 5)
    wanted = lsq_linear(features, labels, (-0.1, 1.5), method="bvls").x
    smooth = losses(features / units, labels + features @ shift, hessian=seed % 2)
    low, high = (shift - 0.1) * units, (shift + 1.5) * units
    objectives = with_terms(
        smooth,
        _1={"bounds": [(one, None) for one in low]},
        _3={"bounds": [(None, one) for one in high]},
    )
    x = solved(objectives)
    np.testing.assert_allclose(x / units - shift, [wanted] * 4, atol=1e-6)
    assert ((low <= x) & (x <= high)).all()
    outcome, x = run(objectives, "prox-gpda", 300)
    assert outcome.status != "converged" or np.abs(x / units - shift - wanted).max() < 1e-4


def test_a_linear_objective_ends_in_a_corner():
    costs = np.random.default_rng(0).normal(size=(4, 5))
    x = solved(with_terms(map(linear, costs), _2={"bounds": (0, 100)}))
    assert (x == np.where(costs.sum(axis=0) > 0, 0, 100)).all()


def test_a_maximum_on_a_bound_is_no_answer():
    objectives = [Composite(quadratic(-np.eye(2), np.zeros(2)), bounds=(0, 1))] * 4
    assert (solved(objectives) == 1).all()
    assert "saddle point or a maximum" in run(objectives, "prox-gpda", 100)[0].message


@pytest.mark.parametrize(
    "settings", [{}, {"beta": 1.0}, {"method": "prox-gpda", "tolerance": 1e-9}]
)
def test_disjoint_bounds_are_named_soon(settings):
    free = (None, None)
    above, below = {"bounds": [free, (2, None), free]}, {"bounds": [free, (0, 1.5), free]}
    outcome = run(with_terms(losses(*table(40, 3)), _1=above, _3=below), **settings)[0]
    assert (outcome.status, outcome.rounds <= 60) == ("diverged", True)
    assert "infeasible: the agents' bounds on x[1] are disjoint" in outcome.message


def ball(centre, radius):
    return {
        "prox": lambda v, _: centre + (v - centre) / max(np.linalg.norm(v - centre) / radius, 1)
    }


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
@pytest.mark.slow
def test_the_sets_of_two_operators_are_disjoint_or_met(method):
    smooth = losses(*table(40, 3))
    assert "infeasible" in run(with_terms(smooth, _0=ball(0, 1), _2=ball(2, 1)), method)[0].message
    x = solved(with_terms(smooth, _0=ball(0, 1), _2=ball(1, 1)), method)
    assert np.linalg.norm(x[1] - [[0], [1]], axis=1) == pytest.approx([1, 1])


@pytest.mark.slow
def test_the_result_is_exact_and_faults_and_processes_change_no_bit():
    data = table(40, 6)
    objectives = with_terms(losses(*data), _1={"l1": 0.2}, _3={"bounds": (None, 1.1)})
    faults = [
        {"kind": "drop", "rate": 0.1},
        {"kind": "kill", "target": "0", "at_round": 25, "restart_after": 0.1},
    ]
    clean = proxmesh.solve(objectives, RING, backend="sim")
    assert_same_bits(clean, proxmesh.solve(objectives, RING, backend="sim", faults=faults))
    assert_same_bits(clean, proxmesh.solve(objectives, RING, backend="processes"))
    for result in clean, proxmesh.solve(objectives, RING, backend="sim", method="prox-gpda"):
        x = result.x_mean
        assert (x[0], (x == 0).any()) == (1.1, True)
        whole = sum(own.value(x) for own in losses(*data)) + 0.2 * np.abs(x).sum()
        assert result.objective == pytest.approx(whole)
