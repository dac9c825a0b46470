"""What the root of the tree concludes from a check, and remembers for the next."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.criterion import STALLED, STRICT, Assessment, Tolerance, undetermined
from proxpda.optimality.model import Model
from proxpda.records import Record
from proxpda.steps.measures import Measures

#: A run has stalled once this many checks in a row have not halved the decrement.
STALLS = 2


@dataclass
class Verdict(Record):
    """The fields of `Measures` that tell of a check."""

    prefix = "check.verdict."
    checked: bool = False
    #: The worst error over its allowance, and that variable's position, or −1 if it has none.
    error: float = 0.0
    worst: int = 0
    #: The directions in which f is flat, and in which it curves down.
    flat: int = 0
    concave: int = 0
    #: The variables that have moved to where f no longer depends on them.
    undetermined: int = 0
    #: Whether f has grown flatter along the way that x should go.
    flattening: bool = False
    #: Whether Newton's steps have run off, and whether they are over.
    ran_off: bool = False
    finished: bool = False
    #: Not 0 if no point meets all constraints: by how much `worst`, a variable or a row, misses.
    infeasible: float = 0.0

    @classmethod
    def of(cls, measures: Measures) -> Self:
        """A row of measures holds floats alone; here each has its own type again."""
        return cls(
            **{name: type(zero)(getattr(measures, name)) for name, zero in vars(cls()).items()}
        )

    @property
    def passed(self) -> bool:
        return self.checked and self.error <= 1.0 and not (self.concave or self.undetermined)

    def ends_run(self, objective: float, *, ran_off: bool) -> bool:
        """Whether the run has converged, given whether Newton's steps have ever run off."""
        if ran_off and (self.flat or self.undetermined):
            return False
        # A loss that has reached zero is flat at a true minimiser.
        return self.passed or (objective == 0.0 and self.error <= 1.0 and not self.concave)


def verdict_of(model: Model, assessment: Assessment, errors: Array) -> Verdict:
    silent = undetermined(model)
    return Verdict(
        checked=True,
        error=float(errors.max()),
        worst=int((silent if silent.any() else errors).argmax()),
        flat=assessment.flat,
        concave=assessment.concave,
        undetermined=int(silent.sum()),
    )


@dataclass
class CheckHistory(Record):
    """How the last checks went."""

    prefix = "progress."
    decrement: float = math.inf
    earlier_decrement: float = math.inf
    stalls: int = 0
    #: The last check's Newton step, and the curvature along that.
    step: Array | None = None
    curvature: float = 0.0

    @property
    def tolerance(self) -> Tolerance:
        return STALLED if self.stalls >= STALLS else STRICT

    def note(self, decrement: float) -> None:
        # Rounding error goes up and down, so the check before the last counts as well.
        stalled = decrement >= 0.5 * min(self.decrement, self.earlier_decrement)
        self.stalls = self.stalls + 1 if stalled and decrement >= 0.1 * self.decrement else 0
        self.earlier_decrement, self.decrement = self.decrement, decrement

    def note_model(self, model: Model, assessment: Assessment) -> bool:
        """Take in a check. Returns whether f has grown flatter along the way that x should go.

        That tells a run-off from a narrow valley, whose curvature stays.
        """
        self.note(assessment.decrement)
        before = np.zeros_like(model.x) if self.step is None else self.step
        flattening = 0.0 <= model.curvature_along(before) < 0.97 * self.curvature
        self.step, self.curvature = assessment.step, model.curvature_along(assessment.step)
        return flattening
