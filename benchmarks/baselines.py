"""Gradient tracking and EXTRA, tuned for each problem. They share no code with the product."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

#: A run has arrived once `StackedLogistic.error` is below this.
TARGET = 1e-10
ROUNDS_MAX = 60_000
#: The steps tried are the powers of √2 between these multiples of 1/L.
STEP_LEAST, STEP_MOST = 0.25, 128.0
#: While tuning, the error is taken once in this many rounds.
STRIDE = 5


class StackedLogistic:
    """f_i(x) = (1/m) Σ_own rows log(1 + exp(−y·a·x)) + (weight/N) Σ x²/(1 + x²).

    Points are arrays of agents × features × trials, so that many steps are tried at once.
    """

    def __init__(self, signed_rows: Sequence[np.ndarray], weight: float) -> None:
        """`signed_rows` holds each agent's rows y·a."""
        self.agents, self.dim = len(signed_rows), signed_rows[0].shape[1]
        self._total = sum(map(len, signed_rows))
        self._weight = weight / self.agents
        # Rows of zeros add nothing to a gradient.
        self._rows = np.zeros((self.agents, max(map(len, signed_rows)), self.dim))
        for padded, own in zip(self._rows, signed_rows, strict=True):
            padded[: len(own)] = own
        self._columns = self._rows.transpose(0, 2, 1) / -self._total
        widest = np.linalg.norm(self._rows, 2, axis=(1, 2)).max()
        self.lipschitz = widest**2 / (4 * self._total) + 2 * self._weight

    def gradients(self, x: np.ndarray) -> np.ndarray:
        slopes = 1 / (1 + np.exp(np.minimum(self._rows @ x, 500.0)))
        return self._columns @ slopes + 2 * self._weight * x / (1 + x * x) ** 2

    def error(self, x: np.ndarray) -> np.ndarray:
        """‖∇f(x̄)‖² + mean‖x_i − x̄‖², for each trial."""
        mean = x.mean(axis=0, keepdims=True)
        gradient = self.gradients(mean).sum(axis=0)
        return (gradient**2).sum(axis=0) + ((x - mean) ** 2).sum(axis=(0, 1)) / self.agents


Mix = Callable[[np.ndarray], np.ndarray]
Baseline = Callable[[StackedLogistic, Mix, np.ndarray], Iterator[np.ndarray]]


def metropolis(graph: nx.Graph) -> Mix:
    """Multiplication by W, with w_ij = 1/(1 + max(d_i, d_j)) and rows that add up to 1."""
    adjacency = nx.to_numpy_array(graph, weight=None)
    degrees = adjacency.sum(axis=1)
    weights = adjacency / (1 + np.maximum.outer(degrees, degrees))
    weights += np.diag(1 - weights.sum(axis=1))
    return lambda x: (weights @ x.reshape(len(x), -1)).reshape(x.shape)


def gradient_tracking(f: StackedLogistic, mix: Mix, steps: np.ndarray) -> Iterator[np.ndarray]:
    """x⁺ = Wx − αy and y⁺ = Wy + ∇f(x⁺) − ∇f(x). Both vectors travel in one round."""
    x = np.zeros((f.agents, f.dim, len(steps)))
    tracker = gradient = f.gradients(x)
    while True:
        x = mix(x) - steps * tracker
        yield x
        old, gradient = gradient, f.gradients(x)
        tracker = mix(tracker) + gradient - old


def extra(f: StackedLogistic, mix: Mix, steps: np.ndarray) -> Iterator[np.ndarray]:
    """x⁺ = (I + W)x − (I + W)/2·x⁻ − α(∇f(x) − ∇f(x⁻)), with the differences summed up."""
    x = np.zeros((f.agents, f.dim, len(steps)))
    correction = np.zeros_like(x)
    while True:
        mixed = mix(x)
        x, correction = mixed + correction - steps * f.gradients(x), correction + (mixed - x) / 2
        yield x


@dataclass(frozen=True)
class Tuned:
    step: float
    #: The error after each round, up to the first below `TARGET`.
    errors: list[float]


def tune(baseline: Baseline, f: StackedLogistic, graph: nx.Graph) -> Tuned:
    """Race all steps of the grid, and run the winner again to take every round's error."""
    least, most = (round(2 * np.log2(end / f.lipschitz)) for end in (STEP_LEAST, STEP_MOST))
    steps, mix = 2.0 ** (np.arange(least, most + 1) / 2), metropolis(graph)
    with np.errstate(all="ignore"):
        for number, x in zip(range(1, ROUNDS_MAX + 1), baseline(f, mix, steps), strict=False):
            if number % STRIDE == 0 and np.nanmin(race := f.error(x)) < TARGET:
                break
        else:
            raise RuntimeError(f"no step of {baseline.__name__} arrived in {ROUNDS_MAX} rounds")
    best = int(np.nanargmin(race))
    if best in (0, len(steps) - 1):
        raise RuntimeError(f"the best step of {baseline.__name__} is at the grid's end; widen it")
    errors = []
    for _, x in zip(range(number), baseline(f, mix, steps[best : best + 1]), strict=False):
        errors.append(float(f.error(x)[0]))
        if errors[-1] < TARGET:
            break
    return Tuned(float(steps[best]), errors)
