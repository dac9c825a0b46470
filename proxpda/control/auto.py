"""The rule of `beta: auto`. Every kind of change has a budget, so β ends up constant."""

from dataclasses import dataclass, replace

from proxpda.control.constants import ProblemConstants
from proxpda.control.trend import Window
from proxpda.steps.options import AutoOptions, MetricKind

CUTS_MAX = 60
RAISES_MAX = 200
ROLLBACKS_MAX = 10
#: Rollbacks in a row, with no sound lease between them.
STREAK_MAX = 5

#: β rises when `Window.imbalance` is above the first of these, and falls when it is below the
#: second. A metric has already put β about right, so it takes more to cut it.
RAISE_ABOVE = 1.5
CUT_BELOW = 0.5
METRIC_CUT_BELOW = 0.2
#: Below this, β is so plainly too large that an earlier blow-up no longer holds it up.
DROP_FLOOR_BELOW = 0.1
#: A gradient step's β stays above this share of `Measures.stiffness`. The safe share is the worst
#: case, of equally stiff agents on a bipartite graph. The bold one holds until it causes trouble.
SAFE_SHARE, BOLD_SHARE = 1.05, 0.6
#: Stiffness costs a gradient, so after the first rounds it is measured once in a period.
PROBE_ALWAYS_ROUNDS, PROBE_PERIOD = 300, 50
RELAXATION = 1.6
#: A proximal weight outweighs the agent's negative curvature about this many times.
GUARD = 3.0
#: Negative curvature feeds a swing, so each window of ringing doubles the guard, up to a limit.
RINGINGS_MAX = 2
#: The exact step stops at this share of its first residual; more digits save no rounds.
SUBPROBLEM_CUT = 1e-3


@dataclass
class AutoBeta:
    beta: float
    #: `ProblemConstants.metric`, which outlives a change of the graph.
    metric: MetricKind | None
    #: A blow-up has shown that β must stay above this.
    floor: float = 0.0
    #: Whether the floor has been dropped, which happens once: the trouble may have been local.
    floor_dropped: bool = False
    #: The latest `Measures.stiffness`.
    stiffness: float = 0.0
    #: After circling, β is not cut before this round.
    hold_until: int = 0
    circles: int = 0
    ringings: int = 0
    #: Whether β has had to rise again after a cut.
    overcut: bool = False
    cuts: int = 0
    raises: int = 0
    rollbacks: int = 0
    streak: int = 0

    def __post_init__(self) -> None:
        self.metric = self.metric and MetricKind(self.metric)  # A journal holds its value.

    def options(self, constants: ProblemConstants, rounds: range) -> AutoOptions:
        """What the steps do in these rounds, beyond the paper's iteration."""
        if constants.method.linearised and not self.metric:
            crosses = (rounds.stop - 1) // PROBE_PERIOD > (rounds.start - 1) // PROBE_PERIOD
            return AutoOptions(probe=crosses or rounds.start <= PROBE_ALWAYS_ROUNDS)
        if not self.metric:
            return AutoOptions(cut=SUBPROBLEM_CUT)
        # Over-relaxation feeds an oscillation, so each one met halves it.
        troubles = min(self.circles + self.rollbacks, 8)
        relaxation, guard = 1.0 + (RELAXATION - 1.0) / 2**troubles, GUARD * 2**self.ringings
        common = AutoOptions(cut=SUBPROBLEM_CUT, metric=self.metric, relaxation=relaxation)
        if self.metric is MetricKind.BLOCK_SCALES:
            return replace(common, guard=guard, listening=constants.listening)
        guard /= min(self.beta, constants.beta_auto)
        return replace(common, guard=guard, curvature=constants.curvature)

    def keep_stable(self, stiffness: float) -> None:
        """Raise β as soon as an agent meets more curvature than it can bear."""
        self.streak = 0
        self.stiffness = stiffness or self.stiffness
        least = stiffness * (BOLD_SHARE if self.cuts and not self.overcut else SAFE_SHARE)
        if self.beta < 0.95 * least:
            self._raise_to(1.15 * least)

    def review(self, window: Window, round_: int, constants: ProblemConstants) -> None:
        """Adjust β, or the guard, after a full window."""
        imbalance = window.imbalance
        cut_below = METRIC_CUT_BELOW if self.metric else CUT_BELOW
        factor = min(max(imbalance, 0.25), 4.0) ** 0.7
        if window.circling:
            self.circles += 1
            self.overcut = self.cuts > 0
            self.hold_until = round_ + window.rounds * 2 ** min(self.circles + 1, 30)
            self._raise_to(self.beta * max(factor, 2.0))
        elif imbalance > RAISE_ABOVE:
            self.overcut = self.cuts > 0
            self._raise_to(self.beta * factor)
        elif self.metric and self.ringings < RINGINGS_MAX and window.rings(constants.window_rounds):
            self.ringings += 1
        elif window.outrunning:
            # The multipliers move at a pace set by β, and a cut would leave them further behind.
            return
        elif imbalance < cut_below and window.improving and round_ >= self.hold_until:
            if self.floor and not self.floor_dropped and imbalance < DROP_FLOOR_BELOW:
                self.floor, self.floor_dropped = 0.0, True
            stable = self.stiffness * (SAFE_SHARE if self.overcut else BOLD_SHARE)
            target = max(self.beta * factor, stable, self.floor, constants.beta_floor)
            if target < 0.85 * self.beta and self.cuts < CUTS_MAX:
                self.beta, self.cuts = target, self.cuts + 1

    def roll_back(self, failed: float) -> bool:
        """Raise β after a blow-up at `failed`; False once that has been tried enough."""
        if self.rollbacks >= ROLLBACKS_MAX or self.streak >= STREAK_MAX:
            return False
        self.rollbacks += 1
        self.streak += 1
        self.overcut = self.cuts > 0
        self.floor = 2.0 * failed
        self.beta = max(self.beta, failed * 4.0**self.streak)
        return True

    def _raise_to(self, beta: float) -> None:
        if self.raises < RAISES_MAX:
            self.beta, self.raises = beta, self.raises + 1
