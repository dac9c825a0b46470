"""How far a point is from a minimiser, against what may be allowed, variable by variable.

Every comparison is between two quantities of one variable or one direction, so no unit matters.
The main allowance is a share of the terms that cancel at a minimiser, which no origin changes.
Where no terms cancel, as with one agent, only rounding is allowed for.
"""

from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import EPSILON
from proxpda.optimality.model import Model


class Tolerance(NamedTuple):
    #: The share of the cancelling terms that may be left.
    terms: float
    #: The share of x_k, or of its distance from the start, that may be wrong.
    digits: float
    #: The multiple of the measured rounding error that may be left.
    noise: float


ROUNDING = 4.0 * EPSILON
STRICT = Tolerance(1e-8, ROUNDING, 4.0)
#: For a run that has stopped improving, as it does at the precision of its objective.
STALLED = Tolerance(1e-5, 1e-11, 10.0)
#: A variable in which few terms cancel borrows this share of the typical variable's allowance,
#: up to the second share of the distance that it has come.
BORROWED_SHARE, BORROWED_TRAVEL = 0.1, 1e-6
#: A variable that starts at its answer of 0 has no scale of its own, yet rounding in a linear solve
#: moves it. It may be wrong by this share of the longest variable, both scaled by their curvature.
NEGLIGIBLE = 1e-18
#: A scaled eigenvalue below minus this is negative curvature, and no error of the Hessian.
CONCAVE = 1e-6
#: The share of the gradient that inexact eigenvectors may leak into a flat direction.
LEAK = 1e-8


class Assessment(NamedTuple):
    #: Each variable's error over its allowance. All must be at most 1.
    errors: Array
    #: Newton's step, without the directions in which f is flat.
    step: Array
    #: gᵀ|H|⁻¹g, about twice the objective that is left to gain.
    decrement: float
    #: How far two agents' copies of each variable may differ.
    allowed: Array
    #: The directions in which f is flat, and in which it curves down.
    flat: int = 0
    concave: int = 0
    #: With a dense Hessian: what each entry of the gradient, and of the step, may be.
    limits: tuple[Array, Array] | None = None

    @property
    def stationary(self) -> bool:
        return bool(self.errors.max() <= 1.0)


def assess(model: Model, tolerance: Tolerance) -> Assessment:
    """Test the gradient, and with a dense Hessian also Newton's step and the curvature."""
    travel, length, squares = model.travel, model.length, model.scale**2
    borrowed = BORROWED_SHARE * tolerance.terms * np.median(model.sizes / model.scale) / model.scale
    negligible = NEGLIGIBLE * np.max(np.sqrt(model.diagonal) * length) / model.scale
    borrowed = np.minimum(borrowed, BORROWED_TRAVEL * travel) + negligible * (model.diagonal > 0.0)
    share = np.maximum(tolerance.terms * model.sizes, borrowed * model.diagonal)
    rounding = np.abs(model.hessian) @ length if model.dense else model.diagonal * length
    allowed = share + tolerance.noise * _size(model.noise) + tolerance.digits * rounding
    errors = ratio(model.gradient, allowed)
    # Without curvature the gradient says nothing about a distance.
    apart = np.where(model.diagonal > 0.0, allowed / squares, tolerance.terms * travel)
    apart += tolerance.digits * length
    if not model.dense:
        step = -model.gradient / squares
        return Assessment(errors, step, float(-step @ model.gradient), apart)

    basis = model.basis
    curved = basis.vectors[:, ~basis.flat]
    inverse = (curved / np.abs(basis.values[~basis.flat])) @ curved.T
    step = -inverse @ model.gradient
    # A variable whose answer is 0 inherits the rounding of those that it is tied to.
    inherited = ROUNDING * np.where(model.diagonal > 0.0, rounding / squares, 0.0)
    distance = (
        tolerance.terms * _size(model.terms @ inverse)
        + borrowed
        + tolerance.noise * _size(model.noise @ inverse)
        + tolerance.digits * length
        + inherited
    )
    errors = np.maximum(errors, ratio(step, distance))
    flat = basis.vectors[:, basis.flat]
    for error, direction in zip(slope_errors(model, tolerance, flat), flat.T, strict=True):
        worst = np.abs(direction * model.scale).argmax()
        errors[worst] = max(errors[worst], error)
    return Assessment(
        errors,
        step,
        float(-step @ model.gradient),
        np.maximum(apart, distance),
        flat=int(basis.flat.sum()),
        concave=int((basis.values < -max(CONCAVE, model.hessian_error)).sum()),
        limits=(allowed, distance),
    )


def slope_errors(model: Model, tolerance: Tolerance, vectors: Array) -> Array:
    """The slope along each column, over what may be left of it if f is flat that way."""
    floor = ROUNDING * (model.sizes + np.abs(model.hessian) @ model.length)
    allowed = (
        tolerance.terms * _size(model.terms @ vectors)
        + tolerance.noise * _size(model.noise @ vectors)
        + (floor + LEAK * tolerance.terms * model.sizes) @ np.abs(vectors)
    )
    return ratio(model.gradient @ vectors, allowed)


def undetermined(model: Model) -> Array:
    """Whether each variable has moved to where f no longer depends on it at all."""
    silent = (model.sizes == 0.0) & (model.gradient == 0.0) & (model.diagonal == 0.0)
    if model.matrix is not None:
        silent &= ~model.matrix.any(axis=0)
    return np.asarray(silent & (model.travel > 0.0))


def ratio(error: Array, allowed: Array) -> Array:
    """|error| / allowed. No error passes even where nothing is allowed, and NaN never does."""
    ratios = np.abs(error) / np.maximum(allowed, np.finfo(float).tiny)
    return np.where(np.isfinite(allowed) & (ratios < 1e100), ratios, 1e100)


def _size(rows: Array) -> Array:
    return np.asarray(np.sqrt((rows * rows).mean(axis=0)))
