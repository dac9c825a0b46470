"""Carries a check over a spanning tree, behind the payloads of ordinary rounds.

A sweep takes 2h rounds, where h is the tree's height. In the first h, the root's question
spreads, and an agent's parent is the neighbour from which it first hears it. In the last h, the
answers are added up from the leaves to the root. Each agent adds to its payload once each way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxpda import stored
from proxpda.arrays import Array
from proxpda.optimality.verdict import Verdict
from proxpda.records import Record
from proxpda.scalars import Scalar
from proxpda.state import without_prefix
from proxpda.steps.base import Control, Neighbourhood, State, Step
from proxpda.steps.measures import Measures

#: Every part of a state that belongs to one check has a name that starts so.
TRANSIENT = "check."
_NOTHING = np.empty(0)


class Sweep(NamedTuple):
    """What the controller fixes of a check. It travels in the lease's step options."""

    first: int
    #: The root's `Neighbourhood.index`, and its distance from the farthest agent.
    root: int
    height: int
    agents: int
    #: Whether whole Hessians are summed.
    dense: bool = False
    #: Whether sweep follows sweep, with Newton's steps between them.
    newton: bool = False
    #: Whether some agent has a convex term.
    convex: bool = False
    #: Whether Prox-PDA goes on beside Newton's steps, until they are ahead of it.
    race: bool = False
    #: Whether all agents have just restarted at one point. Each then knows the first question and
    #: its place in the tree, so the first sweep begins half-way.
    warm: bool = False

    @property
    def rounds(self) -> int:
        return max(2 * self.height, 1)

    def step_options(self) -> dict[str, Scalar]:
        kinds = Sweep.__annotations__
        return {key: kinds[name](getattr(self, name)) for name, key in stored.SWEEP.items()}

    @classmethod
    def of(cls, step_options: Mapping[str, Scalar]) -> "Sweep | None":
        return stored.SWEEP.load(cls, step_options) if "check.first" in step_options else None

    def phase(self, round_: int) -> int:
        return (round_ - self.first + self.warm * self.height) % self.rounds

    def covers(self, round_: int) -> bool:
        return round_ >= self.first and (self.newton or round_ < self.first + self.rounds)


class Check:
    """One problem form's question and answer. Each method returns the state that follows."""

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        """The numbers in a question, and in an answer."""
        raise NotImplementedError

    def begin(self, state: State) -> State:
        """Keep what is to be checked, since the iteration goes on meanwhile."""
        return state | {"check.x": state["x"]}

    def begin_warm(self, state: State) -> State:
        """Follows `begin` in a `Sweep.warm`."""
        return state

    def ask(self, state: State) -> Array:
        """The root's question."""
        raise NotImplementedError

    def arrive_warm(self, state: State, question: Array) -> State:
        """Called at every agent of a `Sweep.warm` once the question has reached the last."""
        return state

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        """All agents answer in the same round, once the question has reached the last."""
        raise NotImplementedError

    def combine(self, own: Array, child: Array) -> Array:
        return own + child

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        """A subtree's answer has come from a neighbour (+1), or gone to it (−1)."""
        return state

    def end(self, state: State, question: Array) -> State:
        """Called at every agent once the answers have reached the root."""
        return state

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        """The root writes a `Verdict`."""
        raise NotImplementedError

    def observe(self, state: State) -> State:
        """Called at every lease's end, whether or not a check is under way."""
        return state

    def held(self, state: State) -> Measures | None:
        """The measures of a point at which the iteration waits; None while it runs."""
        return None


@dataclass
class _Place(Record):
    """An agent's part in the sweep that is under way."""

    prefix = "check.tree."
    depth: int = -1
    #: Its position among the neighbours.
    parent: int = -1
    question: Array | None = None
    #: The subtree's answer so far, and the agents in it.
    total: Array | None = None
    count: int = 1


