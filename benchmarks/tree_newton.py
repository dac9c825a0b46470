"""Newton's method with gradients and Hessians summed over a spanning tree.

It shares no code with the product. The steps are those of scipy's `trust-exact`, taken at the
graph's centre. A sweep carries the sums up the tree and the next point down. Each hop is a round.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.baselines import TARGET

#: The first radii tried. The best counts, as the best step does for the other baselines.
RADII = (1.0, 3.0, 10.0)


class Run(NamedTuple):
    #: The error of the point that the agents hold, after each round.
    errors: list[float]
    sweeps: int
    #: Sent over one edge in one direction, as a mean over all edges of the graph.
    numbers: float


def run(signed_rows: np.ndarray, weight: float, graph: nx.Graph) -> Run:
    """Minimise the sum of `StackedLogistic`'s terms, from 0 until the error is below `TARGET`."""
    dim = signed_rows.shape[1]
    errors = min((_errors(signed_rows, weight, radius) for radius in RADII), key=len)
    sweeps, hops = len(errors) - 1, 2 * nx.radius(graph)
    up_and_down = 1 + dim + dim * (dim + 1) / 2 + dim
    numbers = sweeps * up_and_down * (len(graph) - 1) / (2 * graph.number_of_edges())
    by_round = [errors[number // hops] for number in range(1, sweeps * hops + 1)]
    return Run(by_round, sweeps, numbers)


def _errors(rows: np.ndarray, weight: float, radius: float) -> list[float]:
    """‖∇f‖² at each point that is tried, refused ones too, up to the first that has arrived."""
    errors = []

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        margins, damped = rows @ x, 1 / (1 + x * x)
        value = np.logaddexp(0, -margins).mean() + weight * (1 - damped).sum()
        gradient = -expit(-margins) @ rows / len(rows) + 2 * weight * x * damped**2
        errors.append(float(gradient @ gradient))
        return value, gradient

    def hessian(x: np.ndarray) -> np.ndarray:
        slopes = expit(rows @ x)
        penalty = weight * (2 - 6 * x * x) / (1 + x * x) ** 3
        return (rows.T * (slopes * (1 - slopes))) @ rows / len(rows) + np.diag(penalty)

    options = {"gtol": TARGET**0.5 / 10, "initial_trust_radius": radius}
    start = np.zeros(rows.shape[1])
    minimize(
        value_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options=options
    )
    return errors[: 1 + next(k for k, error in enumerate(errors) if error < TARGET)]
