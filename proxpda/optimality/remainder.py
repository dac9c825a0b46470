"""Passes the point of Newton's last step as soon as it has come down the tree.

The root knows g and H at x, and sends x + d. There the whole gradient is g + H·d + Σ r_i, where

    r_i = ∇f_i(x + d) − ∇f_i(x) − H_i·d

is a remainder that agent i can work out alone. The root also sends how much gradient, and how much
change of H, the check would allow. Each agent reports the share of both that it uses up. If the
shares add up to at most 1, the point passes by the triangle inequality, and no sum need go up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.criterion import STRICT, assess, ratio
from proxpda.optimality.model import Model
from proxpda.records import Record

#: The allowances at x hold at x + d only if d is short. With this error, the gradient is a
#: thousandth of the terms that cancel in it.
ERROR_MAX = 1e5
#: H may change by this share of its least eigenvalue, so it stays positive definite.
CURVATURE_SHARE = 0.5


@dataclass
class Margins(Record):
    """What the root allows at the next point. Zeros allow nothing."""

    prefix = "check.margins."
    #: A gradient passes if ‖gradient / this‖ ≤ 1.
    gradient: Array
    #: For the norm of H's change, once its rows and columns are divided by `gradient`.
    curvature: float = 0.0
    #: g + H·d, which the root counts with its own remainder.
    left: Array | None = None

    @classmethod
    def at(cls, model: Model, trial: Array) -> Self:
        assessment, basis = assess(model, STRICT), model.basis
        if assessment.flat or basis.values.min() <= 0.0 or assessment.errors.max() > ERROR_MAX:
            return cls(np.zeros_like(trial))
        assert assessment.limits is not None
        allowed, distance = assessment.limits
        inverse = (basis.vectors / basis.values) @ basis.vectors.T
        # Newton's step from such a gradient is then within `distance`, by Cauchy and Schwarz.
        reach = np.linalg.norm(inverse * allowed, axis=1)
        gradient = allowed / max(ratio(reach, distance).max(), 1.0)
        size = float(np.linalg.norm(inverse * gradient * gradient[:, None]))
        if not (gradient.all() and 1e-90 < size < 1e90):  # Beyond that, `ratio` is cut off.
            return cls(np.zeros_like(trial))
        left = model.gradient + model.hessian @ (trial - model.x)
        return cls(gradient, CURVATURE_SHARE / size, left)

    def packed(self) -> Array:
        return np.append(self.gradient, self.curvature)

    @classmethod
    def unpacked(cls, numbers: Array) -> Self:
        return cls(numbers[:-1], float(numbers[-1]))

    def share_used(self, remainder: Array, hessian_change: Array) -> float:
        change = ratio(ratio(hessian_change, self.gradient), self.gradient[:, None])
        return float(
            np.linalg.norm(ratio(remainder, self.gradient))
            + np.linalg.norm(change) / self.curvature
        )
