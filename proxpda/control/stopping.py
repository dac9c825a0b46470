"""The scales of a run, against which small means converged and large means blown up."""

from collections.abc import Sequence
from dataclasses import dataclass

from proxpda.steps.measures import Measures

#: The scale-free stop: ‖∇f + Aᵀμ‖ against ‖∇f‖, and the violation and the move against ‖x‖.
STATIONARITY_SHARE = 1e-7
MOTION_SHARE = 1e-8
#: Where ∇f or x tends to zero, this share of its earlier size takes its place.
VANISHED_SHARE = 1e-3
#: A gradient below this share of L‖x‖ is rounding error.
ROUNDING_SHARE = 1e-14
#: Past this many times its first size, or 1, x is taken to be on its way to infinity.
RUNAWAY = 1e20
#: The factor that "far" stands for below.
WILD = 1e3


@dataclass
class StoppingCriterion:
    """All fields are squares, and the largest seen while the run was healthy."""

    squared_gradient: float = 0.0
    size: float = 0.0
    #: Of `level`.
    peak: float = 0.0
    first_size: float = 0.0
    violation: float = 0.0

    def calibrate(self, rows: Sequence[Measures], curvature: float) -> None:
        """Take in rounds that are known to be healthy."""
        for row in rows:
            self.squared_gradient = max(
                self.squared_gradient, row.stationarity, row.squared_gradient
            )
            self.size = max(self.size, row.size)
            self.violation = max(self.violation, row.violation)
            self.peak = max(self.peak, level(row, curvature))
        self.first_size = self.first_size or self.size

    def assume_cold_start(self, rest: Measures, curvature: float) -> None:
        """Near the answer the gap may be rounding error, whose rise is no blow-up.

        `rest` are the measures of agents that stand still.
        """
        self.peak = max(self.peak, rest.stationarity, curvature * (curvature * rest.size))

    def is_settled(self, end: Measures, curvature: float, slack: float = 1.0) -> bool:
        """The scale-free stop, with each share multiplied by `slack`."""
        return self._is_stationary(end, curvature, slack) and self._is_still(end, slack)

    def is_adrift(self, end: Measures, curvature: float) -> bool:
        """Whether x is far from still although f has gone flat."""
        return self._is_stationary(end, curvature, 1.0) and not self._is_still(end, WILD)

    def is_wild(self, end: Measures, curvature: float) -> bool:
        """Whether the agents disagree by far more than their gradients could account for."""
        squared_gradient = max(end.squared_gradient, self.squared_gradient)
        return (
            level(end, curvature) > WILD**2 * squared_gradient and end.violation * WILD > end.size
        )

    def has_run_away(self, end: Measures) -> bool:
        return end.size > RUNAWAY**2 * max(self.first_size, 1.0)

    def _is_stationary(self, end: Measures, curvature: float, slack: float) -> bool:
        squared_gradient = max(end.squared_gradient, VANISHED_SHARE**2 * self.squared_gradient)
        rounding = ROUNDING_SHARE * curvature
        allowed = max(STATIONARITY_SHARE**2 * squared_gradient, rounding * rounding * end.size)
        return end.stationarity <= slack**2 * allowed

    def _is_still(self, end: Measures, slack: float) -> bool:
        size = max(end.size, VANISHED_SHARE**2 * self.size)
        return end.violation + end.move <= (slack * MOTION_SHARE) ** 2 * size


def level(row: Measures, curvature: float) -> float:
    """The gap with both parts in the units of a squared gradient, so that it scales with f."""
    return row.stationarity + curvature * (curvature * row.violation)
