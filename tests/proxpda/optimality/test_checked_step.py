"""The search after a restart, in which two roots take turns."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.datasets import make_classification

from proxpda.objectives import Composite, Logistic, Penalty, Quadratic, adopt
from proxpda.optimality.sweep import Sweep
from proxpda.restart import BALANCE
from tests.proxpda.convex.problems import fleet, generators, merit_order
from tests.proxpda.lockstep import Lockstep
from tests.system.faults.jobs import wavy

GRAPHS = {
    "even ring": nx.cycle_graph(8),
    "odd ring": nx.cycle_graph(7),
    "path": nx.path_graph(6),
    "3-regular": nx.random_regular_graph(3, 10, seed=1),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 4)),
}
FEATURES, CLASSES = make_classification(600, 6, n_redundant=0, flip_y=0.2, random_state=0)
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def logistic(count, l1=0.0):
    shares = (
        Logistic(FEATURES[i::count], 2 * CLASSES[i::count] - 1, len(CLASSES), Penalty("ridge", 0))
        for i in range(count)
    )
    return [Composite(share, l1=l1 / count) if l1 else share for share in shares]


def by_scipy(l1):
    """With x = u − v and both at least 0, the norm is linear."""
    both = np.hstack([FEATURES, -FEATURES])

    def objective(z):
        scores = both @ z
        value = np.mean(np.logaddexp(0, scores) - CLASSES * scores) + l1 * z.sum()
        return value, (expit(scores) - CLASSES) @ both / len(CLASSES) + l1

    exact = {"ftol": 0, "gtol": 1e-12}
    z = minimize(objective, np.zeros(12), jac=True, bounds=[(0, None)] * 12, options=exact).x
    return z[:6] - z[6:]


def restarted(problems, graph, point, **settings):
    network = Lockstep(map(adopt, problems), graph, **settings)
    network.restart({name: np.array(array, float) for name, array in point.items()})
    return network


def last_sweep(outcome):
    return Sweep.of(outcome.plans[-1].step_options)


def assert_one_state(network):
    """The gap is true only if all hold one x, and the duals of each edge cancel."""
    assert np.ptp(network.x, axis=0).max() == 0.0
    for place, state in zip(network.places, network.states, strict=True):
        for dual, other in zip(state["duals"], place.neighbours, strict=True):
            back = network.places[other].neighbours.index(place.index)
            np.testing.assert_array_equal(dual, -network.states[other]["duals"][back])


@each_graph
@pytest.mark.parametrize("l1", [0.0, 0.02])
def test_the_agents_move_as_one_to_the_answer(graph, l1):
    network = restarted(logistic(len(graph), l1), graph, {"x": np.full(6, 0.5)})
    outcome = network.run(200, watch=assert_one_state)
    assert outcome.status == "converged", outcome.message
    assert 0 < last_sweep(outcome).crossing < 2 * nx.radius(graph)
    assert outcome.history[-1][3] < 1e-16
    np.testing.assert_allclose(network.x[0], by_scipy(l1), atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_two_roots_try_the_points_that_one_would(seed):
    """The start is far off, so that the trust region has to travel with the search."""

    def trials(graph):
        problems, seen = wavy(8), []
        hessian = problems[0].hessian
        problems[0].hessian = lambda x: seen.append(x.copy()) or hessian(x)
        network = restarted(problems, graph, {"x": np.random.default_rng(seed).normal(0, 9, 3)})
        seen.clear()
        assert network.run(400).status == "converged"
        return seen

    one, two = trials(nx.star_graph(7)), trials(GRAPHS["even ring"])
    # The two may stop a step apart.
    count = max(len(one), len(two)) - 1
    assert count > 3
    np.testing.assert_allclose(one[:count], two[:count], atol=1e-7)


@each_graph
@pytest.mark.parametrize("lease", [1, 3, 10, 20])
def test_a_verdict_is_heard_wherever_the_leases_end(graph, lease):
    outcome = restarted(logistic(len(graph)), graph, {"x": np.zeros(6)}, lease=lease).run(200)
    assert outcome.status == "converged", outcome.message


@each_graph
def test_coupled_blocks_find_the_merit_order(graph):
    count = len(graph)
    rows, demand = fleet(2 * count, 0, 0.3)
    blocks = [generators(rows[i::count], demand / count) for i in range(count)]
    network = restarted(blocks, graph, {"multipliers": [-20]})
    outcome = network.run(400)
    assert outcome.status == "converged", outcome.message
    assert last_sweep(outcome).crossing
    cost, price = merit_order(rows, demand)
    assert (outcome.history[-1][2], network.x.sum()) == pytest.approx((cost, demand), rel=1e-9)
    assert network.states[0]["sent"][0] == pytest.approx(-price, rel=1e-7)


@each_graph
@pytest.mark.parametrize("lease", [None, 10, 20])
def test_only_one_root_reports_how_infeasible_the_demand_is(graph, lease):
    blocks = [generators([[0, 10, 0.1, 5]], 10 + 7 / len(graph))] * len(graph)
    outcome = restarted(blocks, graph, {"multipliers": [-6]}, lease=lease).run(60)
    assert "row 0 stays at least 7 below" in outcome.message


@pytest.mark.parametrize(("limits", "shared"), [([1.0] * 6, True), ([1.0] * 5 + [0.5], False)])
def test_agents_with_other_bounds_start_apart_and_keep_one_root(limits, shared):
    problems = [
        Composite(Quadratic(np.array([centre, -centre])), bounds=(None, limit))
        for centre, limit in enumerate(limits)
    ]
    network = restarted(problems, nx.cycle_graph(6), {"x": [0.8, 3]})
    outcome = network.run(100)
    assert outcome.status == "converged", outcome.message
    assert bool(last_sweep(outcome).crossing) == last_sweep(outcome).warm == shared
    np.testing.assert_allclose(network.x, [[min(limits), -2.5]] * 6)


def test_a_bound_of_zero_is_told_from_none():
    """Clipped to its own bounds, each agent starts at its own minimiser."""
    problems = [
        Composite(Quadratic(np.array(centre)), bounds=bounds)
        for centre, bounds in (
            ([0.0, -1], [(0, None), (None, None)]),
            ([0.0, 0], [(0, None), (0, None)]),
        )
    ]
    network = restarted(problems[::-1], nx.path_graph(2), {"x": [-1, -1]})
    assert network.run(100).status == "converged"
    np.testing.assert_array_equal(network.x, 0.0)


def test_gradient_steps_go_on_from_where_the_search_ends():
    """So they do while a run waits for a planned change."""
    network = restarted(logistic(6), nx.cycle_graph(6), {"x": np.zeros(6)}, method="prox-gpda")
    arrived = network.run(90).rounds
    assert network.outcome.status == "converged"
    while network.outcome.rounds < arrived + 60:
        network.run(arrived + 60)
    assert any(Sweep.of(plan.step_options) is None for plan in network.outcome.plans)
    assert max(row[3] for row in network.outcome.history[arrived:]) < 1e-16


def test_gradient_steps_with_a_tolerance_send_no_hessian():
    settings = {"method": "prox-gpda", "tolerance": 1e-12}
    outcome = restarted(logistic(6), nx.cycle_graph(6), {"x": np.zeros(6)}, **settings).run()
    assert outcome.status == "converged"
    assert BALANCE in outcome.plans[0].step_options
    assert not any(Sweep.of(plan.step_options) for plan in outcome.plans[1:])
