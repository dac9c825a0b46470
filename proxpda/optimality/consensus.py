"""The check of a consensus problem: every agent describes its objective at the root's x."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Final, NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.differences import value_and_gradient_near
from proxpda.objective import Objective
from proxpda.optimality import root
from proxpda.optimality.model import Model
from proxpda.optimality.newton import Newton, Search
from proxpda.optimality.probes import SAMPLES, measure_hessian, measure_noise
from proxpda.optimality.race import Race
from proxpda.optimality.record_codec import RecordCodec
from proxpda.optimality.remainder import Margins
from proxpda.optimality.sweep import Check, Sweep
from proxpda.optimality.trust_region import TrustRegion
from proxpda.optimality.verdict import CheckHistory, Verdict
from proxpda.records import Record
from proxpda.state import without
from proxpda.steps.base import Neighbourhood, State
from proxpda.steps.consensus import restarted
from proxpda.steps.measures import Measures
from proxpda.steps.metric import PlainMetric

_TRIANGLES = PlainMetric(dense=True)
#: Present while the agent holds a point that has only come down the tree.
REMAINDER: Final = "check.remainder"


@dataclass
class Trial(Record):
    """The point last checked, as a state of Prox-PDA that the agent can move to."""

    prefix = "check.trial."
    x: Array
    value: float
    gradient: Array
    #: On a tree edge, the dual balances the gradient of the subtree below. Only the root is then
    #: left with a residual, which is the whole gradient.
    duals: Array
    #: In a `Sweep.warm`, for the next point's remainder.
    hessian: Array | None = None


class _Last(Trial):
    """The trial before, from when the agent answers the next question until all have it."""

    prefix = "check.last."


class Question(NamedTuple):
    """The first three are the root's `Orders`."""

    adopt: bool
    follow: bool
    finished: bool
    x: Array
    #: The step over which to measure rounding error.
    noise_step: Array

    def packed(self) -> Array:
        return np.concatenate([self[:3], self.x, self.noise_step])

    @classmethod
    def unpacked(cls, numbers: Array, dim: int) -> "Question":
        adopt, follow, finished = map(bool, numbers[:3])
        return cls(adopt, follow, finished, *numbers[3 : 3 + 2 * dim].reshape(2, dim))


class _Answer(NamedTuple):
    """The first two combine by their largest, and the others by their sum."""

    #: |x_i − x|.
    apart: Array
    hessian_error: Array
    value: Array
    gradient: Array
    squared_gradient: Array
    #: [terms, noise, the Hessian's triangle], or without a dense Hessian [noise², its diagonal].
    rest: Array

    @classmethod
    def unpacked(cls, numbers: Array, dim: int) -> "_Answer":
        return cls(*np.split(numbers, np.cumsum([dim, 1, 1, dim, dim])))


