"""All of the problem but f: linear constraints, bounds and the ℓ1 norm."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm, Mask
from proxpda.minimizer.matrices import as_dense, equilibration

#: A row holds with equality if it misses by at most this share of its terms.
ACTIVE_SHARE = 1e-13
#: A row's terms count as at least this share of the largest variable, once equilibrated: solving
#: for one variable leaves rounding error in the others.
SHARED_ROUNDING = 1e-3


@dataclass(frozen=True)
class Polyhedron:
    """low ≤ matrix·x ≤ high, within the bounds of `term`."""

    #: Dense, or CSR.
    matrix: Any
    low: Array
    high: Array
    term: ConvexTerm

    @cached_property
    def equalities(self) -> Mask:
        return np.asarray(self.low == self.high)

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T

    @cached_property
    def unit(self) -> float:
        """The largest squared norm of a row."""
        return float((self.matrix * self.matrix).sum(axis=1).max(initial=0.0)) or 1.0

    @cached_property
    def dense(self) -> Array:
        return as_dense(self.matrix)

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.matrix)

    @cached_property
    def in_rows(self) -> Mask:
        return np.asarray(self.magnitudes.sum(axis=0) > 0.0)

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        """The sizes of the rows and of the columns."""
        return equilibration(self.matrix)

    @cached_property
    def equilibrated(self) -> Any:
        """The matrix without the units of its rows and its variables."""
        rows, columns = (sparse.diags_array(1.0 / sizes) for sizes in self.scales)
        return rows @ self.matrix @ columns

    def excess(self, x: Array) -> Array:
        """How far each row lies above its range, or, if negative, below it."""
        values = self.matrix @ x
        return np.asarray(values - np.clip(values, self.low, self.high))

    def levels(self, values: Array, multipliers: Array) -> Array:
        """What the rows' values should be: a row with a multiplier is at one of its limits."""
        within = np.clip(values, self.low, self.high)
        return np.where(multipliers > 0.0, self.high, np.where(multipliers < 0.0, self.low, within))

    def nearer_limits(self, x: Array) -> Array:
        values = self.matrix @ x
        return np.where(values - self.low <= self.high - values, self.low, self.high)

    def row_sizes(self, length: Array) -> Array:
        """The size of each row's terms, given that of each variable."""
        rows, columns = self.scales
        largest = (columns * length).max(where=self.in_rows, initial=0.0)
        return np.asarray(self.magnitudes @ length + SHARED_ROUNDING * largest * rows)

    def active(self, x: Array, length: Array) -> tuple[Mask, Mask]:
        """The rows that are at or beyond their lower limit, and those at their upper one."""
        values, margin = self.matrix @ x, ACTIVE_SHARE * self.row_sizes(length)
        return (
            self.equalities | (values <= self.low + margin),
            self.equalities | (values >= self.high - margin),
        )
