"""What is known of the objective at one point, and its Hessian's eigenvectors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proxpda.arrays import Array
from proxpda.linalg.eigen import eigh
from proxpda.linalg.subproblem import EPSILON

#: Sweeps of Ruiz's equilibration. A definite Hessian needs none.
EQUILIBRATION_SWEEPS = 6
#: A constraint's singular values below this share of the largest count as zero.
RANK_SHARE = 1e-11


@dataclass(frozen=True)
class Eigenbasis:
    """Columns V with VᵀHV = diag(values), orthonormal once x is multiplied by `scale`."""

    scale: Array
    values: Array
    vectors: Array

    @property
    def flat(self) -> NDArray[np.bool_]:
        """Whether each eigenvalue is lost in the rounding of the largest."""
        largest = max(np.abs(self.values).max(initial=0.0), 1.0)
        return np.asarray(np.abs(self.values) <= 32.0 * EPSILON * largest)


def eigenbasis(hessian: Array, scale: Array, matrix: Array | None = None) -> Eigenbasis:
    """The eigenvectors of the scaled Hessian, within the null space of `matrix` if there is one."""
    scaled = hessian / scale / scale[:, None]
    if matrix is None:
        values, vectors = eigh(scaled)
    else:
        rows = matrix / scale
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
        _, singular, axes = np.linalg.svd(rows)
        null = axes[np.count_nonzero(singular > RANK_SHARE * singular[0]) :].T
        values, turn = np.linalg.eigh(null.T @ scaled @ null)
        vectors = null @ turn
    return Eigenbasis(scale, values, vectors / scale[:, None])


def equilibrated(hessian: Array, scale: Array) -> Array:
    """`scale`, raised until no entry of the scaled Hessian is much above 1."""
    for _ in range(EQUILIBRATION_SWEEPS):
        largest = np.abs(hessian / scale / scale[:, None]).max(axis=1)
        if largest.max() < 2.0:
            break
        scale = scale * np.sqrt(np.maximum(largest, 1.0))
    return scale


@dataclass(frozen=True)
class Model:
    """The whole objective at x. Where agents share it, every field is a sum over them.

    `terms` and `noise` have a few rows, whose root mean square along a direction is their size
    along it. Without a dense Hessian they have one row, of sizes by variable.
    """

    x: Array
    #: How far each variable has come from the run's start.
    travel: Array
    value: float
    #: Of the Lagrangian, where there is a constraint.
    gradient: Array
    #: A matrix, or its diagonal.
    hessian: Array
    #: The size of the terms that cancel in each entry of `gradient`.
    sizes: Array
    #: Those terms, added up with random weights.
    terms: Array
    #: The rounding error of `gradient` as measured; zeros where it was not.
    noise: Array
    #: The relative error of `hessian`, where it comes from differences.
    hessian_error: float = 0.0
    #: A of a constraint Ax = b that x meets.
    matrix: Array | None = None
    #: The farthest that each variable has been from the start, where that is kept.
    reach: Array | float = 0.0

    @property
    def dense(self) -> bool:
        return self.hessian.ndim == 2

    @property
    def finite(self) -> bool:
        parts = (self.value, self.gradient, self.hessian, self.sizes)
        return all(np.isfinite(part).all() for part in parts)

    @cached_property
    def length(self) -> Array:
        """The size of the numbers that were rounded on the way to each variable."""
        return np.maximum(np.maximum(np.abs(self.x), self.travel), self.reach)

    @cached_property
    def diagonal(self) -> Array:
        return np.abs(np.diagonal(self.hessian) if self.dense else self.hessian)

    @cached_property
    def scale(self) -> Array:
        """The root of each variable's curvature, which takes its unit away."""
        scale = np.sqrt(self.diagonal)
        # Without curvature, a move as long as x itself sets the scale.
        length = np.where(self.x != 0.0, np.abs(self.x), 1.0)
        slope = np.sqrt(np.maximum(np.abs(self.gradient), self.sizes) / length)
        scale = np.where(scale > 1e-140, scale, np.where(slope > 1e-140, slope, 1.0 / length))
        return equilibrated(self.hessian, scale) if self.dense else scale

    @cached_property
    def basis(self) -> Eigenbasis:
        return eigenbasis(self.hessian, self.scale, self.matrix)

    def curvature_along(self, direction: Array) -> float:
        return float(direction @ self._times(direction))

    def moved_to(self, x: Array) -> "Model":
        """With the gradient that the Hessian predicts at a nearby x."""
        return replace(self, x=x, gradient=self.gradient + self._times(x - self.x))

    def _times(self, direction: Array) -> Array:
        return self.hessian @ direction if self.dense else self.hessian * direction
