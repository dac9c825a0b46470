"""The scales of coupled blocks under `beta: auto`, which no unit or origin changes.

Variable k has a curvature D_k. Row j has a *compliance* n_j, the largest Σ_k A_jk²/D_k of any
agent: how far a change of its price moves the row. Where a variable's cost is linear, the largest
residual over the largest price stands in. All these maxima spread from neighbour to neighbour.
"""

from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.differences import differenced_hessian
from proxpda.objective import Objective
from proxpda.records import Record
from proxpda.steps.base import State
from proxpda.steps.curvature import DIFFERENCED_DIM_MAX, hessian_diagonal
from proxpda.steps.metric import usable

#: At one refresh a curvature falls by at most the first factor, and a compliance changes by at most
#: the second.
CURVATURE_FALL, COMPLIANCE_CHANGE = 2.0, 10.0
#: A variable that crosses its bounds while its slope changes by less than this share is linear.
LINEAR_SHARE = 0.05


@dataclass
class Scales(Record):
    prefix = "scales."
    #: The rounds so far, not counting undone ones.
    age: int = 0
    #: |∂²f/∂y_k²|, and how far the Hessian reaches below 0 once that is divided out.
    curvature: Array | None = None
    concavity: float = 0.0
    #: `curvature` as last measured, without the limit on its fall.
    latest: Array | None = None
    #: `Differenced.spans`, for the block with its slack variables.
    spans: Array | None = None
    #: The maxima that are spreading, as rows: the compliance of curved variables, and at first the
    #: price of linear ones and the residual.
    spreading: Array | None = None
    #: n, once all agents know it, and the part of it that linear variables call for.
    compliance: Array | None = None
    least_compliance: Array | None = None
    #: The age at which `spreading` next becomes the compliance.
    switch: int = 0


@dataclass(frozen=True)
class BlockScaler:
    objective: Objective
    matrix: Array
    target: Array

    def measure(self, state: State, scales: Scales) -> None:
        """Refresh the curvature in `scales`."""
        x, gradient = state["x"], state["gradient"]
        if not np.isfinite(x + gradient).all():
            hessian = np.zeros(len(x))
        elif len(x) > DIFFERENCED_DIM_MAX:
            hessian = usable(hessian_diagonal(self.objective, x, gradient, scales.curvature))
        elif self.objective.has_hessian:
            hessian = usable(self.objective.hessian(x))
        else:
            hessian, scales.spans = differenced_hessian(self.objective, x, gradient, scales.spans)
        found = np.abs(np.diagonal(hessian) if hessian.ndim == 2 else hessian)
        scales.latest = found
        if scales.curvature is not None:
            found = np.maximum(found, scales.curvature / CURVATURE_FALL)
        scales.curvature = found
        root = np.sqrt(self.diagonal(found, scales.compliance, gradient, x))
        scaled = hessian / root / (root[:, None] if hessian.ndim == 2 else root)
        scaled = usable(scaled)
        lowest = (np.linalg.eigvalsh(scaled) if scaled.ndim == 2 else scaled).min()
        scales.concavity = max(-float(lowest), scales.concavity / CURVATURE_FALL, 0.0)

    def own_scales(self, state: State, curvature: Array) -> Array:
        """This agent's rows of `Scales.spreading`."""
        term = self.objective.convex_term or ConvexTerm.zero(self.objective.dim)
        x, slope, sizes = state["x"], np.abs(state["gradient"]) + term.l1, np.abs(self.matrix)
        width = term.upper - term.lower
        curved = (curvature > 0.0) & (width > 0.0) & (curvature * width >= LINEAR_SHARE * slope)
        linear = ~curved & (width > 0.0)
        compliance = sizes**2 @ _quotient(curved.astype(float), curvature)
        price = _quotient(slope * linear, sizes).max(axis=1)
        residual = np.abs(self.matrix @ x - self.target)
        reach = sizes @ np.where(linear, np.where(width < np.inf, width, np.abs(x)), 0.0)
        # An agent that starts in balance has only its own range to show.
        balanced = residual <= 1e-9 * np.abs(self.target)
        return np.array([compliance, price, np.where(balanced, reach, residual)])

    def diagonal(
        self, curvature: Array, compliance: Array | None, gradient: Array, x: Array
    ) -> Array:
        """D. A variable without curvature is as compliant as its rows, or moves by its own size."""
        found = curvature
        if compliance is not None:
            found = np.maximum(curvature, (1.0 / compliance) @ self.matrix**2)
        if found.all():
            return found
        length = np.where(x != 0.0, np.abs(x), 1.0)
        guess = np.where(gradient != 0.0, np.abs(gradient), 1.0 / length) / length
        return np.where(found > 0.0, found, guess)


def settle(scales: Scales) -> None:
    """The maxima have reached every agent, so all now work out the same compliance."""
    assert scales.spreading is not None
    curved = scales.spreading[0]
    if scales.compliance is None or scales.least_compliance is None:
        price, residual = scales.spreading[1:]
        scales.least_compliance = _quotient(np.where(residual > 0.0, residual, 1.0), price)
        found = np.maximum(curved, scales.least_compliance)
        scales.compliance = np.where(found > 0.0, found, np.where(residual > 0.0, residual**2, 1.0))
    else:
        found, before = np.maximum(curved, scales.least_compliance), scales.compliance
        limited = np.clip(found, before / COMPLIANCE_CHANGE, before * COMPLIANCE_CHANGE)
        scales.compliance = np.where(found > 0.0, limited, before)


def _quotient(above: Array, below: Array) -> Array:
    """0 where `below` is 0."""
    return np.asarray(above / np.where(below > 0.0, below, np.inf))
