"""What one coupled block tells the root of the tree about itself, at the root's prices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.active_set import convexified, solve_scaled
from proxpda.convex.envelope import response
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import EPSILON, norm
from proxpda.optimality.block import PRICE_STRICTNESS, Block, Peaks
from proxpda.optimality.criterion import CONCAVE, STRICT, Tolerance, assess, ratio, undetermined
from proxpda.optimality.model import Model
from proxpda.optimality.probes import DIFFERENCED_DIM_MAX
from proxpda.optimality.proximal import FaceModel, with_subgradient
from proxpda.steps.base import State
from proxpda.steps.coupled import CoupledBlock

#: A combination of rows has no part in a variable if this share of its terms is left.
CANCELLED = 1e-8
#: A set counts as endless in a direction if a point pushed this many lengths that way stays far.
PUSH = 1e7


class BlockReport(NamedTuple):
    """`error` combines by its largest over agents, and all else by its sum."""

    #: The worst error of a variable over its allowance.
    error: float
    #: The variables that are `undetermined`, and `Assessment.decrement`.
    silent: float
    decrement: float
    #: The least that ⟨direction, Ay − b⟩ can be. Above 0 in all, it proves that no solution exists.
    separation: float
    #: The eigenvalues below 0 of the free variables' Hessian H.
    negative: float
    #: Of a Newton step: the subproblem's value (∞ if unknown), and the squared move in H + P and
    #: in σD.
    value: float
    move: float
    damped_move: float
    #: `Block.rows`, whose first is Ay − b.
    residual: Array
    size: Array
    moved: Array
    #: The least and the largest Ay − b within the bounds, and the row's slack variables.
    least: Array
    largest: Array
    slack: Array
    #: Of a Newton step: the diagonal of AD⁻¹Aᵀ, and the change of Ay if y became the centre.
    reference: Array
    drift: Array
    #: The change of Ay in `Sensitivity.step`.
    leap: Array
    #: A·H⁻¹·Aᵀ and A·(H + P)⁻¹·Aᵀ over the free variables, flat; empty for too many rows.
    compliance: Array
    damped_compliance: Array

    def packed(self) -> Array:
        return np.concatenate([self[:_SCALARS], *self[_SCALARS:]])

    @classmethod
    def unpacked(cls, numbers: Array, rows: int) -> "BlockReport":
        scalars, vectors, matrices = np.split(numbers, [_SCALARS, _SCALARS + _VECTORS * rows])
        return cls(*scalars.tolist(), *vectors.reshape(_VECTORS, rows), *np.split(matrices, 2))

    @property
    def rows(self) -> Array:
        return np.array([self.residual, self.size, self.moved])

    @staticmethod
    def numbers(rows: int, *, dense: bool) -> int:
        return _SCALARS + _VECTORS * rows + 2 * rows * rows * dense


_SCALARS, _VECTORS = 8, 9


@dataclass(frozen=True)
class Examined:
    """A block's point, and the model of its Lagrangian there."""

    lagrangian: Model
    #: ∇f, and the subgradient of h.
    gradient: Array
    subgradient: Array


class Sensitivity(NamedTuple):
    """From the Hessian H of the free variables as it is, convex or not."""

    #: The eigenvalues of H below 0.
    negative: int
    #: H⁻¹Aᵀ, and Newton's step −H⁻¹g.
    responses: Array
    step: Array


