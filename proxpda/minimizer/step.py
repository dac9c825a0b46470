"""One iteration of the paper's Algorithms 1 to 5, on the general problem (1)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.subproblem import solve_quadratic
from proxpda.methods import Method
from proxpda.minimizer.function import Function
from proxpda.minimizer.geometry import Geometry
from proxpda.minimizer.inequalities import Inequalities, Penalised, Tangent
from proxpda.minimizer.problem import Problem
from proxpda.objective import Objective
from proxpda.objectives.custom import Custom
from proxpda.steps.base import Control, State
from proxpda.steps.exact import exact_step
from proxpda.steps.measures import Measures
from proxpda.steps.options import AutoOptions
from proxpda.steps.tuned import STRICTNESS, curvature_at, in_metric, moved_to

#: u(z, x) ≥ f(z), convex in z and touching f at z = x; it returns its value and gradient in z.
UpperBound = Callable[[Array, Array], tuple[Any, Any]]


class GeneralStep:
    """With G from `Geometry`, and u either f, its linearisation or the user's upper bound:

    x⁺ = argmin_z u(z) + h(z) + ⟨Aᵀ(μ + βM(Ax − b)), z⟩ + ½‖z − x‖²_G
    μ⁺ = μ + βM(Ax⁺ − b)

    A is the equalities. `Inequalities` adds a term to u, and updates their multipliers.
    """

    def __init__(
        self, problem: Problem, method: Method, geometry: Geometry, upper_bound: UpperBound | None
    ) -> None:
        self._problem, self._method, self._upper_bound = problem, method, upper_bound
        self._objective, self._equalities = problem.objective, problem.polyhedron.equalities
        self._geometry, self._constraint = geometry, geometry.constraint
        self._inequalities = Inequalities(problem.polyhedron, normalised=geometry.whitened)
        # Differences don't have the digits that a stricter measure asks for.
        self._strictness = 1.0 if problem.differenced else STRICTNESS

    def start(self, x: Array) -> State:
        return moved_to(self._objective, self.priced(x, np.zeros(len(self._equalities))), x)

    def priced(self, x: Array, multipliers: Array) -> State:
        """A state but for f and ∇f. Its "push" is M(Ax − b)."""
        push = self._geometry.weigh(self._constraint.residual(x))
        return {"x": x, "push": push, "multipliers": multipliers}

    def advance(self, state: State, control: Control) -> tuple[State, Measures]:
        beta, equalities, before = control.beta, self._equalities, state["multipliers"]
        linear = self._constraint.transposed @ (before[equalities] + beta * state["push"])
        moved = self._move(state, linear, control)
        moved |= self.priced(moved["x"], np.empty_like(before))
        moved["multipliers"][equalities] = before[equalities] + beta * moved["push"]
        moved["multipliers"][~equalities] = self._inequalities.multipliers(
            moved["x"], before[~equalities], beta
        )
        measures = self.measure(moved, self._geometry.move(moved["x"] - state["x"], beta))
        if AutoOptions.of(control).probe:
            stiffness = curvature_at(self._objective, moved) / self._geometry.least
            measures = measures._replace(stiffness=stiffness)
        return moved, measures

    def measure(self, state: State, move: float = 0.0) -> Measures:
        x, gradient, target = state["x"], state["gradient"], self._constraint.target
        slope, residual = self._problem.residuals(state)
        stationarity, violation = float(slope.dot(slope)), float(residual.dot(residual))
        unit = self._problem.polyhedron.unit
        measures = Measures(
            objective=self._problem.value(state),
            gap=self._problem.gap(slope, residual),
            violation=violation,
            stationarity=stationarity,
            move=move,
            pairing=float(state["multipliers"].dot(residual)),
            squared_gradient=self._strictness * float(gradient.dot(gradient)),
            size=self._strictness * float(unit * x.dot(x) + target.dot(target)),
        )
        if not self._geometry.whitened:
            return measures
        weighed = residual[self._equalities].dot(state["push"])
        weighed += self._inequalities.weights.dot(residual[~self._equalities] ** 2)
        return in_metric(measures, float(weighed), unit)

    def _move(self, state: State, linear: Array, control: Control) -> State:
        x, term, beta = state["x"], self._objective.convex_term, control.beta
        rows = self._inequalities if not self._equalities.all() else None
        if self._method.linearised and not (rows or term):
            x = x - self._geometry.solve(beta, state["gradient"] + linear)
            return moved_to(self._objective, state, x)
        weight = self._geometry.weight(beta)
        if self._method.linearised and term and not rows:
            x, subgradient = solve_quadratic(term, x, state["gradient"] + linear, weight)
            return moved_to(self._objective, state | {"subgradient": subgradient}, x)
        if not (self._method.linearised or self._upper_bound or rows):
            return exact_step(self._objective, self._method, state, linear, weight, control)
        multipliers = state["multipliers"][~self._equalities]
        whole = Penalised(self._stand_in(state), term, self._inequalities, multipliers, beta)
        solved = exact_step(whole, self._method, moved_to(whole, state, x), linear, weight, control)
        return moved_to(self._objective, solved, solved["x"])

    def _stand_in(self, state: State) -> Objective:
        """u."""
        x = state["x"]
        if self._method.linearised:
            return Tangent(x, state["gradient"])
        if self._upper_bound is None:
            return self._objective
        return Custom(Function(self._upper_bound, x, (x.copy(),), jac=True, hess=None))
