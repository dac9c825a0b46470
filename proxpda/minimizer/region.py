"""Newton's trust region inside the polyhedron, by an active-set method on the quadratic model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.minimizer.active_set import Balance, balance, is_feasible, project
from proxpda.minimizer.face import Face
from proxpda.optimality.criterion import CONCAVE, Assessment
from proxpda.optimality.model import Eigenbasis, Model
from proxpda.optimality.trust_region import TrustRegion, bounded_step, slopes_along

#: One trial step lets go of constraints at most this often.
RELEASES_MAX = 50
#: It ends once less than this share of the radius is left.
RADIUS_LEFT = 0.1


@dataclass(frozen=True, kw_only=True)
class FaceModel(Model):
    """The model on a face. `value` includes the ℓ1 norm, and `gradient` is what the multipliers
    leave of ∇f. The `own_` fields are those of f alone."""

    own_value: float
    own_gradient: Array
    face: Face
    multipliers: Array

    @cached_property
    def scale(self) -> Array:
        return self.face.scale

    @cached_property
    def basis(self) -> Eigenbasis:
        return self.face.eigenbasis(self.hessian)

    @cached_property
    def escape(self) -> Array | None:
        """A feasible direction of unit length in which f curves down, if a greedy search finds one.

        x may lie on constraints that don't push back. Those that block a direction join the face.
        """
        for side in (max, min):
            face, basis = self.face, self.basis
            while basis.values.min(initial=0.0) < -max(CONCAVE, self.hessian_error):
                ways = [sign * basis.vectors[:, 0] for sign in (1.0, -1.0)]
                ends = [face.advance(self.x, way, self.length) for way in ways]
                if (best := int(ends[1][0] > ends[0][0])) or ends[0][0] > 0.0:
                    return ways[best]
                face = side((end[2] for end in ends), key=_constraints_held)
                basis = face.eigenbasis(self.hessian)
        return None


class _Path(NamedTuple):
    end: Array
    #: The fall of the model, and stepᵀH·step.
    predicted: float
    curvature: float


@dataclass(kw_only=True)
class FaceRegion(TrustRegion):
    """A trial point is feasible, and may lie on another face than the centre."""

    model: FaceModel

    @classmethod
    def around(cls, model: Model, assessment: Assessment, scale: Array) -> "FaceRegion":
        assert isinstance(model, FaceModel)
        basis, saddle = model.basis, assessment.stationary and assessment.concave > 0
        slopes = model.gradient @ basis.vectors
        centre = model.x, model.value, model.gradient
        return cls(*centre, scale, basis.values, basis.vectors, slopes, saddle=saddle, model=model)

    def trial(self) -> Array:
        model = self.model
        if self.saddle and (way := model.escape) is not None:
            step = way * (self.radius / norm(way * self.scale))
            share, end, face = model.face.advance(model.x, step, model.length)
            curvature = model.curvature_along(share * step)
            path = _Path(_feasible(model, face, end), -0.5 * curvature, curvature)
        else:
            path = _walk(model, self.scale, self.radius)
        end, self.predicted, self.curvature = path
        self.length = min(norm((end - model.x) * self.scale), 2.0 * self.radius)
        self.corrections, self.corrected = 0, math.inf
        return end

    def gain(self, model: Model) -> float:
        if isinstance(model, FaceModel):
            # The two gradients must be offset by the same multipliers.
            change = model.own_gradient - self.model.own_gradient
            model = replace(model, gradient=self.gradient + change)
        return super().gain(model)

    def _descend(self, model: Model, radius: float) -> tuple[Array, float]:
        assert isinstance(model, FaceModel)
        return _walk(model, self.scale, radius)[:2]


def _walk(model: FaceModel, scale: Array, radius: float) -> _Path:
    """Go down the model from face to face.

    Newton's step could run straight back into the constraints that x has just left, so a step of
    steepest descent leaves them first. Every constraint that is met joins the face.
    """
    face, x, predicted = model.face, model.x, 0.0
    polyhedron = face.polyhedron
    for release in range(RELEASES_MAX):
        left = radius - norm((x - model.x) * scale)
        gradient = model.own_gradient + model.hessian @ (x - model.x)
        found = balance(polyhedron, x, gradient, scale, model.length)
        if release and not (found.leaves and _lets_go(face, found)):
            break
        face, steepest, before = found.face, found.leaves, x
        gradient = gradient + face.signs * polyhedron.term.l1 + found.multipliers @ polyhedron.dense
        while left > RADIUS_LEFT * radius:
            gradient = gradient + face.multipliers(gradient) @ polyhedron.dense
            basis = (_steepest if steepest else _newton)(model, face, gradient)
            slopes = slopes_along(replace(model, gradient=gradient), basis)
            weights = bounded_step(basis.values, slopes, left / 2.0 if steepest else left)
            step = basis.vectors @ weights
            share, x, reached = face.advance(x, step, model.length)
            quadratic = float(weights @ (basis.values * weights))
            predicted -= share * (float(slopes @ weights) + 0.5 * share * quadratic)
            gradient = gradient + share * (model.hessian @ step)
            left = radius - norm((x - model.x) * scale)
            if reached is face and not steepest:
                break
            face, steepest = reached, steepest and share == 0.0
        if left <= RADIUS_LEFT * radius or np.array_equal(x, before):
            break
    return _Path(_feasible(model, face, x), predicted, model.curvature_along(x - model.x))


def _newton(model: FaceModel, face: Face, gradient: Array) -> Eigenbasis:
    return face.eigenbasis(model.hessian)


def _steepest(model: FaceModel, face: Face, gradient: Array) -> Eigenbasis:
    along = face.tangential(gradient / face.scale)
    direction = along / (norm(along) or 1.0) / face.scale
    return Eigenbasis(face.scale, np.array([model.curvature_along(direction)]), direction[:, None])


def _lets_go(face: Face, found: Balance) -> bool:
    return bool((face.rows & ~found.face.rows).any() or (face.fixed & ~found.face.fixed).any())


def _constraints_held(face: Face) -> int:
    return int(face.rows.sum() + face.fixed.sum())


def _feasible(model: FaceModel, face: Face, x: Array) -> Array:
    """x without the rounding error that has carried it off the face; the centre if need be."""
    x = face.snap(x)
    if is_feasible(face.polyhedron, x, model.length):
        return x
    projected = project(face.polyhedron, x, face.scale)
    return model.x if projected is None else projected
