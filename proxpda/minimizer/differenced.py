"""A gradient from differences of values, with a span that suits each variable."""

import math
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.errors import ObjectiveError
from proxpda.linalg.subproblem import EPSILON
from proxpda.objective import Objective
from proxpda.objectives.joint import JointObjective

#: Where f is called, in spans from x: on both sides, or next to a bound on one. The first four
#: places give a slope of the fourth order, and each of the others an estimate of its error.
CENTRAL = (-1.0, 1.0, -0.5, 0.5, 0.77, -0.23)
ONE_SIDED = (1.0, 0.25, 0.5, 0.75, 0.89, 0.11)
#: The first span tried, as a share of |x_k|, or of 1 where x_k is 0.
FIRST_SPAN = 1e-9
#: A search multiplies or divides a span by this, at most so many times.
SPAN_FACTOR, SPAN_STEPS_MAX = 7.0, 30
#: Of two spans that are equally good, the longer stays good as x moves. That holds up to this
#: share of |x_k|.
COMFORTABLE_SPAN = 1e-3
ULPS_MIN = 256.0


class _Slope(NamedTuple):
    slope: float
    curvature: float
    span: float
    #: Infinite where f was not finite, or did not change.
    error: float
    #: The error, or what rounding x itself does to the slope if that is more.
    cost: float
    silent: bool = False


class Differenced(JointObjective):
    """The objective with a gradient made from its values, which are taken within the bounds."""

    def __init__(self, objective: Objective, term: ConvexTerm) -> None:
        self._objective, self._term = objective, term
        self.dim, self.has_hessian = objective.dim, objective.has_hessian
        self.spans = np.zeros(self.dim)
        self.gradients = 0

    @property
    def start(self) -> Array:
        return self._objective.start

    def hessian(self, x: Array) -> Array:
        return self._objective.hessian(x)

    def value(self, x: Array) -> float:
        return self._objective.value(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        self.gradients += 1
        value, gradient = self.value(x), np.full(self.dim, math.nan)
        for k in range(self.dim if math.isfinite(value) else 0):
            offsets, slopes = self._secants(x, value, k, self.spans[k], 4)
            gradient[k] = _extrapolated(offsets, slopes)
            if not math.isfinite(gradient[k]):
                gradient[k] = self._search(x, value, k).slope
        return value, gradient

    def adapt(self, x: Array) -> tuple[Array, Array]:
        """Fit the spans to x. Returns the error of each slope, and the Hessian's diagonal."""
        if not math.isfinite(value := self.value(x)):
            return np.zeros(self.dim), np.zeros(self.dim)
        found = np.array([self._search(x, value, k) for k in range(self.dim)], dtype=np.float64)
        self.spans = found[:, 2].copy()
        errors, curvatures = np.nan_to_num(found[:, [3, 1]].T, posinf=0.0, neginf=0.0)
        return errors, curvatures

    def _search(self, x: Array, value: float, k: int) -> _Slope:
        """The error falls as the span grows, until the formula's own error takes over.

        The search starts short, since a span that steps over a ripple looks accurate as well.
        """
        least = ULPS_MIN * math.ulp(x[k]) if x[k] else 1e-100
        length = max(abs(x[k]), abs(x[k] - self.start[k])) or 1.0
        first = max(self.spans[k] / SPAN_FACTOR**2 or FIRST_SPAN * length, least)
        best = start = self._estimate(x, value, k, first, length)
        span, idle = first, 0
        for _ in range(SPAN_STEPS_MAX):
            span *= SPAN_FACTOR
            trial = self._estimate(x, value, k, span, length)
            share = 1.5 if span <= COMFORTABLE_SPAN * length else 0.6
            if trial.cost < share * best.cost:
                best, idle = trial, 0
            elif not (trial.silent and best.silent):
                idle += 2 if trial.cost > SPAN_FACTOR * best.cost else 1
            elif span <= COMFORTABLE_SPAN * length:
                best = trial
            if idle >= 2 or trial.span < span:
                break
        span, idle = first, 0
        for _ in range(SPAN_STEPS_MAX if best is start else 0):
            span /= SPAN_FACTOR
            if span < least or idle >= 2 or best.silent:
                break
            trial = self._estimate(x, value, k, span, length)
            if trial.cost < 0.6 * best.cost or (trial.silent and math.isinf(best.cost)):
                best, idle = trial, 0
            elif best.error < 1e-3 * (abs(best.slope) + abs(best.curvature) * best.span):
                idle += 1
        return best

    def _estimate(self, x: Array, value: float, k: int, span: float, length: float) -> _Slope:
        offsets, slopes = self._secants(x, value, k, span, 6)
        if not any(slopes):
            return _Slope(0.0, 0.0, span, math.inf, math.inf, silent=True)
        slope, span = _extrapolated(offsets[:4], slopes[:4]), min(span, 1.01 * abs(offsets[0]))
        if not math.isfinite(slope + sum(slopes)):
            return _Slope(math.nan, math.nan, span, math.inf, math.inf)
        better = [
            _extrapolated([*offsets[:4], offsets[i]], [*slopes[:4], slopes[i]]) for i in (4, 5)
        ]
        rounding = EPSILON * (abs(value) / span + max(map(abs, slopes)))
        error = max(*(abs(other - slope) for other in better), rounding)
        bend = slopes[0] - slopes[1]
        curvature = 2.0 * bend / (offsets[0] - offsets[1]) if abs(bend) > 10.0 * error else 0.0
        cost = max(error, 0.1 * EPSILON * abs(curvature) * length)
        return _Slope(slope, curvature, span, error, cost)

    def _secants(
        self, x: Array, value: float, k: int, span: float, count: int
    ) -> tuple[list[float], list[float]]:
        """Offsets from x_k, and the slope of f over each; none if the bounds leave no room."""
        at, lower, upper = float(x[k]), float(self._term.lower[k]), float(self._term.upper[k])
        span, places = max(float(span), ULPS_MIN * math.ulp(at)), CENTRAL
        if min(at - lower, upper - at) < span:
            rising = upper - at >= at - lower
            span, places = min(span, upper - at) if rising else -min(span, at - lower), ONE_SIDED
        points = [min(max(at + place * span, lower), upper) for place in places[:count]]
        if len({at, *points}) <= count:
            return [], []
        moved, slopes = x.copy(), []
        for point in points:
            moved[k] = point
            try:
                slopes.append((self._objective.value(moved) - value) / (point - at))
            except ObjectiveError:
                # The user never asked for this point, so f is merely undefined there.
                slopes.append(math.nan)
        return [point - at for point in points], slopes


def wrong_slope(objective: Objective, term: ConvexTerm, x: Array) -> int | None:
    """A variable for which the objective's own gradient is plainly not the slope of its values."""
    differenced = Differenced(objective, term)
    errors = differenced.adapt(x)[0]
    given, measured = objective.gradient(x), differenced.gradient(x)
    wrong = (errors > 0.0) & (np.abs(given - measured) > 1e3 * errors + 1e-2 * np.abs(measured))
    return int(wrong.argmax()) if wrong.any() else None


def _extrapolated(offsets: list[float], slopes: list[float]) -> float:
    """The polynomial through the secants' slopes, at an offset of zero."""
    return sum(
        slope * math.prod(other / (other - offset) for other in offsets if other != offset)
        for offset, slope in zip(offsets, slopes, strict=True)
    )
