"""Newton's method in a trust region, one trial point at a time."""

import math
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.optimality.criterion import STRICT, Assessment, slope_errors
from proxpda.optimality.model import Eigenbasis, Model, eigenbasis
from proxpda.records import Record

#: A trial that gains less than this share of what was predicted is corrected, or the radius
#: shrinks. One that gains more than the second share lets the radius grow.
POOR_GAIN, GOOD_GAIN = 0.25, 0.6
#: A straight step leaves a curved valley. Up to this many steps, each of this share of its
#: length, lead back to the floor before the trial is judged.
CORRECTIONS_MAX, CORRECTION_SHARE = 3, 0.1
#: A slope along a flat direction is followed only if it is this far above rounding error.
FLAT_SLOPE_MIN = 100.0


@dataclass
class TrustRegion(Record):
    """The step is −(|H| + μD²)⁻¹g, with the least μ ≥ 0 that keeps ‖D·step‖ within the radius.

    |H| has the sizes of H's eigenvalues, and D is the largest `Model.scale` so far.
    """

    prefix = "check.region."
    #: The last point accepted, and f and ∇f there.
    centre: Array
    value: float
    gradient: Array
    scale: Array
    #: Its Hessian's `Eigenbasis`, and the slope along each of the vectors.
    values: Array
    vectors: Array
    slopes: Array
    radius: float = 0.0
    #: Whether the centre is a saddle point, which only a step along the first vector leaves.
    saddle: bool = False
    #: Of the trial step: ‖D·step‖, the gain predicted, and stepᵀH·step.
    length: float = 0.0
    predicted: float = 0.0
    curvature: float = 0.0
    corrections: int = 0
    #: f at the trial point that was last corrected.
    corrected: float = math.inf

    @staticmethod
    def entries(dim: int) -> int:
        """The numbers in its arrays."""
        return dim * (5 + dim)

    @classmethod
    def around(cls, model: Model, assessment: Assessment, scale: Array) -> "TrustRegion":
        values, vectors, slopes = _decompose(model, scale)
        saddle = assessment.stationary and assessment.concave > 0
        return cls(
            model.x, model.value, model.gradient, scale, values, vectors, slopes, saddle=saddle
        )

    def trial(self) -> Array:
        """The next point to try."""
        weights = bounded_step(self.values, self.slopes, self.radius)
        if self.saddle:
            weights[0] = self.radius
        self.curvature = float(weights @ (self.values * weights))
        self.predicted = -float(self.slopes @ weights) - 0.5 * self.curvature
        self.length, self.corrections, self.corrected = norm(weights), 0, math.inf
        return np.asarray(self.centre + self.vectors @ weights)

    def gain(self, model: Model) -> float:
        """The fall of f at the trial point, as a share of the prediction."""
        if not (model.finite and self.predicted > 0.0):
            return -math.inf
        step = model.x - self.centre
        descent = -float(self.gradient @ step)
        curvatures = (float((model.gradient - self.gradient) @ step), model.curvature_along(step))
        # Near the end values differ by rounding alone, but slopes still show that the model holds.
        if not self.corrections and all(
            abs(b - self.curvature) < 0.1 * descent for b in curvatures
        ):
            return 1.0
        return (self.value - model.value) / self.predicted

    def correct(self, model: Model) -> Array | None:
        """A point that may mend a poor trial, if there is hope of one."""
        if self.corrections >= CORRECTIONS_MAX or not (
            model.finite and model.value < self.corrected
        ):
            return None
        point, predicted = self._descend(model, CORRECTION_SHARE * self.length)
        if not model.value - 2.0 * predicted < self.value - POOR_GAIN * self.predicted:
            return None
        self.corrections, self.corrected = self.corrections + 1, model.value
        return point

    def next_radius(self, gain: float) -> float:
        if gain < POOR_GAIN:
            return self.length * (0.5 if gain > 0.0 else 0.25)
        return max(self.radius, 2.0 * self.length) if gain > GOOD_GAIN else self.radius

    def _descend(self, model: Model, radius: float) -> tuple[Array, float]:
        """Where a step from the model's point leads, and the gain predicted."""
        values, vectors, slopes = _decompose(model, self.scale)
        weights = bounded_step(values, slopes, radius)
        predicted = -float(slopes @ weights + 0.5 * weights @ (values * weights))
        return model.x + vectors @ weights, predicted


def _decompose(model: Model, scale: Array) -> tuple[Array, Array, Array]:
    basis = model.basis if scale is model.scale else eigenbasis(model.hessian, scale, model.matrix)
    return basis.values, basis.vectors, slopes_along(model, basis)


def slopes_along(model: Model, basis: Eigenbasis) -> Array:
    """The slope along each vector; 0 where f is flat and the slope is rounding error."""
    slopes = model.gradient @ basis.vectors
    flat = np.flatnonzero(basis.flat)
    slopes[flat[slope_errors(model, STRICT, basis.vectors[:, flat]) < FLAT_SLOPE_MIN]] = 0.0
    return slopes


def bounded_step(values: Array, slopes: Array, radius: float) -> Array:
    """Finds μ by Newton's method on 1/‖step‖, as Moré and Sorensen do."""
    if not (radius > 0.0 and slopes.any()):
        return np.zeros_like(slopes)
    # No entry of the step may overflow, however flat f is.
    sizes, shift = np.maximum(np.abs(values), 1e-6 * np.abs(slopes) / radius + 1e-300), 0.0
    for _ in range(60):
        weights = -slopes / (sizes + shift) / radius
        if (length := norm(weights)) <= 1.05:
            break
        shift += (length - 1.0) * length**2 / float(weights @ (weights / (sizes + shift)))
    return np.asarray(radius * weights)
