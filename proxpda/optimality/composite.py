"""The check of a consensus problem in which some agent has a convex term.

Bounds and ℓ1 weights add up over the tree to one term of the same kind, so the root can judge
f + h itself, and take proximal Newton steps. A user's operator stays with its agent, which sends
the subgradient that its last step found.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final, NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import EPSILON, norm
from proxpda.objective import Objective
from proxpda.optimality import root
from proxpda.optimality.checked_step import CheckedStep
from proxpda.optimality.consensus import REMAINDER, ConsensusCheck, Question, Trial
from proxpda.optimality.model import Model
from proxpda.optimality.proximal import FaceModel, ProximalRegion, on_kinks, with_subgradient
from proxpda.optimality.remainder import Margins
from proxpda.optimality.sweep import Sweep
from proxpda.optimality.verdict import CheckHistory, Verdict
from proxpda.records import Record
from proxpda.state import without
from proxpda.steps.base import Control, Neighbourhood, State, Step
from proxpda.steps.composite import priced_gradient, with_term
from proxpda.steps.measures import Measures

#: The agents' sets count as disjoint once a common point would have to lie this many times
#: further away than the agents are apart.
DISJOINT_FACTOR = 1e6
_ADDED: Final = "check.convex.added"
_SHARES: Final = "check.convex.shares"


class _Added(NamedTuple):
    """The rows that follow a smooth answer. The first two combine by their largest."""

    lower: Array
    minus_upper: Array
    #: These three say which part of h's subgradient belongs to a subtree: its weights, and how
    #: many of its agents have a lower or an upper bound at x.
    l1: Array
    at_lower: Array
    at_upper: Array
    #: How many agents have an operator, and their subgradients with the squares.
    operators: Array
    subgradient: Array
    squares: Array
    #: Normals n_i of the agents' sets at points z_i, the sum of their sizes, and n_i·(x − z_i).
    normal: Array
    normal_size: Array
    separation: Array


@dataclass
class _Memory(Record):
    prefix = "convex."
    #: An agent's subgradient at the last check.
    subgradient: Array | None = None
    #: At the root: the rows of all agents' lower and upper bounds, and the subgradient of h at the
    #: point last checked, as multiples of `_Added.l1`, `at_lower` and `at_upper`.
    bounds: Array | None = None
    multiples: Array | None = None
    #: At the root: how far apart the agents were.
    spread: float = math.inf


def sizes_added(dim: int) -> tuple[int, int]:
    """The numbers that a question and an answer gain."""
    return 3 * dim, len(_Added._fields) * dim


class CompositeCheck(ConsensusCheck):
    """A question gains `_Memory.multiples`, and an answer `_Added`."""

    _region = ProximalRegion

    def __init__(self, objective: Objective, place: Neighbourhood) -> None:
        super().__init__(objective, place)
        self._term = objective.convex_term or ConvexTerm.zero(objective.dim)
        self._asked, self._answered = sizes_added(objective.dim)

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        question, answer = super().sizes(sweep)
        return question + self._asked, answer + self._answered

    def begin(self, state: State) -> State:
        unknown = np.full(self._dim, np.nan if self._term.operator else 0.0)
        return {**super().begin(state), "check.subgradient": state.get("subgradient", unknown)}

    def ask(self, state: State, sweep: Sweep) -> Array:
        question, memory = super().ask(state, sweep), _Memory.read(state)
        if memory.bounds is not None:
            self._point(question)[:] = np.clip(self._point(question), *memory.bounds)
        multiples = np.zeros(self._asked) if memory.multiples is None else memory.multiples
        return np.concatenate([question, multiples.ravel()])

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        if _SHARES in state and "check.trial.x" in state:
            trial = Trial.read(state)
            trial.duals = trial.duals + self._dual_shares(state, question)
            state = trial.written(state)
        state, smooth = super().answer(state, question, sweep)
        state, added = self._describe_term(state, self._point(question))
        if sweep.newton:
            state[_SHARES] = np.zeros((self._degree, 3, self._dim))
        return state, np.concatenate([smooth[: super().sizes(sweep)[1]], *added])

    def combine(self, own: Array, child: Array) -> Array:
        total = super().combine(own, child)
        limits = slice(-self._answered, 2 * self._dim - self._answered)
        total[limits] = np.maximum(own[limits], child[limits])
        return total

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        state = super().passed_on(state, neighbour, subtree, sign)
        if _SHARES not in state:
            return state
        added, shares = self._added(subtree), state[_SHARES].copy()
        shares[neighbour] = sign * np.array([added.l1, added.at_lower, added.at_upper])
        return state | {_SHARES: shares}

    def end(self, state: State, question: Array) -> State:
        state = super().end(state, question)
        if not Question.unpacked(question, self._dim).follow:
            return state
        return state | {"duals": state["duals"] + self._dual_shares(state, question)}

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        state = state | {_ADDED: total[-self._answered :]}
        state = super().conclude(state, question, total[: -self._answered], sweep)
        return without(state, _ADDED)

    def held(self, state: State) -> Measures | None:
        measures = super().held(state)
        if measures and REMAINDER in state:
            return measures._replace(objective=measures.objective + self._term.value(state["x"]))
        return measures and with_term(measures, self._term, state, priced_gradient(state))

    def _decide(self, state: State, model: Model, apart: Array, sweep: Sweep) -> State:
        added = self._added(state[_ADDED])
        term = ConvexTerm(added.lower, -added.minus_upper, added.l1)
        if verdict := _infeasibility(term, added, apart):
            return verdict.written(state)
        memory = _Memory.read(state)
        memory.bounds = np.array([term.lower, term.upper])
        if not sweep.newton:
            return _judge(memory.written(state), model, term, added, apart)
        memory.multiples = _multiples(model, term, added)
        state = memory.written(state)
        if ((model.x < term.lower) | (model.x > term.upper)).any():
            # The root has only now learnt of the others' bounds.
            return state
        state = super()._decide(state, FaceModel.of(model, term), apart, sweep)
        orders = root.Orders.read(state)
        if orders.follow and orders.trial is not None:
            # The agents move before the root has seen the trial, so its subgradient is predicted.
            memory.multiples = _multiples(model.moved_to(orders.trial), term, added)
        return memory.written(state)

    def _margins(self, model: Model, trial: Array) -> Margins:
        assert isinstance(model, FaceModel)
        margins = Margins.at(model, trial)
        return margins if model.holds_at(trial, margins.gradient) else Margins(0.0 * trial)

    def _dual_shares(self, state: State, question: Array) -> Array:
        """The part of h's subgradient that belongs to the subtree beyond each edge."""
        return np.asarray((state[_SHARES] * question[-self._asked :].reshape(3, -1)).sum(axis=1))

    def _point(self, question: Array) -> Array:
        return Question.unpacked(question, self._dim).x

    def _added(self, answer: Array) -> _Added:
        return _Added(*answer[-self._answered :].reshape(-1, self._dim))

    def _describe_term(self, state: State, x: Array) -> tuple[State, _Added]:
        term, own, zeros = self._term, state["check.x"], np.zeros(self._dim)
        memory, subgradient = _Memory.read(state), state["check.subgradient"]
        # Where the sets are disjoint, the subgradients grow along normals that cancel.
        growth = np.nan_to_num(
            subgradient - (0.0 if memory.subgradient is None else memory.subgradient)
        )
        normal, foot = zeros, own
        if (length := norm(own) + norm(own - x)) * norm(growth) > 0.0:
            pushed = own + growth * (length / norm(growth))
            foot = term.project(pushed)
            normal = (pushed - foot) * (norm(growth) / length)
        size = np.abs(normal) + np.abs(growth)
        separation = normal * (x - foot) - 1e3 * EPSILON * size * (np.abs(x) + np.abs(foot))
        memory.subgradient = subgradient
        # An operator's subgradient already holds that of the agent's bounds and weights.
        shown = ConvexTerm.zero(self._dim) if term.operator else term
        hidden = subgradient if term.operator else zeros
        return memory.written(state), _Added(
            *(shown.lower, -shown.upper, shown.l1),
            *(zeros + (x <= shown.lower), zeros + (x >= shown.upper)),
            *(zeros + bool(term.operator), hidden, hidden**2, normal, size, separation),
        )


