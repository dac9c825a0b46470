"""Other ways to train one network on several agents' rows. They share no code with the product.

Each is a generator of the agents' models, a row for each, after every round. In a round each
agent reads `BATCHES` minibatches, as ours does.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from proxpda.arrays import Array

BATCHES, ROUNDS = 5, 300
#: A minibatch gradient for each agent, at its own row of the argument.
Gradients = Callable[[Array], Array]


def _metropolis(graph: nx.Graph) -> Array:
    links = nx.to_numpy_array(graph, weight=None)
    degrees = links.sum(axis=1)
    weights = links / (1 + np.maximum.outer(degrees, degrees))
    return (weights + np.diag(1 - weights.sum(axis=1))).astype(np.float32)


def _mean(gradients: Gradients, x: Array, batches: int) -> Array:
    return sum(gradients(x) for _ in range(batches)) / batches


def decentralised_sgd(
    gradients: Gradients, x: Array, graph: nx.Graph, step: float, local_steps: int
) -> Iterator[Array]:
    """Local steps, then an average with the neighbours."""
    mixing = _metropolis(graph)
    while True:
        for _ in range(local_steps):
            x = x - step * _mean(gradients, x, BATCHES // local_steps)
        x = mixing @ x
        yield x


def gradient_tracking(
    gradients: Gradients, x: Array, graph: nx.Graph, step: float, local_steps: int
) -> Iterator[Array]:
    """Local steps along g + c, whose mean is y. Then x ← Wx and c ← c + Wy − y.

    With one step, y is the tracked gradient of Pu and Nedić's DSGT. With more, this is K-GT
    (Liu, Lin, Koloskova and Stich, arXiv 2301.01313).
    """
    mixing, correction = _metropolis(graph), np.zeros_like(x)
    while True:
        tracked = np.zeros_like(x)
        for _ in range(local_steps):
            slope = _mean(gradients, x, BATCHES // local_steps) + correction
            x = x - step * slope
            tracked += slope / local_steps
        x = mixing @ x
        correction += mixing @ tracked - tracked
        yield x


def dinno(
    gradients: Gradients, x: Array, graph: nx.Graph, step: float, rho: float
) -> Iterator[Array]:
    """Yu, Vincent and Schwager (arXiv 2109.08665). The step falls tenfold over the run.

    p += ρ Σ_j (x − x_j), then Adam's steps on f(z) + p·z + ρ Σ_j ‖z − (x + x_j)/2‖². Adam starts
    anew in each round, as keeping its moments does far worse on the digits.
    """
    laplacian = nx.laplacian_matrix(graph, weight=None).toarray().astype(np.float32)
    degrees = laplacian.diagonal()[:, None]
    duals = np.zeros_like(x)
    for done in itertools.count():
        spread = laplacian @ x
        duals += rho * spread
        first = second = 0.0
        z, rate = x, step * 0.1 ** (done / ROUNDS)
        for count in range(1, BATCHES + 1):
            slope = gradients(z) + duals + rho * (2 * degrees * (z - x) + spread)
            first, second = 0.9 * first + 0.1 * slope, 0.999 * second + 0.001 * slope**2
            size = np.sqrt(second / (1 - 0.999**count)) + 1e-8
            z = z - rate / (1 - 0.9**count) * first / size
        x = z
        yield x


def central_sgd(gradients: Gradients, x: Array, graph: nx.Graph, step: float) -> Iterator[Array]:
    """One machine with all rows: each step, with momentum 0.9, reads a batch of every agent."""
    velocity = 0.0
    while True:
        for _ in range(BATCHES):
            velocity = 0.9 * velocity + gradients(x).mean(axis=0)
            x = x - step * velocity
        yield x


@dataclass(frozen=True)
class Rival:
    name: str
    run: Callable[..., Iterator[Array]]
    #: The vectors that an agent sends to each neighbour in a round.
    vectors: int
    #: Where the search starts; each is then multiplied and divided while that helps.
    numbers: dict[str, float]
    #: Each variant is searched on its own.
    variants: tuple[dict[str, object], ...] = ({},)


_ONE_OR_ALL = {"local_steps": 1}, {"local_steps": BATCHES}
RIVALS = (
    Rival("DiNNO", dinno, 1, {"step": 0.025, "rho": 0.04}),
    Rival("decentralised SGD", decentralised_sgd, 1, {"step": 0.5}, _ONE_OR_ALL),
    Rival("gradient tracking", gradient_tracking, 2, {"step": 0.25}, _ONE_OR_ALL),
    Rival("central SGD", central_sgd, 0, {"step": 0.04}),
)
