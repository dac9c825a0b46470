"""An estimate of the rounds that a run still needs, from the fall of its gap."""

import math

import numpy as np

from proxpda.arrays import Array

#: The default stop comes at about this share of the first gaps.
_DEFAULT_STOP_SHARE = 1e-15
_ROUNDS_MIN = 20
#: A gap that falls by less than this factor over the rounds looked at shows no trend.
_FALL_MIN = 1.2


def rounds_left(gaps: Array, tolerance: float | None, max_rounds: int) -> int | None:
    """The gap is taken to go on falling as in the last half of the run; None if it did not fall.

    With g₁ and g₂ the largest gaps of the last two quarters, of q rounds each, that takes
    q·log(g₂/target)/log(g₁/g₂) − q more rounds.
    """
    to_limit = max(0, max_rounds - len(gaps))
    if tolerance == 0:
        return to_limit
    if len(gaps) < _ROUNDS_MIN:
        return None
    quarter = len(gaps) // 4
    earlier, later = float(gaps[-2 * quarter : -quarter].max()), float(gaps[-quarter:].max())
    target = tolerance or _DEFAULT_STOP_SHARE * float(np.max(gaps[:2]))
    if not (0 < target < math.inf and 0 < _FALL_MIN * later < earlier < math.inf):
        return None
    quarters = (math.log(later) - math.log(target)) / (math.log(earlier) - math.log(later))
    return min(to_limit, max(1, round(quarter * (quarters - 1))))
