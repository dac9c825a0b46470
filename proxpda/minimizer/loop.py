"""Runs the step under the controller, as a network of one agent with leases of one round."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from proxpda.arrays import Array
from proxpda.control.plan import HISTORY_COLUMNS, Judgement, Plan
from proxpda.minimizer import outcome
from proxpda.minimizer.check import Checker
from proxpda.minimizer.feasibility import Conflict, find_conflict
from proxpda.minimizer.finish import Finish
from proxpda.minimizer.outcome import Outcome, Status
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.rescaling import rescaled
from proxpda.minimizer.scheme import Scheme
from proxpda.optimality.sweep import TRANSIENT, Sweep
from proxpda.optimality.verdict import Verdict
from proxpda.steps.base import Control, State
from proxpda.steps.measures import Measures

Watcher = Callable[[OptimizeResult], Any]

#: A run is stuck after this many checks in a row at a stationary point that is no minimiser, or
#: this many searches by Newton's steps that got no lower.
IDLE_CHECKS_MAX, IDLE_SEARCHES_MAX = 3, 1
#: With more rows than this, the search for a conflict may cost more than the run. It is then made
#: in this round, and only if the violation has not fallen to this share.
EAGER_ROWS_MAX, CONFLICT_ROUND, CONFLICT_FALL = 2000, 60, 1e-3
#: After these rounds the variables may be rescaled, and β and the multipliers are found anew.
RESCALING_ROUNDS = (8, 64, 256, 1024)


class Run:
    """An iteration is a round of Prox-PDA, or one of Newton's trial points."""

    def __init__(
        self, problem: Problem, scheme: Scheme, maxiter: int, watch: Watcher | None
    ) -> None:
        self._scheme, self._maxiter, self._watch = scheme, maxiter, watch
        self._tolerance, self._has_newton = (
            scheme.settings.tolerance,
            scheme.takes_newton_steps(problem),
        )
        self._begin(problem, problem.start)
        self._history: list[list[float]] = []
        self._verdict, self._idle_checks = Verdict(), 0
        #: The lowest f of Newton's searches.
        self._lowest, self._idle_searches = math.inf, 0

    def _begin(self, problem: Problem, x: Array) -> None:
        self._problem, self._checker = problem, Checker(problem)
        self._step, self._controller = self._scheme.build(problem, x)
        #: The last sound state, which is the result.
        self._best = self._step.start(x)
        self._kept, self._beta = {0: self._best}, self._controller.beta_start

    def solve(self, conflict: Conflict | None) -> OptimizeResult:
        polyhedron = self._problem.polyhedron
        if conflict is None and len(polyhedron.low) <= EAGER_ROWS_MAX:
            conflict = find_conflict(polyhedron, self._problem.start)
        end = self._give_up(conflict)
        while end is None:
            end = self._take_round() or self._look_for_conflict() or self._limit()
            if end is None and len(self._history) in RESCALING_ROUNDS:
                self._rescale()
        result = self._snapshot()
        columns = np.array(self._history).reshape(-1, len(HISTORY_COLUMNS)).T
        result.update(
            success=end.status is Status.CONVERGED,
            status=int(end.status),
            message=end.message.format(**result),
            method=self._controller.method.value,
            history=dict(zip(HISTORY_COLUMNS, columns, strict=True)),
        )
        return result

    def _take_round(self) -> Outcome | None:
        plan = self._controller.plan()
        self._beta, sweep = plan.betas[0], Sweep.of(plan.step_options)
        if sweep and sweep.newton:
            return self._finish(self._kept[plan.base], plan)
        # Far from x0, other spans suit the differences. Every check adapts them too.
        if plan.first.bit_count() == 1:
            self._problem.adapt_differences(self._kept[plan.base]["x"])
        options = {k: v for k, v in plan.step_options.items() if not k.startswith(TRANSIENT)}
        control = Control(plan.first, self._beta, options, first=True, last=True)
        state, measures = self._step.advance(self._kept[plan.base], control)
        state = self._checker.observe(state)
        if sweep:
            self._verdict = verdict = self._checker.judge_iterate(state)
            self._idle_checks = self._idle_checks + 1 if verdict.error <= 1.0 else 0
            measures = measures._replace(**vars(verdict))
        judgement = self._judge(plan, state, measures)
        self._history.append([len(self._history) + 1, *judgement.history[0, 1:]])
        if judgement.sound and (stopped := self._adopt(state)):
            return stopped
        if judgement.status == "converged":
            return outcome.converged(self._verdict)
        if judgement.status:
            # Feasible steps may succeed where f is undefined or unbounded off the constraints.
            start = self._step.start(self._problem.start)
            return (self._finish(start, None) if self._has_newton else None) or outcome.DIVERGED
        if self._idle_checks >= IDLE_CHECKS_MAX and not self._has_newton:
            return outcome.stuck(self._verdict)
        return None

    def _finish(self, state: State, plan: Plan | None) -> Outcome | None:
        """Newton's search. To the controller it is the one round of `plan`, if there is one."""
        finish, measures = Finish(self._problem, self._checker), self._step.measure(state)
        for model in finish.steps(state) if len(self._history) < self._maxiter else ():
            if model:
                state = self._step.priced(model.x, model.multipliers)
                state |= {"value": np.array([model.own_value]), "gradient": model.own_gradient}
                measures = self._step.measure(state)
            row = [measures.objective, measures.gap, math.sqrt(measures.violation), math.nan]
            self._history.append([len(self._history) + 1, self._beta, *row])
            if stopped := self._adopt(state):
                return stopped
            if self._tolerance and measures.gap <= self._tolerance:
                return outcome.converged(Verdict())
            if len(self._history) >= self._maxiter:
                break
        if finish.unbounded:
            return outcome.UNBOUNDED
        self._verdict = verdict = finish.verdict
        if plan:
            held = measures._replace(held=1.0, **vars(verdict))
            passed = self._judge(plan, state, held).status == "converged"
        else:
            passed = verdict.passed and not verdict.ran_off and self._tolerance is None
        if passed:
            return outcome.converged(verdict)
        if self._tolerance is not None or len(self._history) >= self._maxiter:
            return None
        if verdict.error < 1e100:
            lower = self._lowest - measures.objective > 1e-9 * abs(measures.objective)
            self._idle_searches += not lower
            self._lowest = min(self._lowest, measures.objective)
        hopeless = verdict.ran_off or self._idle_searches >= IDLE_SEARCHES_MAX
        return outcome.stuck(verdict) if hopeless else None

    def _judge(self, plan: Plan, state: State, measures: Measures) -> Judgement:
        judgement = self._controller.judge(plan, np.array([[measures]], dtype=np.float64))
        kept = self._kept | {plan.last: state}
        self._kept = {end: kept[end] for end in (*self._controller.anchors, plan.last)}
        return judgement

    def _adopt(self, state: State) -> Outcome | None:
        self._best = state
        try:
            if self._watch:
                self._watch(self._snapshot())
        except StopIteration:
            return outcome.STOPPED
        return None

    def _rescale(self) -> None:
        before, x = self._problem, self._best["x"]
        if self._scheme.may_rescale(before) and (problem := rescaled(before, x)) is not before:
            self._begin(problem, x * (problem.factors / before.factors))

    def _look_for_conflict(self) -> Outcome | None:
        polyhedron = self._problem.polyhedron
        if len(polyhedron.low) <= EAGER_ROWS_MAX or len(self._history) != CONFLICT_ROUND:
            return None
        violations = np.array(self._history)[:, HISTORY_COLUMNS.index("consensus_error")]
        if violations[-1] <= CONFLICT_FALL * violations[CONFLICT_ROUND // 4]:
            return None
        return self._give_up(find_conflict(polyhedron, self._best["x"]))

    def _give_up(self, conflict: Conflict | None) -> Outcome | None:
        if conflict is None:
            return None
        self._best = self._step.start(conflict.x)
        return outcome.infeasible(conflict)

    def _limit(self) -> Outcome | None:
        if len(self._history) < self._maxiter:
            return None
        return outcome.out_of_iterations(self._controller.explain_limit())

    def _snapshot(self) -> OptimizeResult:
        problem, state = self._problem, self._best
        return OptimizeResult(
            x=state["x"] / problem.factors,
            fun=problem.value(state),
            jac=state["gradient"] * problem.factors,
            multipliers=state["multipliers"].copy(),
            gap=problem.gap(*problem.residuals(state)),
            constr_violation=float(np.linalg.norm(problem.polyhedron.excess(state["x"]))),
            beta=self._beta,
            nit=len(self._history),
        )
