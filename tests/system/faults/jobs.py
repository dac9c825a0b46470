"""Small problems for the fault tests."""

import networkx as nx
import numpy as np

import proxmesh
from proxmesh.api import job_for
from proxmesh.results.folder import RunFolder
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation

RING_OPTIONS = {"method": "prox-gpda", "tolerance": 0, "max_rounds": 100}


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
    return proxmesh.solve(wavy(len(graph)), graph, backend=backend, **RING_OPTIONS | options)


def simulation_of(objectives=None, graph=None, out=None, **options):
    """The run of `ring`, not yet begun, for tests that reach into the simulator."""
    graph = nx.cycle_graph(5) if graph is None else graph
    job = job_for(objectives or wavy(len(graph)), graph, RING_OPTIONS | options)
    return Simulation(job, Recorder(job, out and RunFolder(out)))
