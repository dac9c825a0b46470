"""Restates a problem in variables of like curvature, on which Prox-PDA's one β suits them all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from proxpda.arrays import Array
from proxpda.minimizer.check import Checker, scale_of
from proxpda.minimizer.problem import Problem
from proxpda.objective import Objective
from proxpda.objectives.joint import JointObjective

#: Variables are rescaled only if the roots of their curvatures differ by more than this factor.
SPREAD_MIN = 64.0
#: An estimate from a few gradients spans a limited range, so it is repeated in the new variables.
PASSES_MAX = 5


class _Rescaled(JointObjective):
    """f(y/factors)."""

    def __init__(self, objective: Objective, factors: Array) -> None:
        self._objective, self._factors, self.dim = objective, factors, objective.dim
        if term := objective.convex_term:
            self.convex_term = replace(
                term, lower=term.lower * factors, upper=term.upper * factors, l1=term.l1 / factors
            )

    @property
    def start(self) -> Array:
        return self._objective.start * self._factors

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._objective.value_and_gradient(x / self._factors)
        return value, gradient / self._factors


def rescaled(problem: Problem, x: Array) -> Problem:
    """The problem in better variables for the neighbourhood of x, or itself if it needs none."""
    original = x / problem.factors
    for _ in range(PASSES_MAX):
        model = Checker(problem).measure(original * problem.factors)
        if not model.finite:
            break
        scale = scale_of(problem.polyhedron, model)
        if scale.max() > SPREAD_MIN * scale.min():
            # Curvature may vanish at x, as that of x⁴ does, and yet be there a step away.
            first = Checker(problem).measure(problem.start)
            here = replace(model, hessian=np.maximum(model.diagonal, first.diagonal))
            scale = scale_of(problem.polyhedron, here)
        if not scale.max() > SPREAD_MIN * scale.min():
            break
        # Powers of two round nothing, so bounds stay exact.
        problem = _times(problem, np.exp2(np.log2(scale / np.median(scale)).round()))
    return problem


def _times(problem: Problem, factors: Array) -> Problem:
    objective, rows = _Rescaled(problem.objective, factors), problem.polyhedron
    polyhedron = replace(
        rows,
        matrix=rows.matrix @ sparse.diags_array(1.0 / factors),
        term=objective.convex_term or rows.term,
    )
    start, total = problem.start * factors, problem.factors * factors
    return replace(problem, objective=objective, polyhedron=polyhedron, start=start, factors=total)
