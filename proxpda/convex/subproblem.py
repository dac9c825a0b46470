"""The local subproblem with a convex term, min_z f(z) + h(z) + ⟨g, z⟩ + ½‖z − x‖²_W.

A small one is solved by proximal Newton steps, with BFGS in place of a missing Hessian, and a large
one by accelerated proximal gradient steps. Neither needs a value of h. The answer is always a
result of the term's own operator or of the active-set method, so bounds and zeros are exact.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.active_set import convexified, solve_separable
from proxpda.convex.envelope import solve_with_operator
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import (
    BACKTRACKS_MAX,
    EPSILON,
    NEWTON_DIM_MAX,
    RUNAWAY,
    Point,
    Preconditioned,
    Weight,
    as_matrix,
    as_operator,
    evaluate,
    norm,
    point_at,
    search_line,
)
from proxpda.objective import Objective

NEWTON_STEPS_MAX, GRADIENT_STEPS_MAX = 200, 3000
#: So many steps without progress mean that rounding has the last word.
NEWTON_PATIENCE, GRADIENT_PATIENCE = 3, 100
#: A model with an operator is solved until its residual has fallen to this share.
MODEL_CUT = 1e-4


class CompositeSolution(NamedTuple):
    """All of it is NaN if the input was, or there is no minimum."""

    x: Array
    #: f and ∇f at `x`.
    value: float
    gradient: Array
    #: A subgradient of h at `x`, which all but cancels the subproblem's gradient.
    subgradient: Array


class _Found(NamedTuple):
    point: Point
    subgradient: Array


def solve_composite(
    objective: Objective,
    term: ConvexTerm,
    centre: Array,
    linear: Array,
    weight: Weight,
    *,
    known: tuple[float, Array] | None = None,
    tolerance: float = 0.0,
    curvature: Array | None = None,
) -> CompositeSolution:
    """Minimise f(z) + h(z) + ⟨linear, z⟩ + ½‖z − centre‖²_weight, from z = centre.

    Args:
        known: f and ∇f at `centre`, if the caller has them.
        tolerance: The residual at which to stop; 0 goes on until rounding prevents progress.
        curvature: A guess at ∇²f or its diagonal, for where the Hessian is not used.
    """
    visit = partial(point_at, objective, centre, linear, as_operator(weight))
    if np.array_equal(inside := term.clip(centre), centre):
        value, gradient = known or evaluate(objective, centre)
        point = Point(centre, value, gradient, value, gradient + linear)
    else:
        point = visit(inside)
    found = None
    if math.isfinite(point.height + norm(point.slope)):
        if objective.dim <= NEWTON_DIM_MAX:
            models = _Models(objective, term, as_matrix(weight, objective.dim), curvature)
            found = _newton(visit, point, term, models, tolerance)
        else:
            scale = _diagonal(weight) + (0.0 if curvature is None else _diagonal(curvature))
            found = _accelerated(visit, point, term, scale, tolerance)
    if found is None:
        nowhere = np.full_like(centre, math.nan)
        return CompositeSolution(nowhere, math.nan, nowhere, nowhere)
    return CompositeSolution(*found.point[:3], found.subgradient)


def solve_quadratic(
    term: ConvexTerm, centre: Array, slope: Array, weight: Weight, cut: float = 0.0
) -> tuple[Array, Array]:
    """argmin_z h(z) + ⟨slope, z⟩ + ½‖z − centre‖²_weight, and a subgradient of h there."""
    if not callable(weight) and np.ndim(weight) <= (term.operator is None):
        v = centre - slope / weight
        z = term.prox(v, 1.0 / weight)
        return z, (v - z) * weight
    if len(centre) > NEWTON_DIM_MAX:
        tolerance = cut * norm(slope + term.subgradient(centre, slope))
        zero = _Zero(len(centre))
        solved = solve_composite(zero, term, centre, slope, weight, tolerance=tolerance)
        return solved.x, solved.subgradient
    matrix = as_matrix(weight, len(centre))
    if not (np.isfinite(matrix).all() and np.isfinite(slope + centre).all()):
        return np.full_like(centre, math.nan), np.full_like(centre, math.nan)
    if term.operator:
        return solve_with_operator(matrix, slope, centre, term, cut)
    z = solve_separable(matrix, slope, centre, term)
    return z, term.subgradient(z, slope + matrix @ (z - centre))


class _Zero(Objective):
    def __init__(self, dim: int) -> None:
        self.dim = dim

    def value(self, x: Array) -> float:
        return 0.0

    def gradient(self, x: Array) -> Array:
        return np.zeros(self.dim)


class _Models:
    """A definite estimate of ∇²f + W, from the Hessian where there is one, and BFGS updates."""

    def __init__(
        self, objective: Objective, term: ConvexTerm, weight: Array, curvature: Array | None
    ) -> None:
        self._objective, self._term, self._weight = objective, term, weight
        self._guess = 0.0 if curvature is None else as_matrix(curvature, len(weight))
        self._matrix: Array | None = None

    def at(self, z: Array) -> Array:
        if self._matrix is None:
            objective = self._objective
            matrix = self._weight + (objective.hessian(z) if objective.has_hessian else self._guess)
            matrix = matrix if np.isfinite(matrix).all() else self._weight
            scale = np.sqrt(np.maximum(np.abs(np.diagonal(matrix)), np.diagonal(self._weight)))
            scale[scale == 0.0] = scale.max() or 1.0
            self._matrix = convexified(matrix, scale, ~self._term.at_kink(z))
        return self._matrix

    def learn(self, step: Array, change: Array, *, slow: bool) -> None:
        if self._matrix is None or (slow and self._objective.has_hessian):
            self._matrix = None
            return
        image = self._matrix @ step
        expected, seen = float(step @ image), float(step @ change)
        if not expected > 0.0:
            return
        if seen < 0.01 * expected:
            # Powell's damping keeps the matrix definite.
            share = 0.99 * expected / (expected - seen)
            change, seen = share * change + (1.0 - share) * image, 0.01 * expected
        updated = self._matrix + np.outer(change, change / seen) - np.outer(image, image / expected)
        if np.isfinite(updated).all():
            self._matrix = updated


def _newton(
    visit: Callable[[Array], Point],
    point: Point,
    term: ConvexTerm,
    models: _Models,
    tolerance: float,
) -> _Found | None:
    """Along a step, h lies below the line with the subgradient at the step's end, so the search
    for a lower point can take that line in h's place."""
    found = None if term.operator else _Found(point, term.subgradient(point.z, point.slope))
    first = norm(point.slope) + norm(point.gradient)
    residual = norm(point.slope + found.subgradient) if found else math.inf
    least, idle = math.inf, 0
    for _ in range(NEWTON_STEPS_MAX):
        if found and residual <= tolerance:
            break
        matrix = models.at(point.z)
        target, subgradient = solve_quadratic(term, point.z, point.slope, matrix, MODEL_CUT)
        if not np.isfinite(target).all():
            return None
        direction = target - point.z
        decrement = float(direction @ matrix @ direction)
        following = _step_toward(visit, point, target, subgradient, term)
        step = following.z - point.z
        if term.operator is None:
            found = _Found(following, term.subgradient(following.z, following.slope))
        else:
            found = _Found(following, subgradient) if following.z is target else None
        previous, residual = residual, norm(following.slope + (found or (0, subgradient))[1])
        if residual > RUNAWAY * (first + norm(subgradient)) > 0.0:
            return None
        models.learn(step, following.slope - point.slope, slow=residual > 0.1 * previous)
        visible = decrement > 16.0 * EPSILON * (abs(point.value) + abs(point.height))
        # An inexact operator would go on proposing visible steps that gain nothing.
        visible = visible and not (term.operator and following.z is not target)
        idle = 0 if visible or residual < 0.9 * least else idle + 1
        point, least = following, min(least, residual)
        if idle >= NEWTON_PATIENCE or (np.abs(step) <= 4.0 * EPSILON * np.abs(point.z)).all():
            break
    if found is None:
        z, subgradient = solve_quadratic(term, point.z, point.slope, float(np.trace(matrix)))
        found = _Found(visit(z), subgradient)
    return found


