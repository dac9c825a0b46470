"""The check of coupled blocks: every agent tests its own block at the root's prices."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.optimality import root
from proxpda.optimality.block import Peaks, row_errors
from proxpda.optimality.block_report import BlockExaminer, BlockReport
from proxpda.optimality.criterion import STALLED, STRICT, Tolerance, ratio
from proxpda.optimality.prices import Constrained, PriceSearch
from proxpda.optimality.proximal_block import Centre, ProximalBlock, leapt, nudged
from proxpda.optimality.record_codec import RecordCodec
from proxpda.optimality.sweep import Check, Sweep
from proxpda.optimality.verdict import CheckHistory, Verdict
from proxpda.records import Record
from proxpda.steps.base import Neighbourhood, State
from proxpda.steps.block_scales import Scales, settle
from proxpda.steps.coupled import CoupledBlock, CoupledStep
from proxpda.steps.measures import Measures

#: A check sums matrices of rows × rows up to this many rows.
DENSE_ROWS_MAX = 300
#: An agent's own prices may differ from the root's by this many times the share of the tolerance.
PRICE_SLACK = 10.0
#: Newton's steps have stalled after this many sweeps that came near to passing, with an error
#: below the second number, and have not halved it.
STALLED_SWEEPS, NEAR_ERROR = 12, 1e6
NUDGES_MAX = 3

_FAILED = Verdict(checked=True, error=1e100, worst=-1)


class _Question(NamedTuple):
    #: Move to the point that was checked last, and make it the centre.
    adopt: float
    finished: float
    #: Whether the run has stopped improving, and whether the centre is a saddle point.
    stalled: float
    nudge: float
    #: `PriceSearch.damping` and `leap`.
    damping: float
    leap: float
    prices: Array
    #: The combination of rows that may prove the constraint infeasible.
    direction: Array

    @classmethod
    def unpacked(cls, numbers: Array) -> "_Question":
        return cls(*numbers[:6].tolist(), *numbers[6:].reshape(2, -1))

    @property
    def tolerance(self) -> Tolerance:
        return STALLED if self.stalled else STRICT


@dataclass
class _Trial(Record):
    """The point last checked, as a state of the iteration that the agent can move to."""

    prefix = "check.trial."
    x: Array
    value: float
    gradient: Array
    hessian: Array
    subgradient: Array
    prices: Array
    #: `Sensitivity.responses` and `step`.
    responses: Array
    step: Array
    #: On a tree edge, the flow carries off the residual of the subtree below.
    flows: Array
    #: At the root, the residual of the whole constraint.
    residual: Array | None = None


class _Last(_Trial):
    """The trial before, from when the agent answers the next question until all have it."""

    prefix = "check.last."


@dataclass
class _Memory(Record):
    """What the root keeps from check to check."""

    prefix = "coupled."
    prices: Array | None = None
    #: 1 for each inequality that had room to spare, and whose price must therefore be 0.
    spare: Array | None = None


@dataclass
class _Patience(Record):
    prefix = "check.patience."
    error: float = math.inf
    sweeps: int = 0
    nudges: int = 0
    nudge: bool = False
    passed: bool = False


def sizes(rows: int, *, dense: bool) -> tuple[int, int]:
    """The numbers in a question and in an answer."""
    return 6 + 2 * rows, BlockReport.numbers(rows, dense=dense)


@cache
def root_codec(rows: int) -> RecordCodec:
    """All that a root knows of Newton's search: six vectors, and `PriceSearch.line`."""
    records = root.Orders, root.Pending, PriceSearch, _Patience, _Memory
    return RecordCodec(records, 6 * rows + 9)