def sizes(dim: int, *, dense: bool) -> tuple[int, int]:
    """The numbers in a question and in an answer."""
    answer = 2 + 3 * dim + (2 * SAMPLES * dim + dim * (dim + 1) // 2 if dense else 2 * dim)
    return 3 + 2 * dim, answer


@cache
def root_codec(dim: int, region: type[TrustRegion]) -> RecordCodec:
    """All that a root knows of Newton's search. Beside the region it holds three vectors."""
    records = root.Orders, root.Pending, Search, CheckHistory, region
    return RecordCodec(records, 3 * dim + region.entries(dim))


class ConsensusCheck(Check):
    _region = TrustRegion

    def __init__(self, objective: Objective, place: Neighbourhood) -> None:
        self._objective, self._dim = objective, objective.dim
        self._degree = len(place.neighbours)
        self._weights = np.random.default_rng(place.index).normal(size=(SAMPLES, 1))

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        question, answer = sizes(self._dim, dense=sweep.dense)
        return question + sweep.warm * (self._dim + 1), answer

    def root_codec(self) -> RecordCodec:
        return root_codec(self._dim, self._region)

    def begin_warm(self, state: State, sweep: Sweep) -> State:
        """The agents wait at the first point, and take its duals once they are known."""
        x, duals = state["x"], state["duals"]
        state = restarted(state, x, *value_and_gradient_near(self._objective, x), duals)
        return root.Orders(follow=not sweep.convex).written(state) | {"check.holding": np.ones(1)}

    def ask(self, state: State, sweep: Sweep) -> Array:
        orders = root.Orders.read(state)
        x = state["x"] if orders.trial is None else orders.trial
        step = root.noise_step(state, self._dim)
        question = Question(orders.adopt, orders.follow, orders.finished, x, step).packed()
        if not sweep.warm:
            return question
        allows = "check.margins.gradient" in state
        margins = Margins.read(state) if allows else Margins(np.zeros(self._dim))
        return np.concatenate([question, margins.packed()])

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        _, _, finished, x, step = Question.unpacked(question, self._dim)
        if "check.trial.x" in state:
            state = _Last(**vars(Trial.read(state))).written(state)
        if finished:
            return Trial.dropped(state), np.zeros(self.sizes(sweep)[1])
        value, gradient = value_and_gradient_near(self._objective, x)
        hessian, error, state = measure_hessian(
            self._objective, x, gradient, state, dense=sweep.dense
        )
        noise = np.zeros((SAMPLES if sweep.dense else 1, self._dim))
        if step.any() or not sweep.dense:
            travel = np.abs(x - self._objective.start)
            noise = measure_noise(self._objective, x, gradient, travel, step)
        rest = [(noise * noise).mean(axis=0), hessian]
        if sweep.dense:
            rest = [(self._weights * gradient).ravel(), noise.ravel(), _TRIANGLES.pack(hessian)]
        if sweep.newton:
            duals = np.zeros((self._degree, self._dim))
            state = Trial(x, value, gradient, duals, hessian if sweep.warm else None).written(state)
        apart = np.abs(state["x" if sweep.race and sweep.newton else "check.x"] - x)
        return state, np.concatenate([apart, [error, value], gradient, gradient**2, *rest])

    def arrive(self, state: State, question: Array, sweep: Sweep) -> State:
        if Question.unpacked(question, self._dim).adopt:
            state = _adopted(state, _Last.read(state))
        state = root.announce(state)
        if sweep.warm:
            first = sizes(self._dim, dense=sweep.dense)[0]
            margins = Margins.unpacked(question[first : first + self._dim + 1])
            state = _with_remainder(state, margins) if margins.curvature else state
        return Margins.dropped(_Last.dropped(state))

    def combine(self, own: Array, child: Array) -> Array:
        total, largest = own + child, slice(self._dim + 1)
        total[largest] = np.maximum(own[largest], child[largest])
        return total

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        if "check.trial.x" not in state:
            return state
        trial = Trial.read(state)
        trial.duals = trial.duals.copy()
        trial.duals[neighbour] = sign * _Answer.unpacked(subtree, self._dim).gradient
        return trial.written(state)

    def end(self, state: State, question: Array) -> State:
        if not Question.unpacked(question, self._dim).follow:
            return state
        return _adopted(Verdict.dropped(without(state, REMAINDER)), Trial.read(state))

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        dim, start = self._dim, self._objective.start
        _, _, finished, x, _ = Question.unpacked(question, dim)
        if finished:
            return root.Orders(finished=True).written(state)
        apart, (error,), (value,), gradient, squares, rest = _Answer.unpacked(total, dim)
        terms, noise, hessian = (
            np.sqrt(squares)[None],
            np.sqrt(np.abs(rest[:dim]))[None],
            rest[dim:],
        )
        if sweep.dense:
            terms, noise = rest[: 2 * SAMPLES * dim].reshape(2, SAMPLES, dim)
            hessian = _TRIANGLES.unpack(rest[2 * SAMPLES * dim :], dim)
        model = Model(
            x, np.abs(x - start), value, gradient, hessian, np.sqrt(squares), terms, noise, error
        )
        return self._decide(state, model, apart, sweep)

    def held(self, state: State) -> Measures | None:
        if "check.holding" not in state:
            return None
        x, gradient = state["x"], state["gradient"]
        # Duals that had followed the step would leave the remainder.
        residual = state.get(REMAINDER, gradient + state["duals"].sum(axis=0))
        stationarity = float(residual @ residual)
        return Measures(
            objective=float(state["value"][0]),
            gap=stationarity,
            violation=0.0,
            stationarity=stationarity,
            squared_gradient=float(gradient @ gradient),
            size=float(x @ x),
            held=1.0,
        )

    def _decide(self, state: State, model: Model, apart: Array, sweep: Sweep) -> State:
        if not sweep.newton:
            return root.judge(state, model, apart)
        racing = sweep.race and "check.holding" not in state
        newton = Newton(state, self._objective.start, self._region)
        state = root.search(state, model, newton, Race(state, apart) if racing else None)
        orders = root.Orders.read(state)
        if sweep.warm and orders.follow and orders.trial is not None:
            return self._margins(model, orders.trial).written(state)
        return state

    def _margins(self, model: Model, trial: Array) -> Margins:
        return Margins.at(model, trial)


def _adopted(state: State, trial: Trial) -> State:
    moved = restarted(state, trial.x, trial.value, trial.gradient, trial.duals)
    return moved | {"check.holding": np.ones(1)}


def _with_remainder(state: State, margins: Margins) -> State:
    """Move to the trial before its duals are known, and report this agent's share of its error."""
    trial, last = Trial.read(state), _Last.read(state)
    assert trial.hessian is not None
    assert last.hessian is not None
    remainder = trial.gradient - last.gradient - last.hessian @ (trial.x - last.x)
    if "check.margins.gradient" in state and (left := Margins.read(state).left) is not None:
        remainder += left
    if not np.isfinite(trial.value + remainder.sum()):
        return Verdict(checked=True, error=1e100).written(state)
    error = margins.share_used(remainder, trial.hessian - last.hessian)
    state = _adopted(state, replace(trial, duals=last.duals)) | {REMAINDER: remainder}
    return Verdict(checked=True, error=error).written(state)
