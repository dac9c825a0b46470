"""The local subproblem, min_z f(z) + ⟨g, z⟩ + ½‖z − x‖²_W.

One quasi-Newton loop serves every case. Its first guess at the inverse curvature is exact where
f has a small Hessian, which makes it Newton's method, and a multiple of W⁻¹ otherwise, which
makes it L-BFGS. Every step goes downhill, so a nonconvex subproblem ends at a local minimiser.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.objective import Objective

Operator = Callable[[Array], Array]
#: W ⪰ 0: a number, a diagonal, a dense matrix, or a function that multiplies by it.
Weight = float | Array | Operator

#: Past this dimension a Hessian costs more than the gradients that it saves.
NEWTON_DIM_MAX = 256
ITERATIONS_MAX = 500
BACKTRACKS_MAX, BISECTIONS_MAX = 40, 55
#: L-BFGS remembers this many steps, or fewer where they would exceed this many numbers.
MEMORY_STEPS_MAX = 20
MEMORY_NUMBERS_MAX = 2**23
#: A subproblem whose residual grows this many times on the way down has no minimum.
RUNAWAY = 1e12
#: Nor has one whose way down ends this many times in a row where f is not finite.
BOUNDARY_HITS_MAX = 8
#: The share of a value that may be rounding error, as it is in single precision.
VALUE_NOISE = 1e-6
EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Preconditioned:
    """A weight that is a function, with a function near its inverse."""

    times: Operator
    inverse: Operator
    #: Near the weight's diagonal, where that is known.
    diagonal: Array | None = None

    def __call__(self, vector: Array) -> Array:
        return self.times(vector)


class Solution(NamedTuple):
    """Where the solver ended. All of it is NaN if the input was, or there is no minimum."""

    x: Array
    #: f and ∇f at `x`, without the subproblem's other terms.
    value: float
    gradient: Array
    #: The norm of the subproblem's gradient at `x`.
    residual: float
    #: Newton's last (∇²f + W)⁻¹, which saves the next, similar subproblem a Hessian.
    inverse: Array | None = None


class Point(NamedTuple):
    z: Array
    value: float
    gradient: Array
    #: The whole subproblem's value and gradient.
    height: float
    slope: Array


def norm(vector: Array) -> float:
    """‖vector‖, without the overhead of numpy's."""
    return math.sqrt(vector.dot(vector))


def evaluate(objective: Objective, x: Array) -> tuple[float, Array]:
    """f(x) and ∇f(x); NaN, without calling the objective, where x is not finite."""
    if math.isfinite(x.dot(x)):
        return objective.value_and_gradient(x)
    return math.nan, np.full_like(x, math.nan)


def point_at(
    objective: Objective, centre: Array, linear: Array, weigh: Operator, z: Array
) -> Point:
    value, gradient = evaluate(objective, z)
    offset = z - centre
    pull = weigh(offset)
    height = value + offset.dot(linear) + 0.5 * offset.dot(pull)
    return Point(z, value, gradient, height, gradient + linear + pull)


def solve_subproblem(
    objective: Objective,
    centre: Array,
    linear: Array,
    weight: Weight,
    *,
    known: tuple[float, Array] | None = None,
    tolerance: float = 0.0,
    inverse: Array | None = None,
) -> Solution:
    """Minimise f(z) + ⟨linear, z⟩ + ½‖z − centre‖²_weight, from z = centre.

    Args:
        known: f and ∇f at `centre`, if the caller has them.
        tolerance: The residual at which to stop; 0 goes on until rounding prevents progress.
        inverse: An earlier `Solution.inverse`, used for as long as it serves well.
    """
    visit = partial(point_at, objective, centre, linear, as_operator(weight))
    value, gradient = known or evaluate(objective, centre)
    point = Point(centre, value, gradient, value, gradient + linear)
    residual = first_residual = norm(point.slope)
    if not math.isfinite(residual + value):
        return _failure(centre)
    tolerance = max(tolerance, 4.0 * EPSILON * norm(linear))
    model = _InverseCurvature(objective, weight, inverse)
    least, lowest, idle, boundary_hits = residual, value, 0, 0
    for _ in range(ITERATIONS_MAX):
        if residual <= tolerance or idle >= model.patience:
            break
        direction = -model.solve(point.z, point.slope)
        following, hit_boundary = search_line(visit, point, direction)
        step = following.z - point.z
        previous, residual = residual, norm(following.slope)
        if residual > RUNAWAY * max(first_residual, norm(gradient)):
            return _failure(centre)
        fell = lowest - following.height > 4.0 * EPSILON * (abs(point.value) + abs(lowest))
        idle = 0 if fell or residual < 0.9 * least else idle + 1
        stuck = (np.abs(step) <= 4.0 * EPSILON * np.abs(point.z)).all()
        boundary_hits = boundary_hits + 1 if hit_boundary and residual > 0.5 * previous else 0
        if boundary_hits >= BOUNDARY_HITS_MAX or (hit_boundary and stuck):
            return _failure(centre)
        model.learn(step, following.slope - point.slope, slow=residual > 0.1 * previous)
        point, least, lowest = following, min(least, residual), min(lowest, following.height)
        if stuck:
            break
    return Solution(point.z, point.value, point.gradient, residual, model.inverse)


