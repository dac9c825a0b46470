"""The errors E = XY − Z of a factorisation, for dense or sparse columns Z."""

from typing import Any, Protocol

import numpy as np

from proxpda.arrays import Array


class Residual(Protocol):
    #: ‖Xy − z‖² for each column.
    squares: Array
    #: XᵀE, the gradient in the codes.
    slopes: Array

    def times(self, matrix: Array) -> Array:
        """E·matrix."""

    def transposed_times(self, matrix: Array) -> Array:
        """Eᵀ·matrix."""

    def feature_squares(self) -> Array:
        """The squared norm of each row of E."""


def residual_of(x: Array, codes: Array, columns: Any) -> Residual:
    return (_Formed if isinstance(columns, np.ndarray) else _Implied)(x, codes, columns)


class _Formed:
    """E itself, which keeps its digits however close the fit is."""

    def __init__(self, x: Array, codes: Array, columns: Array) -> None:
        self._errors = errors = x @ codes
        errors -= columns
        self.squares: Array = np.einsum("fc,fc->c", errors, errors)
        self.slopes: Array = x.T @ errors

    def times(self, matrix: Array) -> Array:
        return self._errors @ matrix

    def transposed_times(self, matrix: Array) -> Array:
        return self._errors.T @ matrix

    def feature_squares(self) -> Array:
        return np.asarray(np.einsum("fc,fc->f", self._errors, self._errors))


class _Implied:
    """E is dense even where Z, a scipy CSC array, is sparse, so it is never formed."""

    def __init__(self, x: Array, codes: Array, columns: Any) -> None:
        self._x, self._codes, self._columns = x, codes, columns
        overlaps = (columns.T @ x).T
        self.slopes: Array = np.ascontiguousarray(x.T @ x @ codes - overlaps)
        change = np.einsum("kc,kc->c", codes, self.slopes - overlaps)
        self.squares: Array = np.maximum(columns.power(2).sum(axis=0) + change, 0.0)

    def times(self, matrix: Array) -> Array:
        return np.asarray(self._x @ (self._codes @ matrix) - self._columns @ matrix)

    def transposed_times(self, matrix: Array) -> Array:
        return np.asarray(self._codes.T @ (self._x.T @ matrix) - self._columns.T @ matrix)

    def feature_squares(self) -> Array:
        pulls = self.times(self._codes.T) - self._columns @ self._codes.T
        change = np.einsum("fk,fk->f", self._x, pulls)
        return np.asarray(np.maximum(self._columns.power(2).sum(axis=1) + change, 0.0))
