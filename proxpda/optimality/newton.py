"""How `beta: auto` finishes: Newton's steps from one check to the next, until a point passes."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.optimality.criterion import Assessment
from proxpda.optimality.model import Model
from proxpda.optimality.trust_region import POOR_GAIN, TrustRegion
from proxpda.optimality.verdict import Verdict
from proxpda.records import Record
from proxpda.steps.base import State


class Attempt(IntEnum):
    """Where Newton's method starts. Each is tried only if those before it found no minimiser."""

    #: Where Prox-PDA has got to.
    ITERATE = 0
    #: The run's start, with short steps: a long one can end on a plateau.
    START = 1
    #: The lowest point so far.
    BEST = 2


TRIALS_MAX = {Attempt.ITERATE: 100, Attempt.START: 400, Attempt.BEST: 400}
#: The first radius from the start, as a share of the scaled gradient.
CAUTION = 0.1
#: An attempt ends after this many trials in a row that were refused.
REFUSALS_MAX = 16
#: x is running off after this many steps that are no shorter than the last, into ever flatter
#: ground. The second number is enough where the ground has become wholly flat.
RUN_OFF_STEPS, RUN_OFF_STEPS_FLAT = 40, 12


class Decision(NamedTuple):
    #: Whether the agents move to the point that was just checked.
    adopt: bool
    #: The next point to check; None ends the search.
    trial: Array | None


@dataclass
class Search(Record):
    prefix = "check.search."
    attempt: int = 0
    trials: int = 0
    refusals: int = 0
    flattening_steps: int = 0
    last_length: float = 0.0
    #: The flat directions at the attempt's first point.
    first_flat: int = 0
    ran_off: bool = False
    #: The point that the agents hold, and whether it has passed.
    best: Array | None = None
    best_value: float = math.inf
    passed: bool = False


class Newton:
    """Built from the root's state for one decision; `written` gives the state that follows."""

    def __init__(self, state: State, start: Array, kind: type[TrustRegion] = TrustRegion) -> None:
        self._kind = kind
        self._search, self._start = Search.read(state), start
        self._region = kind.read(state) if self._search.trials else None

    @property
    def has_passed(self) -> bool:
        return self._search.passed

    def written(self, state: State) -> State:
        state = self._region.written(state) if self._region else TrustRegion.dropped(state)
        return self._search.written(state)

    def report(self, verdict: Verdict, decision: Decision) -> Verdict:
        """What the controller is told, given the verdict on the point that the agents hold."""
        finished = decision.trial is None
        checked = self._search.passed or finished
        return replace(verdict, checked=checked, finished=finished, ran_off=self._search.ran_off)

    def decide(self, model: Model, assessment: Assessment | None, verdict: Verdict) -> Decision:
        """`assessment` is None where the model is not finite."""
        search, region = self._search, self._region
        search.trials += 1
        if search.passed:
            # One step past the check costs little, and usually doubles the digits.
            return Decision(verdict.passed, None)
        if assessment is None:
            return self._retry(self._region, -math.inf) if region else self._next_attempt(False)
        if region is None:
            search.first_flat = assessment.flat
            return self._accept(model, assessment, verdict, math.inf)
        gain = region.gain(model)
        # A point at the rounding error of a minimiser need not look lower.
        if verdict.passed and model.value <= region.value + 1e-3 * abs(region.value):
            gain = 1.0
        if gain < POOR_GAIN and (corrected := region.correct(model)) is not None:
            return Decision(False, corrected)
        if gain > 0.0:
            return self._accept(model, assessment, verdict, gain)
        return self._retry(region, gain)

    def _accept(
        self, model: Model, assessment: Assessment, verdict: Verdict, gain: float
    ) -> Decision:
        search, before = self._search, self._region
        scale = model.scale if before is None else np.maximum(before.scale, model.scale)
        region = self._region = self._kind.around(model, assessment, scale)
        if before is None:
            region.radius = self._first_radius(model, assessment)
        else:
            region.radius = before.next_radius(gain)
            self._watch_run_off(model, before)
        if region.saddle:
            # Long enough for the fall of f to show.
            visible = math.sqrt(1e-4 * abs(model.value) / abs(region.values[0]))
            region.radius = max(region.radius, visible) or 1e-2 * norm(scale)
        adopt = search.attempt != Attempt.START or model.value < search.best_value
        if adopt:
            search.best, search.best_value = model.x, model.value
        search.refusals = 0

        # Where f has lost a direction on the way, a better point often lies elsewhere.
        degenerate = assessment.stationary and bool(
            verdict.undetermined or assessment.flat > search.first_flat
        )
        if search.flattening_steps >= (RUN_OFF_STEPS_FLAT if degenerate else RUN_OFF_STEPS):
            search.ran_off = True
            return self._next_attempt(adopt)
        if (degenerate and not region.saddle) or (verdict.passed and not adopt):
            return self._next_attempt(adopt)
        search.passed = verdict.passed
        return self._go_on(region, adopt)

    def _retry(self, region: TrustRegion | None, gain: float) -> Decision:
        assert region is not None
        self._search.refusals += 1
        region.radius = region.next_radius(gain)
        return self._go_on(region, False)

    def _go_on(self, region: TrustRegion, adopt: bool) -> Decision:
        search = self._search
        spent = search.trials >= TRIALS_MAX[Attempt(search.attempt)]
        if not search.passed and (spent or search.refusals >= REFUSALS_MAX):
            return self._next_attempt(adopt)
        return Decision(adopt, region.trial())

    def _next_attempt(self, adopt: bool) -> Decision:
        old = self._search
        self._region = None
        self._search = Search(
            old.attempt + 1, ran_off=old.ran_off, best=old.best, best_value=old.best_value
        )
        if old.attempt == Attempt.ITERATE:
            return Decision(adopt, self._start)
        return Decision(
            adopt, old.best if old.attempt == Attempt.START and not old.ran_off else None
        )

    def _first_radius(self, model: Model, assessment: Assessment) -> float:
        slope = norm(model.gradient / model.scale)
        if self._search.attempt == Attempt.START:
            return CAUTION * slope
        return slope if assessment.concave else max(slope, norm(assessment.step * model.scale))

    def _watch_run_off(self, model: Model, region: TrustRegion) -> None:
        search = self._search
        flatter = 0.0 <= model.curvature_along(model.x - region.centre) < 0.7 * region.curvature
        if flatter and region.length >= 0.9 * search.last_length:
            search.flattening_steps += 1
        else:
            search.flattening_steps = max(search.flattening_steps - 2, 0)
        search.last_length = region.length