def search_line(
    visit: Callable[[Array], Point], point: Point, direction: Array
) -> tuple[Point, bool]:
    """A lower point along `direction`, or else `point`; and whether f was not finite beyond it."""
    descent = point.slope.dot(direction)
    length, hit_boundary = 1.0, False
    by_slope: Point | None = None
    for _ in range(BACKTRACKS_MAX):
        trial = visit(point.z + length * direction)
        rise, ascent = trial.height - point.height, trial.slope.dot(direction)
        hit_boundary, beyond = not math.isfinite(rise + ascent), hit_boundary
        if hit_boundary:
            length *= 0.1
            continue
        if rise <= 1e-4 * length * descent:
            if beyond and ascent < 0.5 * descent:
                wall = _find_wall(visit, point, direction, length, 10.0 * length)
                return wall or trial, wall is None
            return trial, beyond
        # Near the minimum heights differ by rounding alone, and only slopes can be trusted.
        if ascent <= -0.8 * descent:
            if rise <= VALUE_NOISE * abs(point.value):
                return trial, beyond
            by_slope = by_slope or trial
            if abs(ascent - descent) <= -0.1 * descent:
                # The slope has barely changed, so this rise cannot be real either.
                return by_slope, beyond
        secant = descent / (descent - ascent) if ascent > 0.0 else 0.25
        length *= min(max(secant, 0.01), 0.5)
    return point, hit_boundary


def _find_wall(
    visit: Callable[[Array], Point], point: Point, direction: Array, inside: float, outside: float
) -> Point | None:
    """A lower point short of the edge of f's domain, where a barrier has halved the slope."""
    descent = point.slope.dot(direction)
    for _ in range(BISECTIONS_MAX):
        length = 0.5 * (inside + outside)
        trial = visit(point.z + length * direction)
        ascent = trial.slope.dot(direction)
        if not (-math.inf < trial.height < point.height and ascent <= 0.0):
            outside = length
        elif ascent < 0.5 * descent:
            inside = length
        else:
            return trial
    return None


class _InverseCurvature:
    """An estimate of (∇²f + W)⁻¹: a first guess, corrected by the latest steps as in L-BFGS."""

    def __init__(self, objective: Objective, weight: Weight, inverse: Array | None) -> None:
        self._objective = objective
        self._weight = weight
        self._newton = objective.has_hessian and objective.dim <= NEWTON_DIM_MAX
        #: Newton's first guess; None once it is out of date.
        self.inverse = inverse
        self._guess = None if self._newton else as_operator(_invert(weight))
        self._scale = 1.0
        steps = min(MEMORY_STEPS_MAX, max(3, MEMORY_NUMBERS_MAX // (2 * objective.dim)))
        self._memory: deque[tuple[Array, Array, float]] = deque(maxlen=steps)
        #: How many steps without progress mean that rounding has the last word.
        self.patience = 3 if self._newton else 10

    def solve(self, z: Array, slope: Array) -> Array:
        shares = []
        for step, change, curvature in reversed(self._memory):
            shares.append(step.dot(slope) / curvature)
            slope = slope - shares[-1] * change
        result = self._scale * self._guess(slope) if self._guess else self._inverse_at(z).dot(slope)
        for (step, change, curvature), share in zip(self._memory, reversed(shares), strict=True):
            result += (share - change.dot(result) / curvature) * step
        return np.asarray(result)

    def learn(self, step: Array, change: Array, *, slow: bool) -> None:
        curvature = step.dot(change)
        if self._newton and slow:
            self.inverse = None
            self._memory.clear()
        elif curvature > 0.0:
            self._memory.append((step, change, curvature))
            if self._guess:
                self._scale = curvature / change.dot(self._guess(change))
        elif self._guess:
            # The slope steepens along this line, so longer steps are due.
            self._memory.clear()
            self._scale *= 4.0

    def _inverse_at(self, z: Array) -> Array:
        if self.inverse is None:
            self.inverse = newton_inverse(self._objective.hessian(z), self._weight)
        return self.inverse


def newton_inverse(hessian: Array, weight: Weight) -> Array:
    """A positive definite stand-in for (∇²f + W)⁻¹."""
    weight = as_matrix(weight, len(hessian))
    matrix = hessian + weight
    return as_matrix(_invert(matrix if np.isfinite(matrix).all() else weight), len(hessian))


def _invert(weight: Weight) -> Weight:
    """A positive definite stand-in for W⁻¹; 1 where W gives no hint."""
    if isinstance(weight, Preconditioned):
        return weight.inverse
    if callable(weight) or not np.isfinite(weight).all() or not np.any(weight):
        return 1.0
    if not isinstance(weight, np.ndarray):
        return 1.0 / weight
    if weight.ndim == 1:
        return 1.0 / np.where(weight > 0.0, weight, weight.max())
    try:
        root = np.linalg.inv(np.linalg.cholesky(weight))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(weight)
        sizes = np.abs(values)
        root = (vectors / np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))).T
    return np.asarray(root.T @ root, dtype=np.float64)


def as_operator(weight: Weight) -> Operator:
    if callable(weight):
        return weight
    if isinstance(weight, np.ndarray) and weight.ndim == 2:
        return weight.dot
    return lambda vector: weight * vector


def as_matrix(weight: Weight, dim: int) -> Array:
    if callable(weight):
        return np.array([weight(column) for column in np.eye(dim)])
    if isinstance(weight, np.ndarray) and weight.ndim == 2:
        return weight
    return weight * np.eye(dim)


def _failure(centre: Array) -> Solution:
    nowhere = np.full_like(centre, math.nan)
    return Solution(nowhere, math.nan, nowhere, math.nan)