class BlockExaminer:
    def __init__(self, block: CoupledBlock) -> None:
        objective = block.objective
        self.block = Block(objective, block.matrix, block.target, objective.start)
        self.term: ConvexTerm = objective.convex_term or ConvexTerm.zero(objective.dim)
        self.matrix, self._sizes = block.matrix, np.abs(block.matrix)

    def examine(
        self, state: State, x: Array, subgradient: Array, prices: Array
    ) -> tuple[Examined, State]:
        """`subgradient` is the one that an operator gave at x."""
        model, gradient, state = self.block.model(
            state, x, prices, dense=len(x) <= DIFFERENCED_DIM_MAX
        )
        if not self.term.operator:
            subgradient = self.term.subgradient(x, model.gradient)
        if model.dense:
            # A price that is a little off moves the variables together, not each on its own.
            weights = np.random.default_rng(0).normal(size=(len(model.terms), len(prices)))
            ignored = (gradient == 0.0) & (model.diagonal == 0.0)
            together = PRICE_STRICTNESS * (weights * prices) @ self.matrix
            model = replace(model, terms=np.where(ignored, model.terms, together))
        return Examined(model, gradient, subgradient), state

    def report(
        self,
        state: State,
        at: Examined,
        direction: Array,
        tolerance: Tolerance,
        sensitivity: Sensitivity | None,
    ) -> BlockReport:
        """Without the parts that belong to a Newton step."""
        model, term, zeros = at.lagrangian, self.term, np.zeros(len(self.matrix))
        reach = Peaks.read(state).including(model.travel, zeros)[0]
        step = (model.gradient + at.subgradient) / model.scale**2
        noisy = replace(self.block.with_noise(model, at.gradient, step), reach=reach)
        whole = self._with_term(noisy, at.subgradient)
        found = assess(whole, tolerance)
        errors = found.errors
        if tolerance is not STRICT and not (model.diagonal.all() or term.operator):
            # A small slope moves a linear variable all the way, so it gets no more room.
            errors = np.where(model.diagonal > 0.0, errors, assess(whole, STRICT).errors)
        silent = undetermined(replace(model, matrix=self.matrix)) * ~term.at_kink(model.x)
        compliance = self.matrix @ sensitivity.responses if sensitivity else np.empty(0)
        return BlockReport(
            float(errors.max()),
            0.0 if term.operator else float(silent[term.l1 == 0.0].sum()),
            found.decrement,
            self._separation(model.x, direction),
            *(sensitivity.negative if sensitivity else 0.0, 0.0, 0.0, 0.0),
            *self._rows(model, reach),
            *self._ranges(),
            *(zeros, zeros, zeros, self.matrix @ sensitivity.step if sensitivity else zeros),
            *(compliance.ravel(), np.zeros(compliance.size)),
        )

    def sensitivity(self, at: Examined) -> Sensitivity:
        model = at.lagrangian
        shift = max(CONCAVE, model.hessian_error) * model.scale**2
        shifted = model.hessian + (np.diag(shift) if model.dense else shift)
        right = np.column_stack([self.matrix.T, model.gradient + at.subgradient])
        if not model.dense or self.term.operator:
            found = self.responses(at, shifted, right)
            return Sensitivity(0, found[:, :-1], -found[:, -1])
        free, found = ~self.term.at_kink(model.x), np.zeros_like(right)
        scale = model.scale[free]
        values, vectors = np.linalg.eigh(shifted[np.ix_(free, free)] / scale / scale[:, None])
        vectors /= scale[:, None]
        found[free] = vectors / np.where(values == 0.0, EPSILON, values) @ (vectors.T @ right[free])
        return Sensitivity(int((values < 0.0).sum()), found[:, :-1], -found[:, -1])

    def responses(self, at: Examined, hessian: Array, slopes: Array) -> Array:
        """How far y would fall for each column of `slopes`, with this Hessian made convex."""
        x = at.lagrangian.x
        free = ~self.term.at_kink(x)
        if hessian.ndim == 1:
            return np.asarray(slopes * (free / np.abs(hessian))[:, None])
        scale = np.sqrt(np.abs(np.diagonal(hessian)))
        definite = convexified(hessian, np.where(scale > 0.0, scale, 1.0), free, 1e-15)
        if self.term.operator:
            return response(definite, x, at.subgradient, self.term) @ slopes
        found = np.zeros_like(slopes)
        found[free] = solve_scaled(definite[np.ix_(free, free)], slopes[free])
        return found

    def _with_term(self, model: Model, subgradient: Array) -> Model:
        if self.term.operator is None:
            return FaceModel.of(model, self.term)
        return with_subgradient(model, subgradient, subgradient**2)

    def _rows(self, model: Model, reach: Array) -> tuple[Array, Array, Array]:
        """As `Block.rows`, but no price moves a variable past its bounds."""
        x, extent = model.x, np.maximum(np.abs(model.x), reach)
        moved = ratio(model.sizes / PRICE_STRICTNESS, model.diagonal)
        moved = np.where(model.diagonal > 0.0, moved, np.where(reach > 0.0, reach, extent))
        moved = np.minimum(moved, self.term.upper - self.term.lower)
        size = self._sizes @ extent + np.abs(self.block.target)
        return self.matrix @ x - self.block.target, size, self._sizes @ moved

    def _ranges(self) -> tuple[Array, Array]:
        """Each is widened by its own rounding error."""
        ends = np.array([self.matrix * self.term.lower, self.matrix * self.term.upper])
        ends[:, self.matrix == 0.0] = 0.0
        least, largest, target = ends.min(axis=0), ends.max(axis=0), self.block.target
        least, largest = (
            least - 64 * EPSILON * np.abs(least),
            largest + 64 * EPSILON * np.abs(largest),
        )
        margin = 64 * EPSILON * np.abs(target)
        return least.sum(axis=1) - target - margin, largest.sum(axis=1) - target + margin

    def _separation(self, x: Array, direction: Array) -> float:
        term, slope, sizes = self.term, direction @ self.matrix, np.abs(direction) @ self._sizes
        cancelled = np.abs(slope) <= CANCELLED * sizes
        lowest = np.where(cancelled, x, np.where(slope > 0.0, term.lower, term.upper))
        margins = np.where(cancelled, 10.0 * CANCELLED, 1e-12)
        if term.operator and not cancelled.all():
            length = norm(x) + abs(direction @ (self.matrix @ x - self.block.target)) / norm(slope)
            lowest = term.project(x - slope * (PUSH * length / norm(slope)))
            if not norm(lowest - x) <= 1e-4 * PUSH * length:
                return -np.inf
            margins = np.full_like(x, 1e-5)
        if not np.isfinite(lowest).all():
            return -np.inf
        margin = (margins * sizes) @ np.abs(lowest) + 1e-12 * np.abs(direction) @ np.abs(
            self.block.target
        )
        return float(slope @ lowest - direction @ self.block.target - margin)