class CoupledCheck(Check):
    """A question is a `_Question`, and an answer a `BlockReport`."""

    def __init__(self, block: CoupledBlock, step: CoupledStep, place: Neighbourhood) -> None:
        self._examiner, self._step, self._place = BlockExaminer(block), step, place
        self._rows, self._dim = block.matrix.shape
        self._signs = block.multiplier_signs
        #: The prices that the relations allow.
        self._cone = ConvexTerm(
            np.where(block.multiplier_signs > 0.0, 0.0, -np.inf),
            np.where(block.multiplier_signs < 0.0, 0.0, np.inf),
            np.zeros(self._rows),
        )

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        return sizes(self._rows, dense=sweep.dense)

    def root_codec(self) -> RecordCodec:
        return root_codec(self._rows)

    def begin(self, state: State) -> State:
        unknown = np.full(self._dim, np.nan)
        subgradient = state.get("subgradient", unknown)[: self._dim]
        kept: State = {"check.subgradient": subgradient, "check.own_prices": state["sent"][0]}
        return super().begin(state) | kept

    def begin_warm(self, state: State, sweep: Sweep) -> State:
        """The listening rounds are just over, and have moved no price."""
        scales = Scales.read(state)
        settle(scales)
        return scales.written(state)

    def observe(self, state: State) -> State:
        own = state | {"x": state["x"][: self._dim]}
        return self._examiner.block.observe(own, state["sent"][0]) | {"x": state["x"]}

    def ask(self, state: State, sweep: Sweep) -> Array:
        orders, memory, search = (
            root.Orders.read(state),
            _Memory.read(state),
            PriceSearch.read(state),
        )
        patience, prices = _Patience.read(state), search.prices
        stalled = patience.sweeps >= STALLED_SWEEPS
        if prices is None:
            stalled = CheckHistory.read(state).tolerance is STALLED
            prices = state["sent"][0] * (1.0 if memory.spare is None else 1.0 - memory.spare)
        prices = self._cone.clip(prices)
        direction = self._cone.clip(prices - (0.0 if memory.prices is None else memory.prices))
        flags = [
            orders.adopt,
            orders.finished,
            stalled,
            patience.nudge,
            search.damping,
            search.leap,
        ]
        return np.concatenate([flags, prices, direction])

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        asked, nothing = _Question.unpacked(question), np.full(self.sizes(sweep)[1], np.nan)
        if asked.adopt:
            state = self._recentre(state, asked)
        if asked.finished or (sweep.newton and "scales.compliance" not in state):
            return _Trial.dropped(state), nothing
        state, report = (self._try if sweep.newton else self._inspect)(state, asked, sweep)
        return state, nothing if report is None else report.packed()

    def arrive(self, state: State, question: Array, sweep: Sweep) -> State:
        if _Question.unpacked(question).adopt:
            state = self._adopt(_Last.dropped(state), _Last.read(state))
        return root.announce(state)

    def combine(self, own: Array, child: Array) -> Array:
        return np.concatenate([np.maximum(own[:1], child[:1]), own[1:] + child[1:]])

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        if "check.trial.x" not in state:
            return state
        flows = state["check.trial.flows"].copy()
        flows[neighbour] = -sign * BlockReport.unpacked(subtree, self._rows).residual
        return state | {"check.trial.flows": flows}

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        asked, report = _Question.unpacked(question), BlockReport.unpacked(total, self._rows)
        if asked.finished:
            return root.Orders(finished=True).written(state)
        if sweep.newton and "scales.compliance" not in state:
            return state
        usable = (
            not np.isnan(total).any()
            and np.isfinite(report.damped_compliance).all()
            and np.isfinite(report.compliance).all()
        )
        if usable and (verdict := self._infeasibility(report)):
            if sweep.crossing:  # Until the next question has spread, the other root reports.
                return root.Pending(**vars(verdict)).written(state)
            return verdict.written(root.Pending.dropped(state))
        verdict, row_error = self._verdict(asked, report) if usable else (_FAILED, math.inf)
        if sweep.newton:
            state = _Memory(asked.prices).written(state)
            return self._search(state, asked, report if usable else None, verdict, row_error)
        if usable:
            progress = CheckHistory.read(state)
            # A linear problem has no decrement, so the rows' part is added in the same units.
            wrong, whole = np.abs([report.residual, report.moved]) @ np.abs(asked.prices)
            progress.note(report.decrement + (wrong**2 / whole if whole else 0.0))
            state = _Memory(asked.prices, np.sign(report.slack)).written(progress.written(state))
        return verdict.written(state)

    def held(self, state: State) -> Measures | None:
        return Measures(*state["check.held"].tolist()) if "check.held" in state else None

    def _inspect(
        self, state: State, asked: _Question, sweep: Sweep
    ) -> tuple[State, BlockReport | None]:
        """The block as the iteration left it."""
        examiner, (x, slack) = self._examiner, np.split(state["check.x"], [self._dim])
        at, state = examiner.examine(state, x, state["check.subgradient"], asked.prices)
        if not (at.lagrangian.finite and np.isfinite(at.subgradient).all()):
            return state, None
        sensitivity = examiner.sensitivity(at) if sweep.dense else None
        report = examiner.report(state, at, asked.direction, asked.tolerance, sensitivity)
        slacks = np.zeros(self._rows)
        slacks[self._signs != 0.0] = slack
        error = report.error
        if not asked.stalled:
            own = state["check.own_prices"]
            peak = Peaks.read(state).including(at.lagrangian.travel, own)[1]
            allowed = PRICE_SLACK * asked.tolerance.terms * (np.abs(asked.prices) + 1e-3 * peak)
            apart = ratio(own - asked.prices, allowed)[asked.prices != 0.0]
            error = max(error, apart.max(initial=0.0))
        return state, report._replace(error=error, slack=slacks)

    def _try(
        self, state: State, asked: _Question, sweep: Sweep
    ) -> tuple[State, BlockReport | None]:
        """The block's answer to the prices."""
        examiner, prices = self._examiner, asked.prices
        if "check.centre.x" not in state:
            x = state["check.x"][: self._dim]
            at, state = examiner.examine(state, x, state["check.subgradient"], prices)
            state = Centre(x, at.gradient, at.lagrangian.hessian).written(state)
        if asked.nudge:
            state = nudged(Centre.read(state), examiner, self._place.index).written(state)
        block = ProximalBlock(
            examiner, Centre.read(state), state["scales.compliance"], asked.damping
        )
        at, state = examiner.examine(state, *block.solve(prices), prices)
        model = at.lagrangian
        if not model.finite:
            return _Trial.dropped(state), None
        sensitivity = examiner.sensitivity(at)
        report = examiner.report(state, at, asked.direction, asked.tolerance, sensitivity)
        flows = np.zeros((len(self._place.neighbours), self._rows))
        trial = _Trial(
            model.x,
            model.value,
            at.gradient,
            model.hessian,
            at.subgradient,
            prices,
            *sensitivity[1:],
            flows,
        )
        return trial.written(state), block.completed(report, at, prices)

    def _recentre(self, state: State, asked: _Question) -> State:
        trial = _Trial.read(state)
        centre = Centre(trial.x, trial.gradient, trial.hessian)
        if asked.leap:
            leap = trial.step - trial.responses @ (asked.prices - trial.prices)
            centre = leapt(centre, leap, asked.leap, self._examiner.term)
        seen = self._examiner.block.observe(state | {"x": trial.x}, trial.prices)
        return _Last(**vars(trial)).written(centre.written(seen | {"x": state["x"]}))

    def _adopt(self, state: State, trial: _Trial) -> State:
        # The root alone is left with a residual, so it takes all the slack.
        room = np.zeros(self._rows) if trial.residual is None else -self._signs * trial.residual
        slack = (np.maximum(room, 0.0) * (trial.prices == 0.0))[self._signs != 0.0]
        state = state | {
            "x": np.concatenate([trial.x, slack]),
            "value": np.array([trial.value]),
            "gradient": np.concatenate([trial.gradient, 0.0 * slack]),
            "subgradient": np.concatenate(
                [trial.subgradient, -(self._signs * trial.prices)[self._signs != 0.0]]
            ),
            "flows": trial.flows,
        }
        state, measures = self._step.agreed(state, trial.prices)
        state["check.held"] = np.array(measures._replace(held=1.0))
        return state

    def _verdict(self, asked: _Question, total: BlockReport) -> tuple[Verdict, float]:
        """The verdict, and the worst error of a row."""
        spare = (asked.prices == 0.0) & (self._signs * total.residual < 0.0)
        row_error = float((row_errors(total.rows, asked.tolerance) * ~spare).max())
        concave = Constrained(total, asked.prices, self._cone).concave if total.negative else 0
        error = max(total.error, row_error)
        verdict = replace(_FAILED, error=error, concave=concave, undetermined=int(total.silent))
        return verdict, row_error

    def _infeasibility(self, total: BlockReport) -> Verdict | None:
        over = np.where(self._signs >= 0.0, total.least, 0.0)
        under = np.where(self._signs <= 0.0, -total.largest, 0.0)
        if (missed := np.maximum(over, under)).max() > 0.0:
            row = int(missed.argmax())
            by = missed[row] if over[row] > under[row] else -missed[row]
            return replace(_FAILED, worst=row, infeasible=float(by))
        return replace(_FAILED, infeasible=1.0) if total.separation > 0.0 else None

    def _search(
        self,
        state: State,
        asked: _Question,
        total: BlockReport | None,
        verdict: Verdict,
        row_error: float,
    ) -> State:
        """Take Newton's next decision, and write it as `Orders`."""
        search, patience = PriceSearch.read(state), _Patience.read(state)
        # One step past the check costs little, and leaves the rows true to rounding.
        arrived = verdict.error <= 1.0 and (patience.passed or row_error <= 1e-3)
        patience.passed |= verdict.error <= 1.0
        patience.nudge = arrived and verdict.concave > 0 and patience.nudges < NUDGES_MAX
        patience.nudges += patience.nudge
        adopt = search.advance(asked.prices, total, row_error, self._cone) or arrived
        finished = (arrived and not patience.nudge) or search.spent
        if adopt and total is not None:
            state = state | {"check.trial.residual": total.residual}
        if patience.nudge or (verdict.error < 0.5 * patience.error and not asked.stalled):
            patience.error, patience.sweeps = math.inf if patience.nudge else verdict.error, 0
        else:
            patience.sweeps += verdict.error < NEAR_ERROR
        if finished:
            pending = replace(verdict if adopt else _FAILED, finished=True)
            state = root.Pending(**vars(pending)).written(state)
        return root.Orders(adopt, finished).written(search.written(patience.written(state)))
