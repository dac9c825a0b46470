"""A Hessian from differences of gradients, with a span that suits each variable.

No rule such as "a share of |x_k|" suits every unit and origin. The span is therefore found from
the gradient's response: the slopes on the two sides of x should nearly agree.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.errors import ObjectiveError
from proxpda.linalg.subproblem import EPSILON, evaluate
from proxpda.objective import Objective
from proxpda.records import Record

#: The first span tried, as a share of |x_k|, or of 1 where x_k is 0.
FIRST_SPAN = 1e-5
#: The search multiplies or divides a span by this, at most so many times.
SPAN_FACTOR, SPAN_STEPS_MAX = 30.0, 8
#: The formula's error is about the square of the mismatch, so a span may grow until it has this
#: much. A longer span leaves less rounding error.
MISMATCH_WANTED = 2e-5
#: Below this the gradient is linear to rounding, and a longer span gains nothing.
MISMATCH_EXACT = 1e-12
#: Above this a span that was given is worth shortening.
MISMATCH_POOR = 1e-2
#: Above this the differences say little, not even which way the span should go.
MISMATCH_USELESS = 0.1
#: Stands for a gradient that doesn't respond. It beats a wild response, and loses to a real one.
MISMATCH_SILENT = 0.5


class Differenced(NamedTuple):
    hessian: Array
    #: Rows of each variable's span and mismatch, from which the next call starts.
    spans: Array

    @property
    def error(self) -> float:
        """A bound on the relative error of the entries that can be trusted at all."""
        mismatches = self.spans[1]
        return float(mismatches[mismatches < MISMATCH_USELESS].max(initial=0.0))


@dataclass
class Spans(Record):
    """Keeps `Differenced.spans` in an agent's state, since they take a while to find."""

    prefix = "differences."
    spans: Array | None = None


class _Column(NamedTuple):
    entries: Array
    span: float
    #: |s₊ − s₋| / |s|, for the slopes of entry k above and below x_k.
    mismatch: float


def value_and_gradient_near(objective: Objective, x: Array) -> tuple[float, Array]:
    """At a point that is only looked at, where an error means no more than that f is undefined."""
    try:
        value, gradient = evaluate(objective, x)
    except ObjectiveError:
        value = math.nan
    return (value, gradient) if math.isfinite(value) else (math.nan, np.full_like(x, math.nan))


def gradient_near(objective: Objective, x: Array) -> Array:
    return value_and_gradient_near(objective, x)[1]


def differenced_hessian(
    objective: Objective, x: Array, gradient: Array, spans: Array | None = None
) -> Differenced:
    """Column k is (s₊ + 2s₋)/3, with s₊ the slope of ∇f over [0, h] and s₋ over [−h/2, 0].

    The sides are unequal so that a span which is too long shows even where f is symmetric.
    With the `spans` of a nearby point it takes two gradients for each variable.
    """
    columns = []
    for k in range(len(x)):
        span, before = (FIRST_SPAN * (abs(x[k]) or 1.0), -1.0) if spans is None else spans[:, k]
        column = _column(objective, x, gradient, k, max(span, 64.0 * math.ulp(x[k])))
        if not 0.1 * before <= max(column.mismatch, MISMATCH_EXACT) <= 10.0 * before:
            column = _search(objective, x, gradient, k, column)
            before = min(max(column.mismatch, MISMATCH_EXACT), 1.0)
        columns.append((column.entries, column.span, before))
    rows, found, mismatches = (np.array(part) for part in zip(*columns, strict=True))
    return Differenced((rows + rows.T) / 2.0, np.array([found, mismatches]))


def hessian_over(objective: Objective, x: Array, gradient: Array, spans: Array) -> Differenced:
    """The same from the spans of a differenced gradient, which are kept unless they are poor."""
    columns = [_column(objective, x, gradient, k, span) for k, span in enumerate(spans)]
    for k, column in enumerate(columns):
        if column.mismatch > MISMATCH_POOR and column.mismatch != MISMATCH_SILENT:
            columns[k] = _shortened(objective, x, gradient, k, column)
    rows, spans, mismatches = (np.array(part) for part in zip(*columns, strict=True))
    return Differenced((rows + rows.T) / 2.0, np.array([spans, mismatches]))


def _shortened(objective: Objective, x: Array, gradient: Array, k: int, best: _Column) -> _Column:
    span = best.span
    for _ in range(SPAN_STEPS_MAX):
        span /= SPAN_FACTOR
        if best.mismatch <= 5.0 * MISMATCH_WANTED or span < 4.0 * math.ulp(x[k]):
            break
        trial = _column(objective, x, gradient, k, span)
        if trial.mismatch < 0.5 * best.mismatch:
            best = trial
        elif best.mismatch < MISMATCH_USELESS or trial.mismatch == MISMATCH_SILENT:
            break
    return best


def _search(objective: Objective, x: Array, gradient: Array, k: int, first: _Column) -> _Column:
    best = _shortened(objective, x, gradient, k, first)
    if best is not first and best.mismatch < MISMATCH_USELESS:
        return best
    span = first.span
    for _ in range(SPAN_STEPS_MAX):
        span *= SPAN_FACTOR
        if best.mismatch <= MISMATCH_EXACT:
            break
        trial = _column(objective, x, gradient, k, span)
        if trial.mismatch <= max(0.5 * best.mismatch, MISMATCH_WANTED):
            best = trial
        elif best.mismatch < MISMATCH_USELESS or trial.mismatch == math.inf:
            break
    return best


def _column(objective: Objective, x: Array, gradient: Array, k: int, span: float) -> _Column:
    above, below = x.copy(), x.copy()
    above[k] += span
    below[k] -= span / 2.0
    up, down = above[k] - x[k], x[k] - below[k]
    rising = (gradient_near(objective, above) - gradient) / up
    falling = (gradient - gradient_near(objective, below)) / down
    entries = (down * rising + up * falling) / (up + down)
    if not np.isfinite(entries).all():
        return _Column(np.zeros_like(x), span, math.inf)
    if rising[k] == falling[k] == 0.0:
        return _Column(entries, span, MISMATCH_SILENT)
    # Two responses of a few units in the last place can agree by chance.
    doubt = max(abs(rising[k] - falling[k]), EPSILON * abs(gradient[k]) / down)
    return _Column(entries, span, min(doubt / abs(entries[k]), 3.0))
