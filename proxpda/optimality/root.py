"""The root's side of a check in which it has the whole objective's model."""

import math
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.optimality.criterion import assess, ratio
from proxpda.optimality.model import Model
from proxpda.optimality.newton import Newton, Search
from proxpda.optimality.trust_region import TrustRegion
from proxpda.optimality.verdict import Progress, Verdict, verdict_of
from proxpda.records import Record
from proxpda.steps.base import State

#: Newton's point is ahead once its step is below this share of the distance to Prox-PDA's iterates.
LEAD_SHARE = 0.1
#: After this many trials Prox-PDA has had its chance, and the agents follow every accepted step.
RACE_TRIALS = 8
#: Where f curves down, the basin is still open. The search then begins again from Prox-PDA's
#: newest iterate, up to this many times.
RESTARTS_MAX = 25

#: Once a step has cut the decrement to this share, the next one is all but sure to be accepted.
FOLLOW_FALL = 0.1

_FAILED = Verdict(checked=True, error=1e100)


@dataclass
class Orders(Record):
    """What Newton's method wants of the agents in the next sweep."""

    prefix = "check.orders."
    #: Move to the point that was checked last.
    adopt: bool = False
    #: The search is over, so nothing more is evaluated.
    finished: bool = False
    trial: Array | None = None
    #: Move to the trial at the end of its sweep, so that its verdict needs no further one.
    follow: bool = False


@dataclass
class _Race(Record):
    prefix = "check.race."
    restarts: int = 0


class Pending(Verdict):
    """The verdict on the point that the agents hold once they have followed the orders."""

    prefix = "check.pending."


def noise_step(state: State, dim: int) -> Array:
    """The distance over which to measure rounding error; zero while the run still improves."""
    progress = Progress.read(state)
    return progress.step if progress.stalls and progress.step is not None else np.zeros(dim)


def judge(state: State, model: Model, apart: Array, other_error: float = 0.0) -> State:
    """Write the verdict on a point from which the agents' own x are up to `apart` away."""
    if not model.finite:
        return _FAILED.written(state)
    progress = Progress.read(state)
    assessment = assess(model, progress.tolerance)
    errors = np.maximum(assessment.errors, ratio(apart, assessment.allowed))
    verdict = verdict_of(model, assessment, errors)
    verdict.error = max(verdict.error, other_error)
    verdict.flattening = progress.note_model(model, assessment)
    return verdict.written(progress.written(state))


def search(
    state: State,
    model: Model,
    start: Array,
    *,
    apart: Array | None = None,
    kind: type[TrustRegion] = TrustRegion,
    warm: bool = False,
) -> State:
    """Take Newton's next decision, and write it as `Orders`.

    While Prox-PDA still runs beside the search, its iterates are up to `apart` from the model's x.
    The agents leave them only for a point that is plainly nearer to the minimiser.

    A `warm` search has few steps to take, so it ends at the first point that passes.
    """
    progress, newton = Progress.read(state), Newton(state, start, kind)
    assessment, verdict = None, _FAILED
    if model.finite:
        assessment = assess(model, progress.tolerance)
        verdict = verdict_of(model, assessment, assessment.errors)
        progress.note_model(model, assessment)
    race, behind = _Race.read(state), False
    if apart is not None and assessment is not None and not assessment.stationary:
        before = Search.read(state)
        if assessment.concave and race.restarts < RESTARTS_MAX:
            race.restarts += 1
            return race.written(Orders().written(Search.dropped(state)))
        step, lead = (norm(move * model.scale) for move in (assessment.step, apart))
        behind = step >= LEAD_SHARE * lead and not before.attempt and before.trials < RACE_TRIALS
    decision = newton.decide(model, assessment, verdict)
    if behind:
        decision = decision._replace(adopt=False)
    if warm and decision.adopt and verdict.passed and newton.has_passed:
        decision = decision._replace(trial=None)
    followed = Orders.read(state).follow
    if not decision.adopt:
        stays = "check.pending.error" in state and not followed
        verdict = Pending.read(state) if stays else _FAILED
    state = Pending(**vars(newton.report(verdict, decision))).written(state)
    orders = Orders(decision.adopt, decision.trial is None, decision.trial)
    if warm and decision.adopt and decision.trial is not None and not verdict.concave:
        orders.follow = progress.decrement < FOLLOW_FALL * progress.earlier_decrement < math.inf
    if followed and decision.adopt:
        state = announce(state)
    return orders.written(newton.written(progress.written(state)))


def announce(state: State) -> State:
    """The agents have followed the orders, so the pending verdict is true of their state."""
    if "check.pending.error" not in state:
        return state
    return Verdict(**vars(Pending.read(state))).written(state)
