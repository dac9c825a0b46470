"""Tells convergence, drift and oscillation apart, over windows of rounds.

For convex f and a constant β, the residual violation + move falls in every round. Where it
doesn't, x is either drifting downhill, as from a saddle, or going round in circles. Only a drift
lowers the Lagrangian steadily.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from proxpda.steps.measures import Measures

#: Over a window of T rounds, the graph's slowest wave loses about 18/T of the residual's logarithm
#: however large β is. A swing that loses less than this over T is fed by too small a β.
SWING_FADE = 5.0
#: In a metric that suits f, a swing loses 4 to 5 of that logarithm in
#: `ProblemConstants.window_rounds`.
RINGING_FADE = 1.5
#: Keeps the logarithm finite where a constrained run stands still, which counts as being stuck.
RESIDUAL_MIN = 1e-300


@dataclass
class Window:
    """Running sums over consecutive rounds of one β."""

    rounds: int = 0
    log_residuals: float = 0.0
    violation_shares: float = 0.0
    #: The Lagrangian's last value, its net fall, and the length of its path.
    lagrangian: float | None = None
    fall: float = 0.0
    path: float = 0.0
    #: `Measures.pairing` in the window's first and last rounds.
    first_pairing: float | None = None
    pairing: float = 0.0
    #: The least `log_residual` of the earlier windows of this β.
    best: float | None = None
    #: `ProblemConstants.patient`.
    patient: bool = False
    #: Where `patient`, the `share` of the last window of this β: a swing may outlast a window.
    earlier_share: float | None = None

    def add(self, rows: Sequence[Measures]) -> None:
        for row in rows:
            violation, move = _in_metric(row)
            residual = violation + move
            lagrangian = row.objective + row.pairing
            if self.lagrangian is not None:
                self.fall += self.lagrangian - lagrangian
                self.path += abs(self.lagrangian - lagrangian)
            self.lagrangian, self.pairing = lagrangian, row.pairing
            if self.first_pairing is None:
                self.first_pairing = row.pairing
            # A round in which nothing moved, such as a metric's first, shows no trend.
            if residual > 0.0:
                self.rounds += 1
                self.log_residuals += math.log(residual)
                self.violation_shares += violation / residual

    def following(self) -> "Window":
        """The next window, where β stays as it is."""
        best = self.log_residual if self.best is None else min(self.best, self.log_residual)
        earlier_share = self.share if self.patient else None
        return Window(lagrangian=self.lagrangian, best=best, earlier_share=earlier_share)

    @property
    def share(self) -> float:
        """The violation's mean share of the residual."""
        share = self.violation_shares / max(self.rounds, 1)
        return share if self.earlier_share is None else 0.25 * share + 0.75 * self.earlier_share

    @property
    def log_residual(self) -> float:
        return self.log_residuals / self.rounds

    @property
    def imbalance(self) -> float:
        """√(violation / move): large where β is too small, and small where it is too large."""
        share = min(max(self.share, 1e-6), 1.0 - 1e-6)
        return math.sqrt(share / (1.0 - share))

    @property
    def descending(self) -> bool:
        return self.fall > 0.7 * self.path

    @property
    def drifting(self) -> bool:
        """Whether the agents are going downhill together."""
        return self.descending and self.imbalance < 0.5

    @property
    def outrunning(self) -> bool:
        """Whether the Lagrangian fell only because the multipliers reward a growing violation."""
        reward = min(self.first_pairing or 0.0, 0.0) - self.pairing
        return self.descending and reward > self.fall

    @property
    def improving(self) -> bool:
        """Whether there is positive evidence of progress, of either kind."""
        return self.descending or (self.best is not None and self.log_residual < self.best)

    @property
    def stuck(self) -> bool:
        """Whether there is positive evidence of none at all."""
        return self.best is not None and not self.improving

    @property
    def circling(self) -> bool:
        """Whether this window brought no progress of either kind."""
        if self.best is None or (self.descending and self.imbalance < 1.0):
            return False
        # A slow creep is progress, but a swing that barely fades is not.
        least = SWING_FADE / self.rounds if self.imbalance > 0.6 and not self.patient else 1e-4
        return self.best - self.log_residual < least

    def rings(self, window_rounds: int) -> bool:
        """Whether a swing is fading, but far more slowly than a metric should make it."""
        if self.best is None or self.descending or self.imbalance <= 0.8:
            return False
        return (self.best - self.log_residual) * window_rounds < RINGING_FADE * self.rounds


def _in_metric(row: Measures) -> tuple[float, float]:
    """The violation and the move, in the step's metric if it has one."""
    if row.scaled_rows:
        return max(row.metric_violation, RESIDUAL_MIN), max(row.metric_move, RESIDUAL_MIN)
    return max(row.metric_violation or row.violation, 0.0), max(row.metric_move or row.move, 0.0)
