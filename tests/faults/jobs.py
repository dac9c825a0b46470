"""Small problems for the fault tests."""

import networkx as nx
import numpy as np

import proxmesh


class Wavy:
    """½‖x − c‖² + Σ cos(2x)/2: nonconvex, and cheap."""

    lipschitz = 3.0

    def __init__(self, centre):
        self.centre, self.dim = centre, len(centre)

    def value(self, x):
        return float(((x - self.centre) ** 2 + np.cos(2 * x)).sum() / 2)

    def gradient(self, x):
        return x - self.centre - np.sin(2 * x)

    def hessian(self, x):
        return np.diag(1 - 2 * np.cos(2 * x))


def wavy(count, dim=3):
    return [Wavy(centre) for centre in np.random.default_rng(0).normal(1, 2, (count, dim))]


def ring(backend="sim", count=5, graph=None, **options):
    graph = nx.cycle_graph(count) if graph is None else graph
    options = {"method": "prox-gpda", "tolerance": 0, "max_rounds": 100} | options
    return proxmesh.solve(wavy(len(graph)), graph, backend=backend, **options)
