"""low ≤ Cx ≤ high in the iteration: Cx − t = 0, with the slack t between the limits."""

import numpy as np
from scipy import sparse

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.minimizer.matrices import as_dense
from proxpda.minimizer.polyhedron import Polyhedron
from proxpda.objective import Objective
from proxpda.objectives.joint import JointObjective


class Inequalities:
    """t has no proximal term, so the subproblem is solved for it in closed form:

    t = clip(v, low, high), with v = Cz + λ/(βs), and then λ⁺ = βs·(v − t)

    The weights s are 1, or if `normalised` those that give each row unit norm.
    """

    def __init__(self, polyhedron: Polyhedron, *, normalised: bool) -> None:
        chosen = np.flatnonzero(~polyhedron.equalities)
        self.matrix, self._limits = (
            polyhedron.matrix[chosen],
            (
                polyhedron.low[chosen],
                polyhedron.high[chosen],
            ),
        )
        self.transposed = self.matrix.T
        squares = np.asarray((self.matrix * self.matrix).sum(axis=1))
        self.weights: Array = 1.0 / np.where(normalised & (squares > 0.0), squares, 1.0)

    def multipliers(self, z: Array, before: Array, beta: float) -> Array:
        """λ⁺, which is exactly 0 for a row that has room."""
        values, (low, high), weights = self.matrix @ z, self._limits, beta * self.weights
        above, below = before + weights * (values - high), before + weights * (values - low)
        return np.asarray(np.maximum(above, 0.0) + np.minimum(below, 0.0))


class Penalised(JointObjective):
    """u(z) + Σ λ⁺(z)²/(2βs), which is what is left of the augmented Lagrangian at the best t."""

    def __init__(
        self, u: Objective, term: ConvexTerm | None, rows: Inequalities, before: Array, beta: float
    ) -> None:
        self._u, self._rows, self._before, self._beta = u, rows, before, beta
        self.dim, self.has_hessian, self.convex_term = u.dim, u.has_hessian, term

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._u.value_and_gradient(x)
        pushes = self._rows.multipliers(x, self._before, self._beta)
        penalty = 0.5 * float(pushes @ (pushes / self._rows.weights)) / self._beta
        return value + penalty, gradient + self._rows.transposed @ pushes

    def hessian(self, x: Array) -> Array:
        rows = self._rows
        active = np.flatnonzero(rows.multipliers(x, self._before, self._beta))
        root = sparse.diags_array(np.sqrt(self._beta * rows.weights[active])) @ rows.matrix[active]
        return self._u.hessian(x) + as_dense(root.T @ root)


class Tangent(JointObjective):
    """⟨slope, z − centre⟩."""

    has_hessian = True

    def __init__(self, centre: Array, slope: Array) -> None:
        self.dim, self._centre, self._slope = len(centre), centre, slope

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return float(self._slope @ (x - self._centre)), self._slope

    def hessian(self, x: Array) -> Array:
        return np.zeros((self.dim, self.dim))
