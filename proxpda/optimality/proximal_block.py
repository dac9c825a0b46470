"""A coupled block's answer y(λ) to the prices of `prices.PriceSearch`."""

from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.active_set import convexified
from proxpda.convex.subproblem import solve_composite
from proxpda.convex_term import ConvexTerm
from proxpda.errors import ObjectiveError
from proxpda.linalg.subproblem import NEWTON_DIM_MAX, norm, solve_subproblem
from proxpda.optimality.block_report import BlockExaminer, BlockReport, Examined
from proxpda.records import Record
from proxpda.steps.block_scales import BlockScaler
from proxpda.steps.rescaled import Rescaled

#: A variable with no bound ahead may move this many times as far as it has come, so that a fall
#: without end soon shows.
GROWTH = 1e3
#: In P, no variable's D is more than this many times what its rows' compliance implies.
STIFFNESS_MAX = 30.0
#: A saddle point is left by this share of the block's distance from its start, or of its size.
NUDGE = 0.03


@dataclass
class Centre(Record):
    prefix = "check.centre."
    x: Array
    gradient: Array
    #: ∇²f, or its diagonal.
    hessian: Array


class ProximalBlock:
    def __init__(
        self, examiner: BlockExaminer, centre: Centre, compliance: Array, damping: float
    ) -> None:
        self._examiner, self._centre = examiner, centre
        block, term, x, hessian = examiner.block, examiner.term, centre.x, centre.hessian
        curvature = np.abs(np.diagonal(hessian) if hessian.ndim == 2 else hessian)
        scaler = BlockScaler(block.objective, block.matrix, block.target)
        self._diagonal = scaler.diagonal(curvature, compliance, centre.gradient, x)
        # At a barrier's wall, P must not hold a variable there.
        of_rows = (1.0 / compliance) @ block.matrix**2
        self._soft = np.minimum(
            self._diagonal, np.where(of_rows > 0.0, STIFFNESS_MAX * of_rows, np.inf)
        )
        self._damping = damping * self._soft
        if damping < 1e-9:
            endless = (
                (term.upper - term.lower == np.inf) & (curvature == 0.0) & (centre.gradient != 0.0)
            )
            cap = np.abs(centre.gradient) / (GROWTH * np.abs(x - block.start))
            self._damping = np.where(endless, np.minimum(self._damping, cap), self._damping)
        if hessian.ndim == 1:
            self._weight = self._damping + 2.0 * np.maximum(-hessian, 0.0)
            return
        self._weight, root = np.diag(self._damping), np.sqrt(self._diagonal)
        if np.linalg.eigvalsh(hessian / root / root[:, None])[0] < -1e-13:
            self._weight += convexified(hessian, root, ~term.at_kink(x)) - hessian

    def solve(self, prices: Array) -> tuple[Array, Array]:
        """y(λ) and a subgradient of h there; NaN where there is none."""
        rescaled = Rescaled(self._examiner.block.objective, self._diagonal)
        scale, term = rescaled.scale, rescaled.convex_term
        centre, linear = self._centre.x * scale, prices @ self._examiner.matrix / scale
        weight = rescaled.weight(self._weight)
        try:
            if term is None and len(centre) > NEWTON_DIM_MAX:
                return solve_subproblem(rescaled, centre, linear, weight).x / scale, 0.0 * scale
            term, guess = (
                term or ConvexTerm.zero(len(centre)),
                rescaled.weight(self._centre.hessian),
            )
            solved = solve_composite(rescaled, term, centre, linear, weight, curvature=guess)
        except ObjectiveError:
            # These prices are only tried, so an error means no more than that f is undefined.
            return np.nan * scale, np.nan * scale
        return solved.x / scale, solved.subgradient * scale

    def completed(self, report: BlockReport, at: Examined, prices: Array) -> BlockReport:
        """The report, with its parts that belong to a Newton step."""
        examiner, model = self._examiner, at.lagrangian
        move, hessian = model.x - self._centre.x, model.hessian + self._weight
        pull = self._weight @ move if model.dense else self._weight * move
        responses, term = examiner.responses(at, hessian, examiner.matrix.T), examiner.term
        pulled, priced = float(move @ pull), float(prices @ report.residual)
        secant = abs(float(move @ (at.gradient - self._centre.gradient)))
        value = model.value + term.value(model.x) + priced + 0.5 * pulled
        return report._replace(
            value=np.inf if term.operator and not term.operator.value else value,
            move=min(abs(model.curvature_along(move) + pulled), secant + pulled),
            damped_move=float(move @ (self._damping * move)),
            reference=examiner.matrix**2 @ ((term.upper > term.lower) / self._soft),
            drift=pull @ responses,
            damped_compliance=(examiner.matrix @ responses).ravel(),
        )


def leapt(centre: Centre, leap: Array, longest: float, term: ConvexTerm) -> Centre:
    """The centre after a leap, which is cut to a length of `longest` in the Hessian's diagonal."""
    curvature = np.abs(np.diagonal(centre.hessian) if centre.hessian.ndim == 2 else centre.hessian)
    length = norm(leap * np.sqrt(curvature))
    x = term.clip(centre.x + leap * (longest / length if length > longest else 1.0))
    return Centre(x, centre.gradient, centre.hessian)


def nudged(centre: Centre, examiner: BlockExaminer, seed: int) -> Centre:
    """The centre, moved along the direction in which f curves down most, if there is one."""
    free = ~examiner.term.at_kink(centre.x)
    if centre.hessian.ndim == 1 or not free.any():
        return centre
    hessian = centre.hessian[np.ix_(free, free)]
    root = np.sqrt(
        np.abs(hessian).max(axis=1)
        if not np.diagonal(hessian).all()
        else np.abs(np.diagonal(hessian))
    )
    root[root == 0.0] = 1.0
    values, vectors = np.linalg.eigh(hessian / root / root[:, None])
    down = vectors[:, values < 0.0]
    if not down.size:
        return centre
    x, travel = centre.x.copy(), (centre.x - examiner.block.start)[free]
    length = norm(travel * root) or norm(x[free] * root) or norm(root)
    x[free] += (
        NUDGE * length * (down @ np.random.default_rng(seed).normal(size=down.shape[1])) / root
    )
    return Centre(examiner.term.clip(x), centre.gradient, centre.hessian)
