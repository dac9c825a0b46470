"""How `beta: auto` finishes coupled blocks: Newton's steps on the prices, from sweep to sweep.

It is the proximal point method. Each block has a centre c, and answers prices λ with

    y(λ) = argmin_y f(y) + h(y) + ⟨λ, Ay⟩ + ½‖y − c‖²_P,

where P is σ·D and whatever makes the sum convex. The sum of these minima is concave in λ, and its
gradient is the constraint's residual. Once Newton's steps have made that small, y becomes the
centre and σ falls. With P even a linear cost answers smoothly, and ties have one answer.

Where a block curves down, P stays large and the centres close in slowly. They then *leap*, by
Newton's step for the whole problem, if that is convex within the constraint.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.active_set import solve_separable
from proxpda.convex_term import ConvexTerm
from proxpda.optimality.block_report import BlockReport
from proxpda.records import Record

FIRST_DAMPING, DAMPING_MIN = 0.1, 1e-13
#: Rounding in a price moves a linear variable by that over σ, so the last steps need this much.
PRECISE_DAMPING = 1e-3
#: y becomes the centre once Newton's decrement is below this share of its squared move.
INEXACT_SHARE = 0.1
#: The share of `BlockReport.reference` that is added to the compliance, which may be singular.
FIRST_RIDGE, RIDGE_MIN = 1e-2, 1e-14
#: The sweeps for one centre, the centres, and how often σ may rise because the sweeps ran out.
SWEEPS_MAX, CENTRES_MAX, SETBACKS_MAX = 60, 300, 20
#: After this many points on a line, any that is still uphill will do.
LINE_POINTS = 4
#: A leap may be this many times as long as the last move.
LEAP_MAX = 100.0


class Constrained:
    """The whole problem's Hessian within the rows that hold with equality."""

    def __init__(self, total: BlockReport, prices: Array, cone: ConvexTerm) -> None:
        self._total, self._active = total, ~cone.at_kink(prices)
        matrix = total.compliance.reshape(len(prices), -1)[np.ix_(self._active, self._active)]
        scale = np.sqrt(np.abs(np.diagonal(matrix)))
        scale[scale == 0.0] = 1.0
        self._values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        self._vectors = vectors / scale[:, None]

    @property
    def concave(self) -> int:
        """Its eigenvalues below 0: those of the blocks' H, less those of Σ A·H⁻¹·Aᵀ."""
        return max(int(self._total.negative) - int((self._values < -1e-13).sum()), 0)

    @property
    def price_step(self) -> Array:
        """The prices' part of Newton's step."""
        residual, step = self._total.residual + self._total.leap, np.zeros(len(self._active))
        values = np.where(np.abs(self._values) > 1e-13, self._values, np.inf)
        step[self._active] = self._vectors @ (residual[self._active] @ self._vectors / values)
        return step


