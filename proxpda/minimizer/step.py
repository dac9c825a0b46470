"""One iteration of the paper's Algorithms 1 to 5, on the general problem (1)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.methods import Method
from proxpda.minimizer.function import Function
from proxpda.minimizer.geometry import Geometry
from proxpda.objective import Objective
from proxpda.objectives.custom import Custom
from proxpda.steps.base import Control, State
from proxpda.steps.exact import exact_step
from proxpda.steps.measures import Measures
from proxpda.steps.tuned import curvature_at, in_metric, moved_to

#: u(z, x) ≥ f(z), convex in z and touching f at z = x; it returns its value and gradient in z.
UpperBound = Callable[[Array, Array], tuple[Any, Any]]


class GeneralStep:
    """With G from `Geometry`, and u either f, its linearisation or the user's upper bound:

    x⁺ = argmin_z u(z) + ⟨Aᵀ(μ + βM(Ax − b)), z⟩ + ½‖z − x‖²_G
    μ⁺ = μ + βM(Ax⁺ − b)
    """

    def __init__(
        self,
        objective: Objective,
        method: Method,
        geometry: Geometry,
        upper_bound: UpperBound | None,
        strictness: float,
    ) -> None:
        self._objective, self._method, self._upper_bound = objective, method, upper_bound
        self._geometry, self._constraint = geometry, geometry.constraint
        self._strictness = strictness

    def start(self, x: Array) -> State:
        # "push" is M(Ax − b).
        push = self._geometry.weigh(self._constraint.residual(x))
        return moved_to(self._objective, {"push": push, "multipliers": np.zeros_like(push)}, x)

    def advance(self, state: State, control: Control) -> tuple[State, Measures]:
        geometry, constraint, beta = self._geometry, self._constraint, control.beta
        linear = constraint.transposed @ (state["multipliers"] + beta * state["push"])
        moved = self._move(state, linear, control)
        x, gradient = moved["x"], moved["gradient"]
        residual = constraint.residual(x)
        push = moved["push"] = geometry.weigh(residual)
        multipliers = moved["multipliers"] = state["multipliers"] + beta * push

        slope = gradient + constraint.transposed @ multipliers
        stationarity, violation = float(slope.dot(slope)), float(residual.dot(residual))
        size = constraint.unit * x.dot(x) + constraint.target.dot(constraint.target)
        measures = Measures(
            objective=float(moved["value"][0]),
            gap=stationarity + violation,
            violation=violation,
            stationarity=stationarity,
            move=geometry.move(x - state["x"], beta),
            pairing=float(multipliers.dot(residual)),
            squared_gradient=self._strictness * float(gradient.dot(gradient)),
            size=self._strictness * float(size),
        )
        if geometry.whitened:
            measures = in_metric(measures, float(residual.dot(push)), constraint.unit)
        if control.step_options.get("probe"):
            stiffness = curvature_at(self._objective, moved) / geometry.least
            measures = measures._replace(stiffness=stiffness)
        return moved, measures

    def _move(self, state: State, linear: Array, control: Control) -> State:
        if self._method.linearised:
            x = state["x"] - self._geometry.solve(control.beta, state["gradient"] + linear)
            return moved_to(self._objective, state, x)
        weight = self._geometry.weight(control.beta)
        if self._upper_bound is None:
            return exact_step(self._objective, self._method, state, linear, weight, control)
        x = state["x"]
        bound = Custom(Function(self._upper_bound, x, (x.copy(),), jac=True, hess=None))
        solved = exact_step(bound, self._method, moved_to(bound, state, x), linear, weight, control)
        return moved_to(self._objective, solved, solved["x"])
