"""Tells, from a noisy objective, whether a run still gains anything."""

import math
from dataclasses import dataclass, field

import numpy as np

from proxpda.arrays import Array

#: Windows double in length up to this, and later each is a share of the rounds before it.
WINDOW_ROUNDS, WINDOW_SHARE = 50, 0.2
FIRST_WINDOW_ROUNDS = 10
#: Until the agents agree, each fits its own rows too well, and the objective says little.
PATIENCE_ROUNDS = 200
#: A change counts if it exceeds this many standard errors, and this share of the objective's
#: size or of its fall since the start, whichever is less.
STANDARD_ERRORS, CHANGE_SHARE = 2.0, 1e-3
#: A plateau is this many windows in a row with no change that counts.
FLAT_WINDOWS = 3
#: A mean within the range of this many before it is no change, but the noise of the iterates.
RECENT_WINDOWS = 4


def next_window_end(last_end: int) -> int:
    length = max(min(last_end, WINDOW_ROUNDS), WINDOW_SHARE * last_end, FIRST_WINDOW_ROUNDS)
    return last_end + int(length)


@dataclass
class Plateau:
    """Compares the objective's mean over each window of rounds with that of the one before."""

    start: float
    #: The last window's mean, and the variance of that mean.
    level: float
    variance: float = 0.0
    flat_windows: int = 0
    #: The means of the last windows that ended after `PATIENCE_ROUNDS`.
    recent: list[float] = field(default_factory=list)
    #: The end of the last window whose mean had changed.
    changed_at: int = 0
    #: The open window's values: their number, and the sums of value − `level` and of its square.
    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    @property
    def reached(self) -> bool:
        return self.flat_windows >= FLAT_WINDOWS

    def add(self, values: Array) -> None:
        offsets = values - self.level
        self.count += offsets.size
        self.total += float(offsets.sum())
        self.squares += float(np.square(offsets).sum())

    def close(self, round_: int, age: int) -> bool:
        """End the open window. Returns whether it has stalled: the objective did not fall."""
        change = self.total / self.count
        variance = max(self.squares / self.count - change * change, 0.0) / self.count
        self.level += change
        noise = STANDARD_ERRORS * math.sqrt(variance + self.variance)
        margin = max(noise, CHANGE_SHARE * min(abs(self.level), abs(self.start - self.level)))
        self.variance, self.count, self.total, self.squares = variance, 0, 0.0, 0.0
        before = self.recent or [self.level - change]
        if age >= PATIENCE_ROUNDS:
            self.recent = [*self.recent, self.level][-RECENT_WINDOWS:]
        if age >= PATIENCE_ROUNDS and min(before) - margin <= self.level <= max(before) + margin:
            self.flat_windows += 1
        else:
            self.flat_windows, self.changed_at = 0, round_
        return age >= PATIENCE_ROUNDS and change >= -margin
