"""Matrices that may be dense or sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array

#: A sparse matrix is made dense only up to this many entries.
DENSE_ENTRIES_MAX = 2**22
GEOMETRIC_SWEEPS, LARGEST_SWEEPS = 20, 4


def as_matrix(given: Any, name: str, columns: int) -> Any:
    """A checked dense array or CSR matrix."""
    if not sparse.issparse(given):
        return finite_array(given, name, (None, columns))
    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), dtype=np.float64)
    if matrix.shape[1] != columns:
        raise InputError(f"{name} has shape {given.shape}, but x0 has {columns} entries")
    finite_array(matrix.data, name, (None,))
    return matrix


def as_dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def fits_dense(matrix: Any) -> bool:
    return not sparse.issparse(matrix) or matrix.shape[0] * matrix.shape[1] <= DENSE_ENTRIES_MAX


def equilibration(matrix: Any) -> tuple[Array, Array]:
    """Powers of two r and c, with the largest |A_ij|/(r_i·c_j) of each row and column near 1.

    Many such pairs exist. Geometric means pick one that follows a change of units, and Ruiz's
    sweeps then undo the pull of entries that are mere rounding error.
    """
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    places = entries.row, entries.col
    left = np.log2(np.abs(entries.data))
    logs = [np.zeros(size) for size in matrix.shape]
    counts = [
        np.bincount(place, minlength=len(log)) for place, log in zip(places, logs, strict=True)
    ]
    for sweep in range(GEOMETRIC_SWEEPS + LARGEST_SWEEPS):
        for place, log, count in zip(places, logs, counts, strict=True):
            if sweep < GEOMETRIC_SWEEPS:
                shift = np.bincount(place, left, len(log)) / np.maximum(count, 1)
            else:
                shift = np.where(count > 0, -np.inf, 0.0)
                np.maximum.at(shift, place, left / 2.0)
            log += shift
            left -= shift[place]
    return np.exp2(logs[0].round()), np.exp2(logs[1].round())