@dataclass
class PriceSearch(Record):
    prefix = "check.prices."
    #: The prices to try next, and their σ.
    prices: Array | None = None
    damping: float = FIRST_DAMPING
    ridge: float = FIRST_RIDGE
    sweeps: int = 0
    centres: int = 0
    setbacks: int = 0
    #: The prices at which the last centre was found.
    anchor: Array | None = None
    #: The line is base + length·direction. Its rows of length, slope and value are those of the
    #: base, and of the nearest points before and beyond the top.
    base: Array | None = None
    direction: Array | None = None
    length: float = 1.0
    line: Array | None = None
    line_points: int = 0
    #: The last centre's squared move, and the longest leap from it that is ordered; 0 for none.
    move: float = 0.0
    leap: float = 0.0
    #: The centres to find before the next leap, and the leaps that have failed.
    leap_wait: int = 0
    failed_leaps: int = 0

    @property
    def spent(self) -> bool:
        return self.centres >= CENTRES_MAX or self.setbacks >= SETBACKS_MAX

    def advance(
        self, prices: Array, total: BlockReport | None, row_error: float, cone: ConvexTerm
    ) -> bool:
        """Choose the next prices. `total` is None where some block has no y(λ).

        Returns whether the blocks' answers become their centres.
        """
        self.anchor = prices if self.anchor is None else self.anchor
        self.sweeps += 1
        if total is None:
            if self.line is None or self.sweeps >= SWEEPS_MAX:
                self._set_back()
            else:
                self._shorten(math.nan, math.nan, 0.0)
            return False
        step = self._newton_step(prices, total, total.residual, cone, RIDGE_MIN)
        solved = row_error <= 0.3 or step @ total.residual <= INEXACT_SHARE * total.move
        imprecise = total.error <= 1.0 and self.damping < PRECISE_DAMPING and row_error < 1e6
        if solved or imprecise:
            self._recentre(prices, total, cone)
            return True
        if self.sweeps >= SWEEPS_MAX:
            self._set_back()
        elif self.line is None or self._ends_line(total):
            self._begin_line(prices, total, cone)
        return False

    def _recentre(self, prices: Array, total: BlockReport, cone: ConvexTerm) -> None:
        if total.error <= 1.0:
            self.damping = max(self.damping, PRECISE_DAMPING)
        elif total.damped_move > 1e-4 * total.move:
            fall = 30.0 if self.sweeps <= 2 else 10.0 if self.sweeps <= 10 else 3.0
            fall = min(fall, 3.0) if self.setbacks else fall
            self.damping = max(self.damping / fall, DAMPING_MIN)
        self.ridge = min(max(self.ridge, 1e-9), 1e-4)
        step = self._newton_step(prices, total, total.residual + total.drift, cone, self.ridge)
        if self.leap and total.move > self.move:
            self.failed_leaps += 1
            self.leap_wait = 2**self.failed_leaps
        closing = self.leap or total.move < self.move
        self.move, self.leap, self.leap_wait = total.move, 0.0, max(self.leap_wait - 1, 0)
        constrained = Constrained(total, prices, cone)
        if total.negative and closing and not (self.leap_wait or constrained.concave):
            step, self.leap = constrained.price_step, LEAP_MAX * math.sqrt(total.move)
        self.anchor, self.prices, self.line = prices, cone.clip(prices + step), None
        self.sweeps, self.centres = 0, self.centres + 1

    def _set_back(self) -> None:
        self.damping = max(10.0 * self.damping, FIRST_DAMPING)
        self.prices, self.line, self.ridge = self.anchor, None, FIRST_RIDGE
        self.sweeps, self.setbacks = 0, self.setbacks + 1

    def _begin_line(self, prices: Array, total: BlockReport, cone: ConvexTerm) -> None:
        direction = self._newton_step(prices, total, total.residual, cone, self.ridge)
        start = [0.0, float(direction @ total.residual), total.value]
        self.base, self.direction, self.length, self.line_points = prices, direction, 1.0, 0
        self.line = np.array([start, start, [1.0, math.nan, math.nan]])
        self.prices = cone.clip(prices + direction)

    def _ends_line(self, total: BlockReport) -> bool:
        """Whether this point is near enough to the top; if not, the next on the line is chosen."""
        assert self.line is not None
        assert self.direction is not None
        (_, first, lowest), slope = self.line[0], float(self.direction @ total.residual)
        patient = self.line_points < LINE_POINTS
        if slope >= 0.0:
            ends = self.length == 1.0 or slope <= 0.5 * first or not patient
        else:
            higher = not total.value < lowest - 1e-13 * abs(lowest)
            ends = slope >= -0.5 * first and (higher or not patient)
        if not ends:
            matrix = total.damped_compliance.reshape(len(self.direction), -1)
            self._shorten(slope, total.value, float(self.direction @ matrix @ self.direction))
        elif self.length < 1.0:
            self.ridge = min(self.ridge / max(self.length, 0.1), 1.0)
        elif slope > 1e-3 * first:
            self.ridge = max(self.ridge / (30.0 if slope > 0.9 * first else 10.0), RIDGE_MIN)
        return ends

    def _shorten(self, slope: float, value: float, curvature: float) -> None:
        """Take Newton's step along the line, or else go to where the two tangents cross."""
        assert self.line is not None
        assert self.base is not None
        line = self.line = self.line.copy()
        line[1 if slope > 0.0 else 2] = self.length, slope, value
        (near, rising, low), (far, falling, high) = line[1:]
        width = far - near
        fall = high - low
        if (
            abs(fall) > 1e-6 * abs(low)
            and not 2.0 * falling * width < fall < 2.0 * rising * width
            and falling < 0.0
        ):
            # No concave function has these values and slopes, so some y(λ) has jumped.
            self._set_back()
            return
        share = (self.length + slope / curvature - near) / width if curvature > 0.0 else math.nan
        if not 1e-3 < share < 0.999:
            share = (fall - falling * width) / (rising - falling) / width
            margin = 1e-3 if self.line_points < 2 else 0.1
            fallback = 0.25 if math.isnan(falling) else 0.5
            share = min(max(share, margin), 1.0 - margin) if 0.0 < share < 1.0 else fallback
        self.length, self.line_points = near + share * width, self.line_points + 1
        self.prices = self.base + self.length * self.direction

    def _newton_step(
        self, prices: Array, total: BlockReport, residual: Array, cone: ConvexTerm, ridge: float
    ) -> Array:
        matrix = total.damped_compliance.reshape(len(prices), -1)
        reference = np.where(total.reference > 0.0, total.reference, 1.0)
        matrix = matrix + np.diag(ridge * reference + 1e-13 * np.diagonal(matrix))
        room = ConvexTerm(cone.lower - prices, cone.upper - prices, cone.l1)
        return solve_separable(matrix, -residual, np.zeros_like(prices), room)
