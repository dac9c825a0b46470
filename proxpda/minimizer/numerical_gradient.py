"""A gradient from differences of values, with a span that suits each variable."""

import math
from collections.abc import Callable
from functools import partial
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
#: An error above this share of the secants' slopes comes from a kink or a pole, not from rounding.
SMOOTH_SHARE = 1e-3
#: So does one whose size in f has grown by this factor with the span.
ROUGHNESS_GROWTH = 100.0


class _Slope(NamedTuple):
    slope: float
    curvature: float
    span: float
    #: Infinite where f was not finite, or did not change.
    error: float
    #: The error, or what rounding x itself does to the slope if that is more.
    cost: float
    silent: bool = False
    smooth: bool = False


class Differenced(JointObjective):
    """The objective with a gradient made from its values, which are taken within the bounds."""

    def __init__(self, objective: Objective, term: ConvexTerm) -> None:
        self._objective, self._term, self._start = objective, term, objective.start
        self.dim, self.has_hessian = objective.dim, objective.has_hessian
        #: Those in use, and those from which the next search starts; 0 to start afresh.
        self.spans, self._trusted = np.zeros(self.dim), np.zeros(self.dim)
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
        """Fit the spans to x. Returns the error of each slope, and the Hessian's diagonal.

        Both are 0 where f is not smooth, so that they excuse no slope there.
        """
        if not math.isfinite(value := self.value(x)):
            return np.zeros(self.dim), np.zeros(self.dim)
        found = [self._search(x, value, k) for k in range(self.dim)]
        self.spans = np.array([one.span for one in found])
        self._trusted = self.spans * [one.smooth for one in found]
        pairs = np.array(
            [(one.error, one.curvature) if one.smooth else (0.0, 0.0) for one in found]
        )
        return pairs[:, 0], pairs[:, 1]

    def _search(self, x: Array, value: float, k: int) -> _Slope:
        """The error falls as the span grows, until the formula's own error takes over.

        The search starts short, since a span that steps over a ripple looks accurate as well.
        """
        least = ULPS_MIN * math.ulp(x[k]) if x[k] else 1e-100
        length = max(abs(x[k]), abs(x[k] - self._start[k])) or 1.0
        span = max(self._trusted[k] / SPAN_FACTOR**2 or FIRST_SPAN * length, least)
        estimate = partial(self._estimate, x, value, k, length=length)
        first = estimate(span)
        best = _lengthened(estimate, first, span, COMFORTABLE_SPAN * length)
        return _shortened(estimate, first, span, least) if best is first else best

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
        slope_change = slopes[0] - slopes[1]
        curvature = (
            2.0 * slope_change / (offsets[0] - offsets[1])
            if abs(slope_change) > 10.0 * error
            else 0.0
        )
        cost = max(error, 0.1 * EPSILON * abs(curvature) * length)
        smooth = error <= SMOOTH_SHARE * max(map(abs, slopes))
        return _Slope(slope, curvature, span, error, cost, smooth=smooth)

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


def _lengthened(
    estimate: Callable[[float], _Slope], best: _Slope, span: float, comfortable: float
) -> _Slope:
    idle, roughness = 0, best.error * span
    for _ in range(SPAN_STEPS_MAX):
        span *= SPAN_FACTOR
        trial = estimate(span)
        if not trial.smooth and trial.error * span > ROUGHNESS_GROWTH * roughness:
            break
        roughness = trial.error * span if math.isinf(roughness) else roughness
        if trial.cost < (1.5 if span <= comfortable else 0.6) * best.cost:
            best, idle = trial, 0
        elif not (trial.silent and best.silent):
            idle += 2 if trial.cost > SPAN_FACTOR * best.cost else 1
        elif span <= comfortable:
            best = trial
        if idle >= 2 or trial.span < span:
            break
    return best


def _shortened(
    estimate: Callable[[float], _Slope], best: _Slope, span: float, least: float
) -> _Slope:
    idle = 0
    for _ in range(SPAN_STEPS_MAX):
        span /= SPAN_FACTOR
        if span < least or idle >= 2 or best.silent:
            break
        trial = estimate(span)
        if trial.cost < 0.6 * best.cost or (trial.silent and math.isinf(best.cost)):
            best, idle = trial, 0
        elif best.smooth:
            idle += 1
    return best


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
