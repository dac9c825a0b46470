"""A face of the polyhedron: the rows that are held at a limit, and the variables held at a kink."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from proxpda.arrays import Array
from proxpda.convex_term import Mask
from proxpda.linalg.subproblem import EPSILON, norm
from proxpda.minimizer.polyhedron import Polyhedron
from proxpda.optimality.model import RANK_SHARE, Eigenbasis

#: A direction runs along a constraint if the cosine of its angle with the normal is below this.
PARALLEL = 1e-13


class _Factors(NamedTuple):
    """A[rows]ᵀ/scale = normal·triangle, for independent rows, on the free variables."""

    rows: NDArray[np.intp]
    normal: Array
    triangle: Array
    #: The orthogonal complement of `normal`.
    tangent: Array


@dataclass(frozen=True)
class Face:
    """Lengths and angles are those of scale·x."""

    polyhedron: Polyhedron
    scale: Array
    rows: Mask
    fixed: Mask
    #: The side of zero, −1 or 1, that each variable keeps to if it has a weight.
    signs: Array

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds within which the ℓ1 norm is linear."""
        whole, weighted = self.polyhedron, self.polyhedron.term.l1 > 0.0
        zero = whole.term.clip(np.zeros_like(self.scale))
        return (
            np.where(weighted & (self.signs > 0.0), zero, whole.term.lower),
            np.where(weighted & (self.signs < 0.0), zero, whole.term.upper),
        )

    def multipliers(self, gradient: Array) -> Array:
        """The μ, zero off this face, with the least ‖gradient + Aᵀμ‖ over the free variables."""
        factors, found = self._factors, np.zeros(len(self.rows))
        for _ in range(2 if len(factors.rows) else 0):
            along = factors.normal.T @ ((gradient + found @ self.polyhedron.dense) / self.scale)
            found[factors.rows] -= linalg.solve_triangular(
                factors.triangle, along, check_finite=False
            )
        return found

    def tangential(self, scaled: Array) -> Array:
        """The part of each scaled row vector that lies along the face."""
        normal = self._factors.normal
        return np.asarray((scaled - scaled @ normal @ normal.T) * ~self.fixed)

    def snap(self, x: Array) -> Array:
        """Put the face's rows at the limits that they are near, as far as the bounds allow."""
        return self.polyhedron.term.clip(self.moved_to(x, self.polyhedron.nearer_limits(x)))

    def moved_to(self, x: Array, levels: Array) -> Array:
        """The nearest point at which the face's rows have these values."""
        factors, size = self._factors, np.abs(x * self.scale).max()
        for _ in range(3 if len(factors.rows) else 0):
            offsets = (self.polyhedron.dense @ x - levels)[factors.rows]
            along = linalg.solve_triangular(factors.triangle, offsets, "T", check_finite=False)
            x = x - factors.normal @ along / self.scale
        # Refinement only ever comes near a point that is zero throughout.
        return x * bool(np.abs(x * self.scale).max() > EPSILON**2 * size)

    def eigenbasis(self, hessian: Array) -> Eigenbasis:
        """Of the Hessian along the face."""
        vectors = self._factors.tangent / self.scale[:, None]
        values, turn = np.linalg.eigh(vectors.T @ hessian @ vectors)
        return Eigenbasis(self.scale, values, vectors @ turn)

    def advance(self, x: Array, step: Array, length: Array) -> tuple[float, Array, "Face"]:
        """Follow the step until a constraint stops it: the share taken, the point, and its face."""
        whole, (lower, upper) = self.polyhedron, self.box
        least = PARALLEL * norm(step * self.scale)
        rates, values = whole.dense @ step, whole.dense @ x
        at_low, at_high = whole.active(x, length)
        above, below = np.where(at_high, 0.0, whole.high - values), whole.low - values
        row_room = np.where(rates > 0.0, above, np.where(at_low, 0.0, below))
        crossing = ~self.rows & (np.abs(rates) > least * self._row_norms)
        row_shares = np.where(crossing, row_room / rates, np.inf)
        limits = np.where(step > 0.0, upper, lower)
        shares = np.where(np.abs(step * self.scale) > least, (limits - x) / step, np.inf)
        share = max(min(shares.min(), row_shares.min(initial=np.inf), 1.0), 0.0)
        reached = shares <= share * (1.0 + 4.0 * EPSILON)
        moved = np.where(reached, limits, np.clip(x + share * step, lower, upper))
        stopping = row_shares <= share
        if not (reached.any() or stopping.any()):
            return share, moved, self
        return share, moved, replace(self, rows=self.rows | stopping, fixed=self.fixed | reached)

    @cached_property
    def _row_norms(self) -> Array:
        return np.asarray(np.linalg.norm(self.polyhedron.dense / self.scale * ~self.fixed, axis=1))

    @cached_property
    def _factors(self) -> _Factors:
        free, rows = np.flatnonzero(~self.fixed), self._independent_rows()
        axes = np.zeros((len(self.scale), len(free)))
        if not len(rows):
            axes[free, np.arange(len(free))] = 1.0
            return _Factors(rows, axes[:, :0], np.empty((0, 0)), axes)
        scaled = (self.polyhedron.dense[rows] / self.scale).T
        # With its largest rows first, a pivoted QR is accurate however they are scaled.
        free = free[np.argsort(-np.abs(scaled[free] / self._row_norms[rows]).max(axis=1))]
        axes[free], triangle, order = linalg.qr(scaled[free] / self._row_norms[rows], pivoting=True)
        rank, rows = len(rows), rows[order]
        return _Factors(
            rows, axes[:, :rank], triangle[:rank] * self._row_norms[rows], axes[:, rank:]
        )

    def _independent_rows(self) -> NDArray[np.intp]:
        """Rank is decided without the variables' units, which could hide a row."""
        rows = np.flatnonzero(self.rows)
        if not len(rows) or self.fixed.all():
            return rows[:0]
        row_sizes, column_sizes = self.polyhedron.scales
        matrix = self.polyhedron.dense[rows] / row_sizes[rows, None] / column_sizes
        triangle, order = linalg.qr(matrix[:, ~self.fixed].T, mode="r", pivoting=True)
        return np.asarray(rows[order[: np.count_nonzero(np.abs(triangle.diagonal()) > RANK_SHARE)]])
