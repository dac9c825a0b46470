"""The model and the trust region of an objective with bounds and an ℓ1 norm."""

import math
from dataclasses import dataclass, replace

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.active_set import convexified, solve_separable
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import norm
from proxpda.optimality.criterion import Assessment
from proxpda.optimality.model import Model
from proxpda.optimality.trust_region import TrustRegion

#: The least eigenvalue of a scaled model. Where f is flat it is larger, or rounding would steer x.
FLOOR, FLAT_FLOOR = 1e-15, 1e-9
#: The search for a step as long as the radius solves at most this many models.
SHIFTS_MAX = 40


@dataclass(frozen=True, kw_only=True)
class FaceModel(Model):
    """f + h at x, as the smooth function that it is while each pinned variable stays on its kink.

    A variable is pinned where a subgradient of h cancels its slope. It has no gradient here, and no
    tie to the others, so that only the free variables are judged.
    """

    smooth: Model
    term: ConvexTerm

    @classmethod
    def of(cls, smooth: Model, term: ConvexTerm) -> "FaceModel":
        x, gradient = smooth.x, smooth.gradient
        subgradient = term.subgradient(x, gradient)
        least, largest = term.slopes(x)
        curvature = np.diagonal(smooth.hessian) if smooth.dense else smooth.hessian
        # With no slope to spare, negative curvature leads off the kink.
        pinned = np.where(
            curvature < 0.0,
            (least < -gradient) & (-gradient < largest),
            (least < largest) & (gradient + subgradient == 0.0),
        )
        hessian = np.where(pinned, smooth.scale**2, curvature)
        if smooth.dense:
            diagonal, hessian = hessian, smooth.hessian * np.outer(~pinned, ~pinned)
            np.fill_diagonal(hessian, diagonal)
        whole = with_subgradient(smooth, subgradient, subgradient**2)
        whole = replace(whole, value=smooth.value + term.value(x), hessian=hessian)
        return cls(**vars(whole), smooth=smooth, term=term)

    def holds_at(self, x: Array, slack: Array) -> bool:
        """Whether the same variables are pinned at a nearby x, and no other has crossed a kink.

        The gradient there may differ from its prediction by `slack`.
        """
        least, largest = self.term.slopes(x)
        pulls = -np.array([self.smooth.gradient, self.smooth.moved_to(x).gradient])
        pinned = (least + slack < pulls) & (pulls < largest - slack)
        same = np.array_equal(self.term.slopes(self.x), (least, largest))
        return same and bool((pinned | (least == largest)).all())


def with_subgradient(model: Model, subgradient: Array, squares: Array) -> Model:
    """The model with one more term in its gradient. `squares` are those of that term's parts."""
    sizes = np.sqrt(model.sizes**2 + squares)
    signs = np.resize([1.0, -1.0], (len(model.terms), 1))
    terms = model.terms + signs * subgradient if model.dense else sizes[None]
    return replace(model, gradient=model.gradient + subgradient, sizes=sizes, terms=terms)


def on_kinks(model: Model, term: ConvexTerm, within: Array) -> Model:
    """The model at the point where each variable that is `within` reach of a kink lies on it."""
    inside = term.clip(model.x)
    zero = np.where((term.l1 > 0.0) & (term.lower < 0.0) & (term.upper > 0.0), 0.0, np.inf)
    kinks = np.array([term.lower, term.upper, zero])
    nearest = np.take_along_axis(kinks, np.abs(kinks - inside).argmin(axis=0)[None], axis=0)[0]
    return model.moved_to(np.where(np.abs(nearest - model.x) <= within, nearest, inside))


@dataclass
class ProximalRegion(TrustRegion):
    """The step minimises ⟨g, d⟩ + ½‖d‖²_{|H| + μD²} + h(x + d), with a μ that keeps ‖D·d‖ within
    the radius. g and H are those of f."""

    #: H and |H|, and the rows of h's lower bounds, upper bounds and weights.
    hessian: Array | None = None
    convex_hessian: Array | None = None
    term: Array | None = None

    @staticmethod
    def entries(dim: int) -> int:
        return TrustRegion.entries(dim) + dim * (2 * dim + 3)

    @classmethod
    def around(cls, model: Model, assessment: Assessment, scale: Array) -> "ProximalRegion":
        assert isinstance(model, FaceModel)
        smooth, term = model.smooth, model.term
        floor = FLAT_FLOOR if assessment.flat else FLOOR
        region = cls(**vars(TrustRegion.around(model, assessment, scale)))
        region.gradient, region.hessian = smooth.gradient, smooth.hessian
        region.convex_hessian = convexified(smooth.hessian, scale, ~term.at_kink(model.x), floor)
        region.term = np.array([term.lower, term.upper, term.l1])
        return region

    def trial(self) -> Array:
        assert self.term is not None
        term = ConvexTerm(*self.term)
        if self.saddle:
            way = self.radius * self.vectors[:, 0]
            ends = (term.clip(self.centre + sign * way) for sign in (1.0, -1.0))
            point = max(ends, key=lambda end: self._fall(term, end)[0])
        else:
            point = self._within_radius(term)
        self.predicted, self.curvature = self._fall(term, point)
        self.length = norm((point - self.centre) * self.scale)
        return point

    def gain(self, model: Model) -> float:
        assert isinstance(model, FaceModel)
        if not (model.finite and self.predicted > 0.0):
            return -math.inf
        smooth, step = model.smooth, model.x - self.centre
        seen = (float((smooth.gradient - self.gradient) @ step), smooth.curvature_along(step))
        # Near the end values differ by rounding alone, but slopes still show that the model holds.
        if all(abs(curvature - self.curvature) < 0.2 * self.predicted for curvature in seen):
            return 1.0
        return (self.value - model.value) / self.predicted

    def correct(self, model: Model) -> Array | None:
        return None

    def _fall(self, term: ConvexTerm, point: Array) -> tuple[float, float]:
        """The fall of f + h that the model predicts, and its curvature along the step."""
        assert self.hessian is not None
        step = point - self.centre
        curvature = float(step @ self.hessian @ step)
        rise = self.gradient * step + term.l1 * (np.abs(point) - np.abs(self.centre))
        return -float(rise.sum()) - 0.5 * curvature, curvature

    def _within_radius(self, term: ConvexTerm) -> Array:
        assert self.convex_hessian is not None
        pull = self.gradient + term.subgradient(self.centre, self.gradient)
        if not (self.radius > 0.0 and pull.any()):
            return self.centre
        # The step shortens as μ grows, and fits once μ is `high`.
        high = norm(pull / self.scale) / self.radius
        low, shift, best = 1e-12 * high, 0.0, None
        for _ in range(SHIFTS_MAX):
            matrix = self.convex_hessian + np.diag(shift * self.scale**2)
            point = solve_separable(matrix, self.gradient, self.centre, term)
            length = norm((point - self.centre) * self.scale)
            if length <= 1.05 * self.radius:
                best, high = point, shift
                if not shift or length >= 0.6 * self.radius:
                    break
            else:
                low = max(low, shift)
            shift = math.sqrt(low * high)
        return self.centre if best is None else best
