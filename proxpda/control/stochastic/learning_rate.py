"""`learning_rate: auto`. Scaling the loss, or all of x, scales the rate to match."""

import math
from dataclasses import dataclass
from typing import Self

#: η times the curvature stays between these. A lower rate is not safer: a deep network then grows
#: sharper, so that the rate falls again, until it learns nothing more.
RATE_TIMES_CURVATURE = 0.3, 1.2
#: Between them, a step along the gradient is this share of ‖x‖.
STEP_SHARE = 0.0065
#: From one lease to the next. The measurements are two leases old, so a free rate would swing.
RISE_MAX = 1.25
#: A falling curvature is believed slowly: a lease has the weight _MEMORY/round in the estimate.
_MEMORY, _FALL_MAX = 15, 1.5
#: What a blow-up does to the rate, and what each calm lease gives back.
_CUT, _RECOVERY = 0.3, 1.04
#: Below this, steps get lost in the rounding of a float32 model.
_DECAY_MIN = 2.0**-8


@dataclass
class LearningRate:
    #: The agents' mean curvature along their steps.
    curvature: float
    #: The rate that the measurements ask for.
    measured: float
    #: Factors of at most 1, from blow-ups and from windows without progress.
    caution: float = 1.0
    decay: float = 1.0

    @classmethod
    def first(cls, curvature: float, reach: float) -> Self:
        return cls(curvature, _rate_for(curvature, reach))

    @property
    def current(self) -> float:
        return self.caution * self.decay * self.measured

    def observe(self, curvature: float, reach: float, round_: int) -> None:
        """Take in what a lease measured."""
        if curvature > 0.0:
            believed = self.curvature + (curvature - self.curvature) * min(1.0, _MEMORY / round_)
            self.curvature = max(curvature, believed, self.curvature / _FALL_MAX)
        self.measured = min(_rate_for(self.curvature, reach), RISE_MAX * self.measured)
        self.caution = min(1.0, self.caution * _RECOVERY)

    def cut(self) -> None:
        self.caution *= _CUT

    def halve(self) -> None:
        self.decay = max(self.decay / 2.0, _DECAY_MIN)


def reach_of(squared_size: float, scaled_gradient: float) -> float:
    """‖x‖ / ‖D⁻¹g‖, the rate at which one step would be as long as x."""
    reach = math.sqrt(squared_size / scaled_gradient) if scaled_gradient > 0.0 else 0.0
    return reach if math.isfinite(reach) else 0.0


def _rate_for(curvature: float, reach: float) -> float:
    least, most = (bound / curvature for bound in RATE_TIMES_CURVATURE)
    return min(max(STEP_SHARE * reach, least), most)
