"""Four agents train one small neural network on two interleaved half moons.

Only `value` is written; the gradient comes from autograd (pip install 'proxmesh[autograd]').
"""

import autograd.numpy as np
import networkx as nx
from sklearn.datasets import make_moons

import proxmesh

AGENTS, HIDDEN = 4, 5


def predict(x, points):
    weights, biases, output = x[: 2 * HIDDEN], x[2 * HIDDEN : 3 * HIDDEN], x[3 * HIDDEN :]
    return np.tanh(points @ weights.reshape(2, HIDDEN) + biases) @ output


class Loss:
    dim = 4 * HIDDEN
    # Hidden units that start equal stay equal. The start also decides which local minimum is found.
    start = np.random.RandomState(1).normal(size=dim)

    def __init__(self, points, signs):
        self.points, self.signs = points, signs

    def value(self, x):
        margins = self.signs * predict(x, self.points)
        return np.mean(np.logaddexp(0, -margins)) + 1e-3 * np.sum(x**2)


def main(backend="processes"):
    points, labels = make_moons(600, noise=0.15, random_state=0)
    signs = 2 * labels - 1
    losses = [Loss(points[i:400:AGENTS], signs[i:400:AGENTS]) for i in range(AGENTS)]
    result = proxmesh.solve(losses, nx.cycle_graph(AGENTS), backend=backend, tolerance=1e-6)
    accuracy = np.mean(signs[400:] * predict(result.x_mean, points[400:]) > 0)
    print(f"{result.status} in {result.rounds} rounds; {accuracy:.1%} right on unseen points")
    return result, accuracy


if __name__ == "__main__":
    main()
