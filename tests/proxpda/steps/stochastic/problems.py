"""Noisy quadratics, whose minimiser is known."""

import networkx as nx
import numpy as np

import proxmesh

METHOD = "stochastic-prox-pda"


class Noisy:
    """½·height·‖x − centre‖², with Gaussian noise in its minibatch gradients."""

    def __init__(self, centre, noise=0.3, height=1.0):
        self.centre, self.noise, self.height, self.dim = centre, noise, height, len(centre)

    def value(self, x):
        return self.height * ((x - self.centre) ** 2).sum() / 2

    def sample_gradient(self, x, rng):
        return self.height * (x - self.centre + self.noise * rng.normal(size=self.dim))


def noisy(count, dim=3, kind=Noisy, **more):
    return [
        kind(3 + centre, **more) for centre in np.random.default_rng(0).normal(size=(count, dim))
    ]


def minimiser(objectives):
    return np.mean([objective.centre for objective in objectives], axis=0)


def train(objectives, graph=None, **options):
    graph = nx.cycle_graph(len(objectives)) if graph is None else graph
    return proxmesh.solve(objectives, graph, **{"backend": "sim", "method": METHOD} | options)
