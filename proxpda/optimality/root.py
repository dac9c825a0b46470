"""The root's side of a check in which it has the whole objective's model."""

import math
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.criterion import assess, ratio
from proxpda.optimality.model import Model
from proxpda.optimality.newton import Newton
from proxpda.optimality.race import Race
from proxpda.optimality.verdict import CheckHistory, Verdict, verdict_of
from proxpda.records import Record
from proxpda.steps.base import State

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


class Pending(Verdict):
    """The verdict on the point that the agents hold once they have followed the orders."""

    prefix = "check.pending."


def noise_step(state: State, dim: int) -> Array:
    """The distance over which to measure rounding error; zero while the run still improves."""
    progress = CheckHistory.read(state)
    return progress.step if progress.stalls and progress.step is not None else np.zeros(dim)


def judge(state: State, model: Model, apart: Array, other_error: float = 0.0) -> State:
    """Write the verdict on a point from which the agents' own x are up to `apart` away."""
    if not model.finite:
        return _FAILED.written(state)
    progress = CheckHistory.read(state)
    assessment = assess(model, progress.tolerance)
    errors = np.maximum(assessment.errors, ratio(apart, assessment.allowed))
    verdict = verdict_of(model, assessment, errors)
    verdict.error = max(verdict.error, other_error)
    verdict.flattening = progress.note_model(model, assessment)
    return verdict.written(progress.written(state))


def search(state: State, model: Model, newton: Newton, race: Race | None) -> State:
    """Take Newton's next decision, and write it as `Orders`.

    There is a `race` while Prox-PDA still runs beside the search.
    """
    progress, assessment, verdict = CheckHistory.read(state), None, _FAILED
    if model.finite:
        assessment = assess(model, progress.tolerance)
        verdict = verdict_of(model, assessment, assessment.errors)
        progress.note_model(model, assessment)
    decision = newton.decide(model, assessment, verdict)
    if race and assessment and not assessment.stationary:
        if race.begins_again(assessment, decision):
            return Orders().written(race.begun_again())
        decision = decision._replace(adopt=decision.adopt and race.is_won(model, assessment))
    followed = Orders.read(state).follow
    if not decision.adopt:
        stays = "check.pending.error" in state and not followed
        verdict = Pending.read(state) if stays else _FAILED
    state = Pending(**vars(newton.report(verdict, decision))).written(state)
    orders = Orders(decision.adopt, decision.trial is None, decision.trial)
    if orders.adopt and not (orders.finished or verdict.concave or newton.has_passed):
        orders.follow = progress.decrement < FOLLOW_FALL * progress.earlier_decrement < math.inf
    if followed and decision.adopt:
        state = announce(state)
    return orders.written(newton.written(progress.written(state)))


def announce(state: State) -> State:
    """The agents have followed the orders, so the pending verdict is true of their state."""
    if "check.pending.error" not in state:
        return state
    return Verdict(**vars(Pending.read(state))).written(state)
