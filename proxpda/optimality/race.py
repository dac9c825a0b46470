"""While Prox-PDA and Newton's steps run side by side, the root decides which is ahead."""

from dataclasses import dataclass

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.optimality.criterion import Assessment
from proxpda.optimality.model import Model
from proxpda.optimality.newton import Decision, Search
from proxpda.optimality.trust_region import TrustRegion
from proxpda.records import Record
from proxpda.steps.base import State

#: Newton's point is ahead once its step is below this share of the distance to Prox-PDA's iterates.
LEAD_SHARE = 0.1
#: After this many trials Prox-PDA has had its chance, and the agents follow every accepted step.
RACE_TRIALS = 8
#: Where f curves down, the basin is still open. The search then begins again from Prox-PDA's
#: newest iterate, up to this many times.
RESTARTS_MAX = 25
#: So it does after a refused trial, if Prox-PDA has meanwhile gone this share of the step's length.
OVERTAKEN_SHARE = 0.5


@dataclass
class _Restarts(Record):
    prefix = "check.race."
    restarts: int = 0


class Race:
    """Built from the root's state before a decision.

    The agents' iterates are up to `apart` from the point that was checked.
    """

    def __init__(self, state: State, apart: Array) -> None:
        self._state, self._apart = state, apart
        self._search, self._restarts = Search.read(state), _Restarts.read(state).restarts

    def begins_again(self, assessment: Assessment, decision: Decision) -> bool:
        """Whether the search is to begin again from the root's newest iterate."""
        if self._restarts >= RESTARTS_MAX:
            return False
        if assessment.concave:
            return True
        if decision.adopt or self._search.attempt or not self._search.trials:
            return False
        region = TrustRegion.read(self._state)
        moved = norm((self._state["x"] - region.centre) * region.scale)
        return moved >= OVERTAKEN_SHARE * region.length

    def begun_again(self) -> State:
        return _Restarts(self._restarts + 1).written(Search.dropped(self._state))

    def is_won(self, model: Model, assessment: Assessment) -> bool:
        """Whether the agents are to leave their iterates for the model's point."""
        if self._search.attempt or self._search.trials >= RACE_TRIALS:
            return True
        return norm(assessment.step * model.scale) < LEAD_SHARE * norm(self._apart * model.scale)
