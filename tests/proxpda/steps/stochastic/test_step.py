"""The rounds of stochastic-prox-pda: their formula, their randomness, and what they learn."""

import networkx as nx
import numpy as np
import pytest

from benchmarks.training.data import digits
from benchmarks.training.network import Share, perceptron
from tests.proxpda.steps.stochastic.problems import METHOD, Noisy, minimiser, noisy, train
from tests.support import assert_same_bits

#: The Internet Topology Zoo's graph of that name.
ABILENE = nx.Graph([*nx.path_graph([0, 1, 10, 7, 6, 3, 4, 5, 8, 9, 2, 0]).edges])
ABILENE.add_edges_from([(4, 6), (7, 8), (9, 10)])


def test_numbers_for_the_rate_and_beta_give_the_plain_iteration():
    graph, rate, beta, steps = nx.lollipop_graph(3, 1), 0.1, 0.4, 3
    objectives = noisy(4, noise=0)
    centres = np.array([objective.centre for objective in objectives])
    laplacian = nx.laplacian_matrix(graph).toarray()
    w = 2 * beta * laplacian.diagonal()[:, None]
    x, p = np.zeros((2, 4, 3))
    for _ in range(12):
        z = x
        for _ in range(steps):
            slope = z - centres + p + beta * laplacian @ x
            z = (z - rate * slope + rate * w * x) / (1 + rate * w)
        x, p = z, p + beta * laplacian @ z
    result = train(
        objectives, graph, learning_rate=rate, beta=beta, local_steps=steps, max_rounds=12
    )
    np.testing.assert_allclose(result.x, x, rtol=1e-12)


@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"bits": 4, "learning_rate": 0.1}])
@pytest.mark.slow
def test_without_noise_it_finds_the_minimiser_from_unequal_starts(options):
    objectives = noisy(4, noise=0)
    for objective in objectives:
        objective.start = -objective.centre
    result = train(objectives, nx.star_graph(3), **options)
    assert result.status == "plateau"
    np.testing.assert_allclose(result.x - minimiser(objectives), 0, atol=1e-3)


def test_rounded_differences_survive_a_change_of_members():
    objectives = noisy(4, noise=0)
    result = train(objectives, bits=4, changes=[{"at_round": 7, "leave": 3}])
    assert result.status == "plateau"
    np.testing.assert_allclose(result.x - minimiser(objectives[:3]), 0, atol=1e-3)


def test_the_generator_depends_on_the_seed_the_agent_and_the_round_alone():
    class Recording(Noisy):
        def sample_gradient(self, x, rng):
            self.drawn = [*getattr(self, "drawn", ()), rng.random()]
            return super().sample_gradient(x, rng)

    def drawn(graph, **options):
        objectives = noisy(len(graph), kind=Recording)
        train(objectives, graph, max_rounds=4, **options)
        return [set(objective.drawn) for objective in objectives]

    first, second = drawn(nx.path_graph(2))
    assert len(first) >= 4 * 5
    assert not first & second
    assert drawn(nx.cycle_graph(3), bits=3, lease=1)[:2] == [first, second]
    assert not drawn(nx.path_graph(2), seed=1)[0] & first


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_faults_change_no_bit(backend):
    faults = [
        {"kind": "drop", "rate": 0.1},
        {"kind": "kill", "target": "1", "at_round": 12, "restart_after": 0},
        {"kind": "kill", "target": "coordinator", "at_round": 23, "restart_after": 0},
    ]
    options = {"bits": 4, "max_rounds": 40, "recovery": {"checkpoint_seconds": 0}}
    result = train(noisy(3, dim=70), backend=backend, faults=faults, **options)
    assert result.restarts == 2
    assert_same_bits(result, train(noisy(3, dim=70), **options))


def test_a_run_resumes_with_its_own_settings_only(tmp_path):
    train(noisy(3), bits=4, max_rounds=12, out=tmp_path)
    with pytest.raises(ValueError, match=r"algorithm\.bits changed"):
        train(noisy(3), bits=8, max_rounds=30, out=tmp_path, resume=True)
    resumed = train(noisy(3), bits=4, max_rounds=30, out=tmp_path, resume=True)
    assert_same_bits(resumed, train(noisy(3), bits=4, max_rounds=30))


def learn_digits(graph, activation, seed, **options):
    shares = digits().sorted_shares(len(graph))
    model = perceptron(64, 32, 10, activation=activation)
    networks = [Share(model, *share, seed) for share in shares]
    result = train(networks, graph, max_rounds=300, seed=seed, **options)
    assert (result.method, result.rounds) == (METHOD, 300)
    assert max(network.rows_read for network in networks) <= 2 * 300 * 5 * 32
    own = [network.value(x) for network, x in zip(networks, result.x, strict=True)]
    assert result.objective == pytest.approx(sum(own), rel=1e-12)
    return model.worst_accuracy(result.x, digits()), result.details["bytes_sent"]


@pytest.mark.slow
def test_four_bits_learn_the_digits_as_well_with_a_twelfth_of_the_bytes():
    accuracy, sent = learn_digits(nx.cycle_graph(8), "relu", 0)
    rounded_accuracy, rounded_sent = learn_digits(nx.cycle_graph(8), "relu", 0, bits=4)
    assert accuracy >= 0.94
    assert rounded_accuracy >= accuracy - 0.01
    assert sent >= 12 * rounded_sent


@pytest.mark.slow
def test_the_automatic_rate_learns_the_digits_beside_a_given_beta():
    assert learn_digits(nx.cycle_graph(8), "relu", 3, beta=1.0)[0] >= 0.93


@pytest.mark.slow
@pytest.mark.parametrize(("activation", "seed"), [("relu", 1), ("tanh", 2)])
@pytest.mark.parametrize(
    "graph", [nx.cycle_graph(8), ABILENE, nx.star_graph(7)], ids=["ring", "abilene", "star"]
)
def test_every_agent_learns_digits_that_are_sorted_by_label(graph, activation, seed):
    assert learn_digits(graph, activation, seed)[0] >= 0.94


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.cycle_graph(4)], ids=["pair", "ring"])
def test_the_first_long_steps_leave_a_deep_network_alive(graph, seed):
    model = perceptron(64, 24, 24, 24, 24, 10)
    networks = [Share(model, *share, seed) for share in digits().sorted_shares(len(graph))]
    result = train(networks, graph, max_rounds=150, seed=seed)
    assert model.worst_accuracy(result.x, digits()) >= 0.8


@pytest.mark.slow
def test_a_ring_learns_the_digits_in_sixty_rounds():
    model = perceptron(64, 32, 10)
    networks = [Share(model, *share, 4) for share in digits().sorted_shares(8)]
    assert model.worst_accuracy(train(networks, max_rounds=60, seed=4).x, digits()) >= 0.95
