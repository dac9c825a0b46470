"""Ax = b: its solution, and the metric in which it is well conditioned."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from proxpda.arrays import Array
from proxpda.linalg.lanczos import largest_eigenvalue
from proxpda.minimizer.matrices import as_dense, fits_dense
from proxpda.optimality.model import RANK_SHARE

#: Added to AAᵀ so that it can be factorised when rows depend on each other.
RIDGE = 1e-10
#: A sparse AAᵀ is factorised only if it, and its factors, hold at most this many numbers.
FILL_MAX = 5e6


class Constraint:
    """Ax = b, with A dense or sparse and of any rank.

    `weigh` multiplies by M ≈ (AAᵀ)⁺. Penalising ‖Ax − b‖²_M is penalising the same constraint
    written with orthonormal rows, so neither their scale nor their angles slow the iteration.
    """

    def __init__(self, matrix: Any, target: Array) -> None:
        self.matrix, self.target, (rows, dim) = matrix, target, matrix.shape
        self.transposed = self.matrix.T
        squares = np.asarray((self.matrix * self.matrix).sum(axis=1))
        self._scales = sparse.diags_array(1.0 / np.sqrt(np.where(squares > 0, squares, 1.0)))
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

    def least_squares(self, start: Array) -> Array | None:
        """The point nearest to `start` with the least residual, for rows of unit norm.

        None where an iteration for a sparse A has not found it.
        """
        x = start
        for _ in range(3):
            x = x - self.transposed @ self.weigh(self.residual(x))
        for _ in range(2 if sparse.issparse(self.matrix) else 0):
            miss = self._scales @ self.residual(x)
            size = float(np.abs(miss).max()) or 1.0
            move, reason = linalg.lsqr(self._scaled, miss / size, atol=1e-13, btol=1e-8)[:2]
            if reason not in (0, 1, 2, 4, 5):
                return None
            x = x - size * move
        return x

    def sigma(self) -> float | None:
        """The smallest nonzero eigenvalue of AᵀA; None where A is too large to tell."""
        if not fits_dense(self.matrix):
            return None
        values = np.linalg.svd(as_dense(self.matrix), compute_uv=False)
        values = values[values > RANK_SHARE * values.max(initial=0.0)]
        return float(values[-1] ** 2) if values.size else 1.0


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
