"""Sensors find their positions from noisy distances to their neighbours and to four anchors.

Each sensor is an agent that knows only its own measurements, and talks to those in radio range.
"""

import networkx as nx
import numpy as np

import proxmesh
from proxpda.objectives import Localization

SENSORS, RADIO_RANGE, NOISE = 8, 0.8, 0.01
ANCHORS = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])


def main(backend="processes"):
    rng = np.random.default_rng(0)
    truth = rng.random((SENSORS, 2))
    points = np.vstack([truth, ANCHORS])
    graph, objectives = nx.empty_graph(SENSORS), []
    for sensor, position in enumerate(truth):
        distances = np.linalg.norm(points - position, axis=1)
        heard = np.flatnonzero((distances > 0) & (distances < RADIO_RANGE)).tolist()
        graph.add_edges_from((sensor, other) for other in heard if other < SENSORS)
        measured = distances[heard] * (1 + NOISE * rng.normal(size=len(heard)))
        pairs = [(sensor, other) for other in heard]
        objectives.append(Localization(SENSORS, ANCHORS, pairs, measured))

    result = proxmesh.solve(objectives, graph, backend=backend)
    error = np.linalg.norm(result.x_mean.reshape(SENSORS, 2) - truth, axis=1).max()
    print(f"{result.status} in {result.rounds} rounds; the worst position is off by {error:.3f}")
    return result, error


if __name__ == "__main__":
    main()
