"""A block's subproblem, solved in variables of equal curvature so that no unit hides another."""

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.subproblem import solve_quadratic
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import NEWTON_DIM_MAX, Preconditioned, Weight
from proxpda.objective import Objective

#: A large quadratic with a convex term is solved to this share of its first residual.
QUADRATIC_CUT = 1e-3


class Rescaled(Objective):
    """f(z/scale) + h(z/scale). The scales are powers of 2, so bounds stay exact.

    A user's operator has one step for all variables, and so keeps their units.
    """

    def __init__(self, objective: Objective, curvature: Array) -> None:
        self._objective = objective
        self.dim = objective.dim
        self.has_hessian = objective.has_hessian
        self.convex_term = term = objective.convex_term
        self.scale = scale = np.ldexp(1.0, np.frexp(curvature)[1] // 2)
        if term and term.operator:
            self.scale = np.ones(self.dim)
        elif term:
            self.convex_term = ConvexTerm(term.lower * scale, term.upper * scale, term.l1 / scale)

    def value(self, x: Array) -> float:
        return self._objective.value(x / self.scale)

    def gradient(self, x: Array) -> Array:
        return np.asarray(self._objective.gradient(x / self.scale) / self.scale)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._objective.value_and_gradient(x / self.scale)
        return value, gradient / self.scale

    def hessian(self, x: Array) -> Array:
        return self.weight(self._objective.hessian(x / self.scale))

    def weight(self, own: Array) -> Array:
        """A matrix or a diagonal, from the objective's own variables into these."""
        return np.asarray(own / self.scale / (self.scale[:, None] if own.ndim == 2 else self.scale))

    def weight_with_rows(self, diagonal: Array, rows: Array) -> Weight:
        """diag(diagonal) + rowsᵀ·rows, in these variables."""
        diagonal, rows = self.weight(diagonal), rows / self.scale
        if self.dim <= NEWTON_DIM_MAX:
            return np.asarray(np.diag(diagonal) + rows.T @ rows)
        divided = rows / diagonal
        core = np.linalg.inv(np.eye(len(rows)) + divided @ rows.T)
        return Preconditioned(
            lambda vector: diagonal * vector + (rows @ vector) @ rows,
            lambda vector: vector / diagonal - (core @ (divided @ vector)) @ divided,
            diagonal + (rows * rows).sum(axis=0),
        )

    def linearised_step(self, x: Array, slope: Array, weight: Weight) -> tuple[Array, Array]:
        """argmin_y h(y) + ⟨slope, y⟩ + ½‖y − x‖²_weight, and a subgradient of h there.

        Only `weight` is in these variables.
        """
        scale, term = self.scale, self.convex_term
        if term:
            z, subgradient = solve_quadratic(term, x * scale, slope / scale, weight, QUADRATIC_CUT)
            return z / scale, subgradient * scale
        if isinstance(weight, Preconditioned):
            return x - weight.inverse(slope / scale) / scale, np.zeros_like(x)
        assert isinstance(weight, np.ndarray)
        return x - np.linalg.solve(weight, slope / scale) / scale, np.zeros_like(x)
