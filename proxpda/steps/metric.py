"""An agent's local metric: a positive definite stand-in for its Hessian.

A local metric is a matrix or, where that is too large, a diagonal, to which `low_rank` may add a
few directions. An edge's metric is the mean of its two ends' local metrics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Final, Protocol

import numpy as np
from numpy.typing import NDArray

from proxpda.arrays import Array
from proxpda.differences import Spans, differenced_hessian
from proxpda.linalg.eigen import eigh
from proxpda.linalg.subproblem import Weight
from proxpda.objective import Objective
from proxpda.steps.base import State
from proxpda.steps.curvature import hessian_diagonal

LOCAL_METRIC: Final = "local_metric"

DENSE_DIM_MAX = 200
DIAGONAL_DIM_MAX = 2**17

#: The metric is constant after this many rounds.
FROZEN_AGE = 5000
#: By round r the metric has been refreshed √(REFRESH_RATE·r) times.
REFRESH_RATE = 8
#: The share of a local metric that repeats the agent's edges. It spreads curvature over the graph,
#: so that an agent with few rows still passes on what its neighbours know.
MIXING_WEIGHT = 0.5
#: The first local metric adds this share of its diagonal, to keep the first steps short.
DAMPING = 0.1
#: Eigenvalues stay above this share of the diagonal, so that rounding doesn't steer x.
EIGENVALUE_FLOOR = 1e-9
#: The diagonal stays above this share of the first local metric's, even where f goes flat.
DIAGONAL_FLOOR = 1e-12


def is_due(age: int) -> bool:
    """Whether the metric is refreshed in a run's round `age`, not counting undone rounds."""
    count = math.isqrt(REFRESH_RATE * age)
    return age <= FROZEN_AGE and count > math.isqrt(REFRESH_RATE * (age - 1))


class Metric(Protocol):
    """One way to hold local metrics in arrays. `metrics` has an entry for each edge."""

    def refresh(self, objective: Objective, state: State, guard: float, typical: float) -> State:
        """A new `LOCAL_METRIC` and, the first time, the "floor" under all later diagonals.

        Negative curvature counts `guard` times. `typical` is another agent's curvature, for an
        agent that has none of its own.
        """

    def pack(self, local_metric: Array) -> Array:
        """A local metric as flat numbers."""

    def of_edges(self, local_metric: Array, packed: Sequence[Array]) -> Array:
        """The edges' metrics, given the neighbours' own. Both ends get the same bits."""

    def times(self, metrics: Array, vectors: Array) -> Array:
        """Each edge's metric times its own vector."""

    def weight(self, metrics: Array, local_metric: Array, beta: float, extra: float) -> Weight:
        """β·(2·Σ metrics + extra·local_metric)."""


@dataclass(frozen=True)
class PlainMetric:
    """A matrix, of which one triangle is sent, or a diagonal."""

    dense: bool

    def refresh(self, objective: Objective, state: State, guard: float, typical: float) -> State:
        x, gradient, last = state["x"], state["gradient"], state.get(LOCAL_METRIC)
        found: State = {}
        if not np.isfinite(x).all():
            hessian = np.zeros((len(x), len(x)) if self.dense else len(x))
        elif self.dense and objective.has_hessian:
            hessian = usable(objective.hessian(x))
            if not objective.convex_term:
                found = {"hessian": hessian}  # The next exact step need not compute its own.
        elif self.dense:
            hessian, spans = differenced_hessian(objective, x, gradient, Spans.read(state).spans)
            found = Spans(spans).written(found)
        else:
            hessian = usable(hessian_diagonal(objective, x, gradient, last))
        if last is None:
            scale = first_scale(_diagonal(hessian), typical)
            local_metric = _plus_diagonal(made_positive(hessian, scale, guard), DAMPING * scale)
            return found | {LOCAL_METRIC: local_metric, "floor": DIAGONAL_FLOOR * scale}
        edge_mean = state["metrics"].mean(axis=0) if len(state["metrics"]) else last
        scale = np.maximum(np.abs(_diagonal(hessian)), _diagonal(edge_mean))
        own = _plus_diagonal(made_positive(hessian, scale, guard), state["floor"])
        return {**found, LOCAL_METRIC: MIXING_WEIGHT * edge_mean + (1.0 - MIXING_WEIGHT) * own}

    def pack(self, local_metric: Array) -> Array:
        return local_metric[_triangle(len(local_metric))] if self.dense else local_metric

    def unpack(self, numbers: Array, dim: int) -> Array:
        if not self.dense:
            return numbers
        matrix, (rows, columns) = np.empty((dim, dim)), _triangle(dim)
        matrix[rows, columns] = matrix[columns, rows] = numbers
        return matrix

    def of_edges(self, local_metric: Array, packed: Sequence[Array]) -> Array:
        theirs = np.array([self.unpack(numbers, len(local_metric)) for numbers in packed])
        return 0.5 * (local_metric + theirs.reshape(len(packed), *local_metric.shape))

    def times(self, metrics: Array, vectors: Array) -> Array:
        return (metrics @ vectors[:, :, None])[:, :, 0] if self.dense else metrics * vectors

    def weight(self, metrics: Array, local_metric: Array, beta: float, extra: float) -> Weight:
        return np.asarray(beta * (2.0 * metrics.sum(axis=0) + extra * local_metric))


def first_scale(diagonal: Array, typical: float) -> Array:
    """The curvature of each variable, and a guess for those that show none."""
    scale = np.abs(diagonal)
    curved = np.sort(scale[scale > 0.0])
    return np.asarray(scale + (1e-3 * curved[len(curved) // 2] if len(curved) else typical))


def made_positive(hessian: Array, scale: Array, guard: float) -> Array:
    """The Hessian with each negative eigenvalue λ replaced by guard·|λ|.

    Eigenvalues are taken after scaling by the diagonal `scale`, so the units of x don't matter.
    """
    if hessian.ndim == 1:
        return np.maximum(hessian, -guard * hessian)
    root = np.sqrt(scale)
    scaled = hessian / root / root[:, None]
    if not np.isfinite(scaled).all():
        return np.diag(scale)
    values, vectors = eigh(scaled)
    values = np.maximum(np.maximum(values, -guard * values), EIGENVALUE_FLOOR)
    vectors *= root[:, None]
    positive = (vectors * values) @ vectors.T
    # Only one triangle is sent, and both ends of an edge must hold the same bits.
    return np.asarray(0.5 * (positive + positive.T))


def usable(hessian: Array) -> Array:
    """A cusp has an infinite Hessian, and is no reason to end a run."""
    return np.where(np.isfinite(hessian), hessian, 0.0)


def _diagonal(matrix: Array) -> Array:
    return matrix if matrix.ndim == 1 else np.diagonal(matrix)


def _plus_diagonal(matrix: Array, diagonal: Array) -> Array:
    return matrix + (diagonal if matrix.ndim == 1 else np.diag(diagonal))


@cache
def _triangle(dim: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    rows, columns = np.triu_indices(dim)
    return rows, columns
