"""`learning_rate: auto`. Scaling the loss, or all of x, scales the rate to match."""

import math
from dataclasses import dataclass
from typing import Self

#: η makes a step along the gradient this share of ‖x‖, as long as η times the curvature stays in
#: the range. A rate that followed the curvature alone would let a deep network grow ever sharper.
STEP_SHARE = 0.022
RATE_TIMES_CURVATURE_RANGE = 0.02, 0.5
#: The first rate is this share of the rule's, and it rises by at most this factor in a round.
FIRST_SHARE, RISE_MAX = 0.7, 1.26
#: A falling curvature is believed slowly: a round has the weight _MEMORY/round in the estimate.
_MEMORY, _FALL_MAX = 5.0, 1.085
#: A round's weight in the running geometric mean of the reach.
_REACH_WEIGHT = 0.04
#: What a blow-up does to the rate, and what each calm round gives back.
_CUT, _RECOVERY = 0.3, 1.02
#: A longer lease changes the rate no more than one of this many rounds does.
_ROUNDS_MAX = 8
#: Below this, steps get lost in the rounding of a float32 model.
_DECAY_MIN = 2.0**-8


@dataclass
class LearningRate:
    #: The agents' mean curvature along their steps.
    curvature: float
    #: The running mean of `reach_of`.
    reach: float
    #: The rate that the measurements ask for.
    measured: float
    #: Factors of at most 1, from blow-ups and from windows without progress.
    caution: float = 1.0
    decay: float = 1.0

    @classmethod
    def first(cls, curvature: float, reach: float) -> Self:
        return cls(curvature, reach, FIRST_SHARE * _rate_for(curvature, reach))

    @property
    def current(self) -> float:
        return self.caution * self.decay * self.measured

    def observe(self, curvature: float, reach: float, rounds: int, age: int) -> None:
        """Take in what a lease of `rounds` measured, which ended `age` rounds after the start."""
        steps = min(rounds, _ROUNDS_MAX)
        if curvature > 0.0:
            share = min(1.0, _MEMORY * rounds / age)
            believed = self.curvature + (curvature - self.curvature) * share
            self.curvature = max(curvature, believed, self.curvature / _FALL_MAX**steps)
        share = min(1.0, rounds * max(_REACH_WEIGHT, 1.0 / age)) if self.reach else 1.0
        self.reach = self.reach ** (1.0 - share) * reach**share
        self.measured = min(_rate_for(self.curvature, self.reach), RISE_MAX**steps * self.measured)
        self.caution = min(1.0, self.caution * _RECOVERY**steps)

    def cut(self) -> None:
        self.caution *= _CUT

    def halve(self) -> None:
        self.decay = max(self.decay / 2.0, _DECAY_MIN)


def reach_of(squared_size: float, scaled_gradient: float) -> float:
    """‖x‖ / ‖D⁻¹g‖, the rate at which one step would be as long as x."""
    reach = math.sqrt(squared_size / scaled_gradient) if scaled_gradient > 0.0 else 0.0
    return reach if math.isfinite(reach) else 0.0


def _rate_for(curvature: float, reach: float) -> float:
    least, most = (bound / curvature for bound in RATE_TIMES_CURVATURE_RANGE)
    return max(least, min(STEP_SHARE * reach, most))
