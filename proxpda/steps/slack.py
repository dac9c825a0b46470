"""Inequalities as equalities: each agent adds a variable t_j ≥ 0, at no cost, to each such row."""

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm, Operator
from proxpda.objective import Objective


class WithSlack(Objective):
    """An objective of (y, t) that ignores t, and keeps it at or above 0."""

    def __init__(self, objective: Objective, slacks: int) -> None:
        self._objective, self._own = objective, objective.dim
        self.dim = objective.dim + slacks
        self.lipschitz, self.has_hessian = objective.lipschitz, objective.has_hessian
        term = self._term = objective.convex_term or ConvexTerm.zero(objective.dim)
        upper = np.concatenate([term.upper, np.full(slacks, np.inf)])
        operator = term.operator and Operator(self._prox, self._operator_value)
        self.convex_term = ConvexTerm(
            self._padded(term.lower), upper, self._padded(term.l1), operator
        )

    @property
    def start(self) -> Array:
        return self._padded(self._objective.start)

    def value(self, x: Array) -> float:
        return self._objective.value(x[: self._own])

    def gradient(self, x: Array) -> Array:
        return self._padded(self._objective.gradient(x[: self._own]))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._objective.value_and_gradient(x[: self._own])
        return value, self._padded(gradient)

    def hessian(self, x: Array) -> Array:
        hessian = np.zeros((self.dim, self.dim))
        hessian[: self._own, : self._own] = self._objective.hessian(x[: self._own])
        return hessian

    def hessian_diagonal(self, x: Array) -> Array:
        return self._padded(self._objective.hessian_diagonal(x[: self._own]))

    def _prox(self, v: Array, step: float) -> Array:
        assert self._term.operator is not None
        return np.concatenate([self._term.operator.prox(v[: self._own], step), v[self._own :]])

    def _operator_value(self, x: Array) -> float:
        value = self._term.operator and self._term.operator.value
        return value(x[: self._own]) if value else 0.0

    def _padded(self, own: Array) -> Array:
        return np.concatenate([own, np.zeros(self.dim - self._own)])


def with_slack(objective: Objective, matrix: Array, signs: Array) -> tuple[Objective, Array]:
    """The block in which row j has the further term signs_j·t_j; the same one if no sign is set."""
    if not signs.any():
        return objective, matrix
    columns = np.diag(signs)[:, signs != 0.0]
    return WithSlack(objective, columns.shape[1]), np.hstack([matrix, columns])
