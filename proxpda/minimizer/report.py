"""What the user sees of a run: the callback's results, the history, and the final result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from proxpda.control.plan import HISTORY_COLUMNS
from proxpda.minimizer.outcome import Outcome, Status
from proxpda.minimizer.problem import Problem
from proxpda.steps.base import State
from proxpda.steps.measures import Measures

Watcher = Callable[[OptimizeResult], Any]


class Reporter:
    def __init__(self, watch: Watcher | None) -> None:
        self._watch = watch
        self._rows: list[list[float]] = []

    @property
    def iterations(self) -> int:
        return len(self._rows)

    def column(self, name: str) -> list[float]:
        index = HISTORY_COLUMNS.index(name)
        return [row[index] for row in self._rows]

    def note(self, beta: float, measures: Measures, potential: float = math.nan) -> None:
        """Count an iteration."""
        row = [measures.objective, measures.gap, math.sqrt(measures.violation), potential]
        self._rows.append([self.iterations + 1, beta, *row])

    def show(self, problem: Problem, state: State, beta: float) -> bool:
        """Call the callback. Returns whether it lets the run go on."""
        try:
            if self._watch:
                self._watch(self._snapshot(problem, state, beta))
        except StopIteration:
            return False
        return True

    def result(self, problem: Problem, state: State, beta: float, end: Outcome) -> OptimizeResult:
        result = self._snapshot(problem, state, beta)
        result.update(
            success=end.status is Status.CONVERGED,
            status=int(end.status),
            message=end.message.format(**result),
            history={name: np.array(self.column(name), np.float64) for name in HISTORY_COLUMNS},
        )
        return result

    def _snapshot(self, problem: Problem, state: State, beta: float) -> OptimizeResult:
        return OptimizeResult(
            x=state["x"] / problem.factors,
            fun=problem.value(state),
            jac=state["gradient"] * problem.factors,
            multipliers=state["multipliers"].copy(),
            gap=problem.gap(*problem.residuals(state)),
            constr_violation=float(np.linalg.norm(problem.polyhedron.excess(state["x"]))),
            beta=beta,
            nit=self.iterations,
        )