def _step_toward(
    visit: Callable[[Array], Point],
    point: Point,
    target: Array,
    subgradient: Array,
    term: ConvexTerm,
) -> Point:
    direction, visited = target - point.z, {id(point.z): point}
    whole = point.z + direction

    def tilted(at: Point) -> Point:
        height = at.height + float(subgradient @ (at.z - point.z))
        return at._replace(height=height, slope=at.slope + subgradient)

    def visit_tilted(z: Array) -> Point:
        # Rounding must not move the end of a whole step off its kinks.
        at = visit(target if np.array_equal(z, whole) else term.clip(z))
        visited[id(at.z)] = at
        return tilted(at)

    return visited[id(search_line(visit_tilted, tilted(point), direction)[0].z)]


def _accelerated(
    visit: Callable[[Array], Point],
    point: Point,
    term: ConvexTerm,
    scale: float | Array,
    tolerance: float,
) -> _Found | None:
    """FISTA in the diagonal metric `scale`, with O'Donoghue and Candès' restart by gradients."""
    largest = float(np.max(scale)) or 1.0
    weight = largest if term.operator else np.where(np.asarray(scale) > 0.0, scale, largest)
    found, ahead, momentum = None, point, 1.0
    first, least, idle = norm(point.slope) + norm(point.gradient), math.inf, 0
    for _ in range(GRADIENT_STEPS_MAX):
        for _ in range(BACKTRACKS_MAX):
            z, subgradient = solve_quadratic(term, ahead.z, ahead.slope, weight)
            following, step = visit(z), z - ahead.z
            allowed = float(step @ (weight * step))
            stiffness = float(step @ (following.slope - ahead.slope)) / (allowed or 1.0)
            if stiffness <= 1.0:
                break
            weight = weight * (min(1.5 * stiffness, 100.0) if math.isfinite(stiffness) else 10.0)
        else:
            return found
        found, residual = _Found(following, subgradient), norm(following.slope + subgradient)
        if residual > RUNAWAY * (first + norm(subgradient)) > 0.0:
            return None
        idle = 0 if residual < least else idle + 1
        least, still = min(least, residual), (np.abs(step) <= 4.0 * EPSILON * np.abs(z)).all()
        if residual <= tolerance or idle >= GRADIENT_PATIENCE or still:
            break
        moved = z - point.z
        before = 1.0 if (weight * step) @ moved < 0.0 else momentum
        momentum = 0.5 + math.sqrt(0.25 + before * before)
        point = ahead = following
        if before > 1.0:
            ahead = visit(term.clip(z + (before - 1.0) / momentum * moved))
            if not math.isfinite(ahead.height):
                ahead, momentum = point, 1.0
        weight = weight * (0.9 if stiffness < 0.3 else 1.0)
    return found


def _diagonal(weight: Weight) -> float | Array:
    """The weight's diagonal, or 1 where it gives no hint."""
    if callable(weight):
        known = weight.diagonal if isinstance(weight, Preconditioned) else None
        return 1.0 if known is None else known
    return np.abs(np.diagonal(weight) if np.ndim(weight) == 2 else weight)
