"""Runs the step under the controller, as a network of one agent with leases of one round."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from proxpda.arrays import Array
from proxpda.control.checks import NEWTON_FALL
from proxpda.control.plan import HISTORY_COLUMNS
from proxpda.minimizer import outcome
from proxpda.minimizer.check import Checker
from proxpda.minimizer.feasibility import Conflict, find_conflict
from proxpda.minimizer.finish import Finish
from proxpda.minimizer.numerical_gradient import wrong_slope
from proxpda.minimizer.outcome import Outcome
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.report import Reporter
from proxpda.minimizer.rescaling import rescaled
from proxpda.minimizer.scheme import Scheme
from proxpda.optimality.sweep import TRANSIENT, Sweep
from proxpda.optimality.verdict import Verdict
from proxpda.steps.base import Control, State

#: Newton's first search begins after this round, or once the gap has fallen by `NEWTON_FALL`.
NEWTON_ROUND = 10
#: A run is stuck after this many checks in a row at a stationary point that is no minimiser.
IDLE_CHECKS_MAX = 3
#: It is also stuck if a search lowers f by less than this share since the search before.
IDLE_SHARE = 1e-9
#: With more rows than this, the search for a conflict may cost more than the run. It then waits
#: for one of these rounds, at which the violation is still this share of what it was a quarter in.
EAGER_ROWS_MAX, CONFLICT_ROUNDS, CONFLICT_SHARE = 2000, (60, 240, 960, 3840), 0.3
#: After these rounds the variables may be rescaled, and β and the multipliers are found anew.
RESCALING_ROUNDS = (8, 64, 256, 1024)


class Run:
    """An iteration is a round of Prox-PDA, or one of Newton's trial points."""

    def __init__(self, problem: Problem, scheme: Scheme, maxiter: int, report: Reporter) -> None:
        self._scheme, self._maxiter, self._report = scheme, maxiter, report
        self._tolerance = scheme.settings.tolerance
        self._begin(problem, problem.start)
        self._verdict, self._idle_checks, self._peak_gap = Verdict(), 0, 0.0
        #: The iteration after which Newton's next search begins, and the lowest f of those so far.
        self._search_after = NEWTON_ROUND if scheme.takes_newton_steps(problem) else math.inf
        self._lowest = math.inf
        self._conflict_sought = len(problem.polyhedron.low) <= EAGER_ROWS_MAX

    def solve(self, conflict: Conflict | None) -> OptimizeResult:
        polyhedron, report = self._problem.polyhedron, self._report
        if conflict is None and self._conflict_sought:
            conflict = find_conflict(polyhedron, self._problem.start)
        end = self._give_up(conflict)
        while end is None and report.iterations < self._maxiter:
            if report.iterations in RESCALING_ROUNDS:
                self._rescale()
            if report.iterations >= self._search_after:
                end = self._search(self._best)
            else:
                end = self._take_round() or self._look_for_conflict()
        end = end or outcome.out_of_iterations(self._controller.explain_limit())
        return report.result(self._problem, self._best, self._beta, end)

    def _begin(self, problem: Problem, x: Array) -> None:
        self._problem, self._checker = problem, Checker(problem)
        self._step, self._controller = self._scheme.build(problem, x)
        #: The last sound state, which is the result.
        self._best = self._step.start(x)
        self._kept, self._beta = {0: self._best}, self._controller.beta_start

    def _take_round(self) -> Outcome | None:
        plan = self._controller.plan()
        self._beta, state = plan.betas[0], self._kept[plan.base]
        # Far from x0, other spans suit the differences. Every check adapts them too.
        if plan.first.bit_count() == 1:
            self._problem.adapt_differences(state["x"])
        options = {k: v for k, v in plan.step_options.items() if not k.startswith(TRANSIENT)}
        control = Control(plan.first, self._beta, options, first=True, last=True)
        state, measures = self._step.advance(state, control)
        state = self._checker.observe(state)
        if Sweep.of(plan.step_options) and self._tolerance is None:
            self._verdict = self._checker.judge_iterate(state)
            self._idle_checks = self._idle_checks + 1 if self._verdict.error <= 1.0 else 0
            measures = measures._replace(**vars(self._verdict))
        judgement = self._controller.judge(plan, np.array([[measures]], dtype=np.float64))
        kept = self._kept | {plan.last: state}
        self._kept = {end: kept[end] for end in (*self._controller.anchors, plan.last)}
        potential = judgement.history[0, HISTORY_COLUMNS.index("potential")]
        self._report.note(self._beta, measures, potential)
        if judgement.sound and not self._adopt(state):
            return outcome.STOPPED
        if judgement.status == "converged":
            return outcome.converged(self._verdict, dense=self._problem.dense)
        if judgement.status:
            return self._rescue()
        if self._search_after == math.inf:
            return outcome.stuck(self._verdict) if self._idle_checks >= IDLE_CHECKS_MAX else None
        if judgement.sound and self._search_after == NEWTON_ROUND:
            self._peak_gap = max(self._peak_gap, measures.gap)
            if measures.gap <= NEWTON_FALL * self._peak_gap:
                self._search_after = 0
        return None

    def _rescue(self) -> Outcome | None:
        """Feasible steps may succeed where f is undefined or unbounded off the constraints."""
        if self._search_after == math.inf or self._report.iterations >= self._maxiter:
            return outcome.DIVERGED
        before, start = self._lowest, self._step.start(self._problem.start)
        end = self._search(start)
        hopeful = self._lowest < before and np.isfinite(start["value"]).all()
        return end or (None if hopeful else outcome.DIVERGED)

    def _search(self, state: State) -> Outcome | None:
        """Take Newton's steps. Unless they settle the matter, Prox-PDA goes on from their best."""
        finish, measures = Finish(self._problem, self._checker), self._step.measure(state)
        for model in finish.steps(state):
            if model:
                state = self._step.priced(model.x, model.multipliers)
                state |= {"value": np.array([model.own_value]), "gradient": model.own_gradient}
                measures = self._step.measure(state)
            self._report.note(self._beta, measures)
            if not self._adopt(state):
                return outcome.STOPPED
            if self._tolerance and measures.gap <= self._tolerance:
                return outcome.converged(Verdict(), dense=self._problem.dense)
            if self._report.iterations >= self._maxiter:
                break
        self._verdict = finish.verdict
        self._search_after = math.inf if finish.passed else 2 * self._report.iterations + 1
        if finish.unbounded:
            return outcome.UNBOUNDED
        if finish.passed and self._tolerance is None:
            return outcome.converged(finish.verdict, dense=self._problem.dense)
        if self._report.iterations >= self._maxiter:
            return outcome.out_of_newton_steps(finish.verdict)
        if not finish.found_any:
            return None
        problem = self._problem
        if self._lowest == math.inf and self._tolerance is None and not problem.differenced:
            variable = wrong_slope(problem.objective, problem.polyhedron.term, problem.start)
            if variable is not None:
                return outcome.wrong_gradient(variable)
        idle = self._lowest - measures.objective <= IDLE_SHARE * abs(measures.objective)
        self._lowest = min(self._lowest, measures.objective)
        self._begin(self._problem, state["x"])
        self._best = self._kept[0] = state
        hopeless = self._tolerance is None and (finish.verdict.ran_off or idle)
        return outcome.stuck(finish.verdict) if hopeless else None

    def _adopt(self, state: State) -> bool:
        self._best = state
        return self._report.show(self._problem, state, self._beta)

    def _rescale(self) -> None:
        before, x = self._problem, self._best["x"]
        if self._scheme.may_rescale(before) and (problem := rescaled(before, x)) is not before:
            self._begin(problem, x * (problem.factors / before.factors))

    def _look_for_conflict(self) -> Outcome | None:
        if self._conflict_sought or self._report.iterations not in CONFLICT_ROUNDS:
            return None
        violations = self._report.column("consensus_error")
        if violations[-1] <= CONFLICT_SHARE * violations[len(violations) // 4]:
            return None
        self._conflict_sought = True
        return self._give_up(find_conflict(self._problem.polyhedron, self._best["x"]))

    def _give_up(self, conflict: Conflict | None) -> Outcome | None:
        if conflict is None:
            return None
        self._best = self._step.start(conflict.x)
        return outcome.infeasible(conflict)
