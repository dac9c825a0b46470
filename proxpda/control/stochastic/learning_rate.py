"""`learning_rate: auto`. Scaling the loss, or all of x, scales the rate to match."""

import math
from dataclasses import dataclass

#: η times the curvature stays between these.
RATE_TIMES_CURVATURE = 0.03, 0.4
#: Between them, a step along the gradient is this share of ‖x‖. A deep network is flat at its
#: start and sharpens within a few rounds, so the curvature alone would allow far too much.
STEP_SHARE, STEP_SHARE_MAX = 0.003, 0.015
#: The share rises by `STEP_SHARE` over this many rounds.
WARM_UP_ROUNDS = 50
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
    #: ‖x‖ / ‖D⁻¹g‖, the rate at which one step would be as long as x.
    reach: float
    #: Factors of at most 1, from blow-ups and from windows without progress.
    caution: float = 1.0
    decay: float = 1.0

    def at(self, round_: int) -> float:
        least, most = (bound / self.curvature for bound in RATE_TIMES_CURVATURE)
        share = min(STEP_SHARE * (1 + round_ / WARM_UP_ROUNDS), STEP_SHARE_MAX)
        return self.caution * self.decay * min(max(share * self.reach, least), most)

    def observe(self, curvature: float, reach: float, round_: int) -> None:
        """Take in what a lease measured."""
        if curvature > 0.0:
            believed = self.curvature + (curvature - self.curvature) * min(1.0, _MEMORY / round_)
            self.curvature = max(curvature, believed, self.curvature / _FALL_MAX)
        self.reach = reach
        self.caution = min(1.0, self.caution * _RECOVERY)

    def cut(self) -> None:
        self.caution *= _CUT

    def halve(self) -> None:
        self.decay = max(self.decay / 2.0, _DECAY_MIN)


def reach_of(squared_size: float, scaled_gradient: float) -> float:
    reach = math.sqrt(squared_size / scaled_gradient) if scaled_gradient > 0.0 else 0.0
    return reach if math.isfinite(reach) else 0.0
