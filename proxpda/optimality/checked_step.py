"""Carries a check's sweeps behind the payloads of ordinary rounds.

In each sweep an agent adds the question to one payload, and its subtree's answer to one. Its parent
is the neighbour from which it first hears the question. In a warm search it is the first neighbour
that is nearer to the root which gathers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.sweep import TRANSIENT, Check, Stage, Sweep
from proxpda.optimality.verdict import Verdict
from proxpda.records import Record
from proxpda.state import without_prefix
from proxpda.steps.base import Control, Neighbourhood, State, Step
from proxpda.steps.measures import Measures

_NOTHING = np.empty(0)
#: An answer begins with the parent's index, and the count of the agents in it.
_ADDRESS = 2


@dataclass
class _Place(Record):
    """An agent's part in the sweep that is under way."""

    prefix = "check.tree."
    #: Its distance from the root that gathers.
    depth: int = -1
    #: Its position among the neighbours.
    parent: int = -1
    question: Array | None = None
    #: The subtree's answer so far, and the agents in it.
    total: Array | None = None
    count: int = 1
    #: Follows the answer of the root that asked, where another gathers.
    root_state: Array | None = None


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
                state = self._check.begin_warm(state, sweep)
        state, extra = self._send(state, sweep, control.round)
        state, payload = (
            (state, _NOTHING) if self._check.held(state) else self._step.propose(state, control)
        )
        added = self._extra_sizes(sweep, sweep.stage(control.round))
        state = state | {"payload_sizes": payload.size + np.array(added, dtype=np.float64)}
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
        state = self._receive(state, extras, sweep, sweep.stage(control.round))
        if sweep.newton and control.last:  # The end of a sweep may have moved the agent.
            row = self._check.held(state) or row
        return state, row

    def _send(self, state: State, sweep: Sweep, round_: int) -> tuple[State, Array]:
        stage, place = sweep.stage(round_), _Place.read(state)
        if stage.phase == 0 or round_ == sweep.first:
            place = self._new_place(state, sweep, stage, first=round_ == sweep.first)
            if sweep.warm and stage.phase >= _answer_phase(place, sweep, stage):
                state = self._answer(state, place, sweep)
        if stage.phase == stage.arrival and not sweep.warm:
            state = self._arrive(self._answer(state, place, sweep), place, sweep)
        extra = [_NOTHING]
        heard = self._place.depth[stage.source] if sweep.warm else place.depth
        if heard == stage.phase < stage.arrival and place.question is not None:
            extra.append(place.question)
        if 0 < place.depth == sweep.rounds - stage.phase and place.total is not None:
            addressee = self._place.neighbours[place.parent]
            extra += [np.array([addressee, place.count]), place.total]
            extra += [] if place.root_state is None else [place.root_state]
            state = self._check.passed_on(state, place.parent, place.total, -1.0)
            place.total = place.root_state = None
        return place.written(state), np.concatenate(extra)

    def _new_place(self, state: State, sweep: Sweep, stage: Stage, *, first: bool) -> _Place:
        if not sweep.warm:
            root = self._place.index == sweep.root
            return _Place(0, question=self._check.ask(state, sweep)) if root else _Place()
        depth, asks = self._place.depth[stage.sink], self._place.depth[stage.source] == 0
        depths = [neighbour[stage.sink] for neighbour in self._place.depths]
        place = _Place(depth, depths.index(depth - 1) if depth else -1)
        if first or asks:
            place.question = self._check.ask(state, sweep)
        if asks and sweep.crossing and not first:
            place.root_state = self._check.root_codec().packed(state)
        return place

    def _answer(self, state: State, place: _Place, sweep: Sweep) -> State:
        assert place.question is not None
        state, place.total = self._check.answer(state, place.question, sweep)
        return state

    def _arrive(self, state: State, place: _Place, sweep: Sweep) -> State:
        assert place.question is not None
        # The agents' reports are added up, so the root before must now fall silent.
        state = Verdict.dropped(state) if sweep.crossing else state
        return self._check.arrive(state, place.question, sweep)

    def _receive(self, state: State, extras: dict[int, Array], sweep: Sweep, stage: Stage) -> State:
        """A warm search acts here, not at the next round's start, to report a round sooner."""
        place, following = _Place.read(state), stage.phase + 1
        answers = self._take_question(place, extras, sweep, stage)
        if sweep.warm and following == _answer_phase(place, sweep, stage):
            state = self._answer(state, place, sweep)
        for neighbour, answer in answers.items():
            if answer.size and answer[0] == self._place.index and place.total is not None:
                subtree, root_state = np.split(answer[_ADDRESS:], [place.total.size])
                place.total = self._check.combine(place.total, subtree)
                place.count += int(answer[1])
                place.root_state = root_state.copy() if root_state.size else place.root_state
                state = self._check.passed_on(state, neighbour, subtree, 1.0)
        if sweep.warm and following == stage.arrival:
            state = self._arrive(state, place, sweep)
        if following < sweep.rounds:
            return place.written(state)
        return _Place.dropped(self._end(state, place, sweep, stage))

    def _take_question(
        self, place: _Place, extras: dict[int, Array], sweep: Sweep, stage: Stage
    ) -> dict[int, Array]:
        """Returns what the extras hold besides it."""
        if stage.phase >= stage.arrival:
            return extras
        answers, size = {}, self._check.sizes(sweep)[0]
        for neighbour, extra in extras.items():
            if sweep.warm and self._place.depths[neighbour][stage.source] != stage.phase:
                answers[neighbour] = extra
                continue
            answers[neighbour] = extra[size:]
            if place.question is None:
                place.question = extra[:size].copy()
                if not sweep.warm:
                    place.depth, place.parent = stage.phase + 1, neighbour
        return answers

    def _end(self, state: State, place: _Place, sweep: Sweep, stage: Stage) -> State:
        assert place.question is not None
        state = self._check.end(state, place.question)
        if place.root_state is not None:
            state = self._check.root_codec().unpacked(state, place.root_state)
        elif sweep.crossing and self._place.depth[stage.source] == 0:
            state = self._check.root_codec().dropped(state)
        if place.depth != 0:
            return state
        assert place.total is not None
        # A sum that lacks an agent must not pass.
        total = place.total if place.count == sweep.agents else place.total * np.nan
        return self._check.conclude(state, place.question, total, sweep)

    def _extra_sizes(self, sweep: Sweep, stage: Stage) -> list[int]:
        """What any agent may add to its payload in this round, from 0 upward."""
        question, answer = self._check.sizes(sweep)
        questions, answers = [0] + [question] * (stage.phase < stage.arrival), [0]
        if stage.phase >= stage.gathering:
            answers.append(_ADDRESS + answer)
            if sweep.crossing:
                answers.append(_ADDRESS + answer + self._check.root_codec().size)
        return sorted({one + other for one in questions for other in answers})


def _answer_phase(place: _Place, sweep: Sweep, stage: Stage) -> int:
    """Whoever can waits until all have the question, so that they compute side by side."""
    return min(stage.arrival, sweep.rounds - place.depth)


def most_added(question: int, answer: int, root_state: int = 0) -> int:
    """To a payload. Only with two roots can one hold both a question and an answer."""
    answer += _ADDRESS
    return question + answer + root_state if root_state else max(question, answer)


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
