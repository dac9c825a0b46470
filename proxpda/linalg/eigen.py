"""Eigenvectors that keep a matrix's exact zeros."""

import numpy as np

from proxpda.arrays import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, but a variable that is tied to no other keeps its own axis exactly.

    Rounding would otherwise move a variable that the objective ignores, such as the coefficient
    of a constant column.
    """
    values = np.diagonal(matrix).copy()
    tied = np.count_nonzero(matrix, axis=1) > (values != 0.0)
    if tied.all() or not tied.any():
        return np.linalg.eigh(matrix)
    vectors, block = np.eye(len(matrix)), np.ix_(tied, tied)
    values[tied], vectors[block] = np.linalg.eigh(matrix[block])
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]
