"""What a run of coupled blocks concludes, in any units, with limits and with inequalities."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import proxmesh
from proxpda import CoupledBlock
from proxpda.objectives import Composite, adopt
from tests.proxpda.convex.problems import (
    fleet,
    generators,
    linear,
    merit_order,
    quadratic,
    rescaled_blocks,
)
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.minimizer.problems import METHODS, kkt_residual
from tests.proxpda.steps.blocks import Whole, blocks_of
from tests.support import assert_same_bits


def run(blocks, method=None, rounds=500, **settings):
    """The outcome on a ring, each block's x, and each agent's multipliers."""
    network = Lockstep(map(adopt, blocks), nx.cycle_graph(len(blocks)), method, **settings)
    outcome = network.run(rounds)
    found = [step.solution(own) for step, own in zip(network.steps, network.states, strict=True)]
    return outcome, [own["x"] for own in found], np.array([own["multipliers"] for own in found])


def solved(blocks, method=None, rounds=500, **settings):
    outcome, xs, multipliers = run(blocks, method, rounds, **settings)
    assert outcome.status == "converged", outcome.message
    return xs, multipliers


def nearest(*centre):
    return quadratic(np.eye(len(centre)), np.array(centre, float))


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))]
)
def test_every_method_arrives_in_any_units_and_from_any_origin(seed):
    blocks, error = rescaled_blocks(seed, 3 + seed % 4, 1 + seed % 3, exact=seed % 2)
    assert error(solved(blocks, METHODS[seed % 5])[0]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_given_beta_never_converges_falsely(seed):
    blocks, error = rescaled_blocks(seed, 3, 1, spread=[6, 2, 0.3][seed % 3])
    outcome, xs, _ = run(blocks, METHODS[seed % 5], 900, beta=10.0 ** (seed % 4))
    assert outcome.status != "converged" or error(xs) < 1e-4


@pytest.mark.parametrize(("seed", "linear_share"), [(0, 0.0), (1, 0.5), (2, 1.0)])
def test_dispatch_keeps_every_limit_at_the_least_cost(seed, linear_share):
    rows, demand = fleet(16, seed, linear_share)
    blocks = [generators(rows[i::4], demand / 4) for i in range(4)]
    xs, multipliers = solved(blocks, METHODS[seed])
    cost, price = merit_order(rows, demand)
    for i, x in enumerate(xs):
        assert ((rows[i::4, 0] <= x) & (x <= rows[i::4, 1])).all()
    total = sum(block.objective.value(x) for block, x in zip(blocks, xs, strict=True))
    assert (total, np.sum(xs)) == pytest.approx((cost, demand), rel=1e-10)
    np.testing.assert_allclose(-multipliers, price, rtol=1e-7)


@pytest.mark.slow
def test_costs_that_nearly_tie_are_still_told_apart():
    rows, demand = fleet(8, 1, 1.0)
    rows[:, 3] = 20 + 1e-6 * np.arange(8)
    xs, _ = solved([generators(own, demand / 4) for own in np.split(rows, 4)])
    outputs = np.concatenate(xs)
    assert ((rows[:, 0] < outputs) & (outputs < rows[:, 1])).sum() == 1


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_linear_programme_has_scipys_answer_and_prices(seed):
    rng, relations = np.random.default_rng(seed), ["<=", ">=", "==", "<=", ">="]
    matrix, costs = rng.normal(size=(5, 12)), rng.normal(size=12)
    target, signs = matrix @ rng.random(12), np.array([1, -1, 0, 1, -1])
    unequal = (signs[:, None] * matrix)[signs != 0], (signs * target)[signs != 0]
    wanted = linprog(costs, *unequal, matrix[2:3], target[2:3], bounds=(0, 1))
    blocks = [
        CoupledBlock(Composite(linear(own), bounds=(0, 1)), columns, target / 3, relations)
        for own, columns in zip(np.split(costs, 3), np.split(matrix, 3, axis=1), strict=True)
    ]
    xs, multipliers = solved(blocks)
    np.testing.assert_allclose(np.concatenate(xs), wanted.x, atol=1e-8)
    prices = np.insert(signs[signs != 0] * wanted.ineqlin.marginals, 2, wanted.eqlin.marginals)
    np.testing.assert_allclose(-multipliers[0], prices, atol=1e-8)


@pytest.mark.parametrize("method", [pytest.param("prox-pda", marks=pytest.mark.slow), "prox-gpda"])
def test_a_given_beta_takes_inequalities_bounds_and_a_norm(method):
    # The first row binds and the second doesn't. With λ = 1, each x is soft(c − 1), clipped.
    blocks = [
        CoupledBlock(
            Composite(nearest(c), (None, 3), l1=0.5), [[1], [1]], [4.5 / 3, 0], ["<=", ">="]
        )
        for c in (1.2, 3.0, 9.0)
    ]
    xs, multipliers = solved(blocks, method, 2000, beta=1.0)
    assert (xs[0][0], xs[1][0], xs[2][0]) == (0.0, pytest.approx(1.5), 3.0)
    np.testing.assert_allclose(multipliers, [[1, 0]] * 3, atol=1e-6)


def test_an_own_operator_gives_the_answer_of_the_norm_that_it_stands_for():
    def soft(v, step):
        return np.sign(v) * np.maximum(np.abs(v) - 0.7 * step, 0)

    def blocks(**term):
        terms = [Composite(nearest(i, 0, -1), **term) for i in range(3)]
        return [CoupledBlock(own, [[1, 1, 2]], [1], ">=") for own in terms]

    np.testing.assert_allclose(solved(blocks(prox=soft))[0], solved(blocks(l1=0.7))[0], atol=1e-7)


@pytest.mark.parametrize(
    ("weight", "method", "beta"),
    [(1e-2, "prox-pda", "auto"), (1e-6, "prox-gpda", "auto"), (1e-2, "prox-pda", 0.02)],
)
def test_a_log_barrier_is_followed_to_its_wall(weight, method, beta):
    rows = [(50, 200, 0.004, 2), (20, 80, 0.02, 1.75), (10, 35, 0.008, 4.5), (10, 30, 0.03, 3)]

    def block(low, high, square, slope):
        return SimpleNamespace(
            dim=1,
            start=[(low + high) / 2],
            matrix=[[1.0]],
            target=[60.0],
            value=lambda p: (
                square * p**2 + slope * p - weight * (np.log(p - low) + np.log(high - p))
            ),
            gradient=lambda p: 2 * square * p + slope + weight * (1 / (high - p) - 1 / (p - low)),
        )

    blocks = [block(*row) for row in rows]
    with np.errstate(all="ignore"):
        xs, multipliers = solved(blocks, method, 3000, beta=beta)
    assert np.sum(xs) == pytest.approx(240)
    slopes = [own.gradient(x) for own, x in zip(blocks, xs, strict=True)]
    np.testing.assert_allclose(slopes, -multipliers, rtol=1e-5)
    assert all(low < x < high for x, (low, high, *_) in zip(xs, rows, strict=True))


@pytest.mark.slow
def test_a_start_where_the_cost_is_flat_is_no_blow_up():
    def block(weight):
        cost = SimpleNamespace(
            dim=1, value=lambda x: weight * x**4, gradient=lambda x: 4 * weight * x**3
        )
        return CoupledBlock(cost, [[1]], [7])

    xs, _ = solved([block(weight) for weight in (1, 8, 64)])
    np.testing.assert_allclose(np.ravel(xs), [12, 6, 3])


def test_the_gradient_method_is_finished_too_where_costs_curve_down():
    blocks = blocks_of([1, 4, 2])
    whole, x = Whole(blocks), np.concatenate(solved(blocks, "prox-gpda", 140)[0])
    assert kkt_residual(whole.gradient, whole.matrix, whole.target, x) < 1e-7


@pytest.mark.slow
def test_a_saddle_point_is_left():
    concave = Composite(quadratic(-np.eye(1), np.zeros(1), [0.5]), bounds=(0, 1))
    xs, _ = solved([CoupledBlock(concave, [[1]], [0.5])] * 4)
    assert sorted(np.ravel(xs)) == pytest.approx([0, 0, 1, 1])


BOX = Composite(nearest(0, 0), bounds=(0, 1))
BALL = Composite(nearest(0, 0), prox=lambda v, _: v / max(np.linalg.norm(v), 1.0))


@pytest.mark.parametrize("settings", [{}, {"beta": 1.0}, {"beta": 1.0, "tolerance": 1e-12}])
@pytest.mark.parametrize(
    ("block", "words"),
    [
        (CoupledBlock(BOX, [[1, 1]], [2.5]), "row 0 stays at least 1.5 below"),
        (CoupledBlock(BOX, [[1, 1]], [-1], "<="), "row 0 stays at least 3 above"),
        (CoupledBlock(BOX, [[1, 1], [1, -1]], [1.6, 0.8]), "all its rows at once"),
        (CoupledBlock(BALL, [[1, 1]], [1.5]), "infeasible"),
    ],
)
def test_an_impossible_demand_is_named_soon(block, words, settings):
    outcome = run([block] * 3, rounds=250, **settings)[0]
    assert outcome.status == "diverged"
    assert words in outcome.message


def test_a_demand_of_just_all_capacity_is_met():
    xs, _ = solved([CoupledBlock(BOX, [[0.1, 0.2]], [0.3])] * 3)
    np.testing.assert_allclose(xs, 1)


def test_a_cost_that_falls_without_end_is_named():
    outcome = run([CoupledBlock(linear(np.array([c])), [[1]], [1]) for c in (1.0, 2.0, 3.0)])[0]
    assert "no lower bound" in outcome.message


def test_relations_are_checked():
    with pytest.raises(proxmesh.InputError, match="`relation` must be"):
        CoupledBlock(BOX, [[1, 1]], [1], "<")
    with pytest.raises(proxmesh.InputError, match="a list of 1"):
        CoupledBlock(BOX, [[1, 1]], [1], ["<=", "<="])
    blocks = [CoupledBlock(BOX, [[1, 1]], [1], relation) for relation in ("<=", "<=", "==")]
    with pytest.raises(proxmesh.InputError, match="'0' and '2' give different relations"):
        proxmesh.solve(blocks, nx.path_graph(3), backend="sim")


@pytest.mark.slow
def test_faults_and_processes_change_no_bit():
    rows, demand = fleet(7, 3, 0.5)
    blocks, ring = [generators(rows[i::3], demand / 3, ">=") for i in range(3)], nx.cycle_graph(3)
    blocks[1] = CoupledBlock(nearest(0), [[1]], [0], ">=")
    faults = [
        {"kind": "drop", "rate": 0.1},
        {"kind": "kill", "target": "0", "at_round": 15, "restart_after": 0.1},
    ]
    clean = proxmesh.solve(blocks, ring, backend="sim")
    assert clean.status == "converged"
    assert clean.arrays["binding"].shape == clean.x.shape
    assert_same_bits(clean, proxmesh.solve(blocks, ring, backend="sim", faults=faults))
    assert_same_bits(clean, proxmesh.solve(blocks, ring, backend="processes"))
