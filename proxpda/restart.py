"""Starts a method again from a good x, on any graph, with duals to match.

From zero duals, each agent would first walk off towards its own minimiser. So the agents stand
still for one sweep of a spanning tree, and the dual on each tree edge is set to balance the
subtree below it. Every agent is then left with an equal share of the whole problem's residual.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.checked_step import CheckedStep
from proxpda.optimality.sweep import Check, Sweep
from proxpda.steps.base import Control, Neighbourhood, Restartable, State, Step
from proxpda.steps.measures import Measures

#: The step option of the lease in which the duals are set.
BALANCE = "balance"
_SUMS: Final = "check.sums"
_MEAN: Final = "check.mean"


class RestartedStep:
    """`checked` from `point` on. `step` is the form's own step inside it."""

    def __init__(
        self, step: Restartable, checked: Step, place: Neighbourhood, point: State
    ) -> None:
        self._step, self._checked, self._point = step, checked, point
        self._balance = _Balance(step, len(place.neighbours))
        self._balancing = CheckedStep(step, self._balance, place)
        self.solution, self.scores = checked.solution, checked.scores

    def start(self) -> tuple[State, Array]:
        return self._step.start_at(self._point)

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        return self._checked.meet(state, payloads)

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        if BALANCE not in control.step_options:
            return self._checked.propose(state, control)
        if control.first:
            self._balance.measure(state)
        return self._balancing.propose(state, control)

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        step = self._balancing if BALANCE in control.step_options else self._checked
        return step.absorb(state, payloads, control)


class _Balance(Check):
    """An answer is [a subtree's imbalance, its agents]. The second question is the mean."""

    def __init__(self, step: Restartable, degree: int) -> None:
        self._step, self._degree = step, degree

    def measure(self, state: State) -> None:
        """Nothing moves during the sweep, so once is enough."""
        self._imbalance, self._measures = self._step.imbalance(state)

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        return self._imbalance.size, self._imbalance.size + 1

    def ask(self, state: State, sweep: Sweep) -> Array:
        return state.get(_MEAN, self._imbalance)

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        own = np.append(self._imbalance, 1.0)
        if _SUMS not in state:
            return state | {_SUMS: np.zeros((self._degree, own.size))}, own
        sums = state[_SUMS]
        return self._step.balanced(state, sums[:, :-1] - sums[:, -1:] * question), own

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        sums = state[_SUMS].copy()
        sums[neighbour] = sign * subtree
        return state | {_SUMS: sums}

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        mean: Array = total[:-1] / total[-1]
        return {**state, _MEAN: mean}

    def held(self, state: State) -> Measures:
        return self._measures
