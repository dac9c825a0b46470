"""Quadratic objectives."""

import numpy as np
from numpy.typing import ArrayLike

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array
from proxpda.objectives.joint import JointObjective


class Quadratic(JointObjective):
    """½‖x − centre‖²."""

    lipschitz = 1.0
    has_hessian = True

    def __init__(self, centre: ArrayLike) -> None:
        self.centre = finite_array(centre, "centre", (None,))
        self.dim = self.centre.size

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        offset = x - self.centre
        return 0.5 * float(offset.dot(offset)), offset

    def hessian(self, x: Array) -> Array:
        return np.eye(self.dim)

    def hessian_diagonal(self, x: Array) -> Array:
        return np.ones(self.dim)


class QuadraticForm(JointObjective):
    """½·xᵀQx + linear·x, where Q may be indefinite; only its symmetric part counts."""

    has_hessian = True

    def __init__(self, curvature: ArrayLike, linear: ArrayLike | None = None) -> None:
        square = finite_array(curvature, "curvature", (None, None))
        self.dim = len(square)
        if square.shape != (self.dim, self.dim):
            raise InputError(f"curvature must be a square matrix, not of shape {square.shape}")
        self.curvature = (square + square.T) / 2
        self.linear = finite_array(
            np.zeros(self.dim) if linear is None else linear, "linear", (self.dim,)
        )
        self.lipschitz = float(np.abs(np.linalg.eigvalsh(self.curvature)).max())

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        product = self.curvature @ x
        return float(x @ (product / 2 + self.linear)), product + self.linear

    def hessian(self, x: Array) -> Array:
        return self.curvature.copy()
