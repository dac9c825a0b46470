"""The curvature that an agent offers its edges: a positive definite stand-in for its Hessian.

An offer is a matrix or, where that is too large, a diagonal. An edge's metric is the mean of its
two ends' offers.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from proxpda.arrays import Array

#: The values of the knob "metric".
DIAGONAL, DENSE = 1.0, 2.0
DENSE_DIM_MAX = 200
DIAGONAL_DIM_MAX = 2**17

#: The metric is constant after this many rounds.
FROZEN_AGE = 5000
#: By round r the metric has been refreshed √(REFRESH_RATE·r) times.
REFRESH_RATE = 8
#: The share of an offer that repeats the agent's edges. It spreads curvature over the graph, so
#: that an agent with few rows still passes on what its neighbours know.
HEARSAY = 0.5
#: The first offer adds this share of its diagonal, to keep the first steps short.
DAMPING = 0.1
#: Eigenvalues stay above this share of the diagonal, so that rounding doesn't steer x.
EIGENVALUE_FLOOR = 1e-9
#: The diagonal stays above this share of the first offer's, even where f goes flat.
DIAGONAL_FLOOR = 1e-12


def is_due(age: int) -> bool:
    """Whether the metric is refreshed in a run's round `age`, not counting undone rounds."""
    count = math.isqrt(REFRESH_RATE * age)
    return age <= FROZEN_AGE and count > math.isqrt(REFRESH_RATE * (age - 1))


def first_offer(hessian: Array, guard: float, typical: float) -> tuple[Array, Array]:
    """The first offer, and the floor under the diagonal of all later ones.

    `typical` is another agent's curvature, for an agent that has none of its own.
    """
    hessian = _usable(hessian)
    scale = np.abs(_diagonal(hessian))
    curved = np.sort(scale[scale > 0.0])
    scale = scale + (1e-3 * curved[len(curved) // 2] if len(curved) else typical)
    offer = _plus_diagonal(_made_positive(hessian, scale, guard), DAMPING * scale)
    return offer, DIAGONAL_FLOOR * scale


def next_offer(hessian: Array, guard: float, heard: Array, floor: Array) -> Array:
    """The offer of an agent whose edges have the mean metric `heard`."""
    hessian = _usable(hessian)
    scale = np.maximum(np.abs(_diagonal(hessian)), _diagonal(heard))
    own = _plus_diagonal(_made_positive(hessian, scale, guard), floor)
    return HEARSAY * heard + (1.0 - HEARSAY) * own


def pack(offer: Array) -> Array:
    """An offer as flat numbers; a matrix sends one triangle."""
    return offer if offer.ndim == 1 else offer[_triangle(len(offer))]


def unpack(packed: Array, shape: tuple[int, ...]) -> Array:
    """The offer of this shape that `pack` was given."""
    if len(shape) == 1:
        return packed
    rows, columns = _triangle(shape[0])
    offer = np.empty(shape)
    offer[rows, columns] = offer[columns, rows] = packed
    return offer


def times(metrics: Array, vectors: Array) -> Array:
    """Each edge's metric times its own vector."""
    return metrics * vectors if metrics.ndim == 2 else (metrics @ vectors[:, :, None])[:, :, 0]


def _made_positive(hessian: Array, scale: Array, guard: float) -> Array:
    """The Hessian with each negative eigenvalue λ replaced by guard·|λ|.

    Eigenvalues are taken after scaling by the diagonal `scale`, so the units of x don't matter.
    """
    if hessian.ndim == 1:
        return np.maximum(hessian, -guard * hessian)
    root = np.sqrt(scale)
    scaled = hessian / root / root[:, None]
    if not np.isfinite(scaled).all():
        return np.diag(scale)
    values, vectors = np.linalg.eigh(scaled)
    values = np.maximum(np.maximum(values, -guard * values), EIGENVALUE_FLOOR)
    vectors *= root[:, None]
    positive = (vectors * values) @ vectors.T
    # Only one triangle is sent, and both ends of an edge must hold the same bits.
    return np.asarray(0.5 * (positive + positive.T))


def _usable(hessian: Array) -> Array:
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
