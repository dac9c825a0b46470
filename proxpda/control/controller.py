"""Plans each lease and judges its reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxpda import stored
from proxpda.arrays import Array
from proxpda.control.auto import AutoBeta
from proxpda.control.checks import Checks
from proxpda.control.constants import problem_constants
from proxpda.control.diagnosis import (
    HUGE,
    ProgressLog,
    blame_growth,
    blame_not_finite,
    describe_arrival,
    explain_limit,
)
from proxpda.control.forms import infeasibility, proven_infeasibility
from proxpda.control.plan import Judgement, Plan, Schedule, Settings
from proxpda.control.stopping import StoppingCriterion, level
from proxpda.control.trend import Window
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.optimality.sweep import Sweep
from proxpda.restart import BALANCE
from proxpda.steps.base import Profile
from proxpda.steps.measures import Measures
from proxpda.steps.options import MetricKind

#: A lease is short while β is being found. Reports cost time, so it grows by `LEASE_ROUNDS` after
#: every `LEASE_GROWTH_ROUNDS`, and a late decision never wastes more than a few percent of a run.
LEASE_ROUNDS, LEASE_ROUNDS_MAX, LEASE_GROWTH_ROUNDS = 10, 50, 400
#: The -ip methods' default schedule is βʳ = β·(1 + growth·√(r − 1)).
GIVEN_GROWTH, AUTO_GROWTH = 0.1, 0.01
#: A gap this many times its healthy peak is a blow-up. Going back is cheap, and giving up is not.
GIVEN_BLOW_UP, AUTO_BLOW_UP = 1e12, 1e4
#: The rounds that set the scales, before any blow-up can have gone far.
CALIBRATION_ROUNDS = 2
#: A run stuck this often, within this factor of `StoppingCriterion.is_settled`, is at its
#: objective's precision. From there on a run is worth checking, since a check takes some rounds to
#: come.
NOISY_WINDOWS, NOISY_SLACK = 4, 100.0
#: A run stuck this often in a wild swing has blown up, although bounded gradients keep it finite.
WILD_WINDOWS = 8

_STIFFNESS = Measures._fields.index("stiffness")


@dataclass
class _Position:
    """Where the run stands; rounds are lease ends."""

    #: The β that was given, or that theory gave for the graph at the start.
    given: float
    #: The round after which these agents began, and whether they did so from a good point.
    began: int = 0
    warm: bool = False
    planned: int = 0
    judged: int = 0
    #: The newest healthy state, to which a blow-up goes back.
    anchor: int = 0
    #: Leases up to this round are undone, and the next continues from the anchor.
    undone: int = -1
    #: Leases up to this round were planned before β or the guard last changed.
    stale: int = 0
    calibrated: int = 0
    noisy_windows: int = 0
    wild_windows: int = 0
    #: The first of the current run of blow-ups.
    trouble: str = ""


@dataclass
class _ControllerState:
    position: _Position
    auto: AutoBeta
    criterion: StoppingCriterion = field(default_factory=StoppingCriterion)
    window: Window = field(default_factory=Window)
    progress_log: ProgressLog = field(default_factory=ProgressLog)
    checks: Checks = field(default_factory=Checks)


class Controller:
    """Chooses β, goes back after a blow-up, and says when to stop. Pure and deterministic.

    Plans are judged in order, and planning may run ahead of judging.

    Raises:
        InputError: the settings don't suit the problem.
    """

    def __init__(self, settings: Settings, profiles: Sequence[Profile], network: Network) -> None:
        self._settings, self._network = settings, network
        self._constants = problem_constants(settings, profiles, network)
        self._is_auto = settings.beta == "auto"
        self.method: Method = self._constants.method
        self.beta_theory: float | None = self._constants.beta_theory
        self.beta_start: float = self._first_beta()
        auto = AutoBeta(self._constants.beta_auto, self._constants.metric)
        self._state = _ControllerState(_Position(self.beta_start), auto)

    @property
    def anchors(self) -> tuple[int, ...]:
        """The judged lease ends that a later `Plan.base` may name."""
        return (self._state.position.anchor,) if self._is_auto else ()

    def plan(self) -> Plan:
        """The next lease."""
        position, auto = self._state.position, self._state.auto
        done = position.planned
        age = done - position.began
        if position.warm and not age and not self._has_newton:
            return self._balancing_plan()
        grown = min(LEASE_ROUNDS * (1 + age // LEASE_GROWTH_ROUNDS), LEASE_ROUNDS_MAX)
        # A lease that was cut short doesn't put off the later ones' ends.
        grown -= age % LEASE_ROUNDS
        checks, tree = self._state.checks, self._tree
        to_verdict = checks.rounds_to_verdict(done, tree)
        count = self._settings.lease or min(grown, to_verdict or grown)
        position.planned += count
        betas = self._betas(done, count)
        base = position.anchor if done == position.undone else done
        ages = range(age + 1, age + count + 1)
        step_options = auto.options(self._constants, ages).dump() if self._is_auto else {}
        if tree.race:
            checks.schedule_newton(done, age, count, tree)
        step_options |= checks.step_options(tree, done + 1, done + count)
        return Plan(done + 1, betas, base, step_options)

    def judge(self, plan: Plan, reports: Array) -> Judgement:
        """Read a lease's `Measures`, stacked as agents × rounds × `MEASURE_COUNT`."""
        position = self._state.position
        position.judged = plan.last
        with np.errstate(all="ignore"):
            totals = reports.sum(axis=0)
            finite = np.abs(totals).max() < HUGE
        rows = list(map(Measures._make, totals.tolist()))
        history = self._history(plan, rows)
        if plan.last <= position.undone:
            return Judgement(history, sound=False)
        if not finite:
            trouble = blame_not_finite(reports, plan.first, self._constants.agents)
            return self._blown_up(plan, history, trouble)
        if BALANCE in plan.step_options:
            position.anchor = plan.last
            self._state.criterion.assume_cold_start(rows[-1], self._constants.curvature)
            return Judgement(history, sound=True)
        return self._judge_finite(plan, reports, rows, history)

    def explain_limit(self) -> str:
        """What a run that hit the round limit saw, and what to try."""
        state = self._state
        if state.position.trouble:
            return f"{state.position.trouble}, and the run went back; raise stop.max_rounds"
        if not self._is_auto:
            tuning = ", or set algorithm.beta to auto"
        elif self.method.linearised:
            tuning = ", scale the variables alike, or use prox-pda"
        else:
            tuning = "" if state.auto.metric else ", or scale the variables alike"
        return explain_limit(state.progress_log, state.checks, tuning, auto=self._is_auto)

    def dump(self) -> dict[str, Any]:
        """All that the controller has learnt, as JSON of bounded size."""
        state = self._state
        return (
            stored.POSITION.dump(state.position)
            | stored.AUTO.dump(state.auto)
            | stored.CRITERION.dump(state.criterion)
            | stored.WINDOW.dump(state.window)
            | stored.PROGRESS_LOG.dump(state.progress_log)
            | stored.CHECKS.dump(state.checks)
        )

    def load(self, dumped: dict[str, Any]) -> None:
        """Carry on from a `dump` of a controller that had the same arguments."""
        self._state = _ControllerState(
            stored.POSITION.load(_Position, dumped),
            stored.AUTO.load(AutoBeta, dumped),
            stored.CRITERION.load(StoppingCriterion, dumped),
            stored.WINDOW.load(Window, dumped),
            stored.PROGRESS_LOG.load(ProgressLog, dumped),
            stored.CHECKS.load(Checks, dumped),
        )

    def restart(self, round_: int, *, warm: bool, beta: float | None = None) -> None:
        """Have a new controller begin after `round_`.

        `warm` says that the agents start from a good point, and `beta` is what served there.
        """
        state, found = self._state, self._constants
        position = state.position
        position.began = position.planned = position.judged = position.anchor = round_
        position.warm = warm
        if warm and self._has_newton:
            state.checks.begin_after_restart(round_, found, self._network)
        if beta and not found.metric:
            state.auto.beta = max(beta, found.beta_floor)

    @property
    def _has_newton(self) -> bool:
        found = self._constants
        if found.form == "coupled":
            return found.dense_check and self._state.auto.metric is MetricKind.BLOCK_SCALES
        # Gradient steps gain little from a good start, so Newton's carry it to the new answer.
        # With a tolerance they make no checks, and no Hessian must leave an agent.
        carries = self._state.position.warm and self._settings.tolerance is None
        wanted = carries or not self.method.linearised
        # The root cannot take a step for an operator that it doesn't have.
        return self._is_auto and found.dense_check and wanted and not found.operators

    @property
    def _tree(self) -> Sweep:
        found = self._constants
        tree = Sweep(0, found.root, found.height, len(found.agents), found.dense_check)
        smooth = found.form == "consensus" and not found.convex
        race = smooth and self._has_newton and not self._state.position.warm
        return tree._replace(convex=found.convex, race=race)

    def _balancing_plan(self) -> Plan:
        """Newton's steps set the duals themselves, and so need no such lease."""
        position = self._state.position
        sweep = self._tree._replace(first=position.began + 1, newton=True, warm=True)
        # Up the tree, and down again.
        position.planned += sweep.rounds
        betas = self._betas(position.began, sweep.rounds)
        return Plan(sweep.first, betas, position.began, sweep.step_options() | {BALANCE: True})

    def _betas(self, done: int, count: int) -> tuple[float, ...]:
        beta = self._state.auto.beta if self._is_auto else self._state.position.given
        if not self.method.increasing:
            return (beta,) * count
        rule = self._settings.beta
        if not isinstance(rule, Schedule):
            rule = Schedule(beta, beta * (AUTO_GROWTH if self._is_auto else GIVEN_GROWTH))
        return tuple(beta + rule.increment * r**rule.power for r in range(done, done + count))

    def _first_beta(self) -> float:
        beta = self._settings.beta
        if isinstance(beta, Schedule):
            return beta.start
        if isinstance(beta, str):
            return (
                self._constants.beta_auto if beta == "auto" else self._constants.beta_theory or 0.0
            )
        return float(beta)

    def _history(self, plan: Plan, rows: Sequence[Measures]) -> Array:
        weight = self._constants.potential_weight
        # (17) belongs to one β and the plain metric.
        if weight is None or self._is_auto:
            weight = math.nan
        table = []
        for number, (beta, row) in enumerate(zip(plan.betas, rows, strict=True), plan.first):
            penalty = row.violation + weight * (row.violation + row.move)
            potential = row.objective + row.pairing + 0.5 * beta * penalty
            table += [number, beta, row.objective, row.gap, abs(row.violation) ** 0.5, potential]
        return np.array(table).reshape(len(rows), -1)

    def _judge_finite(
        self, plan: Plan, reports: Array, rows: Sequence[Measures], history: Array
    ) -> Judgement:
        state, curvature, end = self._state, self._constants.curvature, rows[-1]
        position, criterion, window = state.position, state.criterion, state.window
        if position.calibrated < CALIBRATION_ROUNDS:
            # Rounds in which coupled blocks only listen show no scale.
            moving = [row for row in rows if curvature or row.stationarity]
            criterion.calibrate(moving[: CALIBRATION_ROUNDS - position.calibrated], curvature)
            position.calibrated += len(moving)
        if position.warm and end.held:
            criterion.assume_cold_start(end, curvature)
        window.patient = self._constants.patient
        window.add(rows)
        if not criterion.is_settled(end, curvature) and (message := infeasibility(end)):
            return Judgement(history, True, "diverged", message)
        height = level(end, curvature)
        # Newton's steps only go downhill.
        downhill = window.drifting or end.held > 0.0
        if downhill and criterion.has_run_away(end):
            message = (
                f"{blame_growth(reports, plan.last, self._constants)}, as the objective fell to "
                f"{end.objective:.3g}; it seems to have no lower bound, so add a penalty"
            )
            return Judgement(history, True, "diverged", message)
        if downhill or height <= criterion.peak:
            criterion.calibrate([end], curvature)
            position.anchor = plan.last
        limit = (AUTO_BLOW_UP if self._is_auto else GIVEN_BLOW_UP) * criterion.peak
        # The prices of coupled blocks may have far to rise, and their scaled gap rises with them.
        worse = bool(curvature) or end.violation > 100.0 * criterion.violation
        if (worse and height > limit > 0.0) or position.wild_windows >= WILD_WINDOWS:
            return self._blown_up(plan, history, blame_growth(reports, plan.last, self._constants))
        position.trouble = ""
        state.progress_log.note(plan.last, end)

        settled = criterion.is_settled(end, curvature)
        stiffness = float(reports[:, -1, _STIFFNESS].max())
        stuck = False
        if end.held:
            state.window = Window()
        else:
            stuck = self._steer(plan, end, stiffness, settled)
        passed = state.checks.read(plan, end, height)
        if (verdict := state.checks.verdict).infeasible:
            message = proven_infeasibility(verdict, self._constants.form)
            return Judgement(history, True, "diverged", message)
        self._plan_checks(plan.last, end, height, stuck=stuck)
        reason = self._reason_to_stop(end, passed)
        return Judgement(history, True, "converged" if reason else None, reason)

    def _plan_checks(self, round_: int, end: Measures, height: float, *, stuck: bool) -> None:
        checks, criterion, found = self._state.checks, self._state.criterion, self._constants
        if self._has_newton:
            fall = height / criterion.peak if criterion.peak else float(end.gap > 0.0)
            checks.consider_newton(round_, round_ - self._state.position.began, fall, self._tree)
        # Disjoint bounds show in the first check, and an operator's set later.
        promising = found.convex and not self._has_newton and (found.operators or not checks.found)
        if self._settings.tolerance is None:
            promising |= stuck or criterion.is_settled(end, found.curvature, NOISY_SLACK)
        elif not (found.convex or found.form == "coupled"):
            return  # The gap decides the stop, and nothing can be infeasible.
        checks.consider_check(round_, height, promising=promising)

    def _steer(self, plan: Plan, end: Measures, stiffness: float, settled: bool) -> bool:
        """Close the window if it is full, and let `beta: auto` act on what it showed.

        Returns whether a full window showed no progress.
        """
        state = self._state
        position, auto, window = state.position, state.auto, state.window
        before = auto.beta, auto.ringings
        if self._is_auto:
            auto.keep_stable(stiffness)
        if plan.last <= position.stale:
            state.window = Window(lagrangian=window.lagrangian)
        elif window.rounds >= self._constants.window_rounds:
            state.window = window.following()
            self._take_stock(window, end)
            # Past the stop, the measures are soon rounding error and say nothing about β.
            if self._is_auto and not settled and position.noisy_windows < NOISY_WINDOWS:
                auto.review(window, plan.last, self._constants)
        if (auto.beta, auto.ringings) != before:
            position.stale = position.planned
            state.window = Window(lagrangian=window.lagrangian)
        return window.rounds >= self._constants.window_rounds and window.stuck

    def _take_stock(self, window: Window, end: Measures) -> None:
        state = self._state
        position, criterion, progress_log = state.position, state.criterion, state.progress_log
        curvature = self._constants.curvature
        progress_log.circling, progress_log.descending = window.circling, window.descending
        progress_log.adrift = criterion.is_adrift(end, curvature)
        near = criterion.is_settled(end, curvature, NOISY_SLACK)
        position.noisy_windows = position.noisy_windows + window.stuck if near else 0
        # Only a β that never changes is sure to swing for ever.
        wild = criterion.is_wild(end, curvature) and not (self._is_auto or self.method.increasing)
        position.wild_windows = position.wild_windows + window.stuck if wild else 0

    def _reason_to_stop(self, end: Measures, passed: bool) -> str:
        tolerance = self._settings.tolerance
        if tolerance is not None:
            within = tolerance > 0.0 and end.gap <= tolerance
            return f"the gap {end.gap:.3g} is within the tolerance {tolerance:g}" if within else ""
        # An operator's own curvature is unknown.
        dense = self._constants.dense_check and not self._constants.operators
        return describe_arrival(end.gap, self._state.checks.verdict, dense=dense) if passed else ""

    def _blown_up(self, plan: Plan, history: Array, trouble: str) -> Judgement:
        state = self._state
        position = state.position
        position.trouble = position.trouble or trouble
        if not self._is_auto:
            advice = "raise algorithm.beta or set it to auto, and check that agent's objective"
            message = f"{trouble}, with β = {plan.betas[-1]:.3g}; {advice}"
            return Judgement(history, False, "diverged", message)
        if not state.auto.roll_back(plan.betas[0]):
            message = (
                f"{position.trouble}; going back and raising β to {plan.betas[-1]:.3g} did not "
                f"help by round {plan.last}, so check that agent's objective and its data"
            )
            if self._constants.operators:
                message += "; the problem is infeasible if the sets of `prox` have no common point"
            return Judgement(history, False, "diverged", message)
        position.undone = position.stale = position.planned
        state.window = Window()
        state.checks.cancel()
        if position.anchor == position.began:
            position.calibrated, state.criterion = 0, StoppingCriterion()
        return Judgement(history, sound=False)
