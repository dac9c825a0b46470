"""The feature matrix of a linear model: dense, or sparse with implicit standardising."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.linalg.lanczos import largest_eigenvalue

_TALL_ROWS = 2**14
#: A block of this many numbers stays in the processor's cache.
_BLOCK_NUMBERS = 2**16
#: Up to here, FᵀF costs less than Lanczos's passes over F.
_GRAM_COLUMNS_MAX = 200


def is_tall(rows: int, columns: int) -> bool:
    """Such a dense matrix is multiplied in blocks, and quickest if it is stored by columns."""
    return rows >= _TALL_ROWS and rows > columns > 0


class Features(ABC):
    """The products that a linear model needs of its matrix F."""

    shape: tuple[int, int]

    @abstractmethod
    def times(self, x: Array) -> Array:
        """F·x, for a vector or a matrix x."""

    @abstractmethod
    def transposed_times(self, v: Array) -> Array:
        """Fᵀ·v, for a vector or a matrix v."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """Fᵀ·diag(weights)·F."""

    @abstractmethod
    def gram_diagonal(self, weights: Array) -> Array:
        """The diagonal of `gram`."""

    @abstractmethod
    def take(self, rows: NDArray[np.int64]) -> "Features":
        """The matrix of just these rows."""

    def squared_norm(self, weights: Array | None = None) -> float:
        """‖F‖₂², computed on the shorter side; with a weight for each row, ‖Fᵀ·diag(w)·F‖₂."""
        rows, columns = self.shape
        if weights is not None:
            return largest_eigenvalue(
                lambda x: self.transposed_times(weights * self.times(x)), columns
            )
        if rows < columns:
            return largest_eigenvalue(lambda v: self.times(self.transposed_times(v)), rows)
        return largest_eigenvalue(lambda x: self.transposed_times(self.times(x)), columns)


class Dense(Features):
    def __init__(self, matrix: ArrayLike) -> None:
        given = np.asarray(matrix, dtype=np.float64)
        if given.ndim != 2:
            raise InputError(f"features must be rows × columns, not of shape {given.shape}")
        self.shape = given.shape[0], given.shape[1]
        self._tall = is_tall(*self.shape)
        by_columns = self._tall and given.flags.f_contiguous
        self.matrix: Array = given if by_columns else np.ascontiguousarray(given)

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def transposed_times(self, v: Array) -> Array:
        return self.matrix.T @ v

    def gram(self, weights: Array) -> Array:
        if not self._tall:
            return (self.matrix.T * weights) @ self.matrix
        rows, columns = self.shape
        gram, step = np.zeros((columns, columns)), max(_BLOCK_NUMBERS // columns, columns)
        # A matrix times its own transpose takes half the work.
        roots = np.sqrt(weights) if (weights >= 0).all() else None
        for start in range(0, rows, step):
            block = self.matrix[own := slice(start, start + step)].T
            if roots is None:
                gram += (block * weights[own]) @ block.T
            else:
                block = block * roots[own]
                gram += block @ block.T
        return gram

    def squared_norm(self, weights: Array | None = None) -> float:
        rows, columns = self.shape
        if not self._tall or columns > _GRAM_COLUMNS_MAX:
            return super().squared_norm(weights)
        gram = self.gram(np.ones(rows) if weights is None else weights)
        return largest_eigenvalue(gram.dot, columns)

    def gram_diagonal(self, weights: Array) -> Array:
        return np.asarray(np.einsum("r,rc,rc->c", weights, self.matrix, self.matrix))

    def take(self, rows: NDArray[np.int64]) -> Features:
        return Dense(self.matrix[rows])


class Design(Features):
    """[(matrix − shift)·scale, 1] for a scipy sparse matrix, which stays sparse.

    `shift` and `scale` hold a number per column (None: 0 and 1). The column of ones is there
    only with `intercept`.
    """

    def __init__(
        self,
        matrix: Any,
        shift: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        from scipy import sparse

        rows, columns = matrix.shape
        scale = np.broadcast_to(np.asarray(1.0 if scale is None else scale, float), columns)
        shift = np.broadcast_to(np.asarray(0.0 if shift is None else shift, float), columns)
        # Stored as F = S − 1·offsetᵀ; the intercept is an empty column of S with offset −1.
        scaled = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        scaled.sum_duplicates()
        scaled.data *= scale[scaled.indices]
        self.shape = rows, columns + intercept
        scaled.resize(self.shape)
        self._scaled, self._transposed = scaled, scaled.T
        self._offset: Array = np.append(shift * scale, [-1.0] * intercept)

    def times(self, x: Array) -> Array:
        return np.asarray(self._scaled @ x - self._offset @ x)

    def transposed_times(self, v: Array) -> Array:
        return np.asarray(self._transposed @ v - np.multiply.outer(self._offset, v.sum(axis=0)))

    def gram(self, weights: Array) -> Array:
        plain = (self._transposed @ self._scaled.multiply(weights[:, None])).toarray()
        cross = np.outer(
            self._transposed @ weights - weights.sum() / 2 * self._offset, self._offset
        )
        return np.asarray(plain - cross - cross.T)

    def gram_diagonal(self, weights: Array) -> Array:
        plain = self._transposed.power(2) @ weights
        cross = 2 * (self._transposed @ weights) - weights.sum() * self._offset
        return np.asarray(plain - cross * self._offset)

    def take(self, rows: NDArray[np.int64]) -> Features:
        part = copy(self)
        part._scaled = self._scaled[rows]
        part._transposed, part.shape = part._scaled.T, part._scaled.shape
        return part


class SideBySide(Features):
    """Dense columns at `places`, and those of a `Design` in the other places."""

    def __init__(self, dense: Dense, design: Features, places: NDArray[np.intp]) -> None:
        self._dense, self._design, self._places = dense, design, places
        self.shape = dense.shape[0], dense.shape[1] + design.shape[1]
        self._others = np.delete(np.arange(self.shape[1]), places)

    def _joined(self, of_dense: Array, of_design: Array) -> Array:
        joined = np.empty((self.shape[1], *of_dense.shape[1:]))
        joined[self._places], joined[self._others] = of_dense, of_design
        return joined

    def times(self, x: Array) -> Array:
        return self._dense.times(x[self._places]) + self._design.times(x[self._others])

    def transposed_times(self, v: Array) -> Array:
        return self._joined(self._dense.transposed_times(v), self._design.transposed_times(v))

    def gram(self, weights: Array) -> Array:
        columns = self._dense.matrix.T
        cross = np.array([self._design.transposed_times(own * weights) for own in columns])
        left = self._joined(self._dense.gram(weights), cross.T)
        right = self._joined(cross, self._design.gram(weights))
        return self._joined(left.T, right.T)

    def gram_diagonal(self, weights: Array) -> Array:
        return self._joined(self._dense.gram_diagonal(weights), self._design.gram_diagonal(weights))

    def take(self, rows: NDArray[np.int64]) -> Features:
        return SideBySide(Dense(self._dense.matrix[rows]), self._design.take(rows), self._places)


def as_features(features: ArrayLike | Features) -> Features:
    """Accept a dense array, a `Design` or a bare scipy sparse matrix."""
    if isinstance(features, Features):
        return features
    return Design(features) if hasattr(features, "tocsr") else Dense(features)