class CheckedConsensus(CheckedStep):
    """Only the controller knows whether any agent has a convex term, so it chooses the check."""

    def __init__(self, step: Step, objective: Objective, place: Neighbourhood) -> None:
        super().__init__(step, ConsensusCheck(objective, place), place)
        self._convex = CheckedStep(step, CompositeCheck(objective, place), place)

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        if not (control.first or "check.first" in control.step_options):
            return self._step.propose(state, control)  # Most rounds, by the shortest way.
        if (sweep := Sweep.of(control.step_options)) and sweep.convex:
            return self._convex.propose(state, control)
        return super().propose(state, control)

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        if not (control.last or "check.first" in control.step_options):
            return self._step.absorb(state, payloads, control)
        if (sweep := Sweep.of(control.step_options)) and sweep.convex:
            return self._convex.absorb(state, payloads, control)
        return super().absorb(state, payloads, control)


def _infeasibility(term: ConvexTerm, added: _Added, apart: Array) -> Verdict | None:
    """Any common point z has Σ n_i·(z − z_i) ≤ 0, so ‖Σ n_i‖·‖z − x‖ ≥ Σ n_i·(x − z_i)."""
    if (crossed := term.lower > term.upper).any():
        worst = int(crossed.argmax())
        excess = float(term.lower[worst] - term.upper[worst])
        return Verdict(checked=True, error=1e100, worst=worst, infeasible=excess)
    left = norm(added.normal) + EPSILON * norm(added.normal_size)
    if added.operators.any() and added.separation.sum() > DISJOINT_FACTOR * left * norm(apart) > 0:
        return Verdict(checked=True, error=1e100, worst=-1, infeasible=norm(apart))
    return None


