"""Ax = b: whether it has a solution, and the metric in which it is well conditioned."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array
from proxpda.linalg.lanczos import largest_eigenvalue

#: Singular values below this share of the largest count as zero.
RANK_SHARE = 1e-11
#: Ax = b is infeasible if its least residual exceeds this share of b.
INFEASIBLE_SHARE = 1e-9
#: Added to AAᵀ so that it can be factorised when rows depend on each other.
RIDGE = 1e-10
#: A sparse AAᵀ is factorised only if it, and its factors, hold at most this many numbers.
FILL_MAX = 5e6
#: A sparse matrix is made dense for its singular values only up to this many entries.
DENSE_ENTRIES_MAX = 2**22


def as_matrix(given: Any, name: str, columns: int) -> Any:
    """A checked dense array or CSR matrix."""
    if not sparse.issparse(given):
        return finite_array(given, name, (None, columns))
    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), dtype=np.float64)
    if matrix.shape[1] != columns:
        raise InputError(f"{name} has shape {given.shape}, but x0 has {columns} entries")
    finite_array(matrix.data, name, (None,))
    return matrix


class Constraint:
    """Ax = b, with A dense or sparse and of any rank.

    `weigh` multiplies by M ≈ (AAᵀ)⁺. Penalising ‖Ax − b‖²_M is penalising the same constraint
    written with orthonormal rows, so neither their scale nor their angles slow the iteration.
    """

    def __init__(self, matrix: Any, target: Any, dim: int) -> None:
        if matrix is None and target is not None:
            raise InputError("b is given without A; pass both, for the constraint Ax = b")
        self.matrix = np.empty((0, dim)) if matrix is None else as_matrix(matrix, "A", dim)
        rows = self.matrix.shape[0]
        if target is None or np.ndim(target) == 0:
            target = np.full(rows, 0.0 if target is None else target)
        self.target = finite_array(target, "b (one entry for each row of A)", (rows,))
        self.transposed = self.matrix.T
        squares = np.asarray((self.matrix * self.matrix).sum(axis=1))
        #: The largest squared norm of a row.
        self.unit = float(squares.max(initial=0.0)) or 1.0
        self._scales = sparse.diags_array(1.0 / np.sqrt(np.where(squares > 0, squares, self.unit)))
        self._scaled = self._scales @ self.matrix
        if sparse.issparse(self.matrix) and rows:
            self._inverse = _sparse_inverse(self._scaled)
        else:
            dense = np.empty((0, dim)) if not rows else self._scaled
            axes, values, _ = np.linalg.svd(dense, full_matrices=False)
            kept = values > RANK_SHARE * values.max(initial=0.0)
            root = axes[:, kept] / values[kept]
            self._inverse = lambda residual: root @ (root.T @ residual)

    def residual(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x - self.target)

    def weigh(self, residual: Array) -> Array:
        """M times a vector or a matrix."""
        scales = self._scales.data[0] if residual.ndim == 1 else self._scales.data.T
        return np.asarray(scales * self._inverse(scales * residual))

    def nearest_miss(self) -> Array | None:
        """A least-squares solution if Ax = b has no exact one, and otherwise None."""
        target = self._scales @ self.target
        if not target.any():
            return None
        x = np.zeros(self.matrix.shape[1])
        for _ in range(3):
            x -= self.transposed @ self.weigh(self.residual(x))
        finished = True
        if sparse.issparse(self.matrix):
            x, reason = linalg.lsqr(self._scaled, target, atol=1e-13, btol=1e-13, x0=x)[:2]
            finished = reason in (0, 2, 5)
        miss = np.linalg.norm(self._scaled @ x - target)
        allowed = INFEASIBLE_SHARE * np.linalg.norm(target) + 1e-14 * np.linalg.norm(x)
        return x if finished and miss > allowed else None

    def sigma(self) -> float | None:
        """The smallest nonzero eigenvalue of AᵀA; None where A is too large to tell."""
        rows, dim = self.matrix.shape
        if sparse.issparse(self.matrix) and rows * dim > DENSE_ENTRIES_MAX:
            return None
        values = np.linalg.svd(as_dense(self.matrix), compute_uv=False)
        values = values[values > RANK_SHARE * values.max(initial=0.0)]
        return float(values[-1] ** 2) if values.size else 1.0


def as_dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _sparse_inverse(scaled: Any) -> Any:
    """Multiplication by (AAᵀ)⁻¹, or by 1/‖A‖² where the factors would be too large.

    Factors fill in when every row is a few steps from every other, and such a matrix tends to be
    well conditioned as it is.
    """
    rows = scaled.shape[0]
    crowds = np.bincount(scaled.indices).astype(np.float64)
    if min(float(crowds @ crowds), float(rows) ** 2) <= FILL_MAX:
        gram = (scaled @ scaled.T + RIDGE * sparse.eye_array(rows)).tocsr()
        order = csgraph.reverse_cuthill_mckee(gram, symmetric_mode=True)
        banded = gram[order][:, order].tocsr()
        envelope = np.arange(rows) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
        if envelope.sum() <= FILL_MAX:
            return linalg.splu(gram.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    largest = largest_eigenvalue(lambda v: scaled @ (scaled.T @ v), rows)
    return lambda residual: residual / largest
