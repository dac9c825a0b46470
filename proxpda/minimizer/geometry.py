"""The quadratic part of the subproblem: G = β(AᵀMA + BᵀB) + W."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array
from proxpda.linalg.lanczos import largest_eigenvalue
from proxpda.linalg.subproblem import NEWTON_DIM_MAX, Weight
from proxpda.minimizer.constraint import Constraint
from proxpda.minimizer.matrices import as_dense, as_matrix

CG_STEPS_MAX = 2000


class Geometry:
    """M is I, as in the paper, unless `whitened`. BᵀB is share·I unless the user gave B."""

    def __init__(
        self, constraint: Constraint, root: Any, extra: Any, *, whitened: bool, share: float
    ) -> None:
        self.constraint, self.whitened = constraint, whitened
        self._dim = dim = constraint.matrix.shape[1]
        self._root = None if root is None else as_matrix(root, "B", dim)
        self._share = share
        self._extra = None if extra is None else _as_extra(extra, dim)
        #: AᵀMA + BᵀB and its least eigenvalue, where x is short enough for a dense matrix.
        self._kernel: Array | None = None
        self.least = share
        if dim <= NEWTON_DIM_MAX:
            self._kernel = self._times_kernel(np.eye(dim))
        if self._kernel is not None and root is not None:
            self.least, most = np.linalg.eigvalsh(self._kernel)[[0, -1]].tolist()
            if self.least <= 1e-13 * most:
                raise InputError(
                    "AᵀA + BᵀB is singular, so the subproblem is not strongly convex; "
                    "choose B with AᵀA + BᵀB ⪰ I, or leave it out"
                )

    def weigh(self, residual: Array) -> Array:
        """M·residual."""
        return self.constraint.weigh(residual) if self.whitened else residual

    def weight(self, beta: float) -> Weight:
        """G, as a matrix or as a function that multiplies by it."""
        if self._kernel is None:
            return lambda vector: beta * self._times_kernel(vector) + self._times_extra(vector)
        return beta * self._kernel + (0.0 if self._extra is None else as_dense(self._extra))

    def solve(self, beta: float, vector: Array) -> Array:
        """G⁻¹·vector."""
        weight = self.weight(beta)
        if not np.isfinite(vector.dot(vector) * beta):
            return np.full_like(vector, np.nan)
        if not callable(weight):
            return np.asarray(np.linalg.solve(weight, vector))
        operator = linalg.LinearOperator((self._dim, self._dim), weight, dtype=np.float64)
        return np.asarray(linalg.cg(operator, vector, rtol=1e-12, maxiter=CG_STEPS_MAX)[0])

    def move(self, step: Array, beta: float) -> float:
        """‖step‖² in BᵀB + W/β."""
        return float(step.dot(self._times_proximal(step) + self._times_extra(step) / beta))

    def proximal_norm(self, beta_least: float) -> float:
        """A bound on ‖BᵀB + W/β‖ for every β ≥ `beta_least`."""
        return largest_eigenvalue(
            lambda v: self._times_proximal(v) + self._times_extra(v) / beta_least, self._dim
        )

    def _times_kernel(self, vector: Array) -> Array:
        pull = self.constraint.transposed @ self.weigh(self.constraint.matrix @ vector)
        return np.asarray(pull + self._times_proximal(vector))

    def _times_proximal(self, vector: Array) -> Array:
        if self._root is None:
            return self._share * vector
        return np.asarray(self._root.T @ (self._root @ vector))

    def _times_extra(self, vector: Array) -> Array | float:
        return 0.0 if self._extra is None else np.asarray(self._extra @ vector)


def _as_extra(given: Any, dim: int) -> Any:
    """W as a matrix, from a number, a diagonal or a matrix."""
    if np.ndim(given) < 2:
        diagonal = np.full(dim, given) if np.ndim(given) == 0 else given
        given = sparse.diags_array(finite_array(diagonal, "W", (dim,)))
    matrix = as_matrix(given, "W", dim)
    if matrix.shape[0] != dim:
        raise InputError(f"W has shape {matrix.shape}, but must be {dim} × {dim}")
    matrix = (matrix + matrix.T) / 2.0
    small = dim <= NEWTON_DIM_MAX
    values = np.linalg.eigvalsh(as_dense(matrix)) if small else matrix.diagonal()
    if values.min() < -1e-12 * np.abs(values).max():
        raise InputError(
            f"W must be positive semidefinite, but has the eigenvalue {values.min():.3g}"
        )
    return matrix
