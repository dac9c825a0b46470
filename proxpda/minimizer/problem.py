"""The problem that `minimize` was given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.differences import value_and_gradient_near
from proxpda.errors import InputError
from proxpda.minimizer.arguments import Rows
from proxpda.minimizer.feasibility import Conflict, settle_equalities
from proxpda.minimizer.function import Function
from proxpda.minimizer.matrices import fits_dense
from proxpda.minimizer.numerical_gradient import Differenced
from proxpda.minimizer.polyhedron import Polyhedron
from proxpda.objective import Objective
from proxpda.objectives.composite import Composite, read_term
from proxpda.objectives.custom import Custom, as_objective
from proxpda.optimality.probes import affords_dense
from proxpda.steps.base import State
from proxpda.steps.exact import subgradient_at

#: A Hessian from values alone takes 8·dim² of them, so it is made only up to this dimension.
VALUES_DIM_MAX = 64
#: A start on a bound where f is undefined moves inside by this share of the variable's range.
INSIDE_SHARE = 0.01


@dataclass(frozen=True)
class Problem:
    #: A `Composite` if there are bounds or an ℓ1 norm.
    objective: Objective
    polyhedron: Polyhedron
    #: x0, within the bounds.
    start: Array
    #: What makes the objective's gradient, if the user gave none.
    differenced: Differenced | None
    #: The problem's variables are the user's times these.
    factors: Array

    @property
    def is_rescaled(self) -> bool:
        return bool((self.factors != 1.0).any())

    @cached_property
    def dense(self) -> bool:
        """Whether checks use the whole Hessian, and Newton's steps can be taken."""
        objective, polyhedron = self.objective, self.polyhedron
        if self.differenced and not objective.has_hessian and objective.dim > VALUES_DIM_MAX:
            return False
        small = affords_dense(objective) and fits_dense(polyhedron.matrix)
        return small and not polyhedron.term.operator

    def adapt_differences(self, x: Array) -> tuple[Array, Array, Array]:
        """Fit a differenced gradient to x. Returns its spans, its errors, and f's curvatures."""
        if self.differenced is None:
            return np.zeros_like(x), np.zeros_like(x), np.zeros_like(x)
        factors = self.factors
        errors, curvatures = self.differenced.adapt(x / factors)
        return self.differenced.spans * factors, errors / factors, curvatures / factors**2

    def value(self, state: State) -> float:
        """f + h."""
        return float(state["value"][0]) + self.polyhedron.term.value(state["x"])

    def subgradient(self, state: State, slope: Array) -> Array:
        term = self.objective.convex_term
        return subgradient_at(term, state, slope) if term else np.zeros_like(slope)

    def residuals(self, state: State) -> tuple[Array, Array]:
        """Of stationarity, and of the rows."""
        polyhedron, x, multipliers = self.polyhedron, state["x"], state["multipliers"]
        slope = state["gradient"] + polyhedron.transposed @ multipliers
        values = polyhedron.matrix @ x
        levels = polyhedron.levels(values, multipliers)
        return slope + self.subgradient(state, slope), values - levels

    def gap(self, slope: Array, residual: Array) -> float:
        """Q, in the user's variables."""
        slope = slope * self.factors
        return float(slope.dot(slope) + residual.dot(residual))


def make_problem(
    source: Any, x0: Array, rows: Rows, bounds: Any, l1: Any
) -> tuple[Problem, Conflict | None]:
    """The problem, and the conflict among its equalities if they have one."""
    needs_differences = isinstance(source, Function) and source.differenced
    term, differenced = read_term(len(x0), bounds, l1), None
    objective = Custom(source) if needs_differences else as_objective(source, term)
    if objective.dim != len(x0):
        raise InputError(f"x0 has {len(x0)} entries, but the objective's dim is {objective.dim}")
    if needs_differences:
        objective = differenced = Differenced(objective, term)
    if term.has_bounds or term.has_l1:
        objective = Composite(objective, bounds, l1)
    term = objective.convex_term or term
    start = _defined_start(objective, differenced, term, term.project(x0))
    problem = Problem(objective, Polyhedron(*rows, term), start, differenced, np.ones_like(start))
    settled = settle_equalities(problem.polyhedron, start)
    if isinstance(settled, Conflict):
        return problem, settled
    return replace(problem, polyhedron=settled), None


def _defined_start(
    objective: Objective, differenced: Differenced | None, term: ConvexTerm, x: Array
) -> Array:
    """x, or a point a little inside the bounds if f is undefined on them, as x·log(x) is at 0."""
    room = INSIDE_SHARE * np.minimum(term.upper - term.lower, np.maximum(np.abs(x), 1.0))
    inside = x + room * (x <= term.lower) - room * (x >= term.upper)
    if not np.array_equal(inside, x):
        smooth = (
            (differenced.value(x), 0.0) if differenced else value_and_gradient_near(objective, x)
        )
        x = x if np.isfinite(np.append(*smooth)).all() else inside
    if differenced:
        differenced.adapt(x)
    return x