def _multiples(model: Model, term: ConvexTerm, added: _Added) -> Array:
    """The norm takes what it can of the subgradient, and the bounds at x share the rest."""
    whole = term.subgradient(model.x, model.gradient)
    of_norm = np.where(
        model.x == 0.0, np.clip(whole, -term.l1, term.l1), np.sign(model.x) * term.l1
    )
    parts = np.array([of_norm, np.minimum(whole - of_norm, 0.0), np.maximum(whole - of_norm, 0.0)])
    units = np.array([term.l1, added.at_lower, added.at_upper])
    return np.asarray(parts / np.where(units > 0.0, units, np.inf))


def _judge(state: State, model: Model, term: ConvexTerm, added: _Added, apart: Array) -> State:
    """An agent may be on a kink that the root only comes near, so x is judged on it."""
    if operators := added.operators.any():
        # An operator has one step for all variables, which therefore share their unit.
        travel = np.where(model.diagonal > 0.0, model.travel, model.length.max())
        model = with_subgradient(replace(model, travel=travel), added.subgradient, added.squares)
    face = FaceModel.of(on_kinks(model, term, apart), term)
    state = root.judge(state, face, apart + np.abs(face.x - model.x))
    # A pinned variable has no part in the decrement, so its progress shows in `apart` alone.
    memory, spread = _Memory.read(state), norm(apart * face.scale)
    if spread < 0.7 * memory.spread:
        state = replace(CheckHistory.read(state), stalls=0).written(state)
    state = replace(memory, spread=spread).written(state)
    if not operators:
        return state
    # The operator's own curvature is unknown, so that of f says nothing about the sum's.
    return replace(Verdict.read(state), flat=0, concave=0).written(state)