class CheckedStep:
    """A form's step, and the checks that the controller asks for. They change no iterate, except
    where `Sweep.newton` lets the check move the agents."""

    def __init__(self, step: Step, check: Check, place: Neighbourhood) -> None:
        self._step, self._check, self._place = step, check, place
        self.start, self.meet = step.start, step.meet
        self.solution, self.scores = step.solution, step.scores

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        if "check.first" not in control.step_options:
            return self._step.propose(without_check(state) if control.first else state, control)
        sweep, control = _split(control)
        if control.first and control.round <= sweep.first:
            state = without_check(state)
        if not sweep.covers(control.round):
            return self._step.propose(state, control)
        if control.round == sweep.first:
            state = self._check.begin(state)
            if sweep.warm:
                state = self._check.begin_warm(state)
                depth, depths = self._place.depth, self._place.depths
                parent = depths.index(depth - 1) if depth else -1
                state = _Place(depth, parent, self._check.ask(state)).written(state)
        phase = sweep.phase(control.round)
        state, extra = self._send(state, sweep, phase)
        state, payload = (
            (state, _NOTHING) if self._check.held(state) else self._step.propose(state, control)
        )
        longer = payload.size + numbers_added(*self._check.sizes(sweep))[phase >= sweep.height]
        state = state | {"payload_sizes": np.array([payload.size, longer], dtype=np.float64)}
        return state, np.concatenate([payload, extra]) if extra.size else payload

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        if "check.first" not in control.step_options:
            state, row = self._step.absorb(state, payloads, control)
            return (self._check.observe(state) if control.last else state), row
        sweep, control = _split(control)
        if sweep.covers(control.round):
            state, row = self._absorb_both(state, payloads, control, sweep)
        else:
            state, row = self._step.absorb(state, payloads, control)
        if not control.last:
            return state, row
        verdict = {name: float(value) for name, value in vars(Verdict.read(state)).items()}
        return self._check.observe(state), Measures(*row)._replace(**verdict)

    def _absorb_both(
        self, state: State, payloads: Sequence[Array], control: Control, sweep: Sweep
    ) -> tuple[State, Sequence[float]]:
        state = state.copy()
        size = int(state.pop("payload_sizes")[0])
        row: Sequence[float] | None = self._check.held(state)
        if row is None:
            state, row = self._step.absorb(state, [one[:size] for one in payloads], control)
        extras = {j: one[size:] for j, one in enumerate(payloads) if one.size > size}
        state = self._receive(state, extras, sweep, sweep.phase(control.round))
        if sweep.newton and control.last:  # The end of a sweep may have moved the agent.
            row = self._check.held(state) or row
        return state, row

    def _send(self, state: State, sweep: Sweep, phase: int) -> tuple[State, Array]:
        place = _Place.read(state)
        if phase == 0:
            root = self._place.index == sweep.root
            place = _Place(0, question=self._check.ask(state)) if root else _Place()
        if phase == sweep.height:
            assert place.question is not None
            state, place.total = self._check.answer(state, place.question, sweep)
        extra = _NOTHING
        if phase < sweep.height and place.depth == phase and place.question is not None:
            extra = place.question
        elif place.depth > 0 and place.depth == sweep.rounds - phase and place.total is not None:
            addressee = self._place.neighbours[place.parent]
            extra = np.concatenate([[addressee, place.count], place.total])
            state = self._check.passed_on(state, place.parent, place.total, -1.0)
            place.total = None
        return place.written(state), extra

    def _receive(self, state: State, extras: dict[int, Array], sweep: Sweep, phase: int) -> State:
        place = _Place.read(state)
        for neighbour, extra in extras.items():
            if phase < sweep.height:
                if place.question is None:
                    place = _Place(phase + 1, neighbour, extra.copy())
            elif extra[0] == self._place.index and place.total is not None:
                place.total = self._check.combine(place.total, extra[2:])
                place.count += int(extra[1])
                state = self._check.passed_on(state, neighbour, extra[2:], 1.0)
        if sweep.warm and phase == sweep.height - 1 and place.question is not None:
            state = self._check.arrive_warm(state, place.question)
        if phase < sweep.rounds - 1:
            return place.written(state)
        if place.question is not None:
            state = self._check.end(state, place.question)
        if place.depth == 0:
            assert place.question is not None
            assert place.total is not None
            # A sum that lacks an agent must not pass.
            total = place.total if place.count == sweep.agents else place.total * np.nan
            state = self._check.conclude(state, place.question, total, sweep)
        return _Place.dropped(state)


def numbers_added(question: int, answer: int) -> tuple[int, int]:
    """To a payload on the way down, and on the way up, where the addressee and a count go too."""
    return question, 2 + answer


def without_check(state: State) -> State:
    return without_prefix(state, TRANSIENT) if "check.x" in state else state


def _split(control: Control) -> tuple[Sweep, Control]:
    """The sweep, and the control as the form's step would have had it without one."""
    sweep = Sweep.of(control.step_options)
    assert sweep is not None
    step_options = {
        name: value
        for name, value in control.step_options.items()
        if not name.startswith(TRANSIENT)
    }
    return sweep, control._replace(step_options=step_options)
